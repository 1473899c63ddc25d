// The host's hash table: linear probing with no tombstones, sized to what it holds now.
#pragma once

#include <cstddef>
#include <cstdint>
#include <random>

#include "pages.hpp"
#include "prefetch.hpp"

namespace chroma {

// A hash keyed by a secret, so that no choice of ids can make probes collide. No result depends on the secret.
class KeyedHash {
 public:
  KeyedHash() {
    std::random_device entropy;
    for (uint64_t& word : secret_) word = uint64_t{entropy()} << 32 | entropy() | 1;
  }

  uint64_t operator()(uint64_t word) const { return fold(fold(word ^ secret_[0], secret_[1]), secret_[2]); }

  uint64_t absorb(uint64_t state, const uint64_t (&words)[3]) const {
    return fold(words[0] ^ secret_[0], words[1] ^ secret_[1]) + fold(words[2] ^ secret_[2], state ^ secret_[3]);
  }

 private:
  static uint64_t fold(uint64_t a, uint64_t b) {
    __uint128_t product = static_cast<__uint128_t>(a) * b;
    return static_cast<uint64_t>(product) ^ static_cast<uint64_t>(product >> 64);
  }

  uint64_t secret_[4];
};

// A table of Slots, each of which is all zeros when `empty()`, and knows its `hash(keyed)`. A slot's home rises with
// the top bits of that, so a resize reads and writes in order, and gives the old pages back as it goes.
template <class Slot>
class HashTable {
 public:
  HashTable() = default;

  size_t size() const { return size_; }
  size_t capacity() const { return capacity_; }
  size_t bytes() const { return sizeof(Slot) * capacity_; }
  const KeyedHash& keyed() const { return keyed_; }

  // Empties the table, and sizes it for `count` slots.
  void reset(size_t count) {
    size_ = 0;
    capacity_ = in_tiles(count * 8 / kMaxEighthsFull + 1);
    if (slots_.size() > 16 * capacity_ + (1 << 16)) slots_ = {};
    slots_.grow(capacity_);
    std::fill_n(slots_.data(), capacity_, Slot{});
  }

  // Prefetches two cache lines: a probe often runs into the second, which would cost as much as forty prefetches.
  CHROMA_INLINE void prefetch(uint64_t hash) const {
    chroma::prefetch(&slots_[home(hash)]);
    chroma::prefetch(slots_.data() + std::min(home(hash) + 64 / sizeof(Slot), capacity_));
  }

  // The slot that matches, or else the empty one where it belongs.
  template <class Matches>
  CHROMA_INLINE Slot& probe(uint64_t hash, Matches matches) const {
    size_t at = home(hash);
    while (!slots_[at].empty() && !matches(slots_[at])) at = next(at);
    return slots_[at];
  }

  // Fills the empty slot that `probe` gave. Like `erase`, this may move every slot.
  void fill(Slot& place, const Slot& slot) {
    place = slot;
    if (++size_ > capacity_ / 8 * kMaxEighthsFull) resize(capacity_ + capacity_ / 2);
  }

  void erase(Slot& slot) {
    size_t hole = &slot - slots_.data();
    for (size_t at = next(hole); !slots_[at].empty(); at = next(at)) {
      if (distance(home(slots_[at].hash(keyed_)), at) < distance(hole, at)) continue;
      slots_[hole] = slots_[at];
      hole = at;
    }
    slots_[hole] = Slot{};
    if (--size_ < capacity_ / 8 && capacity_ > kTileSlots) resize(capacity_ / 2);
  }

  template <class Visit>
  void for_each(Visit visit) const {
    for (size_t start = 0; start < capacity_;) start = visit_tile(start, visit);
  }

  // Visits the filled slots of one tile, and returns the start of the next. They are gathered first, as a branch on
  // each would often be mispredicted.
  template <class Visit>
  size_t visit_tile(size_t start, Visit&& visit) const {
    Slot filled[kTileSlots];
    size_t count = 0;
    for (size_t at = start; at < start + kTileSlots; ++at) {
      filled[count] = slots_[at];
      count += !slots_[at].empty();
    }
    for (size_t i = 0; i < count; ++i) visit(filled[i]);
    return start + kTileSlots;
  }

 private:
  static constexpr size_t kMaxEighthsFull = sizeof(Slot) > 8 ? 6 : 5;  // wide slots are those whose memory counts
  static constexpr size_t kTileSlots = 256;
  static constexpr size_t kDiscardedSlots = (size_t{1} << 21) / sizeof(Slot);

  HashTable(const KeyedHash& keyed, size_t capacity) : keyed_(keyed), capacity_(capacity) {}

  static size_t in_tiles(size_t slots) { return (slots + kTileSlots - 1) / kTileSlots * kTileSlots; }
  size_t home(uint64_t hash) const { return static_cast<size_t>(static_cast<__uint128_t>(hash) * capacity_ >> 64); }
  size_t next(size_t at) const { return at + 1 == capacity_ ? 0 : at + 1; }
  size_t distance(size_t from, size_t to) const { return to - from + (to < from ? capacity_ : 0); }

  void resize(size_t capacity) {
    HashTable resized(keyed_, in_tiles(capacity));
    auto place = [&](const Slot& slot) { resized.probe(slot.hash(keyed_), [](const Slot&) { return false; }) = slot; };
    for (size_t start = 0; start < capacity_;) {
      start = visit_tile(start, place);
      if (start % kDiscardedSlots == 0) slots_.discard(start - kDiscardedSlots, start);
    }
    slots_.swap(resized.slots_);
    capacity_ = resized.capacity_;
  }

  KeyedHash keyed_;
  size_t capacity_ = kTileSlots;
  Pages<Slot> slots_{capacity_};
  size_t size_ = 0;
};

}  // namespace chroma
