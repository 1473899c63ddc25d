// Looks for a proper coloring with k colors among improper ones: TabuCol (Hertz and de Werra 1987).
//
// Each step makes the best move of a vertex that clashes, and forbids its return for a while. The table of costs has a
// row for each color, so a move changes two rows, and in a dense graph does so eight vertices at a time.
#pragma once

#include <algorithm>
#include <array>
#include <cstring>
#include <vector>

#include "random_bits.hpp"
#include "search_graph.hpp"

namespace chroma {

class TabuColoring {
 public:
  static bool fits(const SearchGraph& graph, int32_t k) {
    return k > 1 && graph.highest_degree() < kForbidden && int64_t{graph.size()} * k <= kMaxCosts;
  }

  // It starts from `colors`, and gives the vertices that have none below k the color with the fewest clashes.
  TabuColoring(const SearchGraph& graph, const std::vector<int32_t>& colors, int32_t k, uint64_t seed)
      : graph_(graph),
        k_(k),
        // An odd number of cache lines, or the costs of one vertex would compete for a few sets of the cache.
        stride_(graph.words() * 64 + 32),
        random_(seed),
        colors_(graph.size(), kNoColor),
        costs_(stride_ * (k + 1)),
        members_(k),
        is_listed_(graph.size()) {
    for (bool keeps : {true, false}) {
      for (int32_t vertex = 0; vertex < graph.size(); ++vertex) {
        if ((colors[vertex] != kNoColor && colors[vertex] < k) != keeps) continue;
        enter(vertex, k, keeps ? colors[vertex] : cheapest_color(vertex, least_cost(vertex)));
      }
    }
    for (ClashingVertex& each : clashing_) each.clashes = clashes_of(each.vertex);
    best_ = colors_;
    fewest_clashes_ = clashes_;
  }

  bool is_found() const { return fewest_clashes_ == 0; }
  // The coloring with the fewest clashes so far, and the last of those.
  const std::vector<int32_t>& colors() const { return best_; }
  int64_t fewest_clashes() const { return fewest_clashes_; }

  // Goes on until no edge clashes, or until it has spent `work` or made `steps`. Returns what it has spent.
  int64_t run(int64_t work, int64_t steps = INT64_MAX) {
    while (clashes_ && steps_ < steps && work_ < work) step();
    keep_if_best();
    return work_;
  }

 private:
  using Cost = int16_t;
  using Lanes = Cost __attribute__((vector_size(16)));

  // A cost is the number of neighbors that hold the color, plus this if it is tabu or the vertex's own.
  static constexpr Cost kForbidden = 1 << 14;
  static constexpr int64_t kMaxCosts = 1 << 24;
  static constexpr size_t kLongestTenure = 254;

  struct ClashingVertex {
    int32_t vertex;
    Cost bound;  // none of its costs is lower
    Cost clashes;
  };

  Cost& cost(int32_t vertex, int32_t color) { return costs_[color * stride_ + vertex]; }
  Cost clashes_of(int32_t vertex) { return cost(vertex, colors_[vertex]) - kForbidden; }

  Cost least_cost(int32_t vertex) {
    Cost least = INT16_MAX;
    for (int32_t color = 0; color < k_; ++color) least = std::min(least, cost(vertex, color));
    work_ += 8 + k_ / 2;
    return least;
  }

  int32_t cheapest_color(int32_t vertex, Cost least) {
    int32_t color = random_.below(k_);
    while (cost(vertex, color) != least) color = color + 1 < k_ ? color + 1 : 0;
    return color;
  }

  void step() {
    std::vector<Item>& released = releases_[++steps_ % releases_.size()];
    for (auto [vertex, color] : released) {
      Cost now = cost(vertex, color) -= kForbidden;
      for (ClashingVertex& each : clashing_)
        each.bound = each.vertex == vertex ? std::min(each.bound, now) : each.bound;
    }
    released.clear();
    work_ += 90 + 7 * clashing_.size();

    ClashingVertex mover = best_mover();
    if (mover.bound >= kForbidden) return;
    if (mover.bound > mover.clashes) keep_if_best();
    int32_t vertex = mover.vertex, from = colors_[vertex];
    size_t tenure = std::min(random_.below(10) + clashing_.size() * 6 / 10, kLongestTenure);
    releases_[(steps_ + tenure + 2) % releases_.size()].push_back({vertex, from});
    clashes_ -= mover.clashes;
    std::vector<int32_t>& left = members_[from];
    *std::find(left.begin(), left.end(), vertex) = left.back();
    left.pop_back();
    work_ += left.size() / 2;
    enter(vertex, from, cheapest_color(vertex, mover.bound));

    size_t kept = 0;
    for (ClashingVertex each : clashing_) {
      each = {each.vertex, std::min(each.bound, cost(each.vertex, from)), clashes_of(each.vertex)};
      clashing_[kept] = each;
      kept += is_listed_[each.vertex] = each.clashes != 0;
    }
    clashing_.resize(kept);
  }

