// Keeps the graph in host memory, and runs the kernels on threads.
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "../device.hpp"
#include "../pages.hpp"
#include "arena.hpp"
#include "loops.hpp"
#include "threads.hpp"

namespace chroma {

class CpuDevice final : public Device {
 public:
  explicit CpuDevice(Threads threads) : threads_(threads), heaps_(threads.maximum(), Heap(arena_.get())) {}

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
    shards_.assign(threads_.worth(2 * changes_.size), Shard{});
    uint32_t count = static_cast<uint32_t>(shards_.size());
    auto unfinished = [&](const Shard& shard) { return shard.next < 2 * changes_.size; };
    for (;; arena_->grow()) {
      Work now = work({});
      Threads::run(count, [&](int index) { shards_[index].update(now, heaps_[index], changes_, index, count); });
      if (std::none_of(shards_.begin(), shards_.end(), unfinished)) break;
    }
    for (const Shard& shard : shards_) degree_sum_ += shard.degree_gain;
    if (is_wasteful()) compact();
  }

  void launch(Kernel kernel, const RoundParams& params) override {
    switch (kernel) {
#define CHROMA_CASE(name, list) \
  case Kernel::name:            \
    return run<name, list>(params);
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
    split(sizes_[kTouched], [&](size_t begin, size_t end) {
      auto vertex = [&](size_t at) { return &vertices_[touched[begin + at].vertex]; };
      for_each_prefetched(
          end - begin, [&](size_t at) { prefetch(vertex(at)); },
          [&](size_t at) {
            deltas[start + begin + at] = {touched[begin + at].vertex, touched[begin + at].other, vertex(at)->color()};
          });
    });
  }

  Graph host_graph() override { return {vertices_.data(), arena_->slots()}; }
  void fetch(const int32_t*, size_t) override {}
  void fetch_all() override {}
  void publish(const Delta*, size_t) override {}

  size_t bytes() const override {
    return vertex_count_ * (sizeof(Vertex) + (aux_.size() ? sizeof(VertexAux) : 0)) +
           arena_->used_units() * kUnitSlots * sizeof(uint32_t);
  }

 private:
  // What a large batch takes beside the lists: new blocks, deltas, and the host's heuristics. It is mapped on trial.
  static constexpr size_t kBytesPerChange = 192;
  static constexpr size_t kMinChangesForTrial = 1 << 16;

  void reserve(size_t changes, size_t vertex_count, bool aux) {
    size_t items = std::max(2 * changes, aux ? vertex_count : 0);
    for (Pages<Item>& list : lists_) {
      // A huge first load should not leave its lists behind for good.
      if (list.size() > 8 * items + (1 << 18)) list = {};
      list.grow(items);
    }
    if (changes >= kMinChangesForTrial) Pages<uint8_t>(changes * kBytesPerChange);
    if (aux) aux_.grow(vertex_count);
    vertices_.grow(vertex_count + 1);
  }

  Work work(const RoundParams& params) {
    Work work{host_graph(), aux_.data(), {}, sizes_, params};
    for (int list = 0; list < kLists; ++list) work.lists[list] = lists_[list].data();
    return work;
  }

  template <class Body>
  void split(size_t count, Body&& body) const {
    size_t parts = threads_.worth(count);
    Threads::run(parts, [&](size_t part) { body(count * part / parts, count * (part + 1) / parts); });
  }

  template <class Body, List kList>
  void run(const RoundParams& params) {
    Work now = work(params);
    if constexpr (kList == kChanges) {
      split(changes_.size, [&](size_t begin, size_t end) {
        CpuTeam team(now);
        for (size_t at = begin; at < end; ++at) {
          if (!changes_.insert[at]) Body::run(team, now, {changes_.src[at], changes_.dst[at]});
        }
      });
    } else if (sizes_[kList]) {
      split(sizes_[kList],
            [&](size_t begin, size_t end) { run_kernel<Body, kList>(now, now.lists[kList] + begin, end - begin); });
    }
  }

  // True when a third of the arena is idle: a freed block serves only its own size. The freeing pays for a compaction.
  bool is_wasteful() const {
    int64_t live = 0;
    for (const Heap& heap : heaps_) live += heap.live_units();
    int64_t slack = static_cast<int64_t>(vertex_count_ / 8 + heaps_.size() * 4096);
    return static_cast<int64_t>(arena_->used_units()) > live + live / 2 + slack;
  }

  void compact() {
    auto arena = std::make_unique<Arena>();
    std::vector<Heap> heaps(heaps_.size(), Heap(arena.get()));
    for (size_t id = 0; id < vertex_count_; ++id) {
      Vertex& vertex = vertices_[id];
      if (!vertex.size_class) continue;
      uint32_t unit;
      while (!(unit = heaps[0].allocate(vertex.size_class))) arena->grow();
      Block block = host_graph().neighbors(static_cast<int32_t>(id));
      std::copy_n(block.slots(), block.size(), arena->slots() + uint64_t{unit} * kUnitSlots);
      vertex.block = unit;
    }
    arena_ = std::move(arena);
    heaps_ = std::move(heaps);
  }

  Threads threads_;
  std::unique_ptr<Arena> arena_ = std::make_unique<Arena>();
  std::vector<Heap> heaps_;
  std::vector<Shard> shards_;
  Pages<Vertex> vertices_;
  Pages<VertexAux> aux_;
  Pages<Item> lists_[kLists];
  uint32_t sizes_[kLists] = {};
  Changes changes_{};
  size_t vertex_count_ = 0;
  int64_t degree_sum_ = 0;
};

}  // namespace chroma
