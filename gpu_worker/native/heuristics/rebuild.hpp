// Colors the graph's core afresh, when local repairs have let the palette drift.
//
// The new coloring is adopted only if it saves enough colors, and then as many vertices as possible keep the color they
// had.
#pragma once

#include <algorithm>
#include <map>
#include <memory>
#include <utility>
#include <vector>

#include "core.hpp"
#include "graph_access.hpp"
#include "search.hpp"
#include "static_coloring.hpp"

namespace chroma {

class Rebuild {
 public:
  Rebuild(Backend& backend, HostColoring& coloring, Search& search)
      : backend_(backend), coloring_(coloring), search_(search) {}

  RebuildResult run(RebuildGoal goal) {
    work_ = 0;
    CoreColoring plan = make_plan(goal.palette, goal.lower_bound, goal.passes);
    if (plan.core) adopt(plan);
    return {plan.core ? plan.palette : 0, work_};
  }

 private:
  struct CoreColoring {
    std::unique_ptr<Core> core;
    StaticColoring fresh;
    int32_t palette;
  };

  // A core that takes fewer than k colors suggests a smaller k, whose core is larger.
  CoreColoring make_plan(int32_t goal, int32_t lower_bound, int passes) {
    CoreColoring best{};
    for (int32_t k = goal;;) {
      if (!backend_.fetch_core(k)) return best;
      auto core = std::make_unique<Core>(backend_, k);
      work_ += core->work();
      StaticColoring fresh = dsatur(core->rows(), passes ? 2 * goal : goal);
      if (fresh.palette > (passes ? 2 * goal : goal)) return best;
      for (int pass = 0; pass < passes && fresh.palette > lower_bound; ++pass) {
        iterate_greedy(core->rows(), fresh, pass);
      }
      int32_t needed = fresh.palette;
      if (needed > goal) return best;
      best = {std::move(core), std::move(fresh), std::max(needed, k)};
      if (needed >= k || k == lower_bound) return best;
      goal = k - 1;
      k = std::max(needed, lower_bound);
    }
  }

  void adopt(CoreColoring& plan) {
    const std::vector<PeeledVertex>& vertices = plan.core->vertices();
    std::vector<int32_t>& colors = plan.fresh.colors;
    std::vector<int32_t> old_colors(vertices.size());
    for (size_t at = 0; at < vertices.size(); ++at) old_colors[at] = vertices[at].color;
    rename_to_overlap(colors, old_colors, plan.palette);
    give_back_old_colors(plan.core->rows(), colors, old_colors, plan.palette);
    std::vector<Delta> deltas;
    std::vector<int32_t> recolored;
    for (size_t at = 0; at < vertices.size(); ++at) {
      if (colors[at] == old_colors[at]) continue;
      deltas.push_back({vertices[at].vertex, old_colors[at], colors[at]});
      recolored.push_back(vertices[at].vertex);
    }
    coloring_.apply(deltas);
    put_back(*plan.core, std::move(recolored), plan.palette);
  }

  // Pairs new classes with old colors, the largest overlaps first.
  static void rename_to_overlap(std::vector<int32_t>& colors, const std::vector<int32_t>& old_colors, int32_t palette) {
    std::vector<int32_t> overlaps(size_t{1} * palette * palette);
    for (size_t at = 0; at < colors.size(); ++at) {
      if (old_colors[at] < palette) ++overlaps[size_t{1} * colors[at] * palette + old_colors[at]];
    }
    std::vector<size_t> pairs(overlaps.size());
    std::iota(pairs.begin(), pairs.end(), 0);
    std::stable_sort(pairs.begin(), pairs.end(), [&](size_t a, size_t b) { return overlaps[a] > overlaps[b]; });
    std::vector<int32_t> names(palette, kNoColor);
    std::vector<bool> given(palette);
    for (size_t pair : pairs) {
      if (names[pair / palette] != kNoColor || given[pair % palette]) continue;
      names[pair / palette] = static_cast<int32_t>(pair % palette);
      given[pair % palette] = true;
    }
    for (int32_t& color : colors) color = names[color];
  }

  // One vertex's return can make room for another's, hence the passes.
  static void give_back_old_colors(const Csr& rows, std::vector<int32_t>& colors,
                                   const std::vector<int32_t>& old_colors, int32_t palette) {
    for (int pass = 0; pass < 3; ++pass) {
      for (size_t vertex = rows.size(); vertex--;) {
        int32_t old_color = old_colors[vertex];
        auto holds_it = [&](int32_t neighbor) { return colors[neighbor] == old_color; };
        if (old_color == colors[vertex] || old_color >= palette) continue;
        if (std::none_of(rows[vertex].begin(), rows[vertex].end(), holds_it)) colors[vertex] = old_color;
      }
    }
  }

  // Colors the peeled vertices that the core's new colors leave in conflict or outside the palette, the last wave
  // first. One without a free color takes that of neighbors from earlier waves, which then wait for their own turn.
  void put_back(Core& core, std::vector<int32_t> recolored, int32_t palette) {
    std::map<int32_t, std::vector<Item>> waiting;  // by wave
    PinnedArray<int32_t> sent;
    PinnedArray<PeeledVertex> room;
    auto evict = [&](auto&& launch) {
      std::vector<PeeledVertex> found = backend_.gather(room, launch);
      keep_first_of_each(found);
      std::vector<Delta> deltas;
      for (const PeeledVertex& vertex : found) {
        deltas.push_back({vertex.vertex, vertex.color, kNoColor});
        waiting[vertex.rank].push_back({vertex.vertex, kNoColor});
      }
      coloring_.apply(deltas);
    };

    evict([&](Appender<PeeledVertex> list) {
      backend_.run(backend_.vertex_count(), FindHighColors{palette, core.waves(), list});
    });
    for (;;) {
      std::copy(recolored.begin(), recolored.end(), sent.fit_transfer(backend_.executor(), recolored.size()));
      evict([&](Appender<PeeledVertex> list) {
        backend_.run(recolored.size(), FindConflicts{sent.data(), core.waves(), list});
      });
      if (waiting.empty()) return;

      auto last = waiting.extract(std::prev(waiting.end()));
      SearchQueue queue{std::move(last.mapped()), 1024};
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
  int64_t work_ = 0;
};

}  // namespace chroma
