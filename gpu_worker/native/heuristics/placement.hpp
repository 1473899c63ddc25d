// Colors the vertices that the list kernels left pending: with a free color, else by a search, else with a new color.
// One that may not open a color evicts its neighbors if it has the right to, and otherwise overflows.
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

  // The colors below `limit` are open. Returns the vertices that found none: with `must_color` each of them has opened
  // another or overflowed, and otherwise they are left as they were.
  std::vector<int32_t> run(std::vector<Delta> pending, int32_t limit, Account& account, bool must_color) {
    // A first load begins alike at every effort, as heuristics.hpp explains.
    return place(std::move(pending), limit, coloring_.is_first_load() ? 0 : effort_.depth, account, must_color);
  }

  // Gives better colors to the vertices that ClaimFinder has found. The items are (vertex, its color).
  void run_claimants(const std::vector<Item>& claimants, int32_t limit, Account& account) {
    std::vector<Delta> pending;
    std::vector<Item> off_their_start;
    for (Item task : claimants) {
      coloring_.overflows(task.vertex) ? pending.push_back({task.vertex, task.other, kNoColor})
                                       : off_their_start.push_back(task);
    }
    backend_.fetch_rows(off_their_start);
    for (SearchQueue queue{std::move(off_their_start), kFirstWidth}; !queue.tasks.empty();)
      search_.run_claims(queue, false);
    limit = std::max(limit, backend_.constraints().policy().limit(coloring_.palette()));
    place(std::move(pending), limit, effort_.depth, account, true);
  }

 private:
  static constexpr size_t kFirstWidth = 32;

  std::vector<int32_t> place(std::vector<Delta> pending, int32_t limit, int32_t depth, Account& account,
                             bool must_color) {
    std::vector<int32_t> failures;
    if (pending.empty()) return failures;
    std::vector<Item> overflowing;
    while (!pending.empty()) {
      SearchQueue queue{by_rising_degree(std::exchange(pending, {})), kFirstWidth};
      backend_.fetch_rows(queue.tasks);
      limit = search(queue, limit, depth, account, must_color, failures);
      if (!must_color || queue.stuck.empty()) break;
      std::vector<Item> left = claim(std::move(queue.stuck), pending);
      // A claim may have opened colors, with which a search can succeed after all.
      int32_t before =
          std::exchange(limit, std::max(limit, backend_.constraints().policy().limit(coloring_.palette())));
      for (Item task : left)
        limit > before ? pending.push_back({task.vertex, task.other, kNoColor}) : overflowing.push_back(task);
    }
    for (Item task : overflowing) failures.push_back(task.vertex);
    if (!overflowing.empty()) overflow(std::move(overflowing));
    return failures;
  }

  // Empties the queue, and returns the new limit.
  int32_t search(SearchQueue& queue, int32_t limit, int32_t depth, Account& account, bool opens_colors,
                 std::vector<int32_t>& failures) {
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
    return limit;
  }

  // Lets those that can evict do so, and adds whom they have evicted to `pending`. Returns the rest.
  std::vector<Item> claim(std::vector<Item> tasks, std::vector<Delta>& pending) {
    Constraints constraints = backend_.constraints().view();
    SearchQueue queue{{}, kFirstWidth};
    for (Item task : tasks) (constraints.can_evict(task.vertex) ? queue.tasks : queue.stuck).push_back(task);
    while (!queue.tasks.empty()) {
      size_t mark = coloring_.mark();
      search_.run_claims(queue, false);
      std::vector<int32_t> moved;
      for (size_t at = mark; at < coloring_.mark(); ++at) moved.push_back(coloring_.log()[at].vertex);
      if (moved.empty()) continue;
      std::vector<Delta> evicted;
      for (const PeeledVertex& holder : search_.find_conflicts(moved, nullptr)) {
        evicted.push_back({holder.vertex, holder.color, kNoColor});
      }
      coloring_.apply(evicted);
      pending.insert(pending.end(), evicted.begin(), evicted.end());
    }
    return std::move(queue.stuck);
  }

  void overflow(std::vector<Item> tasks) {
    keep_first_of_each(tasks);
    for (SearchQueue queue{std::move(tasks), kFirstWidth}; !queue.tasks.empty();) search_.run_claims(queue, true);
  }

  // On a tie, the lowest id comes last.
  std::vector<Item> by_rising_degree(std::vector<Delta> pending) {
    keep_first_of_each(pending);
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
