// The loops that feed the kernels on the CPU.
//
// On a large graph nearly all of the time goes to cache misses, in chains: vertex, then block, then neighbor. So each
// loop runs in stages, of which each prefetches one link of the chain for the next few items. Prefetching for hundreds
// at once is slower: a CPU may drop the prefetches that find its queue full, and it does no other work meanwhile.
#pragma once

#include <algorithm>
#include <cstring>

#include "../kernels/kernels.hpp"
#include "../prefetch.hpp"
#include "vector_paths.hpp"

namespace chroma {

// The loops prefetch the neighbors of a block up to this size. A team prefetches those of a larger one as it scans.
constexpr uint32_t kMaxPrefetchedSlots = 64;

// All of a block of up to four lines. The hardware follows a longer one by itself.
CHROMA_INLINE void prefetch_row(const Block& block) {
  uint32_t slots = std::min(block.size(), 4 * kLineSlots);
  for (uint32_t quarter = 0; quarter < 4; ++quarter) prefetch_near(block.slots() + quarter * slots / 4);
}

CHROMA_INLINE void prefetch_neighbors(const Graph& graph, int32_t vertex) {
  Block block = graph.neighbors(vertex);
  if (block.size() > kMaxPrefetchedSlots) return;
  int32_t neighbors[kMaxPrefetchedSlots];
  uint32_t count = list_neighbors(block.slots(), block.size(), neighbors);
  for (uint32_t at = 0; at < count; ++at) prefetch_near(graph.vertices + neighbors[at]);
}

// A team of one thread.
struct SerialTeam {
  const Graph* graph = nullptr;  // only if the kernel reads the vertices that it scans, so that they are prefetched
  bool leaves_rows = false;      // it goes on from the rows that its loop has prefetched to others

  bool leader() const { return true; }
  void sync() const {}
  uint64_t merge(uint64_t bits) const { return bits; }
  uint64_t sum(uint64_t value) const { return value; }
  uint64_t min(uint64_t value) const { return value; }
  void add(uint64_t* address, uint64_t amount) const { *address += amount; }

  template <class Visit>
  CHROMA_INLINE void share_out(uint32_t count, Visit&& visit) const {
    for (uint32_t at = 0; at < count; ++at) visit(at);
  }

  template <class Visit>
  CHROMA_INLINE void scan(const Block& block, Visit&& visit) const {
    scan(block, graph && (leaves_rows || block.size() > kMaxPrefetchedSlots), visit);
  }

  template <class Keep, class Write>
  CHROMA_INLINE uint32_t filter_range(uint32_t count, Keep&& keep, Write&& write) const {
    uint32_t kept = 0;
    for (uint32_t at = 0; at < count; ++at) {
      if (keep(at)) write(kept++, at);
    }
    return kept;
  }

  // A search filters a row that it has just scanned, and goes on to the rows of those that it keeps.
  template <class Keep, class Write>
  CHROMA_INLINE uint32_t filter(const Block& block, Keep&& keep, Write&& write) const {
    uint32_t kept = 0;
    scan(block, graph && !leaves_rows, [&](int32_t neighbor) {
      if (!keep(neighbor)) return;
      if (leaves_rows) prefetch_row(graph->neighbors(neighbor));
      write(kept++, neighbor);
    });
    return kept;
  }

  // The neighbors are listed first, so that no branch depends on a slot, and they can be prefetched.
  template <class Visit>
  CHROMA_INLINE void scan(const Block& block, bool prefetches, Visit&& visit) const {
    constexpr uint32_t kSlots = 1024, kAhead = 32;
    int32_t neighbors[kSlots];
    for (uint32_t start = 0; start < block.size(); start += kSlots) {
      uint32_t count = list_neighbors(block.slots() + start, std::min(block.size() - start, kSlots), neighbors);
      uint32_t cold = prefetches ? count : 0;
      for (uint32_t at = 0; at < std::min(cold, kAhead); ++at) prefetch_near(graph->vertices + neighbors[at]);
      for (uint32_t at = 0; at < count; ++at) {
        if (at + kAhead < cold) prefetch_near(graph->vertices + neighbors[at + kAhead]);
        visit(neighbors[at]);
      }
    }
  }
};

// The team of a list kernel. It appends many items at a time, because a shared counter would cost more than the
// kernels.
class CpuTeam : public SerialTeam {
 public:
  explicit CpuTeam(const Work& work) : SerialTeam{&work.graph}, work_(work) {}
  ~CpuTeam() {
    for (int list = 0; list < kLists; ++list) {
      if (held_[list]) flush(list);
    }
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

// Calls run(0) to run(count - 1), each of which reads so far from vertex(index). `neighbor` serves Reads::kSlot.
template <Reads kReads, class VertexAt, class NeighborAt, class Run>
CHROMA_INLINE void run_prefetched(const Graph& graph, size_t count, VertexAt vertex, NeighborAt neighbor, Run run) {
  auto record = [&](size_t at) { prefetch_near(graph.vertices + vertex(at)); };
  auto row = [&](size_t at) { prefetch_row(graph.neighbors(vertex(at))); };
  if constexpr (kReads == Reads::kVertex) {
    run_in_stages(count, record, run);
  } else if constexpr (kReads == Reads::kSlot) {
    auto line = [&](size_t at) { prefetch_near(graph.neighbors(vertex(at)).home_line(neighbor(at))); };
    run_in_stages(count, record, line, run);
  } else if constexpr (kReads == Reads::kRow) {
    run_in_stages(count, record, row, run);
  } else {
    run_in_stages(count, record, row, [&](size_t at) { prefetch_neighbors(graph, vertex(at)); }, run);
  }
}

template <class Body, List kList>
void run_kernel(const Work& work, const Item* items, size_t count) {
  const Graph& graph = work.graph;
  CpuTeam team(work);
  auto run = [&](size_t at) { Body::run(team, work, items[at]); };
  if constexpr (kList == kSuspects || kList == kDeleted) {
    auto records = [&](size_t at) {
      for (int32_t end : {items[at].vertex, items[at].other}) prefetch_near(graph.vertices + end);
    };
    auto lines = [&](size_t at) {
      auto [a, b] = items[at];
      if (a == b) return;
      prefetch_near(graph.neighbors(a).home_line(b));
      prefetch_near(graph.neighbors(b).home_line(a));
    };
    run_in_stages(count, records, lines, run);
  } else {
    auto vertex = [&](size_t at) { return items[at].vertex; };
    run_prefetched<Body::kScans ? Reads::kNeighbors : Reads::kVertex>(graph, count, vertex, vertex, run);
  }
}

template <class Kernel>
void run_indexed(const Launch<Kernel>& launch, size_t begin, size_t end) {
  // Copies, which no store of the kernel can change.
  const Kernel kernel = launch.kernel;
  const Graph graph = launch.graph;
  constexpr bool kScans = Kernel::kReads == Reads::kNeighbors;
  SerialTeam team{kScans ? &graph : nullptr, kScans && launch.whole_warps};
  auto run = [&](size_t at) { kernel.run(team, graph, begin + at); };
  if constexpr (Kernel::kReads == Reads::kNothing) {
    for (size_t at = 0; at < end - begin; ++at) run(at);
  } else {
    auto vertex = [&](size_t at) { return kernel.vertex(begin + at); };
    auto neighbor = [&](auto at) {
      if constexpr (Kernel::kReads == Reads::kSlot) return kernel.neighbor(begin + at);
    };
    run_prefetched<Kernel::kReads>(graph, end - begin, vertex, neighbor, run);
  }
}

}  // namespace chroma
