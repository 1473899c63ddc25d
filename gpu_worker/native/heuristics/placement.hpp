// Colors the vertices that the list kernels left pending: with a free color, else by a search, else with a new color.
//
// The highest degree has the highest priority, so a first load is colored much as largest-first would color it.
#pragma once

#include <algorithm>
#include <vector>

#include "effort.hpp"
#include "search.hpp"

namespace chroma {

class Placement {
 public:
  // Without `spreads`, a vertex always takes its lowest free color.
  Placement(Backend& backend, HostColoring& coloring, Search& search, const Effort& effort, bool spreads)
      : backend_(backend),
        coloring_(coloring),
        search_(search),
        effort_(effort),
        account_(effort.search),
        spreads_(spreads) {}

  int64_t total_work() const { return account_.total_spent(); }
  void note(int64_t changes) { account_.earn(changes); }

  // The colors below `limit` are open. Returns the last vertex that had to open another, or HostColoring::kNone.
  int32_t run(std::vector<Delta> pending, int32_t limit) {
    int32_t opener = HostColoring::kNone;
    if (pending.empty()) return opener;
    // A first load is colored afresh right after this, so a search would be wasted.
    int32_t depth = limit > 0 ? effort_.depth : 0;
    SearchQueue queue{by_rising_degree(std::move(pending)), kFirstWidth};
    while (!queue.tasks.empty()) {
      Budget budget(account_.balance());
      // One hopeless vertex must leave something for the next.
      int64_t first_budget = depth ? std::min(account_.balance(), effort_.search.savings) / 2 : 0;
      // Packing colors tightly matters only among vertices that could run out of them.
      SearchRules rules{limit, first_budget > limit ? depth : 0, spreads_ ? uint32_t(limit) : 0, true, nullptr};
      int32_t failed = search_.run_round(queue, rules, first_budget, budget);
      account_.charge(budget);
      if (failed != HostColoring::kNone) coloring_.apply({{opener = failed, kNoColor, limit++}});
    }
    return opener;
  }

 private:
  static constexpr size_t kFirstWidth = 32;

  // On a tie, the lowest id comes last.
  std::vector<Item> by_rising_degree(std::vector<Delta> pending) {
    radix_sort(pending, [](const Delta& delta) { return delta.vertex; });
    std::vector<int32_t> vertices(pending.size());
    std::transform(pending.begin(), pending.end(), vertices.begin(), [](const Delta& delta) { return delta.vertex; });
    const VertexInfo* infos = backend_.read_vertices(vertices);

    std::vector<std::pair<uint32_t, Item>> ranked;
    ranked.reserve(pending.size());
    for (size_t at = pending.size(); at--;) ranked.push_back({infos[at].degree, {vertices[at], pending[at].old_color}});
    radix_sort(ranked, [](const auto& entry) { return entry.first; });
    std::vector<Item> tasks(ranked.size());
    std::transform(ranked.begin(), ranked.end(), tasks.begin(), [](const auto& entry) { return entry.second; });
    return tasks;
  }

  Backend& backend_;
  HostColoring& coloring_;
  Search& search_;
  const Effort& effort_;
  Account account_;
  bool spreads_;
};

}  // namespace chroma
