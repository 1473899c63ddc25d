// The colors of a model's members, and for each group which member holds which color. It is proper at every moment.
#pragma once

#include <vector>

#include "../constraint_table.hpp"
#include "../heuristics/bit_tree.hpp"
#include "groups.hpp"
#include "sparse_sets.hpp"

namespace chroma {

class GroupColoring {
 public:
  GroupColoring(const Groups& groups, const ConstraintTable& constraints)
      : groups_(groups), constraints_(constraints) {}

  const Groups& groups() const { return groups_; }
  Constraints constraints() const { return constraints_.view(); }
  bool has_constrained_members() const { return constraints_.constrains_any(); }

  int32_t color(Id member) const { return members_[member].color; }
  int32_t palette() const { return static_cast<int32_t>(class_sizes_.size()); }
  int64_t colors_in_use() const { return colors_in_use_; }
  const std::vector<int64_t>& class_sizes() const { return class_sizes_; }
  // The first member of a class from the id `start` on, or kNoId.
  Id next_of_class(int32_t color, Id start) const { return classes_.next(color, start); }

  int64_t overflow() const { return overflow_; }
  bool overflows(Id member) const { return members_[member].overflow != kNoOverflow; }
  // The same for the members of a group that overflow, of those with a list or those without.
  Id next_overflowed(Id group, bool is_listed, Id start) const {
    return overflowed_.next(overflow_set(group, is_listed ? kListed : kUnlisted), start);
  }

  Id holder(Id group, int32_t color) const { return probe(group, color).member_plus_one - 1; }
  bool is_taken(Id group, int32_t color) const { return taken_.contains(group, color); }
  uint64_t taken_window(Id group, int32_t first) const { return taken_.window(group, first); }
  int32_t next_free(Id group, int32_t start) const { return taken_.next(group, start); }
  void prefetch_window(Id group, int32_t first) const { taken_.prefetch(group, first); }
  void prefetch_member(Id member) const { prefetch(&members_[member]); }

  void prefetch_holder(Id group, int32_t color) const {
    if (color == kNoColor) return;
    holders_.prefetch(holders_.keyed()(Holder::key(group, color)));
    taken_.prefetch(group, color);
  }

  size_t bytes() const {
    return members_.size() * sizeof(Member) + holders_.bytes() + taken_.bytes() + classes_.bytes() +
           overflowed_.bytes();
  }

  void cover() { members_.resize(groups_.id_bound()); }

  // The color must be free in all of the member's groups, or kNoColor.
  void set(Id member, int32_t color) {
    if (color == this->color(member)) return;
    log_.push_back({member, this->color(member), color});
    assign(member, color);
  }

  // Whoever changes a member's constraints must call it.
  void check_overflow(Id member) {
    if (overflow_of(member, color(member)) != members_[member].overflow) assign(member, color(member));
  }

  // For a member that has a color. It may leave a group that it has not entered yet.
  void enter(Id member, Id group) {
    auto [color, overflow] = members_[member];
    holders_.fill(probe(group, color), {group, color, member + 1});
    taken_.insert(group, color);
    if (overflow != kNoOverflow) overflowed_.insert(overflow_set(group, overflow), member);
  }

  void leave(Id member, Id group) {
    auto [color, overflow] = members_[member];
    Holder& slot = probe(group, color);
    if (slot.member_plus_one != member + 1) return;
    holders_.erase(slot);
    taken_.erase(group, color);
    if (overflow != kNoOverflow) overflowed_.erase(overflow_set(group, overflow), member);
  }

  // This batch's changes.
  std::vector<Delta>& log() { return log_; }
  size_t mark() const { return log_.size(); }
  void clear_log() { log_ = {}; }

  void undo_to(size_t mark) {
    for (; log_.size() > mark; log_.pop_back()) assign(log_.back().vertex, log_.back().old_color);
  }

 private:
  enum Overflow : uint8_t { kListed, kUnlisted, kNoOverflow };

  struct Member {
    int32_t color = kNoColor;
    Overflow overflow = kNoOverflow;
  };

  struct Holder {
    Id group;
    int32_t color;
    Id member_plus_one;

    static uint64_t key(Id group, int32_t color) { return uint64_t(group) << 32 | uint32_t(color); }
    bool empty() const { return !member_plus_one; }
    uint64_t hash(const KeyedHash& keyed) const { return keyed(key(group, color)); }
  };

  static uint32_t overflow_set(Id group, Overflow kind) { return uint32_t(group) * 2 + kind; }

  Holder& probe(Id group, int32_t color) const {
    return holders_.probe(holders_.keyed()(Holder::key(group, color)),
                          [&](const Holder& slot) { return slot.group == group && slot.color == color; });
  }

  Overflow overflow_of(Id member, int32_t color) const {
    Constraints rules = constraints();
    return !rules.overflows(member, color) ? kNoOverflow : rules.mask(member).list_size ? kListed : kUnlisted;
  }

  void assign(Id member, int32_t color) {
    Member old = members_[member];
    groups_.for_each(member, [&](Id group) {
      prefetch_holder(group, old.color);
      prefetch_holder(group, color);
    });
    if (old.color != kNoColor) {
      groups_.for_each(member, [&](Id group) { leave(member, group); });
      classes_.erase(old.color, member);
      colors_in_use_ -= --class_sizes_[old.color] == 0;
    }
    members_[member] = {color, overflow_of(member, color)};
    overflow_ += overflows(member) - (old.overflow != kNoOverflow);
    if (color != kNoColor) {
      groups_.for_each(member, [&](Id group) { enter(member, group); });
      classes_.insert(color, member);
      if (color >= palette()) class_sizes_.resize(color + size_t{1});
      colors_in_use_ += class_sizes_[color]++ == 0;
    }
    while (!class_sizes_.empty() && class_sizes_.back() == 0) class_sizes_.pop_back();
  }

  const Groups& groups_;
  const ConstraintTable& constraints_;
  std::vector<Member> members_;
  HashTable<Holder> holders_;
  SparseSets<Finds::kGaps> taken_;          // by group
  SparseSets<Finds::kMembers> classes_;     // by color
  SparseSets<Finds::kMembers> overflowed_;  // by `overflow_set`
  std::vector<int64_t> class_sizes_;
  int64_t colors_in_use_ = 0;
  int64_t overflow_ = 0;
  std::vector<Delta> log_;
};

}  // namespace chroma
