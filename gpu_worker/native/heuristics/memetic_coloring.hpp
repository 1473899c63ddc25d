// Looks for a proper coloring with k colors by crossing two improper ones, and improving the children with TabuCol:
// HEAD (Moalic and Gondran 2018). On random graphs it gets several colors below what TabuCol reaches alone.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "tabu_coloring.hpp"

namespace chroma {

class MemeticColoring {
 public:
  static bool fits(const SearchGraph& graph, int32_t k) { return TabuColoring::fits(graph, k); }

  // One parent starts from `colors`.
  MemeticColoring(const SearchGraph& graph, const std::vector<int32_t>& colors, int32_t k, uint64_t seed)
      : graph_(graph), k_(k), random_(seed), steps_(2 * int64_t{graph.size()}), best_{colors} {}

  bool is_found() const { return best_.clashes == 0; }
  // The coloring with the fewest clashes so far.
  const std::vector<int32_t>& colors() const { return best_.colors; }

  // Goes on for `work`, or until it has found one. Returns what it has spent.
  int64_t run(int64_t work) {
    left_ = work;
    while (left_ > 0 && !is_found()) breed();
    return work - left_;
  }

 private:
  struct Individual {
    std::vector<int32_t> colors;
    int64_t clashes = INT64_MAX;
  };

  static constexpr int kGenerationsPerCycle = 10;
  static constexpr int64_t kMaxSteps = 1 << 30;

  void breed() {
    if (generation_++ == 0) {
      parents_ = {improved(best_.colors), improved(no_colors())};
      return;
    }
    parents_ = {improved(crossed(parents_[0], parents_[1])), improved(crossed(parents_[1], parents_[0]))};
    for (const Individual& parent : parents_) {
      if (parent.clashes < elite_.clashes) elite_ = parent;
    }
    // The best of the cycle before the last comes back, which keeps the parents apart.
    if (generation_ % kGenerationsPerCycle == 0) {
      parents_[0] = old_elite_.colors.empty() ? improved(no_colors()) : std::move(old_elite_);
      old_elite_ = std::exchange(elite_, {});
    }
    if (are_alike(parents_[0], parents_[1])) {
      // Short searches converge soon, and longer ones on better colorings.
      steps_ = std::min(2 * steps_, kMaxSteps);
      parents_[0] = improved(no_colors());
      elite_ = old_elite_ = {};
    }
  }

  std::vector<int32_t> no_colors() const { return std::vector<int32_t>(graph_.size(), kNoColor); }

  Individual improved(const std::vector<int32_t>& colors) {
    if (is_found()) return best_;
    TabuColoring tabu(graph_, colors, k_, random_.next());
    left_ -= tabu.run(left_, steps_);
    Individual result{tabu.colors(), tabu.fewest_clashes()};
    if (result.clashes < best_.clashes) best_ = result;
    return result;
  }

  // The greedy partition crossover (Galinier and Hao 1999): the parents take turns to give the largest class that they
  // have left. Some vertices get no color.
  std::vector<int32_t> crossed(const Individual& first, const Individual& second) {
    const std::vector<int32_t>* parents[] = {&first.colors, &second.colors};
    std::vector<std::vector<int32_t>> classes[2];
    std::vector<int32_t> sizes[2], child = no_colors();
    for (int side : {0, 1}) {
      classes[side].resize(k_);
      for (int32_t vertex = 0; vertex < graph_.size(); ++vertex)
        classes[side][(*parents[side])[vertex]].push_back(vertex);
      for (const std::vector<int32_t>& members : classes[side])
        sizes[side].push_back(static_cast<int32_t>(members.size()));
    }
    for (int32_t color = 0; color < k_; ++color) {
      const std::vector<int32_t>& own = sizes[color % 2];
      int32_t most = *std::max_element(own.begin(), own.end()), largest = random_.below(k_);
      while (own[largest] != most) largest = (largest + 1) % k_;
      for (int32_t vertex : classes[color % 2][largest]) {
        if (child[vertex] != kNoColor) continue;
        child[vertex] = color;
        for (int side : {0, 1}) --sizes[side][(*parents[side])[vertex]];
      }
    }
    left_ -= 32 * int64_t{graph_.size()} + int64_t{k_} * k_;
    return child;
  }

  // Whether nearly all vertices are with the same others in both.
  bool are_alike(const Individual& one, const Individual& other) const {
    std::vector<int32_t> overlaps(size_t{1} * k_ * k_), largest(k_);
    for (int32_t vertex = 0; vertex < graph_.size(); ++vertex) {
      int32_t color = one.colors[vertex];
      largest[color] = std::max(largest[color], ++overlaps[size_t{1} * color * k_ + other.colors[vertex]]);
    }
    int64_t shared = 0;
    for (int32_t count : largest) shared += count;
    return shared * 100 >= int64_t{graph_.size()} * 97;
  }

  const SearchGraph& graph_;
  int32_t k_;
  RandomBits random_;
  int64_t steps_;  // of TabuCol, for each child
  std::array<Individual, 2> parents_;
  Individual best_, elite_, old_elite_;  // of all, of this cycle, and of the last
  int64_t generation_ = 0;
  int64_t left_ = 0;  // of the work
};

}  // namespace chroma
