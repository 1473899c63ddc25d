// Finds a color for a vertex that has none free, by moving its neighbors out of the way.
//
// The vertex takes the color that is cheapest to clear, and the neighbors that held it are placed again in the same
// way. The vertices on the path are locked, so a search never goes in circles, and a failed one is undone without a
// trace.
#pragma once

#include <algorithm>
#include <tuple>
#include <utility>
#include <vector>

#include "coloring.hpp"
#include "effort.hpp"

namespace chroma {

class Search {
 public:
  Search(HostColoring& coloring, const Effort& effort) : coloring_(coloring), effort_(effort) {}

  static int32_t spread(int32_t palette) { return palette * 3 / 4; }

  // Gives an uncolored vertex a color below `limit`, or changes nothing. Shallow searches come first, because they move
  // the fewest vertices. Taking `old_color` back spares the vertex a recoloring.
  bool place(int32_t vertex, int32_t old_color, int32_t limit, Budget& budget) {
    for (int depth = std::min(1, effort_.depth); depth <= effort_.depth && !budget.exhausted(); ++depth) {
      cut_short_ = false;
      if (descend(vertex, old_color, limit, depth, budget)) return true;
      if (!cut_short_ || cache_miss_) break;
    }
    return false;
  }

  // Prefetches what `place` will read for these fetched vertices, each given with its old color. A dry run turns back
  // at a vertex that is not fetched, and each pass fetches all of those at once: a few round trips for many searches.
  void prefetch_rows(std::vector<Item> open, int32_t limit, int64_t work) {
    prefetching_ = true;
    for (int pass = 0; pass < 3 * effort_.depth && !open.empty(); ++pass) {
      Budget budget(work);
      auto has_all_rows = [&](Item item) {
        size_t mark = coloring_.mark();
        coloring_.set(item.vertex, kNoColor);
        place(item.vertex, item.other, limit, budget);
        coloring_.undo_to(mark);
        return !std::exchange(cache_miss_, false);
      };
      open.erase(std::remove_if(open.begin(), open.end(), has_all_rows), open.end());
      coloring_.fetch(unfetched_);
      unfetched_.clear();
    }
    prefetching_ = false;
  }

  // A color below `limit` that no neighbor of a fetched vertex holds, or kNoColor.
  int32_t free_color(int32_t vertex, int32_t limit, int32_t spread) {
    size_t start = neighbors_.size();
    coloring_.append_neighbors(vertex, neighbors_);
    int32_t color = free_among(start, vertex, limit, spread);
    neighbors_.resize(start);
    return color;
  }

 private:
  static constexpr size_t kBreadth = 3;  // the colors that it tries to clear at each step
  static constexpr uint32_t kMaxDisplaced = 48;
  // What a move costs beside the degree of the vertex. Ranking colors by moves alone, or by moves first, took a tenth
  // more colors: it prefers one hub, which has nowhere to go, to a dozen leaves, which go anywhere.
  static constexpr uint64_t kMoveCost = 12;

  struct Option {
    uint64_t cost;
    uint32_t holders;
    int32_t color;
    bool operator<(const Option& other) const { return std::tie(cost, color) < std::tie(other.cost, other.color); }
  };

  int32_t free_among(size_t start, int32_t vertex, int32_t limit, int32_t spread) {
    size_t words = limit / 64 + 1;
    taken_.assign(words + 1, 0);
    for (size_t at = start; at < neighbors_.size(); ++at) {
      uint32_t color = static_cast<uint32_t>(coloring_[neighbors_[at]].color());
      taken_[std::min<size_t>(color / 64, words)] |= uint64_t{1} << color % 64;
    }
    for (int32_t first = 0; first < limit; first += 64) {
      uint64_t free = ~taken_[first / 64] & low_bits(limit - first);
      if (free) return first + pick_color(free, spread - first, vertex);
    }
    return kNoColor;
  }

