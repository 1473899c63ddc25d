// Hands out the blocks of the graph store on the CPU.
#pragma once

#include <algorithm>
#include <array>
#include <new>

#include "../kernels/store.hpp"
#include "../pages.hpp"
#include "../prefetch.hpp"

namespace chroma {

class Arena {
 public:
  static constexpr uint64_t kFirstUnit = kLineSlots / kUnitSlots;

  Arena() : slots_(kLineSlots) {}

  uint32_t* slots() const { return slots_.data(); }
  uint64_t used_units() const { return top_; }

  // The first of `units` fresh units, or 0. Any thread may call this.
  uint32_t take(uint32_t units) {
    uint64_t start = __atomic_load_n(&top_, __ATOMIC_RELAXED);
    do {
      if (start + units > capacity()) return 0;
    } while (!__atomic_compare_exchange_n(&top_, &start, start + units, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    return static_cast<uint32_t>(start);
  }

  // Enlarges the arena. That moves the slots, so no kernel may be running.
  void grow() {
    if (capacity() == kMaxUnits) throw std::bad_alloc();
    slots_.grow(slots_.size() + 1);
  }

  // Takes back the units from the first whole line after `top`, and gives their memory to the system.
  void truncate(uint64_t top) {
    top_ = (top + kFirstUnit - 1) / kFirstUnit * kFirstUnit;
    slots_.discard(top_ * kUnitSlots, slots_.size());
  }

 private:
  static constexpr uint64_t kMaxUnits = uint64_t{1} << 32;

  uint64_t capacity() const { return std::min<uint64_t>(slots_.size() / kUnitSlots, kMaxUnits); }

  Pages<uint32_t> slots_;
  uint64_t top_ = kFirstUnit;
};

// One thread's allocator: a list of free blocks for each size class, linked through their first slots.
class alignas(64) Heap {
 public:
  explicit Heap(Arena* arena) : arena_(arena) {}

  // Negative when this thread released more than it allocated.
  int64_t live_units() const { return live_units_; }

  uint32_t allocate(int size_class) {
    uint32_t units = units_of(size_class);
    uint32_t block = free_[size_class];
    if (block) {
      free_[size_class] = link(block);
      prefetch(&link(free_[size_class]));
    } else if (units >= kRunUnits) {
      block = arena_->take(units);
    } else {
      FreeRange& run = runs_[size_class];
      if (run.left == 0 && (run.next = arena_->take(kRunUnits))) run.left = kRunUnits;
      if (run.left == 0) return 0;
      block = run.next;
      run = {block + units, run.left - units};
    }
    if (block) live_units_ += units;
    return block;
  }

  void release(uint32_t block, int size_class) {
    link(block) = free_[size_class];
    free_[size_class] = block;
    live_units_ -= units_of(size_class);
  }

 private:
  // Small blocks are cut from runs of one size, which aligns them and keeps threads off the arena's counter.
  static constexpr uint32_t kRunUnits = 256;
  struct FreeRange {
    uint32_t next;
    uint32_t left;
  };

  uint32_t& link(uint32_t block) const { return arena_->slots()[uint64_t{block} * kUnitSlots]; }

  Arena* arena_;
  std::array<uint32_t, kSizeClasses> free_{};
  std::array<FreeRange, kSizeClasses> runs_{};
  int64_t live_units_ = 0;
};

}  // namespace chroma
