// Many sets of integers in one hash table, so that each takes memory by its size and not by its highest member.
#pragma once

#include "../hash_table.hpp"
#include "../kernels/portable.hpp"

namespace chroma {

enum class Finds { kMembers, kGaps };

// A set is a tree of 64-bit words. A bit above the lowest level says that the word below it is not empty, or with
// Finds::kGaps that it is full.
template <Finds kFinds>
class SparseSets {
 public:
  static constexpr int32_t kNone = -1;

  size_t bytes() const { return words_.bytes(); }

  // A bit for each of the 64 numbers from `first`, which is a multiple of 64.
  uint64_t window(uint32_t set, int32_t first) const { return probe(key(set, 0, first / 64)).bits; }
  bool contains(uint32_t set, int32_t number) const { return window(set, number / 64 * 64) >> number % 64 & 1; }
  void prefetch(uint32_t set, int32_t number) const { words_.prefetch(words_.keyed()(key(set, 0, number / 64))); }

  void insert(uint32_t set, int32_t number) {
    for (int level = 0; level < kLevels; ++level, number /= 64) {
      Word& word = probe(key(set, level, number / 64));
      uint64_t before = word.bits, after = before | uint64_t{1} << number % 64;
      word.empty() ? words_.fill(word, {key(set, level, number / 64), after}) : void(word.bits = after);
      if (is_marked_above(before) == is_marked_above(after)) return;
    }
  }

  // `number` must be a member.
  void erase(uint32_t set, int32_t number) {
    for (int level = 0; level < kLevels; ++level, number /= 64) {
      Word& word = probe(key(set, level, number / 64));
      uint64_t before = word.bits, after = before & ~(uint64_t{1} << number % 64);
      after ? void(word.bits = after) : words_.erase(word);
      if (is_marked_above(before) == is_marked_above(after)) return;
    }
  }

  // The least member from `start` on, or kNone. With Finds::kGaps, the least number that is no member.
  int32_t next(uint32_t set, int32_t start) const {
    for (int level = 0; level < kLevels; ++level, start = start / 64 + 1) {
      uint64_t later = wanted(set, level, start / 64) >> start % 64;
      if (!later) continue;
      for (start += lowest_bit(later); level--;) start = start * 64 + lowest_bit(wanted(set, level, start));
      return start;
    }
    return kNone;
  }

 private:
  static constexpr int kLevels = 6;

  struct Word {
    uint64_t key;
    uint64_t bits;

    bool empty() const { return !key; }
    uint64_t hash(const KeyedHash& keyed) const { return keyed(key); }
  };

  static uint64_t key(uint32_t set, int level, int32_t index) {
    return uint64_t{set} << 32 | (level + 1) << 28 | index;
  }
  static bool is_marked_above(uint64_t bits) { return kFinds == Finds::kGaps ? !~bits : bits != 0; }

  Word& probe(uint64_t key) const {
    return words_.probe(words_.keyed()(key), [&](const Word& word) { return word.key == key; });
  }

  uint64_t wanted(uint32_t set, int level, int32_t index) const {
    uint64_t bits = probe(key(set, level, index)).bits;
    return kFinds == Finds::kGaps ? ~bits : bits;
  }

  HashTable<Word> words_;
};

}  // namespace chroma