  bool descend(int32_t vertex, int32_t old_color, int32_t limit, int depth, Budget& budget) {
    coloring_.fetch(vertex);
    if (!budget.spend(coloring_[vertex].degree + 16)) return false;
    size_t start = neighbors_.size();
    coloring_.append_neighbors(vertex, neighbors_);
    int32_t color = free_among(start, vertex, limit, spread(limit));
    bool placed = color != kNoColor;
    if (placed) {
      coloring_.set(vertex, color);
    } else if (depth == 0) {
      cut_short_ = true;
    } else {
      size_t first = options_.size();
      append_options(start, old_color, limit);
      coloring_[vertex].locked = 1;
      for (size_t at = first; at < options_.size() && !placed; ++at) {
        placed = displace(start, vertex, options_[at].color, limit, depth, budget);
      }
      coloring_[vertex].locked = 0;
      options_.resize(first);
    }
    neighbors_.resize(start);
    return placed;
  }

  // The colors that are cheapest to clear.
  void append_options(size_t start, int32_t old_color, int32_t limit) {
    size_t first = options_.size();
    for (int32_t color = 0; color < limit; ++color) options_.push_back({color == old_color ? 0 : kMoveCost, 0, color});
    for (size_t at = start; at < neighbors_.size(); ++at) {
      const Vertex& neighbor = coloring_[neighbors_[at]];
      if (static_cast<uint32_t>(neighbor.color()) >= static_cast<uint32_t>(limit)) continue;
      Option& option = options_[first + neighbor.color()];
      option.holders += neighbor.locked ? kMaxDisplaced + 1 : 1;
      option.cost += neighbor.degree + kMoveCost;
    }
    auto too_many = [](const Option& option) { return option.holders > kMaxDisplaced; };
    auto end = std::remove_if(options_.begin() + first, options_.end(), too_many);
    auto kept = options_.begin() + std::min<size_t>(first + kBreadth, end - options_.begin());
    std::partial_sort(options_.begin() + first, kept, end);
    options_.erase(kept, options_.end());
  }

  bool displace(size_t start, int32_t vertex, int32_t color, int32_t limit, int depth, Budget& budget) {
    int32_t displaced[kMaxDisplaced];
    size_t count = 0;
    for (size_t at = start; at < neighbors_.size(); ++at) {
      int32_t neighbor = neighbors_[at];
      if (coloring_[neighbor].color() != color) continue;
      // The hardest goes first, so that a hopeless option is given up soon.
      size_t slot = count++;
      for (; slot && outranks(coloring_.graph(), neighbor, displaced[slot - 1]); --slot) {
        displaced[slot] = displaced[slot - 1];
      }
      displaced[slot] = neighbor;
    }
    if (prefetching_ && !are_fetched(displaced, count)) return false;
    size_t mark = coloring_.mark();
    coloring_.set(vertex, color);
    for (size_t at = 0; at < count; ++at) coloring_.set(displaced[at], kNoColor);
    for (size_t at = 0; at < count; ++at) {
      if (descend(displaced[at], kNoColor, limit, depth - 1, budget)) continue;
      coloring_.undo_to(mark);
      return false;
    }
    return true;
  }

  bool are_fetched(const int32_t* vertices, size_t count) {
    size_t before = unfetched_.size();
    std::copy_if(vertices, vertices + count, std::back_inserter(unfetched_),
                 [&](int32_t vertex) { return !coloring_[vertex].size_class; });
    cache_miss_ |= unfetched_.size() > before;
    return unfetched_.size() == before;
  }

  HostColoring& coloring_;
  const Effort& effort_;
  // Stacks, shared by the levels of a search.
  std::vector<int32_t> neighbors_;
  std::vector<Option> options_;
  std::vector<uint64_t> taken_;
  bool cut_short_ = false;  // by its depth, so a deeper search could do better
  bool prefetching_ = false;
  bool cache_miss_ = false;  // this dry run has turned back somewhere
  std::vector<int32_t> unfetched_;
};

}  // namespace chroma
