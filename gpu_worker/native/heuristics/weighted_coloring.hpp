// Looks for a coloring with k colors among proper ones that leave some vertices out.
//
// One of those that wait takes the color whose holders among its neighbors weigh least, and they wait in turn. A vertex
// gains weight each time that it has waited, so the hard ones settle first. This is strong where cliques decide, as in
// social, geometric and timetabling graphs, and weak on random ones. It needs no table, and a step reads one row, so it
// suits a core of any size.
#pragma once

#include <algorithm>
#include <vector>

#include "random_bits.hpp"
#include "search_graph.hpp"

namespace chroma {

class WeightedColoring {
 public:
  static bool fits(const SearchGraph&, int32_t k) { return k > 0; }

  // `colors` must be proper. The vertices that have none below k wait.
  WeightedColoring(const SearchGraph& graph, const std::vector<int32_t>& colors, int32_t k, uint64_t seed)
      : graph_(graph), k_(k), random_(seed), held_(k + 1) {
    for (int32_t vertex = 0; vertex < graph.size(); ++vertex) {
      bool waits = colors[vertex] == kNoColor || colors[vertex] >= k;
      vertices_.push_back({waits ? k : colors[vertex],
                           1 + static_cast<uint32_t>(kWeightPerNeighbor * int64_t{graph.degree(vertex)} / k)});
      if (waits) waiting_.push_back(vertex);
    }
  }

  bool is_found() const { return waiting_.empty(); }

  // Those that wait have k.
  std::vector<int32_t> colors() const {
    std::vector<int32_t> colors;
    for (WeightedVertex vertex : vertices_) colors.push_back(vertex.color);
    return colors;
  }

  // Goes on for `work`, or until it has found one. Returns what it has spent.
  int64_t run(int64_t work) {
    int64_t spent = graph_.size();
    while (!is_found() && spent < work) spent += step();
    return spent;
  }

 private:
  // A vertex begins with this weight for each neighbor that a color has on average. A hub that moves unsettles many.
  static constexpr int kWeightPerNeighbor = 8;

  struct WeightedVertex {
    int32_t color;  // k while it waits
    uint32_t weight;
  };

  int64_t step() {
    std::swap(waiting_[random_.below(waiting_.size())], waiting_.back());
    int32_t vertex = waiting_.back();
    waiting_.pop_back();
    std::fill(held_.begin(), held_.end(), 0);
    for (int32_t neighbor : graph_[vertex]) held_[vertices_[neighbor].color] += vertices_[neighbor].weight;
    int32_t color = lightest_color();
    uint64_t left = held_[color];
    for (const int32_t* neighbor = graph_[vertex].begin(); left; ++neighbor) {
      if (vertices_[*neighbor].color != color) continue;
      left -= vertices_[*neighbor].weight;
      vertices_[*neighbor].color = k_;
      waiting_.push_back(*neighbor);
    }
    vertices_[vertex] = {color, vertices_[vertex].weight + 1};
    return 40 + graph_.degree(vertex) + k_;
  }

  int32_t lightest_color() {
    uint64_t least = *std::min_element(held_.begin(), held_.end() - 1);
    int32_t color = random_.below(k_);
    while (held_[color] != least) color = color + 1 < k_ ? color + 1 : 0;
    return color;
  }

  const SearchGraph& graph_;
  int32_t k_;
  RandomBits random_;
  std::vector<WeightedVertex> vertices_;
  std::vector<int32_t> waiting_;
  std::vector<uint64_t> held_;  // by color: the weight of its holders around the vertex of this step
};

}  // namespace chroma
