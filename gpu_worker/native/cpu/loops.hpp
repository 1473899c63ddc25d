// The loops that feed the kernels on the CPU.
//
// On a large graph nearly all of the time goes to cache misses, in chains: vertex, then block, then neighbor. So each
// loop takes a burst of items, and prefetches one link of the chain for all of them before it goes on to the next.
#pragma once

#include <algorithm>
#include <cstring>

#include "../kernels/kernels.hpp"
#include "../prefetch.hpp"

namespace chroma {

// A team of one thread.
struct SerialTeam {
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
    block.for_each(visit);
  }

  template <class Keep, class Write>
  CHROMA_INLINE uint32_t filter_range(uint32_t count, Keep&& keep, Write&& write) const {
    uint32_t kept = 0;
    for (uint32_t at = 0; at < count; ++at) {
      if (keep(at)) write(kept++, at);
    }
    return kept;
  }

  template <class Keep, class Write>
  CHROMA_INLINE uint32_t filter(const Block& block, Keep&& keep, Write&& write) const {
    uint32_t kept = 0;
    block.for_each([&](int32_t neighbor) {
      if (keep(neighbor)) write(kept++, neighbor);
    });
    return kept;
  }
};

// The team of a list kernel. It appends many items at a time, because a shared counter would cost more than the
// kernels.
class CpuTeam : public SerialTeam {
 public:
  explicit CpuTeam(const Work& work) : work_(work) {}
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

template <class Kernel>
void run_indexed(const Kernel kernel, const Graph graph, size_t begin, size_t end) {
  SerialTeam team;
  for (size_t count; begin < end; begin += count) {
    size_t burst = Kernel::kReads == Reads::kSlot ? kBurst : kScanBurst;
    count = Kernel::kReads == Reads::kNothing ? end - begin : std::min(end - begin, burst);
    if constexpr (Kernel::kReads != Reads::kNothing) {
      auto vertex = [&](size_t at) { return kernel.vertex(begin + at); };
      if (Kernel::kReads == Reads::kNeighbors) prefetch_scans(graph, count, vertex);
      if (Kernel::kReads == Reads::kRow) prefetch_rows(graph, count, vertex);
      if (Kernel::kReads < Reads::kRow) prefetch_all(count, [&](size_t at) { return &graph.vertices[vertex(at)]; });
      if constexpr (Kernel::kReads == Reads::kSlot) {
        prefetch_all(count,
                     [&](size_t at) { return graph.neighbors(vertex(at)).home_line(kernel.neighbor(begin + at)); });
      }
    }
    for (size_t at = begin; at < begin + count; ++at) kernel.run(team, graph, at);
  }
}

}  // namespace chroma
