// Prefetching: asks the CPU for memory ahead of its use.
#pragma once

#include <algorithm>
#include <cstddef>

#include "kernels/store.hpp"

namespace chroma {

// Into the first-level cache, for what is read within the next few dozen misses.
CHROMA_INLINE void prefetch_near(const void* address) {
  __builtin_prefetch(address);
  asm volatile("");
}

// Into the second-level cache, which keeps more misses in flight than the first. The empty asm stops GCC from dropping
// the call of a function that does nothing else.
CHROMA_INLINE void prefetch(const void* address) {
  __builtin_prefetch(address, 0, 2);
  asm volatile("");
}

// Prefetches address(0) to address(count - 1) from a loop that does nothing else, in which their TLB misses overlap.
template <class VertexAddress>
CHROMA_INLINE void prefetch_all(size_t count, VertexAddress&& address) {
  for (size_t at = 0; at < count; ++at) prefetch(address(at));
}

// Calls `visit(i)` for each i below `count`, and `ahead(i)` well before it.
template <class Ahead, class Visit>
void for_each_prefetched(size_t count, Ahead ahead, Visit visit) {
  constexpr size_t kAhead = 32;
  for (size_t i = 0; i < std::min(count, kAhead); ++i) ahead(i);
  for (size_t i = 0; i < count; ++i) {
    if (i + kAhead < count) ahead(i + kAhead);
    visit(i);
  }
}

// The same, where the address for `second` is in the line that `first` fetches.
template <class First, class Second, class Visit>
void for_each_prefetched(size_t count, First first, Second second, Visit visit) {
  constexpr size_t kTile = 256;
  for (size_t start = 0; start < count; start += kTile) {
    size_t end = std::min(count, start + kTile);
    for (size_t i = start; i < end; ++i) first(i);
    for (size_t i = start; i < end; ++i) second(i);
    for (size_t i = start; i < end; ++i) visit(i);
  }
}

// So many prefetches at a time let their TLB misses overlap. Of many more, AMD's Zen 3 drops a part.
constexpr size_t kPrefetchStep = 8;

// Calls each of the stages for each index below `count`, in order. Each stage takes a step of indexes at a time, and
// runs one step behind the stage before it, which has prefetched for it.
template <class... Stages>
CHROMA_INLINE void run_in_stages(size_t count, Stages&&... stages) {
  size_t step = std::min(kPrefetchStep, count);
  for (size_t front = 0; front < count + (sizeof...(stages) - 1) * step; front += step) {
    size_t start = front;  // below 0, it wraps around to beyond `count`
    auto run = [&](auto&& stage) __attribute__((always_inline)) {
      for (size_t at = start, end = std::min(start + step, count); at < end; ++at) stage(at);
      start -= step;
    };
    (run(stages), ...);
  }
}

}  // namespace chroma
