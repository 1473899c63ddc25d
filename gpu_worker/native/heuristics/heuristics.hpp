// What follows once every vertex has a color: the claims that constraints give, the lower bound, the tries for fewer
// colors or less overflow, and the balance.
#pragma once

#include "../backend.hpp"
#include "class_balance.hpp"
#include "rebuild_schedule.hpp"
#include "shrink.hpp"

namespace chroma {

class Heuristics {
 public:
  Heuristics(ColoringAccess& graph, LowerBound& bound, AlgorithmOptions algorithm, const Effort& effort)
      : graph_(graph),
        bound_(bound),
        algorithm_(algorithm),
        shrink_(graph, effort),
        rebuild_(graph, effort),
        balance_(graph, algorithm.max_colors) {}

  int64_t counted_work() const { return shrink_.total_work(); }
  int64_t rebuilds() const { return rebuild_.tries(); }

  // Returns how many vertices overflow.
  int64_t run(const BatchFacts& batch) {
    bool is_constrained = algorithm_.max_colors || batch.has_constrained_vertices;
    bool is_new_cap = std::exchange(may_be_new_cap_, false);
    int64_t overflow = is_constrained ? graph_.grant_claims(search_ends(batch, is_new_cap), is_new_cap) : 0;
    // The lower bound comes next, as it tells the rest when to spare themselves.
    bound_.update(batch);
    if (algorithm_.paper) return 0;

    rebuild_.note(batch.changes);
    bool is_shrinking = false;
    if (algorithm_.max_colors) {
      lower_overflow(batch, static_cast<int32_t>(overflow), is_new_cap);
    } else {
      is_shrinking = save_colors(batch);
    }
    if (algorithm_.balance) balance_.run(batch.changes, batch.edges, is_shrinking);
    return is_constrained ? graph_.grant_claims(0, false) : 0;
  }

  // Takes over a graph that was filled from outside. Stored counters, if there are any, are loaded after this.
  void adopt() {
    shrink_.reset_backoff();
    may_be_new_cap_ = true;
  }

  void archive(CounterArchive& archive, int64_t id_bound) {
    shrink_.archive(archive, id_bound);
    bound_.archive(archive, id_bound);
    rebuild_.archive(archive);
  }

  // These counters must be the last of an archive, since formats before 5 lack them.
  void archive_constraints(CounterArchive& archive) {
    if (!archive.has_more()) return;
    int32_t cap = algorithm_.max_colors;
    archive.keep(cap);
    archive.keep(may_be_new_cap_);
    may_be_new_cap_ |= cap != algorithm_.max_colors;
    balance_.archive(archive);
  }

 private:
  int64_t search_ends(const BatchFacts& batch, bool is_new_cap) const {
    int64_t per_change = kEfforts[algorithm_.effort].search.per_change;
    return is_new_cap && per_change ? INT32_MAX : batch.changes * per_change;
  }

  bool is_rebuild_due(const BatchFacts& batch, int32_t cost) const {
    return batch.is_first_load ? rebuild_.paid_by(batch.changes)
                               : algorithm_.rebuild && rebuild_.due(cost, batch.edges, algorithm_.max_colors);
  }

  // Returns whether it has left the top class half emptied.
  bool save_colors(const BatchFacts& batch) {
    bool first_load = batch.is_first_load;
    shrink_.note(batch.changes, batch.deletes);
    if (batch.has_declarations) shrink_.reset_backoff();  // a pin may have been lifted
    bool is_shrinking = !first_load && shrink_.run(bound_.size(), batch.edges);
    if (is_rebuild_due(batch, graph_.palette())) {
      if (rebuild_.run(graph_.palette(), bound_.size(), first_load, batch.has_constrained_vertices) || first_load) {
        shrink_.reset_backoff();
        is_shrinking = shrink_.run(bound_.size(), batch.edges);
      }
    }
    bound_.look_around(shrink_.obstacle());
    return is_shrinking;
  }

  void lower_overflow(const BatchFacts& batch, int32_t overflow, bool is_new_cap) {
    bool is_called_for = is_new_cap && algorithm_.rebuild && algorithm_.effort;
    if (!is_called_for && !is_rebuild_due(batch, overflow)) return;
    rebuild_.run(overflow, std::max(bound_.size() - algorithm_.max_colors, 0), batch.is_first_load || is_called_for,
                 true);
  }

  ColoringAccess& graph_;
  LowerBound& bound_;
  AlgorithmOptions algorithm_;
  Shrink shrink_;
  RebuildSchedule rebuild_;
  ClassBalance balance_;
  bool may_be_new_cap_ = false;  // so any vertex may have a claim, not only those that the batch touches
};

}  // namespace chroma
