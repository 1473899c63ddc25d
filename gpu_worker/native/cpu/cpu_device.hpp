// Keeps the graph in host memory, and runs the kernels on threads.
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "../device.hpp"
#include "../pages.hpp"
#include "../radix_sort.hpp"
#include "arena.hpp"
#include "cpu_executor.hpp"
#include "shards.hpp"

namespace chroma {

class CpuDevice final : public Device {
 public:
  explicit CpuDevice(const Threads& threads)
      : Device(std::make_unique<CpuExecutor>(threads)),
        heaps_(threads.maximum() == 1 ? 1 : kShardsPerThread * threads.maximum(), Heap(&arena_)) {}

  void load(const Changes& changes, size_t vertex_count, bool aux) override {
    try {
      reserve(changes.size, vertex_count, aux);
    } catch (const std::bad_alloc&) {
      for (Pages<Item>& list : lists_) list = {};
      throw BatchTooLarge();
    }
    changes_ = changes;
    vertex_count_ = vertex_count;
    std::fill_n(sizes_, kLists, 0);
  }

  void update() override {
    for (size_t at = 0; at < changes_.size; at += Shards::kSlice) {
      size_t count = std::min(changes_.size - at, Shards::kSlice);
      update_slice({changes_.src + at, changes_.dst + at, changes_.insert + at, count});
    }
    if (is_wasteful()) compact();
  }

  void launch(Kernel kernel, const RoundParams& params) override {
    switch (kernel) {
#define CHROMA_CASE(name, list) \
  case Kernel::name:            \
    return run_over<name, list>(params);
      CHROMA_KERNELS(CHROMA_CASE)
#undef CHROMA_CASE
    }
  }

  void append(List list, const Item* items, size_t count) override {
    lists_[list].grow(sizes_[list] + count);
    std::copy_n(items, count, lists_[list].data() + sizes_[list]);
    sizes_[list] += static_cast<uint32_t>(count);
  }

  void clear(List list) override { sizes_[list] = 0; }
  size_t size(List list) override { return sizes_[list]; }
  int64_t edges() override { return degree_sum_ / 2; }

  void collect(std::vector<Delta>& deltas) override {
    const Item* touched = lists_[kTouched].data();
    size_t start = deltas.size();
    deltas.resize(start + sizes_[kTouched]);
    cpu_.split(sizes_[kTouched], 1, [&](size_t begin, size_t end) {
      auto vertex = [&](size_t at) { return &vertices_[touched[begin + at].vertex]; };
      for_each_prefetched(
          end - begin, [&](size_t at) { prefetch(vertex(at)); },
          [&](size_t at) {
            deltas[start + begin + at] = {touched[begin + at].vertex, touched[begin + at].other, vertex(at)->color()};
          });
    });
  }

  Graph graph() const override { return {vertices_.data(), arena_.slots(), constraints().view()}; }
  size_t vertex_count() const override { return vertex_count_; }
  Changes changes() const override { return changes_; }
  size_t arena_slots() const override { return arena_.used_units() * kUnitSlots; }

  size_t bytes() const override {
    return vertex_count_ * (sizeof(Vertex) + (aux_.size() ? sizeof(VertexAux) : 0)) + arena_slots() * sizeof(uint32_t) +
           constraints().bytes();
  }

 private:
  // What a large batch takes beside the lists: new blocks, deltas, and the host's heuristics. It is mapped on trial.
  static constexpr size_t kBytesPerChange = 64;
  static constexpr size_t kBytesPerTouchedVertex = 64;
  static constexpr size_t kMinChangesForTrial = 1 << 16;
  // Shards differ in cost, so a thread that is done early takes another.
  static constexpr int kShardsPerThread = 4;

  void reserve(size_t changes, size_t vertex_count, bool aux) {
    size_t items = std::max(2 * changes, aux ? vertex_count : 0);
    for (Pages<Item>& list : lists_) {
      // A huge first load should not leave its lists behind for good.
      if (list.size() > 8 * items + (1 << 18)) list = {};
      list.grow(items);
    }
    size_t trial_bytes = changes * kBytesPerChange + std::min(2 * changes, vertex_count) * kBytesPerTouchedVertex;
    if (changes >= kMinChangesForTrial) Pages<uint8_t>{trial_bytes};
    shards_.reserve(changes);
    if (aux) aux_.grow(vertex_count);
    vertices_.grow(vertex_count + 1);
  }

