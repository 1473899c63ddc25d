// A second coloring of a graph that keeps changing, which the host builds up and nobody else sees.
//
// It is partial, and always proper: a vertex gets its class against the row that it has then, and a new edge within a
// class takes one end out again. Classes are numbered as they open, and each has a color as its name.
#pragma once

#include <algorithm>
#include <vector>

#include "../backend.hpp"
#include "../counter_archive.hpp"
#include "../pages.hpp"
#include "../prefetch.hpp"
#include "bit_tree.hpp"

namespace chroma {

class PlannedColoring {
 public:
  static constexpr int32_t kNoClass = -1;
  static constexpr int32_t kMaxPalette = 1 << 14;  // half of what an entry holds, so a round of vertices may overshoot

  int32_t palette() const { return static_cast<int32_t>(names_.size()); }
  int32_t class_of(int32_t vertex) const { return std::max<int32_t>(entries_[vertex], 0) - 1; }
  int32_t color_of(int32_t vertex) const { return entries_[vertex] > 0 ? names_[entries_[vertex] - 1] : kNoColor; }
  // The degree that was noted, which may be out of date.
  uint16_t degree(int32_t vertex) const { return degrees_[vertex]; }
  // The vertices that have lost their class, or that are to be looked at again.
  const BitTree& waiting() const { return waiting_; }

  void cover(size_t ids) {
    entries_.grow(ids);
    degrees_.grow(ids);
    ids_ = ids;
    patience_ = std::min(patience_, full_patience());
  }

  void note_degree(int32_t vertex, uint32_t degree) { degrees_[vertex] = std::min<uint32_t>(degree, UINT16_MAX); }
  void prefetch_row(Csr::Row row) const {
    for (int32_t neighbor : row) prefetch(&entries_[neighbor]);
  }

  void wait(int32_t vertex) { waiting_.insert(vertex); }
  void stop_waiting(int32_t vertex) {
    if (waiting_.contains(vertex)) waiting_.erase(vertex);
  }
  void clear(int32_t vertex) { entries_[vertex] = 0; }

  // `names` has a color below the palette for each class, each color once.
  void rename(std::vector<int32_t> names) {
    names_ = std::move(names);
    classes_.resize(names_.size());
    for (int32_t at = 0; at < palette(); ++at) classes_[names_[at]] = at;
  }

  // Takes the end of lower degree out of its class, for each inserted edge that lies within one.
  void follow(const Changes& changes) {
    std::vector<int32_t> losers;  // all are found first, so that the order of the changes does not matter
    for (size_t at = 0; at < changes.size; ++at) {
      auto [low, high] = std::minmax(changes.src[at], changes.dst[at]);
      if (!changes.insert[at] || low == high || entries_[low] <= 0 || entries_[low] != entries_[high]) continue;
      losers.push_back(degrees_[low] < degrees_[high] ? low : high);
    }
    for (int32_t vertex : losers) evict(vertex);
    patience_ =
        std::min<int64_t>(patience_ + kPatiencePerConflict * static_cast<int64_t>(losers.size()), full_patience());
  }

  // Plans this color for the vertex, unless it is outside the palette or planned for a neighbor.
  bool try_color(int32_t vertex, Csr::Row row, int32_t color) {
    if (color >= palette()) return false;
    auto entry = static_cast<int16_t>(classes_[color] + 1);
    if (std::any_of(row.begin(), row.end(), [&](int32_t neighbor) { return entries_[neighbor] == entry; }))
      return false;
    entries_[vertex] = entry;
    return true;
  }

  // Gives the vertex the lowest class that no neighbor has. If there is none and it `may_evict`, it takes the one that
  // is cheapest to clear, and those neighbors wait. Otherwise, or once evictions get out of hand, it opens a class.
  void place(int32_t vertex, Csr::Row row, bool may_evict) {
    costs_.assign(palette() + 1, 0);
    for (int32_t neighbor : row) costs_[class_of(neighbor) + 1] = 1;
    auto entry = static_cast<int32_t>(std::find(costs_.begin() + 1, costs_.end(), 0) - costs_.begin());
    if (entry > palette() && may_evict && patience_ > 0 && palette() > 1) {
      entry = cheapest_entry(vertex, row);
      for (int32_t neighbor : row) {
        if (entries_[neighbor] != entry) continue;
        evict(neighbor);
        patience_ -= 1 + degrees_[neighbor] / kDegreePerEviction;
      }
    } else if (entry > palette()) {
      classes_.push_back(palette());
      names_.push_back(palette());
      patience_ = full_patience();
    }
    entries_[vertex] = static_cast<int16_t>(entry);
  }

  // One value for each id. Whoever loads it must check it against the graph.
  void archive(CounterArchive& archive) {
    archive.keep(patience_, -(int64_t{1} << 52), kMaxPatience);
    int32_t size = palette();
    archive.keep(size, 0, kMaxPalette);
    std::vector<int32_t> names = names_;
    names.resize(size);
    std::vector<bool> is_given(size);
    for (int32_t& name : names) {
      archive.keep(name, 0, size - 1);
      require(!is_given[name], "a stored rebuild names two classes alike");
      is_given[name] = true;
    }
    rename(std::move(names));
    for (size_t id = 0; id < ids_; ++id) {
      int64_t packed = (int64_t{entries_[id]} + size) << 17 | degrees_[id] << 1 | int{waiting_.contains(id)};
      archive.keep(packed, 0, ((2 * int64_t{size} + 1) << 17) - 1);
      entries_[id] = static_cast<int16_t>((packed >> 17) - size);
      degrees_[id] = static_cast<uint16_t>(packed >> 1);
      if (packed & 1) waiting_.insert(id);
    }
  }

 private:
  static constexpr int64_t kMaxPatience = 1 << 13;
  static constexpr int64_t kPatiencePerConflict = 4;
  static constexpr int64_t kDegreePerEviction = 16;  // a hub counts as many evictions, as its row is read again
  static constexpr uint64_t kMoveCost = 12;          // beside the degree, as in a chain search

  // Evictions that end in a new class after all must cost only a part of a pass over the graph.
  int64_t full_patience() const { return std::min(16 + static_cast<int64_t>(ids_) / 16, kMaxPatience); }

  void evict(int32_t vertex) {
    entries_[vertex] = static_cast<int16_t>(-std::abs(entries_[vertex]));
    waiting_.insert(vertex);
  }

  // Never the class that the vertex has just lost. That and a little noise keep evictions from going in circles.
  int32_t cheapest_entry(int32_t vertex, Csr::Row row) {
    for (int32_t neighbor : row) costs_[class_of(neighbor) + 1] += degrees_[neighbor] + kMoveCost;
    uint32_t seed = scramble(static_cast<uint32_t>(vertex)) + scramble(static_cast<uint32_t>(patience_));
    for (int32_t entry = 1; entry <= palette(); ++entry) costs_[entry] *= 32 + scramble(seed + entry) % 16;
    if (entries_[vertex] < 0) costs_[-entries_[vertex]] = UINT64_MAX;
    return static_cast<int32_t>(std::min_element(costs_.begin() + 1, costs_.end()) - costs_.begin());
  }

  size_t ids_ = 0;
  Pages<int16_t> entries_;  // the class + 1, or the negative of that for a class that the vertex has lost, or 0
  Pages<uint16_t> degrees_;
  BitTree waiting_;
  std::vector<int32_t> names_;       // by class
  std::vector<int32_t> classes_;     // by name
  int64_t patience_ = kMaxPatience;  // the evictions that are left before a class opens
  std::vector<uint64_t> costs_;      // by entry
};

}  // namespace chroma
