// For each group, which colors are taken and which member holds each.
//
// Most groups are small and most colors low. Those take a bit each, and their holder is found by reading the group.
// Hash tables have the rest. No answer depends on which is which.
#pragma once

#include <vector>

#include "group_store.hpp"
#include "sparse_sets.hpp"

namespace chroma {

class HolderIndex {
 public:
  HolderIndex(const GroupStore& groups, const Pages<int32_t>& colors_plus_one)
      : groups_(groups), colors_plus_one_(colors_plus_one) {}

  size_t bytes() const { return groups_.id_bound() * sizeof(uint64_t) + holders_.bytes() + high_.bytes(); }

  void cover() {
    low_.grow(groups_.id_bound());
    is_hashed_.resize(groups_.id_bound());
  }

  // A bit for each of the 64 colors from `first`, which is a multiple of 64.
  uint64_t window(Id group, int32_t first) const { return first ? high_.window(group, first) : low_[group]; }
  bool is_taken(Id group, int32_t color) const { return window(group, color / 64 * 64) >> color % 64 & 1; }

  int32_t next_free(Id group, int32_t start) const {
    uint64_t free = ~low_[group] & ~low_bits(start);
    return free ? lowest_bit(free) : high_.next(group, std::max(start, kLowColors));
  }

  // Visits the holder. Until the clashes of a batch are settled, it may visit others that have the color too.
  template <class Visit>
  void for_each_holder(Id group, int32_t color, Visit&& visit) const {
    if (is_hashed(group, color)) {
      if (const Holder& slot = probe(group, color); !slot.empty()) visit(slot.member_plus_one - 1);
      return;
    }
    groups_.for_each(group, [&](Id member) {
      if (colors_plus_one_[member] == color + 1) visit(member);
    });
  }

  // kNoId for a free color.
  Id holder(Id group, int32_t color) const {
    Id found = kNoId;
    if (color >= kLowColors || is_taken(group, color))
      for_each_holder(group, color, [&](Id member) { found = member; });
    return found;
  }

  void prefetch_window(Id group, int32_t color) const {
    color < kLowColors ? prefetch(&low_[group]) : high_.prefetch(group, color);
  }

  void prefetch_holder(Id group, int32_t color) const {
    prefetch_window(group, color);
    if (is_hashed(group, color)) holders_.prefetch(holders_.keyed()(Holder::key(group, color)));
  }

  // No other member may hold the color.
  void insert(Id group, int32_t color, Id member) {
    color < kLowColors ? void(low_[group] |= uint64_t{1} << color) : high_.insert(group, color);
    if (!is_hashed(group, color)) return;
    if (Holder& slot = probe(group, color); slot.empty()) holders_.fill(slot, {group, color, member + 1});
  }

  // After a clash the color may be another member's, which must then be inserted again.
  void erase(Id group, int32_t color, Id member) {
    if (is_hashed(group, color)) {
      Holder& slot = probe(group, color);
      if (slot.member_plus_one != member + 1) return;
      holders_.erase(slot);
    }
    color < kLowColors ? void(low_[group] &= ~(uint64_t{1} << color)) : high_.erase(group, color);
  }

  // For a group whose size has changed, once it has no clash.
  void fit(Id group) {
    bool is_large = groups_.size(group) > (is_hashed_[group] ? kLargestRead / 2 : kLargestRead);
    if (is_large == is_hashed_[group]) return;
    is_hashed_[group] = is_large;
    groups_.for_each(group, [&](Id member) {
      int32_t color = colors_plus_one_[member] - 1;
      if (color == kNoColor || color >= kLowColors) return;
      is_large ? holders_.fill(probe(group, color), {group, color, member + 1}) : holders_.erase(probe(group, color));
    });
  }

 private:
  static constexpr int32_t kLowColors = 64;
  static constexpr uint32_t kLargestRead = 32;

  struct Holder {
    Id group;
    int32_t color;
    Id member_plus_one;

    static uint64_t key(Id group, int32_t color) { return uint64_t(group) << 32 | uint32_t(color); }
    bool empty() const { return !member_plus_one; }
    uint64_t hash(const KeyedHash& keyed) const { return keyed(key(group, color)); }
  };

  bool is_hashed(Id group, int32_t color) const { return color >= kLowColors || is_hashed_[group]; }

  Holder& probe(Id group, int32_t color) const {
    return holders_.probe(holders_.keyed()(Holder::key(group, color)),
                          [&](const Holder& slot) { return slot.group == group && slot.color == color; });
  }

  const GroupStore& groups_;
  const Pages<int32_t>& colors_plus_one_;
  Pages<uint64_t> low_;          // by group
  std::vector<bool> is_hashed_;  // whether the holders of its low colors are
  SparseSets<Finds::kGaps> high_;
  HashTable<Holder> holders_;
};

}  // namespace chroma
