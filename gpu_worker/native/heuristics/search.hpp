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
  size_t width;                  // how many search in the next round
  std::vector<Item> stuck = {};  // those that have failed, and may not open a color
};

class Search {
 public:
  Search(Backend& backend, HostColoring& coloring) : backend_(backend), coloring_(coloring) {}

  // Runs one round, and takes the vertices that it has placed off the queue. The first search may spend `first_budget`,
  // and the others share what that leaves of `budget`. Returns the first vertex that failed, which also leaves the
  // queue, or kNoVertex.
  int32_t run_round(SearchQueue& queue, const SearchRules& rules, int64_t first_budget, Budget& budget) {
    Executor& executor = backend_.executor();
    Chains chains = begin_round(queue, max_width(rules), max_moves(rules));
    size_t count = chains.count;
    first_budget = std::min<int64_t>(first_budget, INT32_MAX);
    int64_t share =
        std::min<int64_t>(first_budget / 8, (budget.left() - first_budget) / std::max<size_t>(count - 1, 1));
    uint16_t* buckets = buckets_.fit(executor, count * chains.capacity);
    uint64_t* holders = holders_.fit(executor, count * rules.limit);
    for (bool is_resumed = false; !is_resumed || backend_.fetch_missing_rows(); is_resumed = true) {
      auto propose = [&](auto kernel) {
        kernel = {{chains, tasks_.data(), rules, backend_.missing_rows(), buckets, holders, uint32_t(first_budget),
                   uint32_t(share), is_resumed}};
        backend_.run(count, kernel, rules.depth);
      };
      backend_.constraints().constrains_any() ? propose(ProposeConstrained{}) : propose(Propose{});
    }
    commit(chains, rules.depth);
    return requeue(queue, count, budget);
  }

  // The same for a round of claims, as kernels/claims.hpp has them. The rows of the vertices must have been fetched.
  void run_claims(SearchQueue& queue, bool overflows) {
    Chains chains = begin_round(queue, kMaxWidth, 1);
    backend_.run(chains.count, ProposeClaim{chains, tasks_.data(), overflows});
    commit(chains, false);
    Budget none(0);
    requeue(queue, chains.count, none);
  }

  // The neighbors that have the same color as one of these vertices, each once. `waves` may be null.
  std::vector<PeeledVertex> find_conflicts(const std::vector<int32_t>& vertices, const int32_t* waves) {
    std::copy(vertices.begin(), vertices.end(), asked_.fit_transfer(backend_.executor(), vertices.size()));
    std::vector<PeeledVertex> found = backend_.gather(conflicts_, [&](Appender<PeeledVertex> list) {
      backend_.run(vertices.size(), FindConflicts{asked_.data(), waves, list});
    });
    keep_first_of_each(found);
    return found;
  }

 private:
  static constexpr size_t kMinWidth = 4;
  static constexpr uint32_t kMaxWidth = 1 << 14;
  // Searches that must be repeated pay an eighth. In full, they left too little for the rest, which then opened colors.
  static constexpr uint32_t kRetryDiscount = 8;

  Chains begin_round(SearchQueue& queue, size_t max_count, uint32_t capacity) {
    Executor& executor = backend_.executor();
    size_t count = std::min({queue.tasks.size(), queue.width, max_count});
    std::copy_n(queue.tasks.rbegin(), count, tasks_.fit_transfer(executor, count));
    queue.tasks.resize(queue.tasks.size() - count);
    return {chains_.fit(executor, count), moves_.fit(executor, count * capacity), uint32_t(count), capacity};
  }

  void commit(const Chains& chains, bool whole_warps) {
    Executor& executor = backend_.executor();
    size_t count = chains.count;
    uint64_t* counters = backend_.fresh_counters();
    if (count > 1) {
      backend_.run(count, Reserve{chains, counters + 1});
      backend_.run(count, CheckChains{chains, counters + 1}, whole_warps);
    }
    SearchResult* results = results_.fit_transfer(executor, count);
    backend_.run(count, Commit{chains, results, made_.fit(executor, count * chains.capacity), counters});
    size_t made = backend_.read_counters()[0];
    executor.stats.bytes += made * sizeof(Delta);
    coloring_.record(made_.data(), made);
  }

  static uint32_t max_moves(const SearchRules& rules) {
    return rules.depth ? std::clamp(8 << rules.depth, 128, 1024) : 1;
  }

  // This bounds the scratch memory to about 12 MB.
  static size_t max_width(const SearchRules& rules) {
    return std::clamp<size_t>((1 << 20) / (rules.limit + 1), 1, std::min((1u << 18) / max_moves(rules), kMaxWidth));
  }

  int32_t requeue(SearchQueue& queue, size_t count, Budget& budget) const {
    auto is_failure = [](const SearchResult& result) { return result.status == SearchStatus::kFailed; };
    size_t failure = std::find_if(results_.data(), results_.data() + count, is_failure) - results_.data();
    size_t done = 0;
    for (size_t at = count; at--;) {
      bool is_stuck = results_[at].status == SearchStatus::kStuck;
      bool is_done = is_stuck || results_[at].status == SearchStatus::kPlaced;
      bool tries_again = !is_done && at != failure;
      budget.spend(results_[at].work / (tries_again ? kRetryDiscount : 1));
      done += is_done;
      if (is_stuck) queue.stuck.push_back(tasks_[at]);
      if (tries_again) queue.tasks.push_back(tasks_[at]);
    }
    // The round widens while few chains touch, and narrows where most of its searches are in vain.
    queue.width = std::max(kMinWidth, (4 * done >= 3 * count ? 4 : 2) * done);
    return failure < count ? tasks_[failure].vertex : kNoVertex;
  }

  Backend& backend_;
  HostColoring& coloring_;
  PinnedArray<Item> tasks_;
  PinnedArray<SearchResult> results_;
  PinnedArray<Delta> made_;
  PinnedArray<int32_t> asked_;
  PinnedArray<PeeledVertex> conflicts_;
  ScratchArray<Chains::Chain> chains_;
  ScratchArray<ChainMove> moves_;
  ScratchArray<uint16_t> buckets_;
  ScratchArray<uint64_t> holders_;
};

}  // namespace chroma
