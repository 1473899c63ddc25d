// Brings the palette down when the graph thins out, by emptying the highest color class.
//
// A try that meets a vertex that it cannot place is undone, so no recoloring is spent without saving a color. A class
// too large for one batch's budget is emptied over several batches.
#pragma once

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
  // The vertex that stopped the last try, or Coloring::kNobody.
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

  Result empty_top_class(Budget& budget) {
    int32_t top = coloring_.palette() - 1;
    size_t mark = coloring_.mark();
    // The last obstacle is the likeliest one again, and finding that out first costs the least.
    int32_t vertex = obstacle_ != HostColoring::kNone && coloring_[obstacle_].color() == top ? obstacle_ : -1;
    size_t reach = 1;
    for (int32_t start = 0, prefetched = -1; coloring_.class_size(top); vertex = HostColoring::kNone) {
      // Stopping early leaves each vertex the means for a real search, so that a failure says something.
      if (coloring_.mark() > mark && budget.left() < effort_.shrink.savings / 2) return Result::kUnfinished;
      if (vertex == HostColoring::kNone) vertex = start = coloring_.next_member(top, start, budget);
      if (vertex == HostColoring::kNone) return Result::kUnfinished;
      // Most tries fail early, so it prefetches further only as this one lasts.
      if (vertex == start && vertex > prefetched && coloring_.is_remote()) {
        prefetched = prefetch_rows(top, vertex, reach, budget);
        reach = std::min<size_t>(4 * reach, 256);
      }
      if (!move_down(vertex, top, budget)) {
        coloring_.undo_to(mark);
        obstacle_ = vertex;
        return Result::kFailed;
      }
    }
    return Result::kEmptied;
  }

  // Prefetches for the next members, and returns the last of them.
  int32_t prefetch_rows(int32_t top, int32_t start, size_t reach, const Budget& budget) {
    std::vector<Item> open;
    for (int32_t member : coloring_.fetch_members(top, start, reach, budget)) open.push_back({member, kNoColor});
    search_.prefetch_rows(open, top, std::min(budget.left(), effort_.shrink.savings));
    return open.empty() ? start : open.back().vertex;
  }

  bool move_down(int32_t vertex, int32_t top, Budget& budget) {
    coloring_.set(vertex, kNoColor);
    return search_.place(vertex, kNoColor, top, budget);
  }

  HostColoring& coloring_;
  Search& search_;
  const Effort& effort_;
  Account account_;
  Backoff backoff_;
  bool plausible_ = false;
  int32_t obstacle_ = HostColoring::kNone;
};

}  // namespace chroma
