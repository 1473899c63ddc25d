// The colors of a model's members: their classes, their holders, the overflow, and this batch's changes.
#pragma once

#include <vector>

#include "../constraint_table.hpp"
#include "../heuristics/bit_tree.hpp"
#include "holder_index.hpp"
#include "sparse_sets.hpp"

namespace chroma {

class GroupColoring {
 public:
  GroupColoring(const GroupStore& groups, const ConstraintTable& constraints)
      : groups_(groups), constraints_(constraints) {}

  const GroupStore& groups() const { return groups_; }
  Constraints constraints() const { return constraints_.view(); }
  bool has_constrained_members() const { return constraints_.constrains_any(); }

  int32_t color(Id member) const { return colors_plus_one_[member] - 1; }
  int32_t palette() const { return static_cast<int32_t>(class_sizes_.size()); }
  int64_t colors_in_use() const { return colors_in_use_; }
  const std::vector<int64_t>& class_sizes() const { return class_sizes_; }
  // The first member of a class from the id `start` on, or kNoId.
  Id next_of_class(int32_t color, Id start) const { return classes_.next(color, start); }

  int64_t overflow() const { return overflow_; }
  bool overflows(Id member) const { return overflow_ && overflows_[member] != kNoOverflow; }
  // The same for the members of a group that overflow, of those with a list or those without.
  Id next_overflowed(Id group, bool is_listed, Id start) const {
    return overflowed_.next(overflow_set(group, is_listed ? kListed : kUnlisted), start);
  }

  const HolderIndex& holders() const { return holders_; }
  void prefetch_color(Id member) const { prefetch(&colors_plus_one_[member]); }

  size_t bytes() const {
    return overflows_.size() * (sizeof(int32_t) + sizeof(Overflow)) + holders_.bytes() + classes_.bytes() +
           overflowed_.bytes();
  }

  void cover() {
    colors_plus_one_.grow(groups_.id_bound());
    overflows_.resize(groups_.id_bound(), kNoOverflow);
    holders_.cover();
  }

  void fit(Id group) { holders_.fit(group); }

  // The color must be free in all of the member's groups, or kNoColor.
  void set(Id member, int32_t color) {
    if (color == this->color(member)) return;
    log_.push_back({member, this->color(member), color});
    assign(member, color);
  }

  // Whoever changes a member's constraints must call it.
  void check_overflow(Id member) {
    if (overflow_of(member, color(member)) != overflows_[member]) assign(member, color(member));
  }

  // These two are for a member that has a color, and do as HolderIndex's `insert` and `erase`.
  void enter(Id member, Id group) {
    holders_.insert(group, color(member), member);
    if (overflows(member)) overflowed_.insert(overflow_set(group, overflows_[member]), member);
  }

  void leave(Id member, Id group) {
    holders_.erase(group, color(member), member);
    if (!overflows(member)) return;
    uint32_t set = overflow_set(group, overflows_[member]);
    if (overflowed_.contains(set, member)) overflowed_.erase(set, member);
  }

  // This batch's changes.
  std::vector<Delta>& log() { return log_; }
  size_t mark() const { return log_.size(); }
  void clear_log() { log_ = std::vector<Delta>(); }

  void undo_to(size_t mark) {
    for (; log_.size() > mark; log_.pop_back()) assign(log_.back().vertex, log_.back().old_color);
  }

 private:
  enum Overflow : uint8_t { kListed, kUnlisted, kNoOverflow };

  static uint32_t overflow_set(Id group, Overflow kind) { return uint32_t(group) * 2 + kind; }

  Overflow overflow_of(Id member, int32_t color) const {
    Constraints rules = constraints();
    return !rules.overflows(member, color) ? kNoOverflow : rules.mask(member).list_size ? kListed : kUnlisted;
  }

  void assign(Id member, int32_t color) {
    for (int32_t either : {this->color(member), color}) {
      if (either != kNoColor) classes_.prefetch(either, member);
    }
    if (int32_t old = this->color(member); old != kNoColor) {
      groups_.for_each(member, [&](Id group) { holders_.prefetch_holder(group, old); });
      groups_.for_each(member, [&](Id group) { leave(member, group); });
      classes_.erase(old, member);
      colors_in_use_ -= --class_sizes_[old] == 0;
    }
    colors_plus_one_[member] = color + 1;
    if (Overflow now = overflow_of(member, color); now != kNoOverflow || overflows(member)) {
      overflow_ += (now != kNoOverflow) - (overflows_[member] != kNoOverflow);
      overflows_[member] = now;
    }
    if (color != kNoColor) {
      groups_.for_each(member, [&](Id group) { holders_.prefetch_holder(group, color); });
      groups_.for_each(member, [&](Id group) { enter(member, group); });
      classes_.insert(color, member);
      if (color >= palette()) class_sizes_.resize(color + size_t{1});
      colors_in_use_ += class_sizes_[color]++ == 0;
    }
    while (!class_sizes_.empty() && class_sizes_.back() == 0) class_sizes_.pop_back();
  }

  const GroupStore& groups_;
  const ConstraintTable& constraints_;
  Pages<int32_t> colors_plus_one_;
  std::vector<Overflow> overflows_;
  HolderIndex holders_{groups_, colors_plus_one_};
  SparseSets<Finds::kMembers> classes_;     // by color
  SparseSets<Finds::kMembers> overflowed_;  // by `overflow_set`
  std::vector<int64_t> class_sizes_;
  int64_t colors_in_use_ = 0;
  int64_t overflow_ = 0;
  std::vector<Delta> log_;
};

}  // namespace chroma
