// A set of small integers that finds its next member in a few steps, however sparse it is.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "../kernels/portable.hpp"

namespace chroma {

// Each level has one bit for each word of the level below that is not zero.
class BitTree {
 public:
  static constexpr size_t kNone = ~size_t{0};

  void insert(size_t member) {
    for (std::vector<uint64_t>& level : levels_) {
      if (member / 64 >= level.size()) level.resize(member / 64 + 1);
      uint64_t before = level[member / 64];
      level[member / 64] = before | uint64_t{1} << member % 64;
      if (before) return;
      member /= 64;
    }
  }

  bool contains(size_t member) const { return word_of(member) && *word_of(member) >> member % 64 & 1; }

  // The word that `insert` will read first, or null.
  const uint64_t* word_of(size_t member) const {
    return member / 64 < levels_[0].size() ? &levels_[0][member / 64] : nullptr;
  }

  // `member` must be one.
  void erase(size_t member) {
    for (std::vector<uint64_t>& level : levels_) {
      if (level[member / 64] &= ~(uint64_t{1} << member % 64)) return;
      member /= 64;
    }
  }

  // The least member from `start` on, or kNone.
  size_t next(size_t start) const {
    for (size_t depth = 0; start / 64 < levels_[depth].size();) {
      if (uint64_t later = levels_[depth][start / 64] >> start % 64) {
        start += lowest_bit(later);
        while (depth--) start = start * 64 + lowest_bit(levels_[depth][start]);
        return start;
      }
      start = start / 64 + 1;
      if (depth + 1 < levels_.size()) {
        ++depth;
      } else {
        start *= 64;
      }
    }
    return kNone;
  }

 private:
  std::array<std::vector<uint64_t>, 4> levels_;
};

}  // namespace chroma