  void update_slice(const Changes& slice) {
    const Threads& pool = cpu_.threads();
    int threads = pool.worth(2 * slice.size);
    int count = threads == 1 ? 1 : std::clamp<int>(slice.size / (4 * kBurst), threads, kShardsPerThread * threads);
    shards_.start(slice, threads, count);
    cpu_.timed([&] { pool.run(threads, threads, [&](int part) { shards_.sort(part); }); });
    for (;; arena_.grow()) {
      Work now = work({});
      cpu_.timed([&] { pool.run(threads, count, [&](int shard) { shards_.apply(shard, now, heaps_[shard]); }); });
      if (shards_.is_done()) break;
    }
    degree_sum_ += shards_.degree_gain();
  }

  Work work(const RoundParams& params) {
    Work work{graph(), aux_.data(), {}, sizes_, params};
    for (int list = 0; list < kLists; ++list) work.lists[list] = lists_[list].data();
    return work;
  }

  template <class Body, List kList>
  void run_over(const RoundParams& params) {
    Work now = work(params);
    if constexpr (kList == kChanges) {
      cpu_.split(changes_.size, 1, [&](size_t begin, size_t end) {
        CpuTeam team(now);
        for (size_t at = begin; at < end; ++at) {
          if (!changes_.insert[at]) Body::run(team, now, {changes_.src[at], changes_.dst[at]});
        }
      });
    } else if (sizes_[kList]) {
      cpu_.split(sizes_[kList], Body::kScans ? 8 : 2, [&](size_t begin, size_t end) {
        run_kernel<Body, kList>(now, now.lists[kList] + begin, end - begin);
      });
    }
  }

  // True when a ninth of the arena is idle: a freed block serves only its own size. The freeing pays for a compaction.
  bool is_wasteful() const {
    int64_t live = compacted_units_;
    for (const Heap& heap : heaps_) live += heap.live_units();
    int64_t slack = static_cast<int64_t>(vertex_count_ / 8 + heaps_.size() * 4096);
    return static_cast<int64_t>(arena_.used_units()) > live + live / 8 + slack;
  }

  // Slides the blocks down in the order of their addresses. A second arena would nearly double the peak of memory.
  void compact() {
    std::vector<uint64_t> blocks;  // each with its vertex in the low half
    blocks.reserve(vertex_count_);
    for (size_t id = 0; id < vertex_count_; ++id) {
      if (vertices_[id].size_class) blocks.push_back(uint64_t{vertices_[id].block} << 32 | id);
    }
    radix_sort(blocks, [](uint64_t block) { return block >> 32; });
    uint64_t top = Arena::kFirstUnit;
    auto vertex_at = [&](size_t at) { return &vertices_[static_cast<uint32_t>(blocks[at])]; };
    for_each_prefetched(
        blocks.size(), [&](size_t at) { prefetch(vertex_at(at)); },
        [&](size_t at) {
          Vertex& vertex = *vertex_at(at);
          uint64_t units = units_of(vertex.size_class), alignment = std::min<uint64_t>(units, kLineSlots / kUnitSlots);
          top = (top + alignment - 1) & ~(alignment - 1);
          std::memmove(arena_.slots() + top * kUnitSlots, arena_.slots() + uint64_t{vertex.block} * kUnitSlots,
                       units * kUnitSlots * sizeof(uint32_t));
          vertex.block = static_cast<uint32_t>(top);
          top += units;
        });
    arena_.truncate(top);
    heaps_.assign(heaps_.size(), Heap(&arena_));
    compacted_units_ = static_cast<int64_t>(top);
  }

  CpuExecutor& cpu_ = static_cast<CpuExecutor&>(executor());
  Arena arena_;
  std::vector<Heap> heaps_;
  Shards shards_;
  Pages<Vertex> vertices_;
  Pages<VertexAux> aux_;
  Pages<Item> lists_[kLists];
  uint32_t sizes_[kLists] = {};
  Changes changes_{};
  size_t vertex_count_ = 0;
  int64_t degree_sum_ = 0;
  int64_t compacted_units_ = 0;  // those that the last compaction left; the heaps count from there
};

}  // namespace chroma
