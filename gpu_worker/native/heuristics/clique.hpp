// Keeps a clique of the graph, whose size no coloring can beat.
//
// A clique of more than q vertices has a member of color q or higher. So it is enough to look around the vertices of
// the high classes, which are few. Those where a search has just failed come first; the others take turns. That search
// is bounded, so the clique is also kept maximal: no vertex outside it is next to all of its members. A clique that is
// plain to see, such as a complete graph, is then found at any size.
#pragma once

#include <algorithm>
#include <cmath>
#include <tuple>
#include <vector>

#include "effort.hpp"
#include "graph_access.hpp"

namespace chroma {

class Clique final : public LowerBound {
 public:
  Clique(GraphAccess& graph, const Effort& effort)
      : graph_(graph), account_(effort.clique), backoff_(backoff_at(effort)) {}

  const std::vector<int32_t>& members() const { return members_; }
  int32_t size() const override { return static_cast<int32_t>(members_.size()); }
  int64_t total_work() const { return account_.total_spent(); }

  void adopt(std::vector<int32_t> members) {
    members_ = std::move(members);
    std::sort(members_.begin(), members_.end());
    is_maximal_ = false;
  }

  void update(const BatchFacts& batch) override {
    look_at_once_around(batch.opener);
    repair(batch.changes, batch.deletes);
    improve(batch.edges, batch.changes);
  }

  void work_at(const Effort& effort, int64_t changes) override {
    account_.restart(effort.clique, changes);
    backoff_ = backoff_at(effort);
  }

  void look_further(const BatchFacts& batch) override { improve(batch.edges, batch.changes); }

  void look_around(int32_t vertex) override {
    if (vertex == kNoVertex || std::find(hints_.begin(), hints_.end(), vertex) != hints_.end()) return;
    if (hints_.size() == kMaxHints) hints_.erase(hints_.begin());
    hints_.push_back(vertex);
  }

  // For the rare and strong signs: a vertex that had to open a color, or what is left of a broken clique.
  void look_at_once_around(int32_t vertex) {
    if (vertex != kNoVertex) backoff_.reset();
    look_around(vertex);
  }

  // Drops one end of each of the clique's edges that the batch deleted, and learns whether a vertex can join.
  void repair(int64_t changes, int64_t deletes) {
    account_.earn(changes);
    backoff_.advance(changes);
    bool may_grow = is_maximal_ && size() < graph_.palette() && changes > deletes;
    if (members_.empty() || !(deletes || may_grow)) return;

    auto [broken, can_grow] = graph_.check_clique(members_, may_grow);
    is_maximal_ &= !can_grow;
    std::sort(broken.begin(), broken.end(),
              [](Item a, Item b) { return std::tie(a.vertex, a.other) < std::tie(b.vertex, b.other); });
    for (Item edge : broken) {
      if (!holds(edge.vertex) || !holds(edge.other)) continue;
      members_.erase(std::lower_bound(members_.begin(), members_.end(), edge.vertex));
      is_maximal_ = false;
      look_at_once_around(edge.other);
    }
  }

  void improve(int64_t edges, size_t changes) {
    if (size() < 2) adopt(graph_.palette() ? grown({graph_.first_of_top_class()}) : std::vector<int32_t>());
    if (size() < graph_.palette() && backoff_.due(edges / 8)) search(edges, changes);
    if (size() < graph_.palette() && !is_maximal_) adopt(grown(members_));
    try_top_class(changes);
    is_maximal_ = true;
  }

  // All but the members, which a snapshot names.
  void archive(CounterArchive& archive, int64_t id_bound) override {
    account_.archive(archive);
    backoff_.archive(archive);
    archive.keep(is_maximal_);
    archive.keep(changes_since_top_class_);
    size_t hints = hints_.size();
    archive.keep(hints, 0, kMaxHints);
    hints_.resize(hints);
    for (int32_t& hint : hints_) archive.keep(hint, 0, id_bound - 1);
  }

 private:
  static constexpr size_t kMaxHints = 4;
  static constexpr uint32_t kMaxCandidates = 2048;
  static constexpr uint32_t kGrowthCandidates = 256;
  static constexpr int kMaxTrips = 4;  // of probes, in one search

  static Backoff backoff_at(const Effort& effort) { return {effort.clique.per_change, effort.clique.per_change / 8}; }

  bool holds(int32_t vertex) const { return std::binary_search(members_.begin(), members_.end(), vertex); }

