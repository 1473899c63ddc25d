// Decides when to rebuild. That can cost as much as the whole graph, so it waits until the changes since the last try
// have earned the work.
#pragma once

#include <algorithm>

#include "effort.hpp"
#include "graph_access.hpp"

namespace chroma {

class RebuildSchedule {
 public:
  RebuildSchedule(GraphAccess& graph, const Effort& effort) : graph_(graph), effort_(effort) {}

  int64_t tries() const { return tries_; }
  void note(int64_t changes) { changes_ += changes; }

  // A first load pays for its own rebuild, unless the graph is a speck among ids that earlier graphs left behind.
  bool paid_by(int64_t changes) const { return effort_.rebuild_per_change && changes * 64 >= graph_.ids(); }

  bool due(int64_t edges) const {
    // The next try will cost about what the last one did, unless the graph has changed much in size.
    int64_t ids = graph_.ids(), work = std::min(last_work_, 8 * edges + ids);
    int64_t cost = std::clamp(weighed(work, work / 16), edges + ids / 4, 16 * edges + ids);
    return changes_ * effort_.rebuild_per_change > cost * (goal(false) >= reached_ ? 1 : kRetryFactor);
  }

  // Whether it changed the coloring. On a first load no color has been published, so any gain is free.
  bool run(int32_t lower_bound, bool first_load) {
    int32_t goal = this->goal(first_load);
    if (goal < lower_bound) return false;
    changes_ = 0;
    ++tries_;
    int32_t passes = first_load ? 3 + 8 * effort_.polish_passes : effort_.polish_passes;
    RebuildResult result = graph_.rebuild({goal, lower_bound, passes});
    last_work_ = result.work;
    reached_ = result.palette ? result.palette : goal + 1;
    return result.palette != 0;
  }

  void archive(CounterArchive& archive) {
    archive.keep(changes_);
    archive.keep(last_work_);
    archive.keep(reached_);
  }

 private:
  // How much longer it waits when the last try says that this one will fail too.
  static constexpr int kRetryFactor = 4;

  int32_t goal(bool first_load) const {
    return graph_.palette() - 1 - (first_load ? 0 : graph_.palette() / effort_.palette_per_gain);
  }

  GraphAccess& graph_;
  const Effort& effort_;
  int64_t changes_ = 0;
  int64_t tries_ = 0;
  int64_t last_work_ = 0;
  int32_t reached_ = 0;  // the last try found no way to do with fewer colors
};

}  // namespace chroma
