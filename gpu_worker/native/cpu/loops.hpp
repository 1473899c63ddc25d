// The loops that feed the kernels on the CPU.
//
// On a large graph nearly all of the time goes to cache misses, in chains: vertex, then block, then neighbor. So each
// loop takes a burst of items, and prefetches one link of the chain for all of them before it goes on to the next.
#pragma once

#include <algorithm>
#include <cstring>

#include "../device.hpp"
#include "../prefetch.hpp"
#include "arena.hpp"

namespace chroma {

// A team of one thread. It appends to the lists many items at a time, because a shared counter would cost more than the
// kernels.
class CpuTeam {
 public:
  explicit CpuTeam(const Work& work) : work_(work) {}
  ~CpuTeam() {
    for (int list = 0; list < kLists; ++list) {
      if (held_[list]) flush(list);
    }
  }

  bool leader() const { return true; }
  uint64_t merge(uint64_t bits) const { return bits; }

  template <class Visit>
  CHROMA_INLINE void scan(const Block& block, Visit&& visit) const {
    block.for_each(visit);
  }

  CHROMA_INLINE void push(const Work&, List list, Item item) {
    items_[list][held_[list]++] = item;
    if (held_[list] == kHeld) flush(list);
  }

 private:
  static constexpr uint32_t kHeld = 256;

  void flush(int list) {
    uint32_t at = __atomic_fetch_add(&work_.sizes[list], held_[list], __ATOMIC_RELAXED);
    std::memcpy(work_.lists[list] + at, items_[list], held_[list] * sizeof(Item));
    held_[list] = 0;
  }

  const Work& work_;
  uint32_t held_[kLists] = {};
  Item items_[kLists][kHeld];
};

constexpr size_t kBurst = 256;

template <class Body, List kList>
void run_kernel(const Work& work, const Item* items, size_t count) {
  const Graph& graph = work.graph;
  CpuTeam team(work);
  for (const Item* end = items + count; items < end; items += count) {
    count = std::min<size_t>(end - items, Body::kScans ? kScanBurst : kBurst / 2);
    auto end_of = [&](size_t at) { return at % 2 ? items[at / 2].other : items[at / 2].vertex; };
    if constexpr (kList == kSuspects || kList == kDeleted) {
      prefetch_all(2 * count, [&](size_t at) { return &graph.vertices[end_of(at)]; });
      prefetch_all(2 * count, [&](size_t at) { return graph.neighbors(end_of(at)).home_line(end_of(at ^ 1)); });
    } else if constexpr (Body::kScans) {
      prefetch_scans(graph, count, [&](size_t at) { return items[at].vertex; });
    } else {
      prefetch_all(count, [&](size_t at) { return &graph.vertices[items[at].vertex]; });
    }
    for (size_t at = 0; at < count; ++at) Body::run(team, work, items[at]);
  }
}

// One thread's part of an update: it alone changes the vertices that hash to it, in the order of the batch, so no lock
// is needed and the last change to an edge wins.
struct alignas(64) Shard {
  size_t next = 0;  // counts directions: two for each change
  int64_t degree_gain = 0;

  // Goes on until the batch is done, or the arena is full.
  void update(const Work& work, Heap& heap, const Changes& changes, uint32_t index, uint32_t shards) {
    struct Direction {
      int32_t vertex;
      int32_t neighbor;
      size_t at;
    } burst[kBurst];
    const uint32_t* lines[kBurst];
    const Graph graph = work.graph;
    const int32_t* ends[] = {changes.src, changes.dst};
    const uint8_t* inserts = changes.insert;
    CpuTeam team(work);
    while (next < 2 * changes.size) {
      size_t count = 0, after = next;
      for (size_t end = 2 * changes.size; count < kBurst && after < end; ++after) {
        Direction direction{ends[after & 1][after / 2], ends[~after & 1][after / 2], after};
        burst[count] = direction;
        count += (direction.vertex != direction.neighbor) & (owner(direction.vertex, shards) == index);
      }
      prefetch_all(count, [&](size_t at) { return &graph.vertices[burst[at].vertex]; });
      // An insert's lower end reads the other's color, which a lone shard has warmed by now.
      prefetch_all(shards > 1 ? count : 0, [&](size_t at) {
        const Direction& direction = burst[at];
        bool looks = (inserts[direction.at / 2] != 0) & (direction.vertex < direction.neighbor);
        return &graph.vertices[looks ? direction.neighbor : direction.vertex];
      });
      for (size_t at = 0; at < count; ++at) lines[at] = graph.neighbors(burst[at].vertex).home_line(burst[at].neighbor);
      prefetch_all(count, [&](size_t at) { return lines[at]; });
      for (size_t at = 0; at < count; ++at) {
        // The last step, into the first-level cache.
        size_t soon = std::min(at + 8, count - 1);
        __builtin_prefetch(lines[soon]);
        __builtin_prefetch(graph.vertices + burst[soon].vertex);
        bool insert = inserts[burst[at].at / 2];
        Outcome outcome = apply_change(team, work, heap, burst[at].vertex, burst[at].neighbor, insert);
        if (outcome == Outcome::kNoRoom) {
          next = burst[at].at;
          return;
        }
        degree_gain += (outcome == Outcome::kChanged) * (2 * insert - 1);
      }
      next = after;
    }
  }

  // Four vertices share a cache line, so they share an owner.
  static uint32_t owner(int32_t vertex, uint32_t shards) {
    return static_cast<uint32_t>(uint64_t{static_cast<uint32_t>(vertex / 4) * 0x9E3779B1u} * shards >> 32);
  }
};

}  // namespace chroma
