// What a Rebuild asks of a graph: its cores, and to take over a core's new colors.
#pragma once

#include <map>
#include <memory>
#include <vector>

#include "core.hpp"
#include "search.hpp"

namespace chroma {

class BackendCores {
 public:
  BackendCores(Backend& backend, HostColoring& coloring, Search& search)
      : backend_(backend), coloring_(coloring), search_(search) {}

  int32_t palette() const { return coloring_.palette(); }
  Constraints constraints() const { return backend_.constraints().view(); }
  std::unique_ptr<Core> fetch(int32_t k) {
    return backend_.fetch_core(k) ? std::make_unique<Core>(backend_, k) : nullptr;
  }

  // Gives the core these colors. A vertex without one overflows, and keeps its color if it did so before.
  void apply(Core& core, const std::vector<int32_t>& colors, int32_t palette) {
    const std::vector<PeeledVertex>& vertices = core.vertices();
    SearchQueue overflowing{{}, kFirstWidth};
    std::vector<Delta> deltas;
    std::vector<int32_t> recolored;
    for (size_t at = 0; at < vertices.size(); ++at) {
      auto [vertex, old_color, degree] = vertices[at];
      if (colors[at] == old_color || (colors[at] == kNoColor && old_color >= palette)) continue;
      deltas.push_back({vertex, old_color, colors[at]});
      colors[at] == kNoColor ? overflowing.tasks.push_back({vertex, kNoColor}) : recolored.push_back(vertex);
    }
    coloring_.apply(deltas);
    put_back(core, std::move(recolored), palette);
    while (!overflowing.tasks.empty()) search_.run_claims(overflowing, true);
  }

 private:
  static constexpr size_t kFirstWidth = 1024;

  // Colors the peeled vertices that the core's new colors leave in conflict or outside the palette, the last wave
  // first. One without a free color takes that of neighbors from earlier waves, which then wait for their own turn.
  void put_back(Core& core, std::vector<int32_t> recolored, int32_t palette) {
    std::map<int32_t, std::vector<Item>> waiting;  // by wave
    auto evict = [&](const std::vector<PeeledVertex>& found) {
      std::vector<Delta> deltas;
      for (const PeeledVertex& vertex : found) {
        if (vertex.rank == kNeverPeeled) continue;  // it overflows
        deltas.push_back({vertex.vertex, vertex.color, kNoColor});
        waiting[vertex.rank].push_back({vertex.vertex, kNoColor});
      }
      coloring_.apply(deltas);
    };

    PinnedArray<PeeledVertex> room;
    std::vector<PeeledVertex> outside = backend_.gather(room, [&](Appender<PeeledVertex> list) {
      backend_.run(backend_.vertex_count(), FindHighColors{palette, core.waves(), list});
    });
    keep_first_of_each(outside);
    evict(outside);
    for (;;) {
      evict(search_.find_conflicts(recolored, core.waves()));
      if (waiting.empty()) return;

      auto last = waiting.extract(std::prev(waiting.end()));
      SearchQueue queue{std::move(last.mapped()), kFirstWidth};
      recolored.clear();
      for (size_t at = 0; last.key() > 0 && at < queue.tasks.size(); ++at) recolored.push_back(queue.tasks[at].vertex);
      backend_.fetch_rows(queue.tasks);
      SearchRules rules{palette, 0, UINT32_MAX, true, core.waves()};
      for (Budget none(0); !queue.tasks.empty();) search_.run_round(queue, rules, 0, none);
    }
  }

  Backend& backend_;
  HostColoring& coloring_;
  Search& search_;
};

}  // namespace chroma
