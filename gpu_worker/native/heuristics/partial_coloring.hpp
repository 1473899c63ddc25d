// Colors as many vertices of a graph as it can with k colors, and never lets two neighbors share one.
//
// The moves are those of PartialCol (Blöchliger and Zufferey 2008): an uncolored vertex takes a color, and the
// neighbors that held it become uncolored. They are chosen by simulated annealing, as a step of tabu search looks at
// every uncolored vertex, and a tight cap leaves thousands.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "../backend.hpp"
#include "random_bits.hpp"

namespace chroma {

class PartialColoring {
 public:
  // `colors` is proper, with kNoColor for the uncolored. `masks` has each vertex's colors, or none if it must stay.
  PartialColoring(const Csr& rows, std::vector<int32_t> colors, const std::vector<ColorMask>& masks, int32_t k)
      : rows_(rows), k_(k), colors_(rows.size(), kNoColor), holders_(rows.size() * k), weights_(rows.size()) {
    for (int32_t vertex = 0; static_cast<size_t>(vertex) < rows.size(); ++vertex) {
      for (int32_t color = 0; color < k; ++color) holders(vertex, color) += masks[vertex].has(color) ? 0 : kBlocked;
      weights_[vertex] = degree(vertex) << 32 | (masks[vertex].limit == 0 ? kBlocked : 1);
      colors[vertex] == kNoColor ? uncolored_.push_back(vertex) : set(vertex, colors[vertex]);
    }
  }

  const std::vector<int32_t>& colors() const { return colors_; }
  int64_t uncolored() const { return static_cast<int64_t>(uncolored_.size()); }
  int64_t work() const { return work_; }

  // Spends `work`, or stops once only `enough` are uncolored. A color changes only where that has gained something.
  void improve(int64_t work, int64_t enough, uint64_t seed) {
    random_ = RandomBits(seed);
    for (Cycle cycle : kCycles) {
      if (uncolored() <= enough) return;
      std::vector<int32_t> before = colors_;
      for (int stage = 0; stage < kStages; ++stage) {
        walk(work * cycle.eighths / (8 * kStages), stage + 1 < kStages ? cycle.first_chance >> stage : 0, enough);
      }
      undo_useless_changes(before);
    }
  }

 private:
  struct Cycle {
    uint32_t first_chance;  // of 2^32, that a move may uncolor two vertices for one. It halves with each stage.
    int eighths;            // of the work
  };

  // Many small dense spots, as in a geometric graph, need a cold search, and a core around hubs needs a hot one.
  static constexpr Cycle kCycles[] = {{1u << 26, 3}, {1u << 28, 2}, {1u << 30, 3}};
  static constexpr int kStages = 8;
  static constexpr uint32_t kBlocked = 3;  // no move uncolors so many

  uint64_t degree(int32_t vertex) const { return rows_[vertex].end() - rows_[vertex].begin(); }
  uint64_t& holders(int32_t vertex, int32_t color) { return holders_[size_t{1} * vertex * k_ + color]; }

  void set(int32_t vertex, int32_t color) {
    int32_t old = std::exchange(colors_[vertex], color);
    uint64_t weight = weights_[vertex];
    for (int32_t neighbor : rows_[vertex]) {
      if (old != kNoColor) holders(neighbor, old) -= weight;
      if (color != kNoColor) holders(neighbor, color) += weight;
    }
    work_ += rows_[vertex].end() - rows_[vertex].begin();
  }

  // A hub that has lost its color hardly finds one again, so it yields with the square of the ratio of the degrees.
  bool may_displace(uint64_t own, uint64_t theirs) {
    if (own >= theirs) return true;
    uint64_t bits = random_.next();
    return std::max(bits >> 32, bits & UINT32_MAX) * theirs >> 32 < own;
  }

  void walk(int64_t work, uint32_t chance, int64_t enough) {
    for (int64_t end = work_ + work; work_ < end && uncolored() > enough; work_ += 2) {
      uint64_t bits = random_.next();
      size_t at = (bits >> 32) * uncolored_.size() >> 32;
      int32_t vertex = uncolored_[at], color = static_cast<int32_t>((bits & UINT32_MAX) * k_ >> 32);
      uint32_t count = static_cast<uint32_t>(holders(vertex, color));
      if (count >= kBlocked || (count == 2 && random_.next() >> 32 >= chance)) continue;
      if (count == 1 && !may_displace(degree(vertex), holders(vertex, color) >> 32)) continue;
      uncolored_[at] = uncolored_.back();
      uncolored_.pop_back();
      for (const int32_t* neighbor = rows_[vertex].begin(); count; ++neighbor) {
        if (colors_[*neighbor] != color) continue;
        set(*neighbor, kNoColor);
        uncolored_.push_back(*neighbor);
        --count;
      }
      // A device lists neighbors in any order.
      if (uncolored() > 1 && uncolored_.back() < uncolored_.end()[-2])
        std::swap(uncolored_.back(), uncolored_.end()[-2]);
      set(vertex, color);
    }
  }

  // Two changes depend on each other if one vertex has taken the color that its neighbor had. A set of changes that
  // depends on no other can be undone alone, and is, unless it has colored more vertices than it has uncolored.
  void undo_useless_changes(const std::vector<int32_t>& before) {
    std::vector<bool> is_seen(colors_.size());
    std::vector<int32_t> members, useless;
    auto took = [&](int32_t one, int32_t other) { return colors_[one] != kNoColor && colors_[one] == before[other]; };
    for (int32_t first = 0; static_cast<size_t>(first) < colors_.size(); ++first) {
      if (is_seen[first] || colors_[first] == before[first]) continue;
      is_seen[first] = true;
      members = {first};
      int64_t gain = 0;
      for (size_t at = 0; at < members.size(); ++at) {
        int32_t vertex = members[at];
        gain += (before[vertex] == kNoColor) - (colors_[vertex] == kNoColor);
        for (int32_t neighbor : rows_[vertex]) {
          if (is_seen[neighbor] || !(took(vertex, neighbor) || took(neighbor, vertex))) continue;
          is_seen[neighbor] = true;
          members.push_back(neighbor);
        }
      }
      if (gain <= 0) useless.insert(useless.end(), members.begin(), members.end());
    }
    for (int32_t vertex : useless) set(vertex, before[vertex]);
    uncolored_.clear();
    for (int32_t vertex = 0; static_cast<size_t>(vertex) < colors_.size(); ++vertex) {
      if (colors_[vertex] == kNoColor) uncolored_.push_back(vertex);
    }
  }

  const Csr& rows_;
  int32_t k_;
  std::vector<int32_t> colors_;
  std::vector<uint64_t> holders_;  // by vertex and color: the weights of the neighbors that have it
  std::vector<uint64_t> weights_;  // the degree in the high half, and in the low 1, or kBlocked if it must stay
  std::vector<int32_t> uncolored_;
  RandomBits random_{0};
  int64_t work_ = 0;
};

}  // namespace chroma
