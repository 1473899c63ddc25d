// Gives members their colors: a free one, one that a search makes room for, and as a last resort a new one or overflow.
#pragma once

#include <algorithm>
#include <vector>

#include "../heuristics/effort.hpp"
#include "group_search.hpp"
#include "vizing.hpp"

namespace chroma {

class GroupPlacement {
 public:
  // `account` pays for the searches of `run`.
  GroupPlacement(GroupColoring& coloring, GroupSearch& search, Account& account, const Effort& effort)
      : coloring_(coloring), groups_(coloring.groups()), search_(search), account_(account), effort_(effort) {}

  // Takes a member's color away, if it has one, until the next `run`.
  void enqueue(Id member) {
    pending_.push_back({member, coloring_.color(member)});
    coloring_.set(member, kNoColor);
  }

  // The hardest go first. The colors below `palette` are free of charge.
  void run(int32_t palette, bool searches = true) {
    while (!pending_.empty()) {
      std::vector<Item> members = std::exchange(pending_, {});
      keep_first_of_each(members);
      std::vector<Task> tasks;
      auto prefetch_sizes = [&](size_t at) {
        groups_.for_each(members[at].vertex, [&](Id group) { groups_.prefetch_size(group); });
      };
      for_each_prefetched(members.size(), prefetch_sizes, [&](size_t at) {
        tasks.push_back({members[at].vertex, members[at].other, groups_.conflicts(members[at].vertex)});
      });
      radix_sort(tasks, [&](const Task& task) { return order(task); });
      for (const Task& task : tasks) place(task, palette, searches);
    }
  }

  // Moves a member below `limit`, at no cost to any constraint. A failure changes nothing.
  bool lower(Id member, int32_t limit, int64_t work) {
    int32_t color = coloring_.color(member);
    if (coloring_.constraints().tenure(member, color) >= Tenure::kHeld) return false;
    ColorMask mask = coloring_.constraints().mask_to_move(member, color, limit);
    if (take(member, search_.lowest_free(member, mask))) return true;
    size_t mark = coloring_.mark();
    coloring_.set(member, kNoColor);
    if (make_room(member, mask, {limit, Tenure::kHeld, effort_.depth, work})) return true;
    coloring_.undo_to(mark);
    return false;
  }

  // The lowest allowed color whose holders must all yield to this member, or kNoColor.
  int32_t color_to_seize(Id member) {
    Constraints constraints = coloring_.constraints();
    ColorMask mask = constraints.mask(member);
    for (int32_t color = mask.next(0); constraints.can_evict(member) && color < mask.limit;
         color = mask.next(color + 1)) {
      std::vector<Id> holders = search_.holders(member, color);
      auto yields = [&](Id holder) { return constraints.yields(holder, color, mask.list_size == 1); };
      if (std::all_of(holders.begin(), holders.end(), yields)) return color;
    }
    return kNoColor;
  }

  int64_t work() const { return search_.work() + vizing_work_; }

 private:
  static constexpr int64_t kWorkPerVizingEdge = 8 * kWorkPerGroup;

  struct Task {
    Id member;
    int32_t old_color;
    int64_t conflicts;
  };

  // Pins, then starting colors, then lists; and within each, by falling conflicts.
  uint64_t order(const Task& task) const {
    Constraints constraints = coloring_.constraints();
    uint32_t listed = constraints.mask(task.member).list_size;
    uint64_t rank = listed == 1 ? 0 : constraints.start(task.member) != kNoColor ? 1 : listed ? 2 : 3;
    return rank << 31 | (INT32_MAX - std::min<int64_t>(task.conflicts, INT32_MAX));
  }

  bool take(Id member, int32_t color) {
    if (color != kNoColor) coloring_.set(member, color);
    return color != kNoColor;
  }

  bool take_if_free(Id member, const ColorMask& mask, int32_t color) {
    return mask.has(color) && search_.is_free(member, color) && take(member, color);
  }

  // Spreading makes later conflicts rarer. It stays within what the member could need anyway, or a large group that
  // goes would leave all others to be recolored. An edge meets no later conflict.
  int32_t spread_of(const Task& task, int32_t limit) const {
    ColorPolicy policy = coloring_.constraints().policy;
    if (policy.cap || policy.is_balanced) return policy.spread(limit);
    if (groups_.model() == Model::kEdge) return 0;
    return static_cast<int32_t>(std::min<int64_t>(policy.spread(limit), task.conflicts));
  }

  void place(const Task& task, int32_t palette, bool searches) {
    Id member = task.member;
    Constraints constraints = coloring_.constraints();
    int32_t cap = constraints.policy.cap;
    int32_t limit = constraints.policy.limit(std::max({palette, coloring_.palette(), groups_.largest_size()}));
    ColorMask allowed = constraints.mask(member), mask = constraints.mask(member, limit);
    if (take_if_free(member, allowed, constraints.start(member)) || take_if_free(member, allowed, task.old_color))
      return;
    if (int32_t spread = spread_of(task, limit); spread > 1) {
      int32_t start = static_cast<int32_t>(scramble(member) % spread);
      if (take(member, search_.lowest_free(member, constraints.mask(member, spread), start))) return;
    }
    if (take(member, search_.lowest_free(member, mask))) return;

    int32_t beyond = search_.lowest_free(member, allowed, limit);
    int64_t before = work(), budget = searches ? std::min(account_.balance(), account_.savings()) : 0;
    bool has_room =
        make_room(member, mask, {limit, beyond == kNoColor ? Tenure::kPinned : Tenure::kHeld, effort_.depth, budget});
    account_.charge(work() - before);
    if (has_room || take(member, beyond)) return;

    if (int32_t color = color_to_seize(member); color != kNoColor) {
      for (Id holder : search_.holders(member, color)) enqueue(holder);
      return coloring_.set(member, color);
    }
    ColorMask any{nullptr, 0, kNoLimit};
    if (task.old_color < cap || !take_if_free(member, any, task.old_color))
      take(member, search_.lowest_free(member, any, cap));
  }

  bool make_room(Id member, const ColorMask& mask, GroupSearch::GroupRules rules) {
    bool is_edge = groups_.model() == Model::kEdge;
    // A fan and its path move many edges, so a short chain is tried first.
    if (is_edge) rules.depth = std::min(rules.depth, 2);
    if (rules.work > 0 && search_.displace(member, mask, rules)) return true;
    if (!is_edge) return false;
    VizingChain chain(coloring_, rules.limit,
                      rules.limit > groups_.largest_size() ? INT64_MAX : rules.work / kWorkPerVizingEdge);
    bool is_colored = chain.color(member);
    vizing_work_ += chain.length() * kWorkPerVizingEdge;
    return is_colored;
  }

  GroupColoring& coloring_;
  const GroupStore& groups_;
  GroupSearch& search_;
  Account& account_;
  const Effort& effort_;
  std::vector<Item> pending_;  // (member, the color that it had)
  int64_t vizing_work_ = 0;
};

}  // namespace chroma
