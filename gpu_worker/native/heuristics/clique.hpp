// Keeps a clique of the graph, whose size no coloring can beat.
//
// A clique of more than q vertices has a member of color q or higher. So it is enough to look around the vertices of
// the high classes, which are few. Those where a search has just failed come first; the others take turns. That search
// is bounded, so the clique is also kept maximal: no vertex outside it is next to all of its members. A clique that is
// plain to see, such as a complete graph, is then found at any size.
#pragma once

#include <algorithm>
#include <bitset>
#include <cmath>
#include <vector>

#include "coloring.hpp"
#include "effort.hpp"
#include "max_clique.hpp"

namespace chroma {

class Clique {
 public:
  Clique(HostColoring& coloring, const Effort& effort)
      : coloring_(coloring),
        effort_(effort),
        account_(effort.clique),
        backoff_(effort.clique.per_change, effort.clique.per_change / 8) {}

  const std::vector<int32_t>& members() const { return members_; }
  int32_t size() const { return static_cast<int32_t>(members_.size()); }
  int64_t total_work() const { return account_.total_spent(); }

  void adopt(std::vector<int32_t> members) {
    members_ = std::move(members);
    std::sort(members_.begin(), members_.end());
    filter_.reset();
    for (int32_t member : members_) filter_.set(member % filter_.size());
    is_maximal_ = false;
  }

  void look_around(int32_t vertex) {
    if (vertex == HostColoring::kNone || std::find(hints_.begin(), hints_.end(), vertex) != hints_.end()) return;
    if (hints_.size() == kMaxHints) hints_.erase(hints_.begin());
    hints_.push_back(vertex);
  }

  // For the rare and strong signs: a vertex that had to open a color, or what is left of a broken clique.
  void look_at_once_around(int32_t vertex) {
    if (vertex != HostColoring::kNone) backoff_.reset();
    look_around(vertex);
  }

  // Drops one end of each of the clique's edges that the batch deleted.
  void repair(const Changes& changes) {
    account_.earn(changes.size);
    backoff_.advance(changes.size);
    for (size_t at = 0; at < changes.size; ++at) {
      int32_t a = changes.src[at], b = changes.dst[at];
      if (!(filter_[a % filter_.size()] | filter_[b % filter_.size()]) || a == b) continue;
      if (changes.insert[at] && holds(a) != holds(b)) newcomers_.push_back(holds(a) ? b : a);
      if (changes.insert[at] || !holds(a) || !holds(b)) continue;
      // A remote backend knows the degrees already, and would send a hub's whole row for nothing.
      if (!coloring_.is_remote()) coloring_.fetch({a, b});
      if (outranks(coloring_.graph(), a, b)) std::swap(a, b);
      coloring_.fetch(a);
      if (coloring_.graph().has_edge(a, b)) continue;
      members_.erase(std::lower_bound(members_.begin(), members_.end(), a));
      is_maximal_ = false;
      look_at_once_around(b);
    }
  }

  void improve(int64_t edges, size_t changes) {
    if (size() < 2) take_any_edge();
    if (size() < coloring_.palette() && backoff_.due(edges / 8)) search(edges, changes);
    if (size() < coloring_.palette()) make_maximal();
    try_top_class(changes);
    newcomers_.clear();
  }

 private:
  static constexpr size_t kMaxHints = 4;
  static constexpr size_t kMaxCandidates = 2048;

  bool holds(int32_t vertex) const { return std::binary_search(members_.begin(), members_.end(), vertex); }

  void search(int64_t edges, size_t changes) {
    int32_t before = size();
    // A large batch earns much, but a graph that gives nothing away should not cost it all.
    Budget budget(std::min<int64_t>(account_.balance(), effort_.clique.savings / 2 + 2 * changes / weighed(1, edges)));
    for (; !hints_.empty() && !budget.exhausted(); hints_.pop_back()) probe(hints_.back(), budget);
    take_turns(budget);
    account_.charge(budget);
    if (size() > before) {
      backoff_.reset();
    } else {
      backoff_.failed(weighed(budget.spent(), edges));
    }
  }

