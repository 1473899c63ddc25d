// Colors the graph's core afresh, when local repairs have let the palette drift.
//
// The new coloring is adopted only if it saves enough colors, and then as many vertices as possible keep the color they
// had. Constraints make the colors differ from each other, so with any, the core is not colored afresh and renamed: a
// local search starts from the colors that it has.
#pragma once

#include <algorithm>
#include <map>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "core.hpp"
#include "graph_access.hpp"
#include "partial_coloring.hpp"
#include "search.hpp"
#include "static_coloring.hpp"

namespace chroma {

class Rebuild {
 public:
  Rebuild(Backend& backend, HostColoring& coloring, Search& search)
      : backend_(backend), coloring_(coloring), search_(search) {}

  RebuildResult run(RebuildGoal goal) {
    work_ = 0;
    if (int32_t cap = backend_.constraints().policy().cap) {
      std::optional<int32_t> overflow = search_core(cap, goal.cost, goal.lower_bound, goal);
      return {overflow.has_value(), overflow.value_or(0), work_};
    }
    if (goal.is_constrained) {
      int32_t k = goal.cost;
      while (k >= goal.lower_bound && search_core(k, 0, 0, goal)) --k;
      return {k < goal.cost, k + 1, work_};
    }
    CoreColoring plan = make_plan(goal.cost, goal.lower_bound, goal.passes);
    if (plan.core) adopt(plan);
    return {plan.core != nullptr, plan.palette, work_};
  }

 private:
  static constexpr size_t kFirstWidth = 1024;
  static constexpr int64_t kMaxSearchEntries = 1 << 26;  // of vertices times colors, beyond the core's own size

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

  // In multiples of the core's size. After a first load it goes by the passes, and later by what has been earned.
  static int64_t search_work(int64_t size, const RebuildGoal& goal) {
    if (!goal.earned) return size * (48 + 4 * goal.passes);
    return std::clamp(64 * goal.earned, size * (4 + 8 * goal.passes), size * 512);
  }

  // Adopts a coloring with k colors if it finds one that leaves at most `most` vertices over, and returns how many.
  std::optional<int32_t> search_core(int32_t k, int32_t most, int32_t lower_bound, const RebuildGoal& goal) {
    if (!backend_.fetch_core(k)) return {};
    Core core(backend_, k);
    work_ += core.work();
    int64_t ends = static_cast<int64_t>(core.rows().starts[core.rows().size()]);
    int64_t entries = static_cast<int64_t>(core.rows().size()) * k;
    if (entries > ends + kMaxSearchEntries) return {};

    Constraints constraints = backend_.constraints().view();
    std::vector<ColorMask> masks;
    std::vector<int32_t> old_colors;
    for (auto [vertex, color, degree] : core.vertices()) {
      ColorMask mask = constraints.policy.cap ? constraints.mask(vertex) : constraints.mask_to_move(vertex, color, k);
      bool stays = constraints.tenure(vertex, color) >= Tenure::kHeld;
      if (stays && color >= k) return {};
      old_colors.push_back(mask.has(color) ? color : kNoColor);
      masks.push_back(stays ? ColorMask{nullptr, 0, 0} : mask);
    }
    PartialColoring partial(core.rows(), old_colors, masks, k);
    partial.improve(search_work(ends + entries, goal), lower_bound, ends);
    work_ += partial.work();
    if (partial.uncolored() > most) return {};
    std::vector<int32_t> colors = partial.colors();
    give_back_old_colors(core.rows(), colors, old_colors, k);
    apply(core, colors, k);
    return static_cast<int32_t>(partial.uncolored());
  }

  void adopt(CoreColoring& plan) {
    const std::vector<PeeledVertex>& vertices = plan.core->vertices();
    std::vector<int32_t>& colors = plan.fresh.colors;
    std::vector<int32_t> old_colors(vertices.size());
    for (size_t at = 0; at < vertices.size(); ++at) old_colors[at] = vertices[at].color;
    rename_to_overlap(colors, old_colors, plan.palette);
    give_back_old_colors(plan.core->rows(), colors, old_colors, plan.palette);
    apply(*plan.core, colors, plan.palette);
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
        if (old_color == colors[vertex] || old_color == kNoColor || old_color >= palette) continue;
        if (std::none_of(rows[vertex].begin(), rows[vertex].end(), holds_it)) colors[vertex] = old_color;
      }
    }
  }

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
  int64_t work_ = 0;
};

}  // namespace chroma