  // A maximal clique around this one, sorted. Only neighbors of its member of least degree can join.
  std::vector<int32_t> grown(std::vector<int32_t> clique) {
    std::vector<uint32_t> degrees = graph_.degrees(clique);
    size_t least = std::min_element(degrees.begin(), degrees.end()) - degrees.begin();
    ProbePlan probe{clique[least], degrees[least], std::min(degrees[least], kGrowthCandidates)};
    // Once a probe has had room for all that could join, no other can.
    for (size_t count = kGrowthCandidates; count >= kGrowthCandidates / 2;) {
      CliqueExtension extension = graph_.extend_clique(clique, probe);
      count = extension.candidates;
      clique.insert(clique.end(), extension.vertices.begin(), extension.vertices.end());
      std::sort(clique.begin(), clique.end());
    }
    return clique;
  }

  // A clique too large for the search may lie elsewhere than ours. One as large as the palette has a vertex in the top
  // class, so now and then a clique is grown from there.
  void try_top_class(int64_t changes) {
    int64_t palette = graph_.palette();
    changes_since_top_class_ += changes;
    if (size() == palette || palette < 64 || 16 * changes_since_top_class_ < palette * palette) return;
    changes_since_top_class_ = 0;
    std::vector<int32_t> found = grown({graph_.first_of_top_class()});
    if (found.size() > members_.size()) adopt(std::move(found));
  }

  void search(int64_t edges, size_t changes) {
    int32_t before = size();
    // A large batch earns much, but a graph that gives nothing away should not cost it all.
    Budget budget(std::min<int64_t>(account_.balance(), account_.savings() / 2 + 2 * changes / weighed(1, edges)));
    std::vector<Turn> turns = next_turns(budget);
    for (int trip = 0; trip < kMaxTrips && size() < graph_.palette(); ++trip) {
      std::vector<ProbePlan> probes = plan_probes(turns, budget);
      if (probes.empty()) break;
      if (std::vector<int32_t> found = graph_.find_clique(probes, size(), budget); !found.empty())
        adopt(std::move(found));
    }
    while (!turns.empty() && turns.back().color == kNoColor) turns.pop_back();
    graph_.give_back(turns);
    account_.charge(budget.spent());

    if (size() > before) {
      backoff_.reset();
    } else {
      backoff_.failed(weighed(budget.spent(), edges));
    }
  }

  // The hints, and then the members of the high classes from where the last search stopped. The next is the last.
  std::vector<Turn> next_turns(Budget& budget) {
    std::vector<Turn> turns = graph_.take_turns(size(), std::clamp<size_t>(budget.left() / 256, 1, 1024), budget);
    std::vector<uint32_t> degrees = graph_.degrees(hints_);
    for (size_t at = 0; at < hints_.size(); ++at) turns.push_back({hints_[at], kNoColor, degrees[at]});
    hints_.clear();
    return turns;
  }

  // Takes as many turns as the budget could pay for if each had all its candidates.
  std::vector<ProbePlan> plan_probes(std::vector<Turn>& turns, Budget& budget) const {
    uint32_t needed = static_cast<uint32_t>(size());
    std::vector<ProbePlan> probes;
    for (int64_t reserved = 0; !turns.empty(); turns.pop_back()) {
      const Turn& turn = turns.back();
      if (turn.degree < needed) continue;
      int64_t left = budget.left() - reserved - turn.degree - 16;
      uint32_t affordable = static_cast<uint32_t>(std::sqrt(std::max<double>(left, 0)));
      uint32_t capacity = std::min({turn.degree, affordable, kMaxCandidates});
      // A vertex is not cut short to share a trip. One that even a whole budget cannot pay for loses its turn.
      if (!probes.empty() && capacity < std::min(turn.degree, kMaxCandidates)) break;
      if (capacity < needed && 2 * budget.spent() > budget.left()) break;
      if (capacity < needed) continue;
      budget.spend(turn.degree + 16);
      reserved += capacity * capacity;
      probes.push_back({turn.vertex, turn.degree, capacity});
    }
    return probes;
  }

  GraphAccess& graph_;
  Account account_;
  Backoff backoff_;
  std::vector<int32_t> members_;
  bool is_maximal_ = true;
  int64_t changes_since_top_class_ = 0;
  std::vector<int32_t> hints_;
};

}  // namespace chroma
