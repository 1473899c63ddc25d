// Applies a batch's changes to the graph on the CPU, in shards.
//
// A shard alone changes the vertices that hash to it, and each of them in the order of the batch, so no lock is needed
// and the last change to an edge wins. One counting sort, in parts, puts the directions of the changes in order of
// shard. A large batch is also put in order of bucket, which is a range of ids: the vertices are then read in one
// pass, and those that several changes touch are still in the cache for all but the first.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "update.hpp"

namespace chroma {

class Shards {
 public:
  // The most changes between a `start` and its `apply`. This bounds their memory.
  static constexpr size_t kSlice = 1 << 20;

  void reserve(size_t changes) {
    size_t directions = 2 * std::min(changes, kSlice);
    // A huge first load should not leave its directions behind for good.
    if (directions_.size() > 8 * directions + (1 << 18)) directions_ = {};
    directions_.grow(directions);
    hubs_.grow(directions);
  }

  // Then `count` each part, `lay_out`, `sort` each part, and `apply` each shard.
  void start(const Changes& slice, size_t vertex_count, uint32_t parts, uint32_t shards) {
    slice_ = slice;
    parts_ = parts;
    hub_count_ = 0;
    keys_ = {shards, 1, 31};
    if (slice.size >= kMinSortedChanges && vertex_count >> kMinBucketBits) {
      keys_.shift = kMinBucketBits;
      while ((vertex_count >> keys_.shift) * shards >= kMaxKeys) ++keys_.shift;
      keys_.buckets = static_cast<uint32_t>(vertex_count >> keys_.shift) + 1;
    }
    // The rows are a cache line apart, as each has its own thread.
    stride_ = keys_.count() + kLineSlots;
    places_.assign(parts * stride_, 0);
  }

  void count(uint32_t part) {
    const Changes changes = changes_of(part);
    const SortKeys keys = keys_;
    uint32_t* counts = &places_[part * stride_];
    if (keys.count() == 1) {
      counts[0] = static_cast<uint32_t>(2 * changes.size);
      return;
    }
    for (size_t at = 0; at < changes.size; ++at) {
      uint32_t first = keys.of(changes.src[at]), second = keys.of(changes.dst[at]);
      ++counts[first];
      ++counts[second];
    }
  }

  // Turns the counts into places.
  void lay_out() {
    ranges_.resize(keys_.shards);
    uint32_t place = 0;
    for (uint32_t shard = 0, key = 0; shard < keys_.shards; ++shard) {
      ranges_[shard].next = directions_.data() + place;
      for (; key < (shard + 1) * keys_.buckets; ++key) {
        for (uint32_t part = 0; part < parts_; ++part) place += std::exchange(places_[part * stride_ + key], place);
      }
      ranges_[shard].end = directions_.data() + place;
    }
  }

  void sort(uint32_t part) {
    const Changes changes = changes_of(part);
    const SortKeys keys = keys_;
    Direction* directions = directions_.data();
    uint32_t* places = &places_[part * stride_];
    if (keys.count() == 1) {
      for (size_t at = 0; at < changes.size; ++at) {
        directions[2 * at] = {changes.src[at], changes.dst[at], changes.insert[at] != 0};
        directions[2 * at + 1] = {changes.dst[at], changes.src[at], changes.insert[at] != 0};
      }
      return;
    }
    for (size_t at = 0; at < changes.size; ++at) {
      int32_t a = changes.src[at], b = changes.dst[at];
      bool insert = changes.insert[at];
      Direction *first = directions + places[keys.of(a)]++, *second = directions + places[keys.of(b)]++;
      *first = {a, b, insert};
      *second = {b, a, insert};
      prefetch_near(first + 8);
      prefetch_near(second + 8);
    }
  }

  // Goes on until the shard is done, or the arena is full.
  void apply(uint32_t shard, const Work& work, Updater& updater) {
    Appender<int32_t> hubs{hubs_.data(), &hub_count_, hubs_.size()};
    ranges_[shard].next = updater.apply(work, hubs, ranges_[shard].next, ranges_[shard].end);
  }

  bool is_done() const {
    return std::all_of(ranges_.begin(), ranges_.end(), [](ShardRange range) { return range.next == range.end; });
  }

  // Visits the hubs whose blocks have ceased to fit.
  template <class Visit>
  void for_each_hub(Visit visit) const {
    std::for_each_n(hubs_.data(), hub_count_, visit);
  }

 private:
  static constexpr size_t kMinSortedChanges = 1 << 13;
  static constexpr size_t kMaxKeys = 512;
  static constexpr uint32_t kMinBucketBits = 12;

  struct SortKeys {
    uint32_t shards, buckets, shift;

    uint32_t count() const { return shards * buckets; }

    // Four vertices share a cache line, so they share a shard.
    uint32_t of(uint32_t vertex) const {
      if (shards == 1) return vertex >> shift;
      uint32_t shard = static_cast<uint32_t>(uint64_t{vertex / 4 * kFibonacciHash} * shards >> 32);
      return shard * buckets + (vertex >> shift);
    }
  };

  struct ShardRange {
    const Direction *next, *end;
  };

  Changes changes_of(uint32_t part) const {
    size_t begin = slice_.size * part / parts_, end = slice_.size * (part + 1) / parts_;
    return {slice_.src + begin, slice_.dst + begin, slice_.insert + begin, end - begin};
  }

  Changes slice_{};
  uint32_t parts_ = 0;
  SortKeys keys_{};
  size_t stride_ = 0;
  Pages<Direction> directions_;
  std::vector<uint32_t>
      places_;  // a row for each part: how many directions have each key, and then where the next goes
  std::vector<ShardRange> ranges_;
  Pages<int32_t> hubs_;
  uint64_t hub_count_ = 0;
};

}  // namespace chroma
