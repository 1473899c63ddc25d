// Finds a member a color: one that is free in all of its groups, or one whose only holder can move in turn.
//
// Its work is counted by the groups that it could have read, since where it stops early depends on their order.
#pragma once

#include <algorithm>
#include <vector>

#include "group_coloring.hpp"

namespace chroma {

class GroupSearch {
 public:
  explicit GroupSearch(GroupColoring& coloring) : coloring_(coloring), groups_(coloring.groups()) {}

  int64_t work() const { return work_; }

  // The colors of the 64 from `first` that are held in any group of the member.
  uint64_t taken_window(Id member, int32_t first) {
    uint64_t taken = 0;
    groups_.for_each(member, [&](Id group) { coloring_.holders().prefetch_window(group, first); });
    groups_.for_each(member, [&](Id group) { taken |= ~taken ? coloring_.holders().window(group, first) : 0; });
    charge(member);
    return taken;
  }

  bool is_free(Id member, int32_t color) {
    return color != kNoColor && !(taken_window(member, color / 64 * 64) >> color % 64 & 1);
  }

  // The lowest free color of the mask from `start` up, or kNoColor.
  int32_t lowest_free(Id member, const ColorMask& mask, int32_t start = 0) {
    Id largest = kNoId;
    for (int32_t color = mask.next(start); color < mask.limit;) {
      int32_t first = color / 64 * 64;
      uint64_t open = mask.window(first) & ~low_bits(color - first) & ~taken_window(member, first);
      if (open) return first + lowest_bit(open);
      if (first + 64 >= mask.limit) break;
      // A large group may hold thousands of colors in a row.
      if (largest == kNoId) largest = largest_group(member);
      color = mask.next(largest == kNoId ? first + 64 : coloring_.holders().next_free(largest, first + 64));
    }
    return kNoColor;
  }

  // The members that hold a color in the groups of this one, rising.
  std::vector<Id> holders(Id member, int32_t color) const {
    std::vector<Id> found;
    groups_.for_each(member, [&](Id group) {
      if (Id holder = coloring_.holders().holder(group, color); holder != kNoId) found.push_back(holder);
    });
    sort_unique(found);
    return found;
  }

  struct GroupRules {
    int32_t limit;     // every member ends below this color
    Tenure immovable;  // and those with this tenure or more stay
    int depth;
    int64_t work;
  };

  // Colors a member that has no color and no free one, by a chain of moves. A failure changes nothing.
  bool displace(Id member, const ColorMask& mask, const GroupRules& rules) {
    rules_ = rules;
    end_ = work_ + rules.work;
    return rules.depth && extend(member, mask, rules.depth);
  }

 private:
  static constexpr size_t kBranches = 3;

  struct Displacement {
    Id holder;
    int32_t color;
  };

  void charge(Id member) { work_ += kWorkPerGroup * (groups_.size(member) + 1); }

  // The one with the lowest id, or kNoId.
  Id largest_group(Id member) {
    Id largest = kNoId;
    auto rank = [&](Id group) { return std::pair(groups_.size(group), -group); };
    groups_.for_each(member,
                     [&](Id group) { largest = largest == kNoId || rank(group) > rank(largest) ? group : largest; });
    charge(member);
    return largest;
  }

  ColorMask mask_to_move(Id member) const {
    return coloring_.constraints().mask_to_move(member, coloring_.color(member), rules_.limit);
  }

  // The holder of a color that is not free, or kNoId if it has several. `windows` has what each group holds.
  Id only_holder(const std::vector<std::pair<Id, uint64_t>>& windows, int32_t color) const {
    Id only = kNoId;
    for (auto [group, taken] : windows) {
      if (!(taken >> color % 64 & 1)) continue;
      Id holder = coloring_.holders().holder(group, color);
      if (only != kNoId && holder != only) return kNoId;
      only = holder;
    }
    return only;
  }

  bool can_move(Id holder) const {
    return holder != kNoId && std::find(chain_.begin(), chain_.end(), holder) == chain_.end() &&
           coloring_.constraints().tenure(holder, coloring_.color(holder)) < rules_.immovable &&
           kWorkPerGroup * groups_.size(holder) < end_ - work_;
  }

  bool extend(Id member, const ColorMask& mask, int depth) {
    // In a group that holds every color, a chain would only pass the lack on.
    Id largest = largest_group(member);
    if (largest == kNoId || coloring_.holders().next_free(largest, 0) >= rules_.limit) return false;

    std::vector<Displacement> steps;
    std::vector<std::pair<Id, uint64_t>> windows;
    for (int32_t color = mask.next(0), first = -64; color < mask.limit && work_ < end_; color = mask.next(color + 1)) {
      if (color >= first + 64) {
        first = color / 64 * 64;
        windows.clear();
        groups_.for_each(member,
                         [&](Id group) { windows.push_back({group, coloring_.holders().window(group, first)}); });
        charge(member);
      }
      work_ += 2 * kWorkPerGroup + windows.size() / 16;
      Id holder = only_holder(windows, color);
      if (!can_move(holder)) continue;
      if (int32_t free = lowest_free(holder, mask_to_move(holder)); free != kNoColor) {
        coloring_.set(holder, free);
        coloring_.set(member, color);
        return true;
      }
      steps.push_back({holder, color});
    }

    // A member of few groups is the cheapest to move, and the likeliest to find room.
    radix_sort(steps, [&](Displacement step) { return groups_.size(step.holder); });
    steps.resize(depth > 1 ? std::min(steps.size(), kBranches) : 0);
    return std::any_of(steps.begin(), steps.end(),
                       [&](Displacement step) { return work_ < end_ && take(member, step, depth); });
  }

  bool take(Id member, Displacement step, int depth) {
    size_t mark = coloring_.mark();
    ColorMask mask = mask_to_move(step.holder);
    coloring_.set(step.holder, kNoColor);
    coloring_.set(member, step.color);
    work_ += 4 * kWorkPerGroup * (groups_.size(member) + groups_.size(step.holder));
    chain_.push_back(member);
    bool is_placed = extend(step.holder, mask, depth - 1);
    chain_.pop_back();
    if (!is_placed) coloring_.undo_to(mark);
    return is_placed;
  }

  GroupColoring& coloring_;
  const GroupStore& groups_;
  GroupRules rules_{};
  std::vector<Id> chain_;  // those that have moved
  int64_t work_ = 0;
  int64_t end_ = 0;  // of the search under way
};

}  // namespace chroma
