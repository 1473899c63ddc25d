// The host's hash table: linear probing with no tombstones, sized to what it holds now.
#pragma once

#include <algorithm>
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

// A table of Slots, each of which is all zeros when `empty()`, and knows its `hash(keyed)`.
//
// A slot's home rises with the top bits of that, and a probe never wraps around. So a resize can go up through the
// hashes, a little with each `fill` and `erase`: the low ones are then in the new array, and the rest in the old, whose
// pages are given back as it goes. A lookup reads only one of the two.
template <class Slot>
class HashTable {
 public:
  size_t size() const { return size_; }
  const KeyedHash& keyed() const { return keyed_; }

  // During a resize, those of the new array: how far that has come depends on the secret.
  size_t bytes() const { return sizeof(Slot) * (next_.homes ? next_.homes : array_.homes); }

  // Empties the table, and sizes it for `count` slots.
  void reset(size_t count) {
    size_ = moved_ = 0;
    next_ = {};
    size_t homes = in_tiles(count * 8 / kMaxEighthsFull + 1);
    if (array_.slots.size() > 16 * homes + (1 << 16)) array_.slots = {};
    array_.homes = homes;
    array_.end = 0;
    array_.extend_to(homes + kSpareSlots);
  }

  // Prefetches two cache lines: a probe often runs into the second, which would cost as much as forty prefetches.
  CHROMA_INLINE void prefetch(uint64_t hash) const {
    const Slot* slot = home(hash);
    chroma::prefetch(slot);
    chroma::prefetch(slot + 64 / sizeof(Slot));
  }

  // The slot that matches, or else the empty one where it belongs.
  template <class Matches>
  CHROMA_INLINE Slot& probe(uint64_t hash, Matches matches) const {
    Slot* slot = home(hash);
    while (!slot->empty() && !matches(*slot)) ++slot;
    return *slot;
  }

  // Fills the empty slot that `probe` gave. Like `erase`, this may move every slot.
  void fill(Slot& place, const Slot& slot) {
    array_of(place).fill(place, slot);
    if (++size_ > array_.homes / 8 * kMaxEighthsFull || next_.homes) resize(array_.homes + array_.homes / 2);
  }

  void erase(Slot& slot) {
    const SlotArray& array = array_of(slot);
    Slot* hole = &slot;
    for (Slot* later = hole + 1; !later->empty(); ++later) {
      if (&array.slots[array.home(later->hash(keyed_))] > hole) continue;
      *hole = *later;
      hole = later;
    }
    *hole = Slot{};
    if ((--size_ < array_.homes / 8 && array_.homes > kTileSlots) || next_.homes) resize(array_.homes / 2);
  }

  template <class Visit>
  void for_each(Visit visit) const {
    visit_share(0, 1, visit);
  }

  // A number of shares of which each has about kTileSlots slots.
  size_t tiles() const { return array_.homes / kTileSlots; }

  // Visits the filled slots in one of so many equal ranges of hashes. A slot stays in its share whatever else changes.
  template <class Visit>
  void visit_share(size_t share, size_t shares, Visit&& visit) const {
    uint64_t first = hash_at(share, shares), last = hash_at(share + 1, shares) - 1;
    if (array_.home(first) < moved_) visit_hashes(next_, 0, first, last, visit);
    if (array_.home(last) >= moved_) visit_hashes(array_, moved_, first, last, visit);
  }

  static constexpr size_t kTileSlots = 256;

 private:
  static constexpr size_t kMaxEighthsFull = sizeof(Slot) > 8 ? 6 : 5;  // wide slots are those whose memory counts
  static constexpr size_t kSpareSlots = 32;
  // A resize moves a tile after so many changes. The part that still waits gets fuller by a sixteenth at most.
  static constexpr size_t kChangesPerTile = 16;
  static constexpr size_t kDiscardedSlots = (size_t{1} << 21) / sizeof(Slot);

  // After the homes come spare slots, of which the last is always empty, to end every probe.
  struct SlotArray {
    Pages<Slot> slots;
    size_t homes = 0;
    size_t end = 0;

