// Colors an edge by a fan and at most one alternating path (Vizing 1964; Misra and Gries 1992).
//
// It cannot fail if the limit is above the highest degree, the path may be of any length, and no edge is constrained.
#pragma once

#include <unordered_map>
#include <vector>

#include "group_coloring.hpp"

namespace chroma {

class VizingChain {
 public:
  VizingChain(GroupColoring& coloring, int32_t limit, int64_t max_length)
      : coloring_(coloring), groups_(coloring.groups()), limit_(limit), max_length_(max_length) {}

  // The edges that it has looked at.
  int64_t length() const { return length_; }

  // For an edge without a color. A failure changes nothing.
  bool color(Id edge) {
    Id one = groups_.other_end(edge, kNoId), other = groups_.other_end(edge, one);
    auto rank = [&](Id end) { return std::pair(groups_.size(end), end); };
    size_t mark = coloring_.mark();
    if (run(edge, rank(one) < rank(other) ? one : other)) return true;
    coloring_.undo_to(mark);
    return false;
  }

 private:
  // Each edge of the fan is to take a color that is free at its outer end, and that the next edge holds now.
  bool run(Id edge, Id center) {
    int32_t spare = coloring_.holders().next_free(center, 0);
    std::vector<Item> fan;                       // (edge, its new color)
    std::unordered_map<int32_t, size_t> wanted;  // a color, and the place of the edge that is to take it
    while (spare < limit_ && ++length_ <= max_length_) {
      Id end = groups_.other_end(edge, center);
      int32_t color = coloring_.holders().is_taken(end, spare) ? coloring_.holders().next_free(end, 0) : spare;
      if (color >= limit_) return false;
      fan.push_back({edge, color});
      edge = coloring_.holders().holder(center, color);
      if (edge == kNoId) return recolor(fan);
      auto [earlier, is_new] = wanted.try_emplace(color, fan.size() - 1);
      if (is_new) continue;

      // Two edges want one color. The swap frees it at the center, and takes it from the outer end of at most one.
      if (!swap_along_path(center, color, spare)) return false;
      Item& first = fan[earlier->second];
      coloring_.holders().is_taken(groups_.other_end(first.vertex, center), color) ? void(first.other = spare)
                                                                                   : fan.resize(earlier->second + 1);
      return recolor(fan);
    }
    return false;
  }

  bool swap_along_path(Id start, int32_t held, int32_t free) {
    std::vector<Item> path;
    for (Id end = start, edge; (edge = coloring_.holders().holder(end, held)) != kNoId; std::swap(held, free)) {
      if (++length_ > max_length_) return false;
      path.push_back({edge, free});
      end = groups_.other_end(edge, end);
    }
    return recolor(path);
  }

  bool recolor(const std::vector<Item>& moves) {
    Constraints constraints = coloring_.constraints();
    for (auto [edge, color] : moves) {
      int32_t old = coloring_.color(edge);
      if (constraints.tenure(edge, old) >= Tenure::kHeld) return false;
      if (!constraints.mask_to_move(edge, old, limit_).has(color)) return false;
    }
    for (Item move : moves) coloring_.set(move.vertex, kNoColor);
    for (Item move : moves) coloring_.set(move.vertex, move.other);
    return true;
  }

  GroupColoring& coloring_;
  const GroupStore& groups_;
  int32_t limit_;
  int64_t max_length_;
  int64_t length_ = 0;
};

}  // namespace chroma
