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

  // The first of `units` fresh units, which are whole lines, or 0. Any thread may call this.
  uint32_t take(uint32_t units) {
    uint32_t start = take(gap_, window_start_, units);
    return start ? start : take(top_, capacity(), units);
  }

  // Enlarges the arena. That moves the slots, so no kernel may be running.
  void grow() {
    if (capacity() == kMaxUnits) throw std::bad_alloc();
    slots_.grow(slots_.size() + 1);
  }

  // A compaction goes up through the arena, a window at a time. Below the window is the gap that the last ones left,
  // from which `take` now serves.
  void begin_compaction() { gap_ = window_start_ = window_end_ = kFirstUnit; }

  // Adds the window, which must be empty, to the gap. The next is as large as the gap, and `min_units` at least.
  void next_window(uint64_t min_units) {
    window_start_ = window_end_;
    uint64_t units = std::max(window_start_ - gap_, min_units / kFirstUnit * kFirstUnit);
    window_end_ = std::min(window_start_ + units, top_);
  }

  bool is_last_window() const { return window_end_ == top_; }
  bool is_in_window(uint32_t block) const { return block - window_start_ < window_end_ - window_start_; }
  // Whether the compaction has yet to take this unit back.
  bool awaits_compaction(uint32_t unit) const { return unit >= window_start_; }

  // Gives all above the gap's start to the system. The last window must be empty.
  void end_compaction() {
    slots_.discard(gap_ * kUnitSlots, top_ * kUnitSlots);
    top_ = gap_;
    gap_ = window_start_ = window_end_ = kMaxUnits;
  }

 private:
  static constexpr uint64_t kMaxUnits = uint64_t{1} << 32;

  uint64_t capacity() const { return std::min<uint64_t>(slots_.size() / kUnitSlots, kMaxUnits); }

  static uint32_t take(uint64_t& next, uint64_t end, uint32_t units) {
    uint64_t start = __atomic_load_n(&next, __ATOMIC_RELAXED);
    do {
      if (start + units > end) return 0;
    } while (!__atomic_compare_exchange_n(&next, &start, start + units, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    return static_cast<uint32_t>(start);
  }

  Pages<uint32_t> slots_;
  uint64_t top_ = kFirstUnit;
  // All three are kMaxUnits between compactions.
  uint64_t gap_ = kMaxUnits, window_start_ = kMaxUnits, window_end_ = kMaxUnits;
};

// One thread's allocator: a list of free blocks for each size class, linked through their first slots.
class alignas(64) Heap {
 public:
  explicit Heap(Arena* arena) : arena_(arena) {}

  // Negative when this thread released more than it allocated.
  int64_t live_units() const { return live_units_; }

  // A block whose slots hold anything, or 0 when the arena is full.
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

  // The same, but it enlarges the arena if need be.
  uint32_t allocate_or_grow(int size_class) {
    for (;; arena_->grow()) {
      if (uint32_t block = allocate(size_class)) return block;
    }
  }

  void release(uint32_t block, int size_class) {
    live_units_ -= units_of(size_class);
    if (arena_->awaits_compaction(block)) return;
    link(block) = free_[size_class];
    free_[size_class] = block;
  }

  void replace_block(Vertex& vertex, uint32_t block, int size_class) {
    if (vertex.size_class) release(vertex.block, vertex.size_class);
    vertex.block = block;
    vertex.size_class = static_cast<uint8_t>(size_class);
  }

  // Gives up the free blocks and runs that a compaction is going to take back.
  void yield_to_compaction() {
    for (int size_class = 0; size_class < kSizeClasses; ++size_class) {
      // A compaction's start empties every list, and none gets such a block after that.
      if (arena_->awaits_compaction(free_[size_class])) free_[size_class] = 0;
      if (arena_->awaits_compaction(runs_[size_class].next)) runs_[size_class] = {};
    }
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

// Gives a vertex a block of another size, with the same neighbors. False, with nothing changed, if the arena is full.
inline bool resize_block(const Graph& graph, Heap& heap, int32_t id, int size_class) {
  uint32_t unit = heap.allocate(size_class);
  if (!unit) return false;
  Block block = graph.block_at(unit, size_class);
  std::fill_n(block.slots(), block.size(), 0);
  graph.neighbors(id).for_each([&](int32_t neighbor) { block.write(block.find(neighbor), neighbor, true); });
  heap.replace_block(graph.vertices[id], unit, size_class);
  return true;
}

}  // namespace chroma
