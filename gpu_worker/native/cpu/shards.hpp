// Applies a batch's changes to the graph on the CPU, in shards.
//
// A shard alone changes the vertices that hash to it, in the order of the batch, so no lock is needed and the last
// change to an edge wins. The directions of the changes are first sorted by shard, in parts, so that no thread reads
// the whole batch.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "arena.hpp"
#include "loops.hpp"

namespace chroma {

class Shards {
 public:
  // The most changes between a `sort` and its `apply`: their directions then stay in the cache.
  static constexpr size_t kSlice = 1 << 17;

  void reserve(size_t changes) { directions_.grow(2 * std::min(changes, kSlice)); }

  void start(const Changes& slice, uint32_t parts, uint32_t shards) {
    slice_ = slice;
    parts_ = parts;
    cursors_.assign(shards, Cursor{});
    // The rows are a cache line apart, as each has its own thread.
    stride_ = shards + 1 + kLineSlots;
    bounds_.assign(parts * stride_, 0);
  }

  void sort(uint32_t part) {
    size_t begin = slice_.size * part / parts_, end = slice_.size * (part + 1) / parts_;
    const Changes slice = slice_;
    const uint32_t shards = static_cast<uint32_t>(cursors_.size());
    Direction* directions = directions_.data();
    uint32_t* bounds = &bounds_[part * stride_];
    bounds[0] = bounds[1] = static_cast<uint32_t>(2 * begin);
    if (shards == 1) {
      for (size_t at = begin; at < end; ++at) {
        directions[2 * at] = {slice.src[at], slice.dst[at], slice.insert[at] != 0};
        directions[2 * at + 1] = {slice.dst[at], slice.src[at], slice.insert[at] != 0};
      }
      bounds[1] = static_cast<uint32_t>(2 * end);
      return;
    }
    for (size_t at = begin; at < end; ++at) {
      for (int32_t vertex : {slice.src[at], slice.dst[at]}) ++bounds[shard_of(vertex, shards) + 2];
    }
    // Each shard's start, one place too far up. Writing its directions moves that to its end.
    std::partial_sum(bounds + 1, bounds + shards + 1, bounds + 1);
    for (size_t at = begin; at < end; ++at) {
      int32_t a = slice.src[at], b = slice.dst[at];
      bool insert = slice.insert[at];
      directions[bounds[shard_of(a, shards) + 1]++] = {a, b, insert};
      directions[bounds[shard_of(b, shards) + 1]++] = {b, a, insert};
    }
  }

  // Goes on until the shard is done, or the arena is full.
  void apply(uint32_t shard, const Work& work, Heap& heap) {
    CpuTeam team(work);
    for (Cursor& cursor = cursors_[shard]; cursor.part < parts_; ++cursor.part) {
      const uint32_t* bounds = &bounds_[cursor.part * stride_ + shard];
      for (cursor.next = std::max(cursor.next, bounds[0]); cursor.next < bounds[1];) {
        size_t count = std::min<size_t>(kBurst, bounds[1] - cursor.next);
        size_t done = apply_burst(team, work, heap, directions_.data() + cursor.next, count, cursor.degree_gain);
        cursor.next += static_cast<uint32_t>(done);
        if (done < count) return;
      }
    }
  }

  bool is_done() const {
    return std::all_of(cursors_.begin(), cursors_.end(), [&](const Cursor& cursor) { return cursor.part == parts_; });
  }

  int64_t degree_gain() const {
    int64_t gain = 0;
    for (const Cursor& cursor : cursors_) gain += cursor.degree_gain;
    return gain;
  }

 private:
  struct Direction {
    Direction(int32_t from, int32_t to, bool insert) : vertex(from), packed(uint32_t(to) << 1 | insert) {}
    int32_t neighbor() const { return static_cast<int32_t>(packed >> 1); }
    bool inserts() const { return packed & 1; }

    int32_t vertex;
    uint32_t packed;
  };

  struct alignas(64) Cursor {
    uint32_t part = 0;
    uint32_t next = 0;
    int64_t degree_gain = 0;
  };

  // Four vertices share a cache line, so they share a shard.
  static uint32_t shard_of(int32_t vertex, uint32_t shards) {
    return static_cast<uint32_t>(uint64_t{static_cast<uint32_t>(vertex / 4) * kFibonacciHash} * shards >> 32);
  }

  // Returns how many of the directions found room.
  size_t apply_burst(CpuTeam& team, const Work& work, Heap& heap, const Direction* burst, size_t count,
                     int64_t& degree_gain) const {
    const Graph graph = work.graph;
    const uint32_t* lines[kBurst];
    prefetch_all(count, [&](size_t at) { return &graph.vertices[burst[at].vertex]; });
    // An insert's lower end reads the other's color, which a lone shard has warmed by now.
    prefetch_all(cursors_.size() > 1 ? count : 0, [&](size_t at) {
      bool looks = burst[at].inserts() & (burst[at].vertex < burst[at].neighbor());
      return &graph.vertices[looks ? burst[at].neighbor() : burst[at].vertex];
    });
    for (size_t at = 0; at < count; ++at) lines[at] = graph.neighbors(burst[at].vertex).home_line(burst[at].neighbor());
    prefetch_all(count, [&](size_t at) { return lines[at]; });
    for (size_t at = 0; at < count; ++at) {
      // The last step, into the first-level cache.
      size_t soon = std::min(at + 8, count - 1);
      __builtin_prefetch(lines[soon]);
      __builtin_prefetch(graph.vertices + burst[soon].vertex);
      Direction direction = burst[at];
      if (direction.vertex == direction.neighbor()) continue;
      Outcome outcome = apply_change(team, work, heap, direction.vertex, direction.neighbor(), direction.inserts());
      if (outcome == Outcome::kNoRoom) return at;
      degree_gain += (outcome == Outcome::kChanged) * (2 * direction.inserts() - 1);
    }
    return count;
  }

  Changes slice_{};
  uint32_t parts_ = 0;
  size_t stride_ = 0;
  Pages<Direction> directions_;
  std::vector<uint32_t> bounds_;  // a row for each part: where each shard's directions start, and the last one's end
  std::vector<Cursor> cursors_;
};

}  // namespace chroma
