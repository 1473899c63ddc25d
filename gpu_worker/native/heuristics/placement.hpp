// Colors the vertices that the kernels left pending: with a free color, else by a search, else with a new color.
//
// The highest degree goes first, so a batch that leaves many of them is colored as largest-first would color it.
#pragma once

#include <algorithm>
#include <vector>

#include "../radix_sort.hpp"
#include "search.hpp"

namespace chroma {

class Placement {
 public:
  // Without `spreads`, a vertex always takes its lowest free color.
  Placement(HostColoring& coloring, Search& search, const Effort& effort, bool spreads)
      : coloring_(coloring), search_(search), effort_(effort), account_(effort.search), spreads_(spreads) {}

  int64_t total_work() const { return account_.total_spent(); }
  void note(int64_t changes) { account_.earn(changes); }

  // The colors below `limit` are open. Returns the last vertex that had to open another, or Coloring::kNobody.
  int32_t run(std::vector<Delta> deltas, int32_t limit) {
    int32_t opener = HostColoring::kNone;
    if (deltas.empty()) return opener;
    // A first load is colored afresh right after this, so a search would be wasted.
    bool searches = limit > 0 && effort_.depth > 0;
    std::vector<Pending> pending = by_falling_degree(std::move(deltas));
    for (size_t at = 0, prefetched = 0; at < pending.size(); ++at) {
      if (at % kScanBurst == 0) {
        auto vertex = [&](size_t ahead) { return pending[at + ahead].vertex; };
        prefetch_scans(coloring_.graph(), std::min(kScanBurst, pending.size() - at), vertex);
      }
      const Pending& next = pending[at];
      // Packing colors tightly matters only among vertices that could run out of them.
      bool roomy = spreads_ && next.degree < static_cast<uint32_t>(limit);
      int32_t color = search_.free_color(next.vertex, limit, roomy ? Search::spread(limit) : 0);
      if (color == kNoColor && searches) {
        if (at >= prefetched && coloring_.is_remote()) prefetched = prefetch_rows(pending, at, limit);
        if (search(next, limit)) continue;
      }
      if (color == kNoColor) {
        color = limit++;
        opener = next.vertex;
      }
      coloring_.set(next.vertex, color);
    }
    return opener;
  }

 private:
  struct Pending {
    int32_t vertex;
    int32_t old_color;
    uint32_t degree;
  };

  std::vector<Pending> by_falling_degree(std::vector<Delta> deltas) {
    radix_sort(deltas, [](const Delta& delta) { return delta.vertex; });
    std::vector<int32_t> vertices(deltas.size());
    std::transform(deltas.begin(), deltas.end(), vertices.begin(), [](const Delta& delta) { return delta.vertex; });
    coloring_.fetch(vertices);
    std::vector<Pending> pending;
    pending.reserve(deltas.size());
    uint32_t maximum = 0;
    for (const Delta& delta : deltas) {
      pending.push_back({delta.vertex, delta.old_color, coloring_[delta.vertex].degree});
      maximum = std::max(maximum, pending.back().degree);
    }
    radix_sort(pending, [&](const Pending& item) { return maximum - item.degree; });
    return pending;
  }

  // Prefetches for the next searches, and returns their end. Much further ahead, the colors will be others by then.
  size_t prefetch_rows(const std::vector<Pending>& pending, size_t start, int32_t limit) {
    size_t end = std::min(pending.size(), start + 256);
    std::vector<Item> open;
    for (size_t at = start; at < end; ++at) open.push_back({pending[at].vertex, pending[at].old_color});
    search_.prefetch_rows(std::move(open), limit, std::min(account_.balance(), 2 * effort_.search.savings));
    return end;
  }

  bool search(const Pending& pending, int32_t limit) {
    // One hopeless vertex must leave something for the next.
    Budget budget(std::min(account_.balance(), effort_.search.savings) / 2);
    bool placed = search_.place(pending.vertex, pending.old_color, limit, budget);
    account_.charge(budget);
    return placed;
  }

  HostColoring& coloring_;
  Search& search_;
  const Effort& effort_;
  Account account_;
  bool spreads_;
};

}  // namespace chroma
