// The edges that came or went during one batch, in order, and their net effect.
#pragma once

#include <vector>

#include "arcs.hpp"

namespace chroma::ledger {

class Flips {
 public:
  void add(Key edge, bool came) {
    flips_.push_back(edge | came);
    kinds_ |= 1 << came;
  }

  // An edge comes and goes by turns. So it keeps its first flip if it has an odd number of them, and else none.
  void cancel_pairs(const KeyedHash& keyed) {
    if (kinds_ != 3) return;
    int bits = 66 - __builtin_clzll(flips_.size());
    std::vector<uint32_t> firsts(size_t{1} << bits);  // an edge's first flip, counted from 1
    std::vector<uint8_t> kept(flips_.size());
    auto home = [&](size_t i) { return keyed(edge_of(flips_[i])) >> (64 - bits); };
    for_each_prefetched(
        flips_.size(), [&](size_t i) { prefetch_line(&firsts[home(i)]); },
        [&](size_t i) {
          size_t at = home(i);
          while (firsts[at] && edge_of(flips_[firsts[at] - 1] ^ flips_[i])) at = (at + 1) & (firsts.size() - 1);
          if (!firsts[at]) firsts[at] = static_cast<uint32_t>(i + 1);
          kept[firsts[at] - 1] ^= 1;
        });
    size_t count = 0;
    for (size_t i = 0; i < kept.size(); ++i) {
      flips_[count] = flips_[i];
      count += kept[i];
    }
    flips_.resize(count);
  }

  // Each is an edge's key, with the last bit set if the edge came.
  const std::vector<Key>& all() const { return flips_; }

  void clear() {
    if (flips_.capacity() > 4 * flips_.size() + 1024) flips_ = std::vector<Key>();
    flips_.clear();
    kinds_ = 0;
  }

 private:
  std::vector<Key> flips_;
  int kinds_ = 0;  // bit 0: an edge went; bit 1: an edge came
};

}  // namespace chroma::ledger
