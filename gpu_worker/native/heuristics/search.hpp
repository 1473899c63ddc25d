// Runs rounds of searches, in which many vertices look for a color at once. kernels/search.hpp has the kernels.
#pragma once

#include <algorithm>
#include <vector>

#include "budget.hpp"
#include "coloring.hpp"

namespace chroma {

// The vertices that still need a color, as (vertex, its color before the batch), with the highest priority last.
struct SearchQueue {
  std::vector<Item> tasks;
  size_t width;  // how many search in the next round
};

class Search {
 public:
  Search(Backend& backend, HostColoring& coloring) : backend_(backend), coloring_(coloring) {}

  // Runs one round, and takes the vertices that it has placed off the queue. The first search may spend `first_budget`,
  // and the others share what that leaves of `budget`. Returns the first vertex that failed, which also leaves the
  // queue, or kNoVertex.
  int32_t run_round(SearchQueue& queue, const SearchRules& rules, int64_t first_budget, Budget& budget) {
    Executor& executor = backend_.executor();
    size_t count = std::min({queue.tasks.size(), queue.width, max_width(rules)});
    first_budget = std::min<int64_t>(first_budget, INT32_MAX);
    int64_t share =
        std::min<int64_t>(first_budget / 8, (budget.left() - first_budget) / std::max<size_t>(count - 1, 1));
    std::copy_n(queue.tasks.rbegin(), count, tasks_.fit_transfer(executor, count));
    queue.tasks.resize(queue.tasks.size() - count);

    uint32_t capacity = max_moves(rules);
    Chains chains{chains_.fit(executor, count), moves_.fit(executor, count * capacity), uint32_t(count), capacity};
    uint16_t* buckets = buckets_.fit(executor, count * capacity);
    uint64_t* holders = holders_.fit(executor, count * rules.limit);
    Propose propose{chains, tasks_.data(), rules, {}, buckets, holders, uint32_t(first_budget), uint32_t(share), false};
    do {
      propose.missing = backend_.missing_rows();
      backend_.run(count, propose, rules.depth);
      propose.is_resumed = true;
    } while (backend_.fetch_missing_rows());

    uint64_t* counters = backend_.fresh_counters();
    if (count > 1) {
      backend_.run(count, Reserve{chains, counters + 1});
      backend_.run(count, CheckChains{chains, counters + 1}, rules.depth);
    }
    SearchResult* results = results_.fit_transfer(executor, count);
    backend_.run(count, Commit{chains, results, made_.fit(executor, count * capacity), counters});
    size_t made = backend_.read_counters()[0];
    executor.stats.bytes += made * sizeof(Delta);
    coloring_.record(made_.data(), made);
    return requeue(queue, count, budget);
  }

 private:
  static constexpr size_t kMinWidth = 4;
  // Searches that must be repeated pay an eighth. In full, they left too little for the rest, which then opened colors.
  static constexpr uint32_t kRetryDiscount = 8;

  static uint32_t max_moves(const SearchRules& rules) {
    return rules.depth ? std::clamp(8 << rules.depth, 128, 1024) : 1;
  }

  // This bounds the scratch memory to about 12 MB.
  static size_t max_width(const SearchRules& rules) {
    return std::clamp<size_t>((1 << 20) / (rules.limit + 1), 1, std::min((1u << 18) / max_moves(rules), 1u << 14));
  }

  int32_t requeue(SearchQueue& queue, size_t count, Budget& budget) const {
    auto is_failure = [](const SearchResult& result) { return result.status == SearchStatus::kFailed; };
    size_t failure = std::find_if(results_.data(), results_.data() + count, is_failure) - results_.data();
    size_t placed = 0;
    for (size_t at = count; at--;) {
      bool is_placed = results_[at].status == SearchStatus::kPlaced;
      bool tries_again = !is_placed && at != failure;
      budget.spend(results_[at].work / (tries_again ? kRetryDiscount : 1));
      placed += is_placed;
      if (tries_again) queue.tasks.push_back(tasks_[at]);
    }
    // The round widens while few chains touch, and narrows where most of its searches are in vain.
    queue.width = std::max(kMinWidth, (4 * placed >= 3 * count ? 4 : 2) * placed);
    return failure < count ? tasks_[failure].vertex : kNoVertex;
  }

  Backend& backend_;
  HostColoring& coloring_;
  PinnedArray<Item> tasks_;
  PinnedArray<SearchResult> results_;
  PinnedArray<Delta> made_;
  ScratchArray<Chains::Chain> chains_;
  ScratchArray<ChainMove> moves_;
  ScratchArray<uint16_t> buckets_;
  ScratchArray<uint64_t> holders_;
};

}  // namespace chroma
