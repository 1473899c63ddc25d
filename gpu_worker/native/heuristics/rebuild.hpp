// Colors the graph's core afresh, when local repairs have let the palette drift.
//
// The new coloring is adopted only if it saves enough colors, and then as many vertices as possible keep the color they
// had. Constraints make the colors differ from each other, so with any, the core is not colored afresh and renamed: a
// local search starts from the colors that it has.
#pragma once

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "../radix_sort.hpp"
#include "graph_access.hpp"
#include "partial_coloring.hpp"
#include "static_coloring.hpp"
#include "tabu_coloring.hpp"

namespace chroma {

// `Cores` fetches the k-core, or null if that is too large, and applies new colors for one.
template <class Cores>
class Rebuild {
 public:
  explicit Rebuild(Cores cores) : cores_(std::move(cores)) {}

  RebuildResult run(RebuildGoal goal) {
    work_ = 0;
    if (int32_t cap = cores_.constraints().policy.cap) {
      std::optional<int32_t> overflow = search_core(cap, goal.cost, goal.lower_bound, goal);
      return {overflow.has_value(), overflow.value_or(0), work_};
    }
    if (goal.is_constrained) {
      int32_t reached = goal.cost + 1;
      // One success may leave thousands of colors empty, which a list had reached over.
      for (int32_t k = goal.cost; k >= goal.lower_bound && search_core(k, 0, 0, goal);
           k = std::min(k, cores_.palette()) - 1) {
        reached = k;
      }
      return {reached <= goal.cost, reached, work_};
    }
    CoreColoring plan = make_plan(goal.cost, goal.lower_bound, goal.passes);
    if (plan.core) adopt(plan);
    return {plan.core != nullptr, plan.palette, work_};
  }

  // Takes away one color after another by tabu search, from those that the core has. No vertex may be constrained.
  RebuildResult run_tabu(RebuildGoal goal, int64_t work) {
    CoreColoring plan{cores_.fetch(goal.cost), {}, 0};
    if (!plan.core) return {false, 0, 0};
    const Csr& rows = plan.core->rows();
    for (const PeeledVertex& vertex : plan.core->vertices()) plan.fresh.colors.push_back(vertex.color);
    int64_t spent = 0;
    for (int32_t k = goal.cost; k >= goal.lower_bound && spent < work && rows.size() * k <= kMaxTabuEntries; --k) {
      TabuColoring tabu(rows, plan.fresh.colors, k);
      bool is_found = tabu.run(work - spent);
      spent += tabu.work();
      if (!is_found) break;
      plan.fresh.colors = tabu.colors();
      plan.palette = k;
    }
    if (plan.palette) adopt(plan);
    return {plan.palette != 0, plan.palette, spent};
  }

 private:
  static constexpr size_t kMaxTabuEntries = 1 << 23;     // of vertices times colors
  static constexpr int64_t kMaxSearchEntries = 1 << 26;  // of vertices times colors, beyond the core's own size

  struct CoreColoring {
    decltype(std::declval<Cores>().fetch(0)) core;
    StaticColoring fresh;
    int32_t palette;
  };

  // A core that takes fewer than k colors suggests a smaller k, whose core is larger.
  CoreColoring make_plan(int32_t goal, int32_t lower_bound, int passes) {
    CoreColoring best{};
    for (int32_t k = goal;;) {
      auto core = cores_.fetch(k);
      if (!core) return best;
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
    auto core = cores_.fetch(k);
    if (!core) return {};
    work_ += core->work();
    int64_t ends = static_cast<int64_t>(core->rows().starts[core->rows().size()]);
    int64_t entries = static_cast<int64_t>(core->rows().size()) * k;
    if (entries > ends + kMaxSearchEntries) return {};

    Constraints constraints = cores_.constraints();
    std::vector<ColorMask> masks;
    std::vector<int32_t> old_colors;
    for (auto [vertex, color, degree] : core->vertices()) {
      ColorMask mask = constraints.policy.cap ? constraints.mask(vertex) : constraints.mask_to_move(vertex, color, k);
      bool stays = constraints.tenure(vertex, color) >= Tenure::kHeld;
      if (stays && color >= k) return {};
      old_colors.push_back(mask.has(color) ? color : kNoColor);
      masks.push_back(stays ? ColorMask{nullptr, 0, 0} : mask);
    }
    PartialColoring partial(core->rows(), old_colors, masks, k);
    partial.improve(search_work(ends + entries, goal), lower_bound, ends);
    work_ += partial.work();
    if (partial.uncolored() > most) return {};
    std::vector<int32_t> colors = partial.colors();
    give_back_old_colors(core->rows(), colors, old_colors, k);
    cores_.apply(*core, colors, k);
    return static_cast<int32_t>(partial.uncolored());
  }

  void adopt(CoreColoring& plan) {
    const std::vector<PeeledVertex>& vertices = plan.core->vertices();
    std::vector<int32_t>& colors = plan.fresh.colors;
    std::vector<int32_t> old_colors(vertices.size());
    for (size_t at = 0; at < vertices.size(); ++at) old_colors[at] = vertices[at].color;
    rename_to_overlap(colors, old_colors, plan.palette);
    give_back_old_colors(plan.core->rows(), colors, old_colors, plan.palette);
    cores_.apply(*plan.core, colors, plan.palette);
  }

  // Pairs new classes with old colors, the largest overlaps first.
  static void rename_to_overlap(std::vector<int32_t>& colors, const std::vector<int32_t>& old_colors, int32_t palette) {
    std::vector<uint64_t> pairs;  // a class in the high half, and a color in the low
    for (size_t at = 0; at < colors.size(); ++at) {
      if (old_colors[at] < palette) pairs.push_back(uint64_t(colors[at]) << 32 | old_colors[at]);
    }
    radix_sort(pairs);
    std::vector<std::pair<uint64_t, size_t>> overlaps;
    for (uint64_t pair : pairs) {
      if (overlaps.empty() || overlaps.back().first != pair) overlaps.push_back({pair, 0});
      ++overlaps.back().second;
    }
    radix_sort(overlaps, [&](const auto& overlap) { return pairs.size() - overlap.second; });
    std::vector<int32_t> names(palette, kNoColor);
    std::vector<bool> given(palette);
    for (auto [pair, count] : overlaps) {
      int32_t &name = names[pair >> 32], color = static_cast<int32_t>(pair);
      if (name == kNoColor && !given[color]) given[name = color] = true;
    }
    int32_t spare = 0;
    for (int32_t& name : names) {
      for (; name == kNoColor; ++spare) name = given[spare] ? kNoColor : spare;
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

  Cores cores_;
  int64_t work_ = 0;
};

}  // namespace chroma
