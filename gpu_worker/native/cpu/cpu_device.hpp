// Keeps the graph in host memory, and runs the kernels on threads.
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "../device.hpp"
#include "../pages.hpp"
#include "arena.hpp"
#include "compactor.hpp"
#include "cpu_executor.hpp"
#include "shards.hpp"

namespace chroma {

class CpuDevice final : public Device {
 public:
  explicit CpuDevice(const Threads& threads)
      : Device(std::make_unique<CpuExecutor>(threads)),
        updaters_(threads.maximum() == 1 ? 1 : kShardsPerThread * threads.maximum(), Updater(&arena_)) {}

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
    hub_moves_.advance(vertices_.data(), changes_);
    compactor_.advance(vertices_.data(), vertex_count_, changes_.size);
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

  int64_t edges() override {
    int64_t degree_sum = 0;
    for (const Updater& updater : updaters_) degree_sum += updater.degree_sum;
    return degree_sum / 2;
  }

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
  static constexpr size_t kMinShardChanges = 1024;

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
    int count = threads == 1 ? 1 : std::clamp<int>(slice.size / kMinShardChanges, threads, kShardsPerThread * threads);
    shards_.start(slice, vertex_count_, threads, count);
    cpu_.timed([&] { pool.run(threads, threads, [&](int part) { shards_.count(part); }); });
    shards_.lay_out();
    cpu_.timed([&] { pool.run(threads, threads, [&](int part) { shards_.sort(part); }); });
    for (;; arena_.grow()) {
      Work now = work({});
      cpu_.timed([&] { pool.run(threads, count, [&](int shard) { shards_.apply(shard, now, updaters_[shard]); }); });
      if (shards_.is_done()) break;
    }
    shards_.for_each_hub([&](int32_t hub) { hub_moves_.request(hub); });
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

  CpuExecutor& cpu_ = static_cast<CpuExecutor&>(executor());
  Arena arena_;
  std::vector<Updater> updaters_;  // one for each shard
  HubMoves hub_moves_{arena_, updaters_[0].heap};
  Compactor compactor_{arena_, updaters_, hub_moves_};
  Shards shards_;
  Pages<Vertex> vertices_;
  Pages<VertexAux> aux_;
  Pages<Item> lists_[kLists];
  uint32_t sizes_[kLists] = {};
  Changes changes_{};
  size_t vertex_count_ = 0;
};

}  // namespace chroma
