// Brings a core's new coloring close to its old one, since each difference is a recoloring.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "../backend.hpp"
#include "../radix_sort.hpp"

namespace chroma {

// Pairs new classes with old colors, the largest overlaps first, and gives the color of each class.
inline std::vector<int32_t> names_by_overlap(const std::vector<int32_t>& colors, const std::vector<int32_t>& old_colors,
                                             int32_t palette) {
  std::vector<uint64_t> pairs;  // a class in the high half, and a color in the low
  for (size_t at = 0; at < colors.size(); ++at) {
    if (colors[at] == kNoColor || old_colors[at] >= palette) continue;
    pairs.push_back(uint64_t(colors[at]) << 32 | old_colors[at]);
  }
  radix_sort(pairs);
  std::vector<std::pair<uint64_t, size_t>> overlaps;
  for (uint64_t pair : pairs) {
    if (overlaps.empty() || overlaps.back().first != pair) overlaps.push_back({pair, 0});
    ++overlaps.back().second;
  }
  radix_sort(overlaps, [&](const auto& overlap) { return pairs.size() - overlap.second; });
  std::vector<int32_t> names(palette, kNoColor);
  std::vector<bool> given(palette);
  for (auto [pair, count] : overlaps) {
    int32_t &name = names[pair >> 32], color = static_cast<int32_t>(pair);
    if (name == kNoColor && !given[color]) given[name = color] = true;
  }
  int32_t spare = 0;
  for (int32_t& name : names) {
    for (; name == kNoColor; ++spare) name = given[spare] ? kNoColor : spare;
  }
  return names;
}

inline void rename_to_overlap(std::vector<int32_t>& colors, const std::vector<int32_t>& old_colors, int32_t palette) {
  std::vector<int32_t> names = names_by_overlap(colors, old_colors, palette);
  for (int32_t& color : colors) color = color == kNoColor ? kNoColor : names[color];
}

// One vertex's return can make room for another's, hence the passes.
inline void give_back_old_colors(const Csr& rows, std::vector<int32_t>& colors, const std::vector<int32_t>& old_colors,
                                 int32_t palette) {
  for (int pass = 0; pass < 3; ++pass) {
    for (size_t vertex = rows.size(); vertex--;) {
      int32_t old_color = old_colors[vertex];
      auto holds_it = [&](int32_t neighbor) { return colors[neighbor] == old_color; };
      if (old_color == colors[vertex] || old_color == kNoColor || old_color >= palette) continue;
      if (std::none_of(rows[vertex].begin(), rows[vertex].end(), holds_it)) colors[vertex] = old_color;
    }
  }
}

}  // namespace chroma
