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

#include "clique_probes.hpp"
#include "coloring.hpp"
#include "effort.hpp"

namespace chroma {

class Clique {
 public:
  Clique(Backend& backend, HostColoring& coloring, const Effort& effort)
      : backend_(backend),
        coloring_(coloring),
        effort_(effort),
        account_(effort.clique),
        backoff_(effort.clique.per_change, effort.clique.per_change / 8) {}

  const std::vector<int32_t>& members() const { return members_; }
  int32_t size() const { return static_cast<int32_t>(members_.size()); }
  int64_t total_work() const { return account_.total_spent(); }

  void adopt(std::vector<int32_t> members) {
    members_ = std::move(members);
    std::sort(members_.begin(), members_.end());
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

  // Drops one end of each of the clique's edges that the batch deleted, and learns whether a vertex can join.
  void repair(int64_t deletes) {
    Changes changes = backend_.changes();
    account_.earn(changes.size);
    backoff_.advance(changes.size);
    bool may_grow = is_maximal_ && size() < coloring_.palette() && changes.size > static_cast<uint64_t>(deletes);
    if (members_.empty() || !(deletes || may_grow)) return;

    CliqueView clique = on_device(members_);
    std::vector<Item> broken = backend_.gather(broken_, [&](Appender<Item> list) {
      CheckClique check{changes, clique, backend_.missing_rows(), list, may_grow ? list.size + 1 : nullptr};
      backend_.run((changes.size + CheckClique::kChanges - 1) / CheckClique::kChanges, check);
    });
    is_maximal_ &= !backend_.last_counters()[1];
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
    if (size() < 2) adopt(coloring_.palette() ? grown({coloring_.first_of_top_class()}) : std::vector<int32_t>());
    if (size() < coloring_.palette() && backoff_.due(edges / 8)) search(edges, changes);
    if (size() < coloring_.palette() && !is_maximal_) adopt(grown(members_));
    try_top_class(changes);
    is_maximal_ = true;
  }

 private:
  static constexpr size_t kMaxHints = 4;
  static constexpr uint32_t kMaxCandidates = 2048;
  static constexpr uint32_t kGrowthCandidates = 256;
  static constexpr int kMaxTrips = 4;  // of probes, in one search

  // A vertex whose turn it is. A hint has no color.
  struct Turn {
    int32_t vertex;
    int32_t color;
    uint32_t degree;
  };

  bool holds(int32_t vertex) const { return std::binary_search(members_.begin(), members_.end(), vertex); }

  CliqueView on_device(const std::vector<int32_t>& clique) {
    if (clique != uploaded_) {
      std::vector<uint32_t> words(CliqueView::kFilterWords);
      for (int32_t member : clique) words[member % CliqueView::kFilterBits / 32] |= 1u << member % 32;
      words.insert(words.end(), clique.begin(), clique.end());
      Executor& executor = backend_.executor();
      words_.fit(executor, words.size());
      backend_.run(words.size(), CopyWords{uploads_.put(executor, words.data(), words.size()), words_.data()});
      uploaded_ = clique;
    }
    return {words_.data(), static_cast<uint32_t>(clique.size())};
  }

  // A maximal clique around this one, sorted. Only neighbors of its member of least degree can join.
  std::vector<int32_t> grown(std::vector<int32_t> clique) {
    const VertexInfo* infos = backend_.read_vertices(clique);
    auto by_degree = [](const VertexInfo& a, const VertexInfo& b) { return a.degree < b.degree; };
    size_t least = std::min_element(infos, infos + clique.size(), by_degree) - infos;
    probes_.clear();
    probes_.add(clique[least], infos[least].degree, std::min(infos[least].degree, kGrowthCandidates));
    // Once a probe has had room for all that could join, no other can.
    for (size_t count = kGrowthCandidates; count >= kGrowthCandidates / 2;) {
      probes_.run(on_device(clique), 0, 0);
      count = probes_.count(0);
      for (int32_t number : probes_.graph(0).greedy()) clique.push_back(probes_.candidate(0, number));
      std::sort(clique.begin(), clique.end());
    }
    return clique;
  }

  // A clique too large for the search may lie elsewhere than ours. One as large as the palette has a vertex in the top
  // class, so now and then a clique is grown from there.
  void try_top_class(int64_t changes) {
    int64_t palette = coloring_.palette();
    changes_since_top_class_ += changes;
    if (size() == palette || palette < 64 || 16 * changes_since_top_class_ < palette * palette) return;
    changes_since_top_class_ = 0;
    std::vector<int32_t> found = grown({coloring_.first_of_top_class()});
    if (found.size() > members_.size()) adopt(std::move(found));
  }

  void search(int64_t edges, size_t changes) {
    int32_t before = size();
    // A large batch earns much, but a graph that gives nothing away should not cost it all.
    Budget budget(std::min<int64_t>(account_.balance(), effort_.clique.savings / 2 + 2 * changes / weighed(1, edges)));
    std::vector<Turn> turns = next_turns(budget);
    for (int trip = 0; trip < kMaxTrips && size() < coloring_.palette() && plan_probes(turns, budget); ++trip) {
      run_probes(budget);
    }
    account_.charge(budget);

    if (size() > before) {
      backoff_.reset();
    } else {
      backoff_.failed(weighed(budget.spent(), edges));
    }
  }

  // The hints, and then the members of the high classes from where the last search stopped. The next is the last.
  std::vector<Turn> next_turns(Budget& budget) {
    if (turn_color_ < size() || turn_color_ >= coloring_.palette()) {
      turn_color_ = coloring_.palette() - 1;
      turn_vertex_ = 0;
    }
    Item start{turn_vertex_, turn_color_};
    std::vector<Item> groups;
    size_t count = std::clamp<size_t>(budget.left() / (16 * HostColoring::kGroup), 1, 1024);
    // At most once around.
    for (int32_t classes = 0; classes < coloring_.palette() - size(); ++classes) {
      turn_vertex_ = coloring_.append_groups(turn_color_, turn_vertex_, count, groups);
      if (turn_vertex_ != HostColoring::kNone) break;
      turn_color_ = turn_color_ > size() ? turn_color_ - 1 : coloring_.palette() - 1;
      turn_vertex_ = 0;
    }
    budget.spend(groups.size() * HostColoring::kGroup);

    std::vector<Turn> turns;
    for (auto [vertex, color] : coloring_.find_members(groups)) {
      if (color != start.other || vertex >= start.vertex) turns.push_back({vertex, color, 0});
    }
    std::reverse(turns.begin(), turns.end());
    for (int32_t hint : std::exchange(hints_, {})) turns.push_back({hint, kNoColor, 0});
    std::vector<int32_t> vertices;
    for (const Turn& turn : turns) vertices.push_back(turn.vertex);
    const VertexInfo* infos = backend_.read_vertices(vertices);
    for (size_t at = 0; at < turns.size(); ++at) turns[at].degree = infos[at].degree;
    after_turns_ = {turn_vertex_, turn_color_};
    return turns;
  }

  // Takes as many turns as the budget could pay for if each had all its candidates. False if that is none.
  bool plan_probes(std::vector<Turn>& turns, Budget& budget) {
    uint32_t needed = static_cast<uint32_t>(size());
    probes_.clear();
    for (int64_t reserved = 0; !turns.empty(); turns.pop_back()) {
      const Turn& turn = turns.back();
      if (turn.color != kNoColor) std::tie(turn_vertex_, turn_color_) = std::pair(turn.vertex, turn.color);
      if (turn.degree < needed) continue;
      int64_t left = budget.left() - reserved - turn.degree - 16;
      uint32_t affordable = static_cast<uint32_t>(std::sqrt(std::max<double>(left, 0)));
      uint32_t capacity = std::min({turn.degree, affordable, kMaxCandidates});
      // A vertex is not cut short to share a trip. One that even a whole budget cannot pay for loses its turn.
      if (probes_.size() && capacity < std::min(turn.degree, kMaxCandidates)) return true;
      if (capacity < needed && 2 * budget.spent() > budget.left()) return false;
      if (capacity < needed) continue;
      budget.spend(turn.degree + 16);
      reserved += capacity * capacity;
      probes_.add(turn.vertex, turn.degree, capacity);
    }
    std::tie(turn_vertex_, turn_color_) = std::pair(after_turns_.vertex, after_turns_.other);
    return probes_.size();
  }

  // Looks for a larger clique that holds the vertex of a probe.
  void run_probes(Budget& budget) {
    probes_.run({}, size(), size());
    for (size_t probe = 0; probe < probes_.size(); ++probe)
      budget.spend(probes_.count(probe) * probes_.count(probe) / 2);
    for (size_t probe = 0; probe < probes_.size() && size() < coloring_.palette(); ++probe) {
      if (probes_.count(probe) < members_.size()) continue;
      std::vector<int32_t> found = probes_.graph(probe).find(size() - 1, budget);
      if (found.empty()) continue;
      for (int32_t& member : found) member = probes_.candidate(probe, member);
      found.push_back(probes_.vertex(probe));
      adopt(std::move(found));
    }
  }

  Backend& backend_;
  HostColoring& coloring_;
  const Effort& effort_;
  Account account_;
  Backoff backoff_;
  CliqueProbes probes_{backend_};

  std::vector<int32_t> members_;
  bool is_maximal_ = true;
  int64_t changes_since_top_class_ = 0;
  std::vector<int32_t> hints_;
  int32_t turn_color_ = 0;
  int32_t turn_vertex_ = 0;
  Item after_turns_{};  // the vertex and color to go on from, once this search's turns are all taken

  std::vector<int32_t> uploaded_;  // the clique that `words_` holds
  ScratchArray<uint32_t> words_;
  UploadBuffer<uint32_t> uploads_;
  PinnedArray<Item> broken_;
};

}  // namespace chroma