  // While the members stay, only a vertex with a new edge to one of them can join. That costs a change no more than
  // recoloring a member would. Otherwise any neighbor of the member of least degree can.
  void make_maximal() {
    if (is_maximal_ && newcomers_.empty()) return;
    members_ = grown(members_, is_maximal_ ? newcomers_ : neighbors_of_least(members_));
    adopt(members_);
    is_maximal_ = true;
  }

  // A clique too large for the search may lie elsewhere than ours. One as large as the palette has a vertex in the top
  // class, so now and then a clique is grown from there.
  void try_top_class(int64_t changes) {
    int64_t palette = coloring_.palette();
    changes_since_top_class_ += changes;
    if (size() == palette || palette < 64 || 16 * changes_since_top_class_ < palette * palette) return;
    changes_since_top_class_ = 0;
    Budget unlimited(INT64_MAX);
    std::vector<int32_t> start{coloring_.next_member(coloring_.palette() - 1, 0, unlimited)};
    std::vector<int32_t> found = grown(start, neighbors_of_least(start));
    if (found.size() > members_.size()) adopt(std::move(found));
  }

  std::vector<int32_t> neighbors_of_least(const std::vector<int32_t>& clique) {
    if (!coloring_.is_remote()) coloring_.fetch(clique);
    auto by_rank = [&](int32_t a, int32_t b) { return outranks(coloring_.graph(), a, b); };
    int32_t minimum = *std::max_element(clique.begin(), clique.end(), by_rank);
    std::vector<int32_t> neighbors;
    coloring_.fetch(minimum);
    coloring_.append_neighbors(minimum, neighbors);
    return neighbors;
  }

  // The clique with each of the candidates that is next to all members so far, the highest ranked first.
  std::vector<int32_t> grown(std::vector<int32_t> clique, std::vector<int32_t> candidates) {
    // A vertex with a member's color is not next to that member, and colors can be read without a fetch.
    std::vector<bool> is_taken(coloring_.palette());
    for (int32_t member : clique) is_taken[coloring_[member].color()] = true;
    auto is_ruled_out = [&](int32_t vertex) {
      return coloring_[vertex].color() < 0 || is_taken[coloring_[vertex].color()];
    };
    candidates.erase(std::remove_if(candidates.begin(), candidates.end(), is_ruled_out), candidates.end());
    coloring_.fetch(candidates);
    auto is_too_small = [&](int32_t vertex) { return coloring_[vertex].degree < clique.size(); };
    candidates.erase(std::remove_if(candidates.begin(), candidates.end(), is_too_small), candidates.end());
    std::sort(candidates.begin(), candidates.end(),
              [&](int32_t a, int32_t b) { return outranks(coloring_.graph(), a, b); });
    candidates.erase(std::unique(candidates.begin(), candidates.end()), candidates.end());
    for (int32_t vertex : candidates) {
      auto adjoins = [&](int32_t member) { return coloring_.graph().has_edge(vertex, member); };
      if (is_ruled_out(vertex) || !std::all_of(clique.begin(), clique.end(), adjoins)) continue;
      clique.push_back(vertex);
      is_taken[coloring_[vertex].color()] = true;
    }
    return clique;
  }

  void take_any_edge() {
    if (coloring_.palette() == 0) return adopt({});
    Budget unlimited(INT64_MAX);
    int32_t vertex = coloring_.next_member(coloring_.palette() - 1, 0, unlimited);
    coloring_.fetch(vertex);
    candidates_.clear();
    coloring_.append_neighbors(vertex, candidates_);
    // A hub torn down in the order of ids would lose its lowest neighbor, and be scanned again, in every batch.
    auto by_chance = [](int32_t a, int32_t b) { return scramble(a + 1) < scramble(b + 1); };
    adopt({vertex, *std::min_element(candidates_.begin(), candidates_.end(), by_chance)});
  }

