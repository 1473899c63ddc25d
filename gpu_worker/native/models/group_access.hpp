// Answers the heuristics for a model.
#pragma once

#include <memory>
#include <vector>

#include "../heuristics/rebuild.hpp"
#include "group_bound.hpp"
#include "group_claims.hpp"
#include "group_cores.hpp"

namespace chroma {

class GroupAccess final : public ColoringAccess {
 public:
  GroupAccess(GroupStore& groups, GroupColoring& coloring, GroupBound& bound, Account& account, const Effort& effort)
      : groups_(groups),
        coloring_(coloring),
        bound_(bound),
        account_(account),
        effort_(effort),
        placement_(coloring, search_, account, effort_) {}

  // One search has hundreds of colors to try where a graph has ten. A core is small beside its pairs, so a rebuild is
  // cheap, and is worth any color that it saves.
  static Effort for_groups(Effort effort) {
    effort.search.savings *= 16;
    effort.rebuild_per_change *= 16;
    effort.rebuild_savings = effort.rebuild_per_change << 21;
    effort.palette_per_gain = kAnyGain;
    return effort;
  }

  GroupPlacement& placement() { return placement_; }
  GroupClaims& claims() { return claims_; }

  int32_t palette() override { return coloring_.palette(); }
  int64_t ids() override { return static_cast<int64_t>(groups_.id_bound()); }

  void work_at(const Effort& effort, int64_t changes) override {
    effort_ = for_groups(effort);
    account_.restart(effort_.search, changes);
  }

  ShrinkResult empty_top_class(int32_t obstacle, Budget& budget) override {
    int32_t top = palette() - 1;
    size_t mark = coloring_.mark();
    Id member = obstacle != kNoVertex && coloring_.color(obstacle) == top ? obstacle : coloring_.next_of_class(top, 0);
    for (; member != kNoId; member = coloring_.next_of_class(top, 0)) {
      // Stopping early leaves each member the means for a real search, so that a failure says something.
      if (budget.left() < effort_.shrink.savings / 2) return {ShrinkResult::kUnfinished};
      int64_t before = placement_.work();
      bool is_lowered = placement_.lower(member, top, effort_.shrink.savings / 2);
      budget.spend(std::min(placement_.work() - before, budget.left()));
      if (is_lowered) continue;
      coloring_.undo_to(mark);
      return {ShrinkResult::kFailed, member};
    }
    return {ShrinkResult::kEmptied};
  }

  RebuildResult rebuild(RebuildGoal goal) override {
    int32_t cap = coloring_.constraints().policy.cap;
    int64_t work = 0;
    std::shared_ptr<GroupCore> core;
    // The core of the lower bound can save the most. That of the goal is smaller.
    for (int32_t k : {cap ? cap : goal.lower_bound, cap ? cap : goal.cost}) {
      if (core && (core->is_expanded() || core->k() == k)) break;
      core = std::make_shared<GroupCore>(groups_.executor(), coloring_, k);
      work += core->first_work();
    }
    if (!core->is_expanded()) return {false, 0, work, 0};
    work += bound_.search(*core, effort_.clique.savings + core->work());
    goal.lower_bound = std::max(bound_.size() - cap, 0);
    if (goal.cost < goal.lower_bound) return {false, 0, work, 0};

    int64_t more = goal.is_constrained ? 0 : search_work(core->work(), goal);
    goal.search += more;
    if (!goal.is_constrained) goal.lower_bound = std::max(goal.lower_bound, core->k());
    RebuildResult result = Rebuild(GroupCores(core, coloring_, search_, placement_), goal).run();
    more = std::min(more, result.searched);
    return {result.is_adopted, result.cost, work + result.work + more, result.searched - more};
  }

  int64_t grant_claims(int64_t search_ends, bool all) override {
    claims_.grant(search_ends > 0, all);
    return coloring_.overflow();
  }

  std::vector<int64_t> class_sizes() override { return coloring_.class_sizes(); }

  std::vector<FreeWindow> free_colors(ClassSample sample) override {
    Constraints constraints = coloring_.constraints();
    std::vector<FreeWindow> found;
    size_t count = std::min<size_t>(sample.groups, coloring_.class_sizes()[sample.color]);
    for (Id member = static_cast<Id>(uint64_t{scramble(sample.seed)} * ids() >> 32); found.size() < count; ++member) {
      member = coloring_.next_of_class(sample.color, member);
      if (member == kNoId) continue;  // from the first id again
      uint64_t bits = constraints.mask_to_move(member, sample.color, kNoLimit).window(sample.first);
      bool stays = constraints.tenure(member, sample.color) >= Tenure::kHeld;
      found.push_back({stays ? 0 : bits & ~search_.taken_window(member, sample.first), member, groups_.size(member)});
    }
    return found;
  }

  void recolor(int32_t, const std::vector<Item>& moves) override {
    for (Item move : moves) coloring_.set(move.vertex, move.other);
  }

 private:
  // The local search that a rebuild pays for itself. It follows the core's size and the passes, and after a first load
  // also what has been earned.
  int64_t search_work(int64_t ends, const RebuildGoal& goal) const {
    int64_t work = std::min<int64_t>(256 * ends, 1 << 24);
    if (goal.earned) return std::min(work * (1 + 2 * goal.passes), goal.earned / 2);
    return goal.is_afresh ? work : work * goal.passes / 4;
  }

  GroupStore& groups_;
  GroupColoring& coloring_;
  GroupBound& bound_;
  Account& account_;
  Effort effort_;
  GroupSearch search_{coloring_};
  GroupPlacement placement_;
  GroupClaims claims_{coloring_, search_, placement_};
};

}  // namespace chroma
