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
      : backend_(backend), coloring_(coloring), search_(search), effort_(effort), spreads_(spreads) {}

  // The colors below `limit` are open. Returns the vertices that found none: with `opens_colors` each of them has
  // opened another, and otherwise they are left without one.
  std::vector<int32_t> run(std::vector<Delta> pending, int32_t limit, Account& account, bool opens_colors) {
    std::vector<int32_t> failures;
    if (pending.empty()) return failures;
    // A first load is colored afresh right after this, so a search would be wasted.
    int32_t depth = limit > 0 ? effort_.depth : 0;
    SearchQueue queue{by_rising_degree(std::move(pending)), kFirstWidth};
    while (!queue.tasks.empty()) {
      Budget budget(account.balance());
      // One hopeless vertex must leave something for the next.
      int64_t first_budget =
          depth && backend_.has_trips_left() ? std::min(account.balance(), account.savings()) / 2 : 0;
      // Packing colors tightly matters only among vertices that could run out of them.
      SearchRules rules{limit, first_budget > limit ? depth : 0, spreads_ ? uint32_t(limit) : 0, true, nullptr};
      int32_t failed = search_.run_round(queue, rules, first_budget, budget);
      account.charge(budget.spent());
      if (failed == kNoVertex) continue;
      failures.push_back(failed);
      if (opens_colors) coloring_.apply({{failed, kNoColor, limit++}});
    }
    return failures;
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
  bool spreads_;
};

}  // namespace chroma