  // Goes down the high classes from where it last stopped, at most once around.
  void take_turns(Budget& budget) {
    for (int32_t classes = 0, prefetched = -1;
         classes <= coloring_.palette() - size() && size() < coloring_.palette();) {
      if (turn_color_ < size() || turn_color_ >= coloring_.palette()) {
        turn_color_ = coloring_.palette() - 1;
        turn_vertex_ = 0;
      }
      int32_t vertex = coloring_.next_member(turn_color_, turn_vertex_, budget);
      if (budget.exhausted()) return;
      turn_vertex_ = vertex + 1;
      if (vertex == HostColoring::kNone) {
        --turn_color_;
        ++classes;
        prefetched = -1;
      } else {
        if (vertex > prefetched && coloring_.is_remote()) prefetched = prefetch_rows(vertex, budget);
        probe(vertex, budget);
      }
    }
  }

  // Fetches in two round trips what the next turns will read. Returns the last vertex that it has done so for.
  int32_t prefetch_rows(int32_t vertex, Budget budget) {
    std::vector<int32_t> wanted;
    for (int32_t member : coloring_.fetch_members(turn_color_, vertex, 256, budget)) {
      if (choose_candidates(member, budget)) wanted.insert(wanted.end(), candidates_.begin(), candidates_.end());
      vertex = member;
    }
    coloring_.fetch(wanted);
    return vertex;
  }

  // As many of a fetched vertex's neighbors as the budget allows, the highest ranked first. False if they are too few.
  bool choose_candidates(int32_t vertex, Budget& budget) {
    uint32_t needed = static_cast<uint32_t>(size());
    if (coloring_[vertex].degree < needed || !budget.spend(coloring_[vertex].degree + 16)) return false;
    candidates_.clear();
    coloring_.append_neighbors(vertex, candidates_);
    auto too_small = [&](int32_t neighbor) { return coloring_[neighbor].degree < needed; };
    candidates_.erase(std::remove_if(candidates_.begin(), candidates_.end(), too_small), candidates_.end());
    size_t affordable = static_cast<size_t>(std::sqrt(static_cast<double>(budget.left())));
    size_t count = std::min({candidates_.size(), affordable, kMaxCandidates});
    if (count < needed) return false;
    auto by_rank = [&](int32_t a, int32_t b) { return outranks(coloring_.graph(), a, b); };
    std::nth_element(candidates_.begin(), candidates_.begin() + count - 1, candidates_.end(), by_rank);
    candidates_.resize(count);
    std::sort(candidates_.begin(), candidates_.end(), by_rank);
    budget.spend(count * count / 2);
    return true;
  }

  // A clique can so grow far past the size that a search could afford.
  void extend_by(int32_t vertex, Budget& budget) {
    auto adjoins = [&](int32_t member) { return budget.spend(1) && coloring_.graph().has_edge(vertex, member); };
    if (!std::all_of(members_.begin(), members_.end(), adjoins)) return;
    members_.push_back(vertex);
    adopt(members_);
  }

  // Looks for a larger clique that holds `vertex`.
  void probe(int32_t vertex, Budget& budget) {
    coloring_.fetch(vertex);
    extend_by(vertex, budget);
    if (size() == coloring_.palette() || !choose_candidates(vertex, budget)) return;
    coloring_.fetch(candidates_);
    size_t count = candidates_.size();
    MaxClique around(count);
    for (size_t a = 1; a < count; ++a) {
      Block block = coloring_.graph().neighbors(candidates_[a]);
      for (size_t b = 0; b < a; ++b) around.connect_if(block.find(candidates_[b]).found, a, b);
    }
    std::vector<int32_t> found = around.find(size() - 1, budget);
    if (found.empty()) return;
    for (int32_t& member : found) member = candidates_[member];
    found.push_back(vertex);
    adopt(std::move(found));
  }

  HostColoring& coloring_;
  const Effort& effort_;
  Account account_;
  Backoff backoff_;
  std::vector<int32_t> members_;
  std::bitset<1 << 14> filter_;  // rules out most vertices at a glance
  bool is_maximal_ = true;
  std::vector<int32_t> newcomers_;  // outsiders that this batch gave an edge to a member
  int64_t changes_since_top_class_ = 0;
  std::vector<int32_t> hints_;
  std::vector<int32_t> candidates_;
  int32_t turn_color_ = 0;
  int32_t turn_vertex_ = 0;
};

}  // namespace chroma
