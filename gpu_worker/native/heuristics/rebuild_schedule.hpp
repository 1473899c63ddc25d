// Decides when to rebuild. That can cost as much as the whole graph, so it waits until the changes since the last try
// have earned the work.
#pragma once

#include <algorithm>

#include "effort.hpp"
#include "graph_access.hpp"

namespace chroma {

class RebuildSchedule {
 public:
  RebuildSchedule(ColoringAccess& graph, const Effort& effort) : graph_(graph), effort_(effort) {}

  int64_t tries() const { return tries_; }
  void note(int64_t changes) { changes_ += changes; }

  // A first load pays for its own rebuild, unless the graph is a speck among ids that earlier graphs left behind.
  bool paid_by(int64_t changes) const { return effort_.rebuild_per_change && changes * 64 >= graph_.ids(); }

  // `cost` is the palette, or under a cap the overflow.
  bool due(int32_t cost, int64_t edges, bool is_capped) const {
    // The next try will take about the work that the last one did, unless the graph has changed much in size.
    int64_t ids = graph_.ids(), work = std::min(last_work_, 8 * edges + ids);
    int64_t price = std::clamp(weighed(work, work / 16), edges + ids / 4, 16 * edges + ids);
    // A search for less overflow takes only what has been earned, so it can follow the overflow as soon as that grows.
    if (is_capped && goal(cost, false) >= reached_) price = (edges + ids / 4) / 4;
    int64_t earned = changes_ * effort_.rebuild_per_change;
    return goal(cost, false) >= reached_ ? earned + (is_capped ? 0 : savings_) > price : earned > price * kRetryFactor;
  }

  // Whether it changed the coloring. On a first load no color has been published, so any gain is free.
  bool run(int32_t cost, int32_t lower_bound, bool first_load, bool is_constrained) {
    int32_t goal = this->goal(cost, first_load);
    if (goal < lower_bound) return false;
    int64_t earned = first_load ? 0 : std::max<int64_t>(changes_ * effort_.rebuild_per_change, 1);
    changes_ = 0;
    ++tries_;
    int32_t passes = first_load ? 3 + 8 * effort_.polish_passes : effort_.polish_passes;
    // At an effort that polishes, the search may also draw on the savings, so that a small batch ends as well as a
    // large.
    int64_t allowed = earned && effort_.polish_passes ? earned + savings_ / 8 : earned;
    RebuildResult result = graph_.rebuild({goal, lower_bound, passes, is_constrained, allowed});
    last_work_ = result.work;
    if (!first_load) savings_ = std::clamp<int64_t>(savings_ + earned - result.work, 0, effort_.rebuild_savings);
    reached_ = result.is_adopted ? result.cost : goal + 1;
    return result.is_adopted;
  }

  void archive(CounterArchive& archive) {
    archive.keep(changes_);
    archive.keep(last_work_);
    archive.keep(reached_);
    if (effort_.rebuild_savings) archive.keep(savings_);
  }

 private:
  // How much longer it waits when the last try says that this one will fail too.
  static constexpr int kRetryFactor = 4;

  int32_t goal(int32_t cost, bool first_load) const {
    return cost - 1 - (first_load ? 0 : cost / effort_.palette_per_gain);
  }

  ColoringAccess& graph_;
  const Effort& effort_;
  int64_t changes_ = 0;
  int64_t savings_ = effort_.rebuild_savings;
  int64_t tries_ = 0;
  int64_t last_work_ = 0;
  int32_t reached_ = 0;  // the last try found no way to a lower cost
};

}  // namespace chroma
