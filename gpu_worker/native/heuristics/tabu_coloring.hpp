// Looks for a proper coloring with k colors among improper ones: TabuCol (Hertz and de Werra 1987).
//
// Each step recolors a vertex that clashes, and forbids its return for a while. Where no move gains, the edges that
// clash gain weight (Morris 1993). Without that, it circles for ever in the large cliques of a timetable.
#pragma once

#include <algorithm>
#include <vector>

#include "../backend.hpp"
#include "bit_tree.hpp"

namespace chroma {

class TabuColoring {
 public:
  // It starts from `colors`, and gives those of k and up the color with the fewest clashes.
  TabuColoring(const Csr& rows, const std::vector<int32_t>& colors, int32_t k)
      : rows_(rows),
        k_(k),
        colors_(rows.size(), kNoColor),
        holders_(rows.size() * k),
        tabu_until_(holders_.size()),
        weights_(rows.starts[rows.size()], 1) {
    for (bool keeps : {true, false}) {
      for (size_t vertex = 0; vertex < rows.size(); ++vertex) {
        if ((colors[vertex] < k) != keeps) continue;
        const int32_t* own = &holders_[vertex * k];
        set(vertex, keeps ? colors[vertex] : static_cast<int32_t>(std::min_element(own, own + k) - own));
      }
    }
  }

  const std::vector<int32_t>& colors() const { return colors_; }
  int64_t work() const { return work_; }

  // Whether it has found one before its work came to `work`, which must be below 2^31.
  bool run(int64_t work) {
    while (is_improper() && work_ < work) step();
    return !is_improper();
  }

 private:
  bool is_improper() const { return clashing_.next(0) != BitTree::kNone; }
  uint32_t random() { return scramble(++draws_); }

  void step() {
    size_t best = 0;
    int32_t best_gain = INT32_MIN;
    uint32_t ties = 0;
    ++steps_;
    for (size_t vertex = clashing_.next(0); vertex != BitTree::kNone; vertex = clashing_.next(vertex + 1)) {
      size_t first = vertex * k_, own = first + colors_[vertex];
      for (size_t move = first; move < first + k_; ++move) {
        int32_t gain = holders_[own] - holders_[move];
        if (gain < best_gain || move == own || tabu_until_[move] >= steps_) continue;
        ties = gain == best_gain ? ties + 1 : 1;
        best_gain = gain;
        if (random() % ties == 0) best = move;
      }
      work_ += k_;
    }
    if (best_gain <= 0) add_weight();
    if (best_gain < 0) return;
    size_t vertex = best / k_;
    tabu_until_[vertex * k_ + colors_[vertex]] = steps_ + random() % kTenures;
    set(vertex, static_cast<int32_t>(best % k_));
  }

  void add_weight() {
    for (size_t vertex = clashing_.next(0); vertex != BitTree::kNone; vertex = clashing_.next(vertex + 1)) {
      for (size_t end = rows_.starts[vertex]; end < rows_.starts[vertex + 1]; ++end) {
        if (colors_[rows_.targets[end]] != colors_[vertex]) continue;
        ++weights_[end];
        ++holders_[vertex * k_ + colors_[vertex]];
      }
      work_ += rows_.starts[vertex + 1] - rows_.starts[vertex];
    }
  }

  void set(size_t vertex, int32_t color) {
    int32_t old = std::exchange(colors_[vertex], color);
    const int32_t* weight = weights_.data() + rows_.starts[vertex];
    for (size_t neighbor : rows_[vertex]) {
      int32_t* held = &holders_[neighbor * k_];
      if (old != kNoColor && (held[old] -= *weight) == 0 && colors_[neighbor] == old) clashing_.erase(neighbor);
      if (held[color] == 0 && colors_[neighbor] == color) clashing_.insert(neighbor);
      held[color] += *weight++;
    }
    int32_t before = old == kNoColor ? 0 : holders_[vertex * k_ + old], now = holders_[vertex * k_ + color];
    if (before && !now) clashing_.erase(vertex);
    if (now) clashing_.insert(vertex);
    work_ += rows_[vertex].end() - rows_[vertex].begin();
  }

  static constexpr uint32_t kTenures = 10;

  const Csr& rows_;
  int32_t k_;
  std::vector<int32_t> colors_;
  std::vector<int32_t> holders_;      // by vertex and color: the weights of the edges to neighbors that have it
  std::vector<uint32_t> tabu_until_;  // likewise: the last step in which the vertex may not take it
  std::vector<int32_t> weights_;      // by end of an edge
  BitTree clashing_;
  int64_t work_ = 0;
  uint32_t steps_ = 0;
  uint32_t draws_ = 0;
};

}  // namespace chroma
