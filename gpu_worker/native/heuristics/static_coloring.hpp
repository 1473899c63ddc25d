// Colors a graph that does not change: DSATUR (Brélaz 1979), then iterated greedy (Culberson 1992).
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "../backend.hpp"
#include "bit_tree.hpp"

namespace chroma {

struct StaticColoring {
  std::vector<int32_t> colors;
  int32_t palette = 0;
};

// Always colors the vertex whose neighbors hold the most distinct colors; on a tie, the one with the lowest number.
// Gives up, with a palette above `maximum`, as soon as it needs more colors than that.
inline StaticColoring dsatur(const Csr& rows, int32_t maximum) {
  size_t words = maximum / 64 + 1;
  StaticColoring result{std::vector<int32_t>(rows.size()), 0};
  std::vector<uint64_t> taken(rows.size() * words);
  std::vector<int32_t> saturation(rows.size());
  std::vector<BitTree> waiting(maximum + 1);
  for (size_t vertex = 0; vertex < rows.size(); ++vertex) waiting[0].insert(vertex);
  for (int32_t level = 0; level >= 0;) {
    size_t vertex = waiting[level].next(0);
    if (vertex == BitTree::kNone) {
      --level;
      continue;
    }
    waiting[level].erase(vertex);
    uint64_t* own = &taken[vertex * words];
    size_t word = std::find_if(own, own + words, [](uint64_t bits) { return ~bits; }) - own;
    uint64_t bit = ~own[word] & (own[word] + 1);
    result.colors[vertex] = static_cast<int32_t>(word * 64 + lowest_bit(bit));
    result.palette = std::max(result.palette, result.colors[vertex] + 1);
    if (result.palette > maximum) break;
    std::fill_n(own, words, ~uint64_t{0});  // so its neighbors pass over it
    for (int32_t neighbor : rows[vertex]) {
      if (taken[neighbor * words + word] & bit) continue;
      taken[neighbor * words + word] |= bit;
      waiting[saturation[neighbor]].erase(neighbor);
      waiting[++saturation[neighbor]].insert(neighbor);
      level = std::max(level, saturation[neighbor]);
    }
  }
  return result;
}

// Colors greedily again, one old class after another. That never takes more colors, and often takes fewer. Most passes
// reverse the classes; every third shuffles them.
inline void iterate_greedy(const Csr& rows, StaticColoring& coloring, int pass) {
  std::vector<std::vector<int32_t>> classes(coloring.palette);
  for (size_t vertex = 0; vertex < rows.size(); ++vertex) {
    classes[coloring.palette - 1 - coloring.colors[vertex]].push_back(static_cast<int32_t>(vertex));
  }
  for (size_t at = 1; pass % 3 == 2 && at < classes.size(); ++at) {
    classes[at].swap(classes[scramble(static_cast<uint32_t>(pass * 4096 + at)) % (at + 1)]);
  }
  std::vector<int32_t> seen_by(coloring.palette + 1, -1);  // by color + 1
  coloring = {std::vector<int32_t>(rows.size(), kNoColor), 0};
  for (const std::vector<int32_t>& members : classes) {
    for (int32_t vertex : members) {
      for (int32_t neighbor : rows[vertex]) seen_by[coloring.colors[neighbor] + 1] = vertex;
      int32_t color = 0;
      while (seen_by[color + 1] == vertex) ++color;
      coloring.colors[vertex] = color;
      coloring.palette = std::max(coloring.palette, color + 1);
    }
  }
}

}  // namespace chroma
