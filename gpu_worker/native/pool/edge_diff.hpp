// The edges that came or went during one batch, in order, and their net effect.
#pragma once

#include <vector>

#include "arcs.hpp"

namespace chroma {

class EdgeDiff {
 public:
  void add(Key edge, bool came) {
    flips_.push_back(edge | came);
    kinds_ |= 1 << came;
  }

  // Leaves the net changes. An edge comes and goes by turns, so it keeps its first one if it has an odd number.
  void cancel_pairs() {
    if (kinds_ != 3) return;
    firsts_.reset(2 * flips_.size());
    std::vector<uint8_t> kept(flips_.size());
    auto hash = [&](size_t i) { return firsts_.keyed()(edge_of(flips_[i])); };
    for_each_prefetched(
        flips_.size(), [&](size_t i) { firsts_.prefetch(hash(i)); },
        [&](size_t i) {
          FirstFlip own{static_cast<uint32_t>(hash(i) >> 32), static_cast<uint32_t>(i + 1)};
          FirstFlip& first = firsts_.probe(own.hash(firsts_.keyed()), [&](FirstFlip other) {
            return other.tag == own.tag && !edge_of(flips_[other.number - 1] ^ flips_[i]);
          });
          kept[first.empty() ? i : first.number - 1] ^= 1;
          if (first.empty()) firsts_.fill(first, own);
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
  struct FirstFlip {
    uint32_t tag;     // the top bits of the edge's hash
    uint32_t number;  // counted from 1

    bool empty() const { return !number; }
    uint64_t hash(const KeyedHash&) const { return uint64_t{tag} << 32; }
  };

  HashTable<FirstFlip> firsts_;
  std::vector<Key> flips_;
  int kinds_ = 0;  // bit 0: an edge went; bit 1: an edge came
};

}  // namespace chroma
