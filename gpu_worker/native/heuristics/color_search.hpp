// Shares out work among the local searches, since each is the best on some kind of graph and poor on another.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "independent_sets.hpp"
#include "memetic_coloring.hpp"
#include "weighted_coloring.hpp"

namespace chroma {

class ColorSearch {
 public:
  // `colors` is proper. The search is for a coloring of fewer than `palette` colors, and stops at `floor`.
  ColorSearch(const SearchGraph& graph, std::vector<int32_t> colors, int32_t palette, int32_t floor, uint64_t seed)
      : graph_(graph), colors_(std::move(colors)), palette_(palette), floor_(floor), random_(seed) {}

  // As they were given, unless it has found better.
  const std::vector<int32_t>& colors() const { return colors_; }
  int32_t palette() const { return palette_; }

  // Returns what it has spent of `work`.
  int64_t run(int64_t work) {
    left_ = work;
    if (work < kLongSearch) {
      descend<WeightedColoring>(work / 2);
      descend<TabuColoring>(left_);
      return work - left_;
    }
    descend<WeightedColoring>(work / 32);
    // Where TabuCol gets further than the weights did, the graph is more like a random one than one of cliques.
    bool is_like_random = descend<TabuColoring>(work / 32);
    // A coloring that is far better than the rest, as in a graph that was built around one, is easier to find with its
    // own number of colors than with a few more.
    for (int32_t k : {floor_, palette_ - palette_ / 8}) {
      if (k < palette_ - 1 && k >= palette_ / 2 && try_for<WeightedColoring>(k, work / 40)) {
        descend<WeightedColoring>(work / 40);
      }
    }
    if (is_like_random && graph_.is_dense() && graph_.size() > kRestSize * 3 / 2) extract_classes();
    descend<WeightedColoring>(is_like_random ? left_ / 32 : left_ / 2);
    descend<MemeticColoring>(left_);
    descend<WeightedColoring>(left_);  // if the last did not fit
    return work - left_;
  }

  // The k largest classes, and kNoColor for the vertices of the others.
  std::vector<int32_t> largest_classes(int32_t k) const {
    std::vector<int32_t> sizes(palette_), order(palette_), names(palette_, kNoColor), colors;
    for (int32_t color : colors_) ++sizes[color];
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(), [&](int32_t one, int32_t other) { return sizes[one] > sizes[other]; });
    for (int32_t rank = 0; rank < std::min(k, palette_); ++rank) names[order[rank]] = rank;
    for (int32_t color : colors_) colors.push_back(names[color]);
    return colors;
  }

 private:
  static constexpr int64_t kLongSearch = 1 << 26;
  static constexpr int32_t kRestSize = 500;  // vertices, of which a memetic search makes the most within seconds

  template <class Method>
  bool try_for(int32_t k, int64_t work) {
    work = std::min(work, left_);
    if (k < floor_ || work <= 0 || !Method::fits(graph_, k)) return false;
    Method method(graph_, colors_, k, random_.next());
    left_ -= method.run(work);
    if (!method.is_found()) return false;
    colors_ = method.colors();
    palette_ = k;
    return true;
  }

  // Takes away one color after another. Returns whether it has taken any.
  template <class Method>
  bool descend(int64_t work) {
    int32_t before = palette_;
    int64_t kept = left_ - work;
    while (try_for<Method>(palette_ - 1, left_ - kept)) continue;
    return palette_ < before;
  }

  // Colors the graph with one large independent set after another. The last sets are small, so if that looks promising,
  // the work that is left goes into coloring their vertices better.
  void extract_classes() {
    if (palette_ <= floor_ || left_ <= 0) return;
    IndependentSets sets(graph_, random_.next());
    std::vector<int32_t> colors(graph_.size()), rest;
    int32_t palette = 0, first_of_rest = 0;
    for (; !sets.left().empty(); ++palette) {
      if (rest.empty() && sets.left().size() <= size_t{kRestSize}) {
        rest = sets.left();
        first_of_rest = palette;
      }
      int64_t share = (left_ - sets.work()) / (rest.empty() ? 1 : 32);
      // The first sets are the hardest to find, and one that is too small breaks up several large ones.
      int64_t patience = share / std::min(12 + 2 * palette, 48);
      for (int32_t vertex : sets.take(share / (8 * palette_), patience)) colors[vertex] = palette;
    }
    left_ -= sets.work();
    if (palette > palette_ - palette_ / 50 || rest.empty()) return;

    SearchGraph graph(graph_, rest);
    std::vector<int32_t> start;
    for (int32_t vertex : rest) start.push_back(colors[vertex] - first_of_rest);
    ColorSearch search(graph, std::move(start), palette - first_of_rest, floor_ - first_of_rest, random_.next());
    left_ -= search.run(left_);
    for (size_t at = 0; at < rest.size(); ++at) colors[rest[at]] = first_of_rest + search.colors()[at];
    if (first_of_rest + search.palette() >= palette_) return;
    colors_ = std::move(colors);
    palette_ = std::max(first_of_rest + search.palette(), floor_);
  }

  const SearchGraph& graph_;
  std::vector<int32_t> colors_;
  int32_t palette_;
  int32_t floor_;
  RandomBits random_;
  int64_t left_ = 0;  // of the work
};

}  // namespace chroma