    static SlotArray with(size_t homes) { return {Pages<Slot>(homes + kSpareSlots), homes, homes + kSpareSlots}; }

    size_t home(uint64_t hash) const { return static_cast<size_t>(static_cast<__uint128_t>(hash) * homes >> 64); }

    void extend_to(size_t later) {
      slots.grow(later);
      std::fill(slots.data() + end, slots.data() + later, Slot{});
      end = later;
    }

    void fill(Slot& place, const Slot& slot) {
      place = slot;
      if (&place == &slots[end - 1]) extend_to(end + kSpareSlots);
    }
  };

  static size_t in_tiles(size_t slots) { return (slots + kTileSlots - 1) / kTileSlots * kTileSlots; }
  // The hash at this fraction of all, which is 0 again for the whole.
  static uint64_t hash_at(size_t part, size_t whole) {
    return static_cast<uint64_t>((__uint128_t{part} << 64) / whole);
  }

  CHROMA_INLINE Slot* home(uint64_t hash) const {
    size_t at = array_.home(hash);
    return at < moved_ ? &next_.slots[next_.home(hash)] : &array_.slots[at];
  }

  SlotArray& array_of(const Slot& slot) {
    uintptr_t offset = reinterpret_cast<uintptr_t>(&slot) - reinterpret_cast<uintptr_t>(next_.slots.data());
    return offset < next_.end * sizeof(Slot) ? next_ : array_;
  }

  // Visits the filled slots from `start` to `end`. They are gathered first, as a branch on each would often be
  // mispredicted.
  template <class Visit>
  static void visit_slots(const SlotArray& array, size_t start, size_t end, Visit&& visit) {
    Slot filled[kTileSlots];
    while (start < end) {
      size_t count = 0;
      for (size_t stop = std::min(end, start + kTileSlots); start < stop; ++start) {
        filled[count] = array.slots[start];
        count += !array.slots[start].empty();
      }
      for (size_t i = 0; i < count; ++i) visit(filled[i]);
    }
  }

  // Only the runs of filled slots at the two ends can hold other hashes. The slots below `start` are not read.
  template <class Visit>
  void visit_hashes(const SlotArray& array, size_t start, uint64_t first, uint64_t last, Visit&& visit) const {
    auto visit_run = [&](size_t at) {
      for (; !array.slots[at].empty(); ++at) {
        if (array.slots[at].hash(keyed_) - first <= last - first) visit(array.slots[at]);
      }
      return at;
    };
    size_t middle = visit_run(std::max(start, array.home(first)));
    if (middle >= array.home(last)) return;
    visit_slots(array, middle, array.home(last), visit);
    visit_run(array.home(last));
  }

  // Begins a resize to so many homes, or goes on with the one under way.
  void resize(size_t homes) {
    if (!next_.homes) next_ = SlotArray::with(in_tiles(homes));
    if (++changes_ % kChangesPerTile) return;
    // It stops at an empty slot, so that none is left whose home has been passed.
    size_t end = std::min(moved_ + kTileSlots, array_.homes);
    while (!array_.slots[end].empty()) ++end;
    visit_slots(array_, moved_, end, [&](const Slot& slot) {
      Slot* place = &next_.slots[next_.home(slot.hash(keyed_))];
      while (!place->empty()) ++place;
      next_.fill(*place, slot);
    });
    array_.slots.discard(moved_ / kDiscardedSlots * kDiscardedSlots, end / kDiscardedSlots * kDiscardedSlots);
    moved_ = end;
    if (end < array_.homes) return;
    array_ = std::exchange(next_, {});
    moved_ = 0;
  }

  KeyedHash keyed_;
  SlotArray array_ = SlotArray::with(kTileSlots);
  SlotArray next_;    // has homes only during a resize
  size_t moved_ = 0;  // the slots whose home in `array_` is below this are in `next_`
  size_t size_ = 0;
  size_t changes_ = 0;
};

}  // namespace chroma
