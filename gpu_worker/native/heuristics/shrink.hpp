// Decides when to bring the palette down as the graph thins out, by emptying the highest color class.
//
// A try that meets a vertex that it cannot place is undone, so no recoloring is spent without saving a color. A class
// too large for one batch's budget is emptied over several batches.
#pragma once

#include "effort.hpp"
#include "graph_access.hpp"

namespace chroma {

class Shrink {
 public:
  Shrink(ColoringAccess& graph, const Effort& effort)
      : graph_(graph), account_(effort.shrink), backoff_(backoff_at(effort)) {}

  int64_t total_work() const { return account_.total_spent(); }
  // The vertex that stopped the last try, or kNoVertex.
  int32_t obstacle() const { return obstacle_; }

  void note(int64_t changes, int64_t deletes) {
    account_.earn(changes);
    backoff_.advance(deletes);
    plausible_ |= deletes > 0;
  }

  // As ColoringAccess::work_at.
  void work_at(const Effort& effort, int64_t changes) {
    account_.restart(effort.shrink, changes);
    backoff_ = backoff_at(effort);
    plausible_ = true;
  }

  // The coloring is a new one, and what failed before may now succeed.
  void reset_backoff() {
    backoff_.reset();
    plausible_ = true;
  }

  // Returns whether it has left the top class half emptied.
  bool run(int32_t lower_bound, int64_t edges) {
    while (plausible_ && graph_.palette() > lower_bound && backoff_.due(edges / 8)) {
      Budget budget(account_.balance());
      int32_t top = graph_.palette() - 1;
      // The last obstacle is the likeliest one again.
      ShrinkResult result = graph_.empty_top_class(obstacle_color_ == top ? obstacle_ : kNoVertex, budget);
      account_.charge(budget.spent());
      if (result.status == ShrinkResult::kEmptied) {
        backoff_.reset();
        continue;
      }
      if (result.status == ShrinkResult::kFailed) {
        backoff_.failed(weighed(budget.spent(), edges));
        plausible_ = false;
        obstacle_ = result.obstacle;
        obstacle_color_ = top;
      }
      return result.status == ShrinkResult::kUnfinished;
    }
    return false;
  }

  void archive(CounterArchive& archive, int64_t id_bound) {
    account_.archive(archive);
    backoff_.archive(archive);
    archive.keep(plausible_);
    archive.keep(obstacle_, kNoVertex, id_bound - 1);
    archive.keep(obstacle_color_, kNoColor);
  }

 private:
  static Backoff backoff_at(const Effort& effort) { return {effort.shrink.per_change, effort.shrink.per_change / 16}; }

  ColoringAccess& graph_;
  Account account_;
  Backoff backoff_;
  bool plausible_ = false;
  int32_t obstacle_ = kNoVertex;
  int32_t obstacle_color_ = kNoColor;
};

}  // namespace chroma
