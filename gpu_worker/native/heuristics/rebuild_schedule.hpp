// Decides when to rebuild, and when to search the core. Either can cost as much as the whole graph, so it waits until
// the changes since the last try have earned the work.
#pragma once

#include <algorithm>

#include "effort.hpp"
#include "graph_access.hpp"

namespace chroma {

class RebuildSchedule {
 public:
  RebuildSchedule(ColoringAccess& graph, const Effort& effort, int64_t fixed_slice)
      : graph_(graph), effort_(effort), fixed_slice_(fixed_slice) {}

  int64_t tries() const { return tries_; }

  void note(int64_t changes) {
    changes_ += changes;
    account_.earn(changes);
  }

  // A first load pays for its own rebuild, unless the graph is a speck among ids that earlier graphs left behind.
  bool paid_by(int64_t changes) const { return effort_.rebuild_per_change && changes * 64 >= graph_.ids(); }

  // `cost` is the palette, or under a cap the overflow.
  bool due(int32_t cost, int64_t edges, bool is_capped) const {
    // The next try will take about the work that the last one did, unless the graph has changed much in size.
    int64_t ids = graph_.ids(), work = std::min(last_work_, 8 * edges + ids);
    int64_t price = std::clamp(weighed(work, work / 16), edges + ids / 4, 16 * edges + ids);
    // A search for less overflow takes only what has been earned, so it can follow the overflow as soon as that grows.
    if (is_capped && goal(cost) >= reached_) price = (edges + ids / 4) / 4;
    int64_t earned = changes_ * effort_.rebuild_per_change;
    return goal(cost) >= reached_ ? earned + (is_capped ? 0 : savings_) > price : earned > price * kRetryFactor;
  }

  // Whether it changed the coloring.
  bool run(int32_t cost, int32_t lower_bound, bool is_constrained) {
    int32_t goal = this->goal(cost);
    if (goal < lower_bound) return false;
    int64_t earned = std::max<int64_t>(changes_ * effort_.rebuild_per_change, 1);
    changes_ = 0;
    ++tries_;
    // At an effort that polishes, the search may also draw on the savings, so that a small batch ends as well as a
    // large.
    int64_t allowed = effort_.polish_passes ? earned + savings_ / 8 : earned;
    RebuildResult result = graph_.rebuild(
        {goal, lower_bound, effort_.polish_passes, is_constrained, allowed, true, is_constrained ? search_work() : 0});
    return finish(result, goal, earned);
  }

  // In place of `run`, begins a rebuild that is spread over batches, if one would stall this batch. Returns whether it
  // has. Iterated greedy cannot be spread.
  bool begin_spread(int32_t palette, int32_t lower_bound, const BatchFacts& batch) {
    bool is_large = fixed_slice_ || size(batch) > std::max(kSmallSize, kSmallSizePerChange * batch.changes);
    if (!is_large || effort_.polish_passes || goal(palette) < lower_bound) return false;
    if (!graph_.begin_rebuild(goal(palette))) return false;
    changes_ = 0;
    ++tries_;
    return true;
  }

  // Gives that rebuild this batch's slice of work. Returns whether it has ended with a new coloring.
  bool advance_spread(const BatchFacts& batch) {
    int32_t goal = this->goal(graph_.palette());
    int64_t slice = fixed_slice_ ? fixed_slice_ : kMinSlice + kSlicePerChange * batch.changes;
    std::optional<RebuildResult> result = graph_.advance_rebuild(slice, kMostWorkPerSize * size(batch));
    return result && finish(*result, goal, 0);
  }

  // A local search alone costs few recolorings, and the fewest right after a color was opened. So it comes far more
  // often than a rebuild, on a graph that is small enough for its savings to pay for finding the core.
  bool search_if_due(int32_t palette, int32_t lower_bound, int64_t edges) {
    searched_down_to_ = std::min(searched_down_to_, palette);
    int64_t size = edges + graph_.ids();
    if (palette <= lower_bound || search_work() < 2 * size) return false;
    // Where the last one failed, it waits for all that it can save.
    if (palette == searched_down_to_ && account_.balance() < account_.savings()) return false;
    int64_t work = std::min(search_work(), size * effort_.core_search.per_change / 32);
    RebuildResult result = graph_.rebuild({palette - 1, lower_bound, /* passes */ 0, /* is_constrained */ false,
                                           /* earned */ 1, /* is_afresh */ false, work});
    account_.charge(4 * result.work + result.searched);  // a read to find the core is dearer than one within it
    searched_down_to_ = result.is_adopted ? result.cost : palette;
    return result.is_adopted;
  }

  // What effort `level`, from 1, adds to a first load. No color has been published, so any gain is free.
  void run_first(int level, int32_t cost, int32_t lower_bound, int64_t edges, bool is_constrained) {
    bool is_afresh = level == 1;
    int32_t passes = is_afresh ? 3 : 8 * (kEfforts[level].polish_passes - kEfforts[level - 1].polish_passes);
    int64_t search = kEfforts[level].first_load_search;
    // A short search is not worth finding the core of a large graph again.
    if (cost <= lower_bound || (!passes && search <= 4 * edges)) return;
    RebuildResult result = graph_.rebuild({cost - 1, lower_bound, passes, is_constrained, 0, is_afresh, search});
    reached_ = result.is_adopted ? result.cost : cost;
    if (!is_afresh) return;
    changes_ = 0;
    ++tries_;
    last_work_ = result.work;
  }

  void archive(CounterArchive& archive) {
    archive.keep(changes_);
    archive.keep(last_work_);
    archive.keep(reached_);
    if (effort_.rebuild_savings) archive.keep(savings_);
  }

  void archive_search(CounterArchive& archive) {
    account_.archive(archive);
    archive.keep(searched_down_to_);
  }

 private:
  // How much longer it waits when the last try says that this one will fail too.
  static constexpr int kRetryFactor = 4;
  // A graph up to this size, or this size for each change of the batch, is rebuilt in one batch.
  static constexpr int64_t kSmallSize = 1 << 19, kSmallSizePerChange = 16;
  static constexpr int64_t kMinSlice = 1 << 14, kSlicePerChange = 96;
  static constexpr int64_t kMostWorkPerSize = 64;  // a spread rebuild that needs more cannot keep up with the changes

  int64_t size(const BatchFacts& batch) const { return 2 * batch.edges + graph_.ids(); }

  bool finish(const RebuildResult& result, int32_t goal, int64_t earned) {
    account_.charge(result.searched);
    last_work_ = result.work;
    savings_ = std::clamp<int64_t>(savings_ + earned - result.work, 0, effort_.rebuild_savings);
    reached_ = result.is_adopted ? result.cost : goal + 1;
    return result.is_adopted;
  }

  // Half is kept for the next.
  int64_t search_work() const { return std::clamp<int64_t>(account_.balance(), 0, account_.savings()) / 2; }

  int32_t goal(int32_t cost) const { return cost - 1 - cost / effort_.palette_per_gain; }

  ColoringAccess& graph_;
  const Effort& effort_;
  int64_t fixed_slice_;  // AlgorithmOptions::rebuild_slice
  Account account_{effort_.core_search};
  int32_t searched_down_to_ = 0;  // the last search found no way to a lower palette
  int64_t changes_ = 0;
  int64_t savings_ = effort_.rebuild_savings;
  int64_t tries_ = 0;
  int64_t last_work_ = 0;
  int32_t reached_ = 0;  // the last try found no way to a lower cost
};

}  // namespace chroma