  // One of the vertices whose best move gains most, with its bound exact. Only those are read whose bound promises it.
  ClashingVertex best_mover() {
    ties_.resize(clashing_.size());
    for (;;) {
      int least = INT32_MAX;
      for (ClashingVertex each : clashing_) least = std::min(least, each.bound - each.clashes);
      size_t count = 0;
      for (size_t at = 0; at < clashing_.size(); ++at) {
        ties_[count] = static_cast<int32_t>(at);
        count += clashing_[at].bound - clashing_[at].clashes == least;
      }
      while (count) {
        int32_t& tie = ties_[random_.below(count)];
        ClashingVertex& each = clashing_[tie];
        each.bound = least_cost(each.vertex);
        if (each.bound - each.clashes == least) return each;
        tie = ties_[--count];
      }
    }
  }

  void keep_if_best() {
    if (clashes_ > fewest_clashes_) return;
    fewest_clashes_ = clashes_;
    best_ = colors_;
    work_ += graph_.size() / 16;
  }

  // `from` is k, a spare row, for a vertex that had no color.
  void enter(int32_t vertex, int32_t from, int32_t to) {
    Cost clashes = cost(vertex, to);
    clashes_ += clashes;
    cost(vertex, to) += kForbidden;
    colors_[vertex] = to;
    shift_costs(vertex, &cost(0, from), &cost(0, to));
    members_[to].push_back(vertex);
    if (!clashes) return;
    for (int32_t member : members_[to]) {
      if (clashes_of(member) && !std::exchange(is_listed_[member], true)) clashing_.push_back({member, 0, 0});
    }
    work_ += members_[to].size();
  }

  void shift_costs(int32_t vertex, Cost* from, Cost* to) {
    if (!graph_.is_dense()) {
      for (int32_t neighbor : graph_[vertex]) --from[neighbor], ++to[neighbor];
      work_ += graph_.degree(vertex);
      return;
    }
    static const std::array<Lanes, 256> kBitsAsLanes = bits_as_lanes();
    const uint64_t* words = graph_.bits(vertex);
    for (const uint64_t* end = words + graph_.words(); words < end; ++words) {
      uint64_t bits = *words;
      for (int byte = 0; byte < 8; ++byte, bits >>= 8, from += 8, to += 8) {
        Lanes ones = kBitsAsLanes[bits & 255];
        add(from, -ones);
        add(to, ones);
      }
    }
    work_ += 8 * graph_.words();
  }

  static void add(Cost* costs, Lanes change) {
    Lanes lanes;
    std::memcpy(&lanes, costs, sizeof lanes);
    lanes += change;
    std::memcpy(costs, &lanes, sizeof lanes);
  }

  static std::array<Lanes, 256> bits_as_lanes() {
    std::array<Lanes, 256> table{};
    for (int byte = 0; byte < 256; ++byte) {
      for (int bit = 0; bit < 8; ++bit) table[byte][bit] = byte >> bit & 1;
    }
    return table;
  }

  const SearchGraph& graph_;
  int32_t k_;
  size_t stride_;
  RandomBits random_;
  std::vector<int32_t> colors_, best_;
  std::vector<Cost> costs_;                    // by color and vertex
  std::vector<std::vector<int32_t>> members_;  // by color
  std::vector<ClashingVertex> clashing_;
  std::vector<int32_t> is_listed_;  // by vertex: whether it is among those
  std::vector<int32_t> ties_;
  std::array<std::vector<Item>, kLongestTenure + 2> releases_;  // by step: the (vertex, color) that are allowed again
  int64_t clashes_ = 0, fewest_clashes_ = 0;
  int64_t steps_ = 0, work_ = 0;
};

}  // namespace chroma
