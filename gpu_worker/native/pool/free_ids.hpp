// Hands out the lowest free vertex id. That keeps ids dense, and leaves no order of reuse for a snapshot to store.
#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <queue>
#include <stdexcept>
#include <vector>

namespace chroma {

using Id = int32_t;
constexpr Id kNoId = -1;

class FreeIds {
 public:
  // Every id that is taken is below this.
  size_t bound() const { return free_.size() * 64; }
  bool taken(Id id) const { return static_cast<size_t>(id) < bound() && !(free_[id / 64] & bit(id)); }

  Id lowest() {
    while (!open_.empty() && (static_cast<size_t>(open_.top()) >= free_.size() || !free_[open_.top()])) open_.pop();
    if (open_.empty()) cover(bound());
    return open_.top() * 64 + __builtin_ctzll(free_[open_.top()]);
  }

  void take(Id id) { free_[id / 64] &= ~bit(id); }

  void give_back(Id id) {
    if (!free_[id / 64]) open_.push(id / 64);
    free_[id / 64] |= bit(id);
  }

  // Lowers the bound as far as the taken ids allow.
  void trim() {
    while (!free_.empty() && free_.back() == ~uint64_t{0}) free_.pop_back();
  }

  // Raises the bound past `id`.
  void cover(size_t id) {
    if (id > std::numeric_limits<Id>::max()) throw std::length_error("more than 2^31 vertices at once");
    while (bound() <= id) {
      open_.push(static_cast<Id>(free_.size()));
      free_.push_back(~uint64_t{0});
    }
  }

 private:
  static uint64_t bit(Id id) { return uint64_t{1} << (id % 64); }

  std::vector<uint64_t> free_;                                     // a bit for each id
  std::priority_queue<Id, std::vector<Id>, std::greater<>> open_;  // the words that may have a bit set
};

}  // namespace chroma
