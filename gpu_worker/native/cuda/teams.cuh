// The teams of kernels/work.hpp on CUDA, and the loops that hand items to them.
//
// A loop strides over the whole grid and may read its length from device memory, so any grid of whole warps is right,
// and the host need not know a list's size to launch over it.
#pragma once

#include "arguments.hpp"

namespace chroma::gpu {

constexpr uint32_t kAllLanes = 0xFFFFFFFFu;
// A block of more slots than this is scanned by a warp.
constexpr uint32_t kMaxSlotsAlone = 32;

template <uint32_t kLanes>
struct Team {
  CHROMA_INLINE bool leader() const { return threadIdx.x % kLanes == 0; }

  // Calls visit(0) to visit(count - 1), on one lane each.
  template <class Visit>
  CHROMA_INLINE void share_out(uint32_t count, Visit&& visit) const {
    for (uint32_t at = threadIdx.x % kLanes; at < count; at += kLanes) visit(at);
  }

  template <class Visit>
  CHROMA_INLINE void scan(const Block& block, Visit&& visit) const {
    share_out(block.size(), [&](uint32_t at) {
      if (uint32_t slot = block.slots()[at]) visit(static_cast<int32_t>(slot - 1));
    });
  }

  // After this the leader may overwrite what the other lanes have read. A shuffle alone would not order memory.
  CHROMA_INLINE void sync() const {
    if constexpr (kLanes > 1) __syncwarp(kAllLanes);
  }

  template <class Combine>
  CHROMA_INLINE uint64_t reduce(uint64_t value, Combine&& combine) const {
    sync();
    for (int distance = kLanes / 2; distance; distance /= 2) {
      value = combine(value, __shfl_xor_sync(kAllLanes, value, distance));
    }
    return value;
  }

  CHROMA_INLINE uint64_t merge(uint64_t bits) const {
    return reduce(bits, [](uint64_t a, uint64_t b) { return a | b; });
  }
  CHROMA_INLINE uint64_t sum(uint64_t value) const {
    return reduce(value, [](uint64_t a, uint64_t b) { return a + b; });
  }
  CHROMA_INLINE uint64_t min(uint64_t value) const {
    return reduce(value, [](uint64_t a, uint64_t b) { return a < b ? a : b; });
  }

  CHROMA_INLINE void add(uint64_t* address, uint64_t amount) const { atomicAdd(address, amount); }

  template <class Keep, class Write>
  CHROMA_INLINE uint32_t filter_range(uint32_t count, Keep&& keep, Write&& write) const {
    uint32_t kept = 0, lane = threadIdx.x % kLanes;
    for (uint32_t first = 0; first < count; first += kLanes) {
      bool keeps = first + lane < count && keep(first + lane);
      uint32_t keepers = keeps;
      if constexpr (kLanes > 1) keepers = __ballot_sync(kAllLanes, keeps);
      if (keeps) write(kept + count_bits(keepers & low_bits(lane)), first + lane);
      kept += count_bits(keepers);
    }
    return kept;
  }

  template <class Keep, class Write>
  CHROMA_INLINE uint32_t filter(const Block& block, Keep&& keep, Write&& write) const {
    auto neighbor = [&](uint32_t at) { return static_cast<int32_t>(block.slots()[at] - 1); };
    return filter_range(
        block.size(), [&](uint32_t at) { return neighbor(at) >= 0 && keep(neighbor(at)); },
        [&](uint32_t place, uint32_t at) { write(place, neighbor(at)); });
  }

  // Advances a cursor once for the whole team. Every lane gets its old value.
  CHROMA_INLINE uint64_t take(uint64_t* cursor, uint64_t amount) const {
    return merge(leader() ? atomicAdd(cursor, amount) : 0);
  }

  CHROMA_INLINE void push(const Work& work, List list, Item item) const {
    work.lists[list][atomicAdd(work.sizes + list, 1u)] = item;
  }
};

using Alone = Team<1>;
using Warp = Team<kWarpLanes>;

CHROMA_INLINE uint64_t thread_rank() { return uint64_t{blockIdx.x} * blockDim.x + threadIdx.x; }
CHROMA_INLINE uint64_t thread_count() { return uint64_t{gridDim.x} * blockDim.x; }

// Calls body(team, index) with a team of one thread.
template <class Body>
CHROMA_INLINE void for_each_alone(uint64_t count, Body&& body) {
  Alone alone;
  for (uint64_t at = thread_rank(); at < count; at += thread_count()) body(alone, at);
}

// Calls body(team, index): on a whole warp where slots(index), the length of the item's scan, is long.
//
// Consecutive items go to different warps, so that the hubs of a short list do not queue up in one of them.
template <class Slots, class Body>
CHROMA_INLINE void for_each_in_teams(uint64_t count, Slots&& slots, Body&& body) {
  Alone alone;
  Warp warp;
  uint64_t warps = thread_count() / kWarpLanes;
  for (uint64_t first = thread_rank() / kWarpLanes; first < count; first += thread_count()) {
    uint64_t own = first + threadIdx.x % kWarpLanes * warps;
    bool is_hub = own < count && slots(own) > kMaxSlotsAlone;
    if (own < count && !is_hub) body(alone, own);
    warp.sync();
    for (uint32_t hubs = __ballot_sync(kAllLanes, is_hub); hubs; hubs &= hubs - 1) {
      body(warp, first + lowest_bit(hubs) * warps);
    }
  }
}

}  // namespace chroma::gpu
