// Prefetching: asks the CPU for memory ahead of its use.
#pragma once

#include <algorithm>
#include <cstddef>

#include "kernels/store.hpp"

namespace chroma {

// Into the second-level cache, which keeps more misses in flight than the first. The empty asm stops GCC from dropping
// the call of a function that does nothing else.
CHROMA_INLINE void prefetch(const void* address) {
  __builtin_prefetch(address, 0, 2);
  asm volatile("");
}

// Prefetches address(0) to address(count - 1) from a loop that does nothing else, in which their TLB misses overlap.
// Reading each address as well, or spreading the prefetches through the caller's loop, was no faster.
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

// The records of vertex(0) to vertex(count - 1), and two lines of each block. The hardware follows a longer one itself.
template <class Id>
void prefetch_rows(const Graph& graph, size_t count, Id&& vertex) {
  prefetch_all(count, [&](size_t at) { return &graph.vertices[vertex(at)]; });
  prefetch_all(2 * count, [&](size_t at) {
    Block block = graph.neighbors(vertex(at / 2));
    return block.slots() + at % 2 * (block.size() / 2);
  });
}

// All that scanning those vertices will read, but for the neighbors of hubs, which a scan meets densely enough by
// itself. `count` is at most kScanBurst.
constexpr size_t kScanBurst = 64;

template <class Id>
void prefetch_scans(const Graph& graph, size_t count, Id&& vertex) {
  constexpr uint32_t kMaxSlots = 64;
  prefetch_rows(graph, count, vertex);
  int32_t neighbors[kScanBurst * kMaxSlots];
  size_t found = 0;
  for (size_t at = 0; at < count; ++at) {
    Block block = graph.neighbors(vertex(at));
    if (block.size() <= kMaxSlots) block.for_each([&](int32_t neighbor) { neighbors[found++] = neighbor; });
  }
  prefetch_all(found, [&](size_t at) { return &graph.vertices[neighbors[at]]; });
}

}  // namespace chroma
