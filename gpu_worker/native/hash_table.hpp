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

// A table of Slots, each of which is all zeros when `empty()`, and knows its `hash(keyed)`. A slot's home is the top
// bits of that, so a resize reads and writes in order.
template <class Slot>
class HashTable {
 public:
  size_t size() const { return size_; }
  size_t bytes() const { return sizeof(Slot) << bits_; }
  const KeyedHash& keyed() const { return keyed_; }

  // Empties the table, and sizes it for `count` slots.
  void reset(size_t count) {
    for (size_ = 0, bits_ = kMinBits; count > max_size();) ++bits_;
    if (slots_.size() > 16 * mask() + (1 << 16)) slots_ = {};
    slots_.grow(mask() + 1);
    std::fill_n(slots_.data(), mask() + 1, Slot{});
  }

  // Prefetches two cache lines: a probe often runs into the second, which would cost as much as forty prefetches.
  void prefetch(uint64_t hash) const {
    chroma::prefetch(&slots_[home(hash)]);
    chroma::prefetch(&slots_[(home(hash) + 64 / sizeof(Slot)) & mask()]);
  }

  // The slot that matches, or else the empty one where it belongs.
  template <class Matches>
  Slot& probe(uint64_t hash, Matches matches) const {
    size_t at = home(hash);
    while (!slots_[at].empty() && !matches(slots_[at])) at = (at + 1) & mask();
    return slots_[at];
  }

  // Fills the empty slot that `probe` gave. Like `erase`, this may move every slot.
  void fill(Slot& place, const Slot& slot) {
    place = slot;
    if (++size_ > max_size()) resize(bits_ + 1);
  }

  void erase(Slot& slot) {
    size_t hole = &slot - slots_.data();
    for (size_t at = (hole + 1) & mask(); !slots_[at].empty(); at = (at + 1) & mask()) {
      if (((at - home(slots_[at].hash(keyed_))) & mask()) < ((at - hole) & mask())) continue;
      slots_[hole] = slots_[at];
      hole = at;
    }
    slots_[hole] = Slot{};
    if (--size_ < mask() / 8 && bits_ > kMinBits) resize(bits_ - 1);
  }

  // Visits the filled slots. They are gathered a tile at a time, as a branch on each would often be mispredicted.
  template <class Visit>
  void for_each(Visit visit) const {
    for (size_t start = 0; start <= mask(); start += kTileSlots) {
      Slot filled[kTileSlots];
      size_t count = 0;
      for (size_t at = start; at < start + kTileSlots; ++at) {
        filled[count] = slots_[at];
        count += !slots_[at].empty();
      }
      for (size_t i = 0; i < count; ++i) visit(filled[i]);
    }
  }

 private:
  static constexpr size_t kMaxEighthsFull = sizeof(Slot) > 8 ? 4 : 5;  // so that two cache lines hold most probes
  static constexpr int kMinBits = 8;
  static constexpr size_t kTileSlots = size_t{1} << kMinBits;

  size_t mask() const { return (size_t{1} << bits_) - 1; }
  size_t max_size() const { return mask() / 8 * kMaxEighthsFull; }
  size_t home(uint64_t hash) const { return hash >> (64 - bits_); }

  void resize(int bits) {
    size_t count = size_t{1} << bits;
    Pages<Slot> slots(count);
    for_each([&](const Slot& slot) {
      size_t at = slot.hash(keyed_) >> (64 - bits);
      while (!slots[at].empty()) at = (at + 1) & (count - 1);
      slots[at] = slot;
    });
    slots_.swap(slots);
    bits_ = bits;
  }

  KeyedHash keyed_;
  int bits_ = kMinBits;
  Pages<Slot> slots_{size_t{1} << kMinBits};
  size_t size_ = 0;
};

}  // namespace chroma
