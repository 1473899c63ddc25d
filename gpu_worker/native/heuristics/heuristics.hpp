// What follows once every vertex has a color: the lower bound, and then the tries for fewer colors.
#pragma once

#include "../backend.hpp"
#include "clique.hpp"
#include "rebuild_schedule.hpp"
#include "shrink.hpp"

namespace chroma {

struct BatchFacts {
  int64_t changes;
  int64_t deletes;  // among them
  int64_t edges;    // after them
  bool is_first_load;
  int32_t opener;  // the last vertex that had to open a color, or kNoVertex
};

class Heuristics {
 public:
  Heuristics(GraphAccess& graph, AlgorithmOptions algorithm)
      : algorithm_(algorithm),
        shrink_(graph, kEfforts[algorithm.effort]),
        clique_(graph, kEfforts[algorithm.effort]),
        rebuild_(graph, kEfforts[algorithm.effort]) {}

  const std::vector<int32_t>& clique() const { return clique_.members(); }
  int64_t counted_work() const { return shrink_.total_work() + clique_.total_work(); }
  int64_t rebuilds() const { return rebuild_.tries(); }

  void run(const BatchFacts& batch) {
    // The lower bound comes first, as it tells the rest when to spare themselves.
    clique_.look_at_once_around(batch.opener);
    clique_.repair(batch.changes, batch.deletes);
    clique_.improve(batch.edges, batch.changes);
    if (!algorithm_.paper) save_colors(batch);
  }

  // Takes over a graph that was filled from outside. Stored counters, if there are any, are loaded after this.
  void adopt(std::vector<int32_t> clique) {
    clique_.adopt(std::move(clique));
    shrink_.reset_backoff();
  }

  void archive(CounterArchive& archive, int64_t id_bound) {
    shrink_.archive(archive, id_bound);
    clique_.archive(archive, id_bound);
    rebuild_.archive(archive);
  }

 private:
  void save_colors(const BatchFacts& batch) {
    bool first_load = batch.is_first_load;
    shrink_.note(batch.changes, batch.deletes);
    rebuild_.note(batch.changes);
    if (!first_load) shrink_.run(clique_.size(), batch.edges);
    if (first_load ? rebuild_.paid_by(batch.changes) : algorithm_.rebuild && rebuild_.due(batch.edges)) {
      if (rebuild_.run(clique_.size(), first_load) || first_load) {
        shrink_.reset_backoff();
        shrink_.run(clique_.size(), batch.edges);
      }
    }
    clique_.look_around(shrink_.obstacle());
  }

  AlgorithmOptions algorithm_;
  Shrink shrink_;
  Clique clique_;
  RebuildSchedule rebuild_;
};

}  // namespace chroma
