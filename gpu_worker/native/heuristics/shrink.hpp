// Brings the palette down when the graph thins out, by emptying the highest color class.
//
// A try that meets a vertex that it cannot place is undone, so no recoloring is spent without saving a color. A class
// too large for one batch's budget is emptied over several batches.
#pragma once

#include "effort.hpp"
#include "search.hpp"

namespace chroma {

class Shrink {
 public:
  Shrink(HostColoring& coloring, Search& search, const Effort& effort)
      : coloring_(coloring),
        search_(search),
        effort_(effort),
        account_(effort.shrink),
        backoff_(effort.shrink.per_change, effort.shrink.per_change / 16) {}

  int64_t total_work() const { return account_.total_spent(); }
  // The vertex that stopped the last try, or HostColoring::kNone.
  int32_t obstacle() const { return obstacle_; }

  void note(int64_t changes, int64_t deletes) {
    account_.earn(changes);
    backoff_.advance(deletes);
    plausible_ |= deletes > 0;
  }

  // The coloring is a new one, and what failed before may now succeed.
  void reset_backoff() {
    backoff_.reset();
    plausible_ = true;
  }

  void run(int32_t lower_bound, int64_t edges) {
    while (plausible_ && coloring_.palette() > lower_bound && backoff_.due(edges / 8)) {
      Budget budget(account_.balance());
      Result result = empty_top_class(budget);
      account_.charge(budget);
      if (result == Result::kEmptied) {
        backoff_.reset();
        continue;
      }
      if (result == Result::kFailed) {
        backoff_.failed(weighed(budget.spent(), edges));
        plausible_ = false;
      }
      return;
    }
  }

 private:
  enum class Result { kEmptied, kUnfinished, kFailed };

  static constexpr size_t kMinGroups = 64;

  Result empty_top_class(Budget& budget) {
    int32_t top = coloring_.palette() - 1;
    size_t mark = coloring_.mark();
    SearchRules rules{top, effort_.depth, UINT32_MAX, false, nullptr};
    // Most tries fail early, so the rounds widen only as this one lasts. The last obstacle is the likeliest one again.
    SearchQueue queue{{}, 1};
    if (obstacle_ != HostColoring::kNone && obstacle_color_ == top) queue.tasks.push_back({obstacle_, kNoColor});
    int32_t start = 0;
    for (size_t group_count = kMinGroups; coloring_.class_size(top);) {
      // Stopping early leaves each vertex the means for a real search, so that a failure says something.
      if (coloring_.mark() > mark && budget.left() < effort_.shrink.savings / 2) return Result::kUnfinished;
      if (queue.tasks.empty()) {
        std::vector<Item> groups;
        size_t affordable = budget.left() / (4 * HostColoring::kGroup);
        start = coloring_.append_groups(top, start, std::min(group_count, affordable), groups);
        if (groups.empty()) return Result::kUnfinished;
        budget.spend(groups.size() * HostColoring::kGroup);
        for (Item member : coloring_.find_members(groups)) queue.tasks.push_back({member.vertex, kNoColor});
        std::reverse(queue.tasks.begin(), queue.tasks.end());
        group_count *= 4;
        continue;
      }
      bool is_alone = std::min(queue.width, queue.tasks.size()) == 1;
      int32_t failed = search_.run_round(queue, rules, budget.left() / (is_alone ? 1 : 2), budget);
      if (failed != HostColoring::kNone) {
        coloring_.undo_to(mark);
        obstacle_ = failed;
        obstacle_color_ = top;
        return Result::kFailed;
      }
    }
    return Result::kEmptied;
  }

  HostColoring& coloring_;
  Search& search_;
  const Effort& effort_;
  Account account_;
  Backoff backoff_;
  bool plausible_ = false;
  int32_t obstacle_ = HostColoring::kNone;
  int32_t obstacle_color_ = kNoColor;
};

}  // namespace chroma
