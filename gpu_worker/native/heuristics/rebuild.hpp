// Colors the graph's core again, when local repairs have let the palette drift: afresh, and then by local search.
//
// The new coloring is adopted only if it saves enough colors, and then as many vertices as possible keep the color they
// had. Constraints make the colors differ from each other, so with any, the core is not colored afresh and renamed: a
// local search starts from the colors that it has.
#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "color_search.hpp"
#include "few_changes.hpp"
#include "graph_access.hpp"
#include "partial_coloring.hpp"
#include "static_coloring.hpp"

namespace chroma {

// `Cores` fetches the k-core, or null if that is too large, and applies new colors for one. Each step adopts what it
// finds and lowers the goal, so the graph is properly colored between any two.
template <class Cores>
class Rebuild {
 public:
  Rebuild(Cores cores, RebuildGoal goal) : cores_(std::move(cores)), goal_(goal) {}

  RebuildResult run() {
    if (int32_t cap = cores_.constraints().policy.cap) {
      lower_overflow(cap);
    } else if (goal_.is_constrained) {
      anneal_for_fewer_colors();
    } else {
      if (goal_.is_afresh) color_afresh();
      search_for_fewer_colors();
    }
    return result_;
  }

 private:
  using CorePointer = std::shared_ptr<typename decltype(std::declval<Cores>().fetch(0))::element_type>;

  static constexpr int64_t kMaxSearchEntries = 1 << 26;    // of vertices times colors, beyond the core's own size
  static constexpr int64_t kLongSearchUnderCap = 1 << 23;  // less is best spent on annealing alone
  static constexpr int64_t kAnnealingCost = 2;             // of a unit of its work, in those of the other searches

  bool can_gain() const { return goal_.cost >= goal_.lower_bound; }

  void note_adopted(int32_t cost) {
    result_.is_adopted = true;
    result_.cost = cost;
    goal_.cost = cost - 1;
  }

  // Steps that follow each other mostly ask for the same core.
  CorePointer fetch(int32_t k) {
    if (fetched_ && fetched_->k() == k) return fetched_;
    fetched_ = nullptr;
    fetched_ = cores_.fetch(k);
    if (fetched_) result_.work += fetched_->work();
    return fetched_;
  }

  void apply(const CorePointer& core, const std::vector<int32_t>& colors, int32_t palette) {
    fetched_ = nullptr;  // it has the colors from before
    cores_.apply(*core, colors, palette);
  }

  static int64_t ends_of(const CorePointer& core) {
    return static_cast<int64_t>(core->rows().starts[core->rows().size()]);
  }

  static std::vector<int32_t> colors_of(const CorePointer& core) {
    std::vector<int32_t> colors;
    for (const PeeledVertex& vertex : core->vertices()) colors.push_back(vertex.color);
    return colors;
  }

  // A small core has given up all that it will long before `work` is spent.
  static int64_t worth_spending(int64_t work, const CorePointer& core) {
    int64_t size = std::min<int64_t>(ends_of(core) * static_cast<int64_t>(core->rows().size()), INT32_MAX);
    return std::min(work, 2048 * (size + 1));
  }

  // DSATUR and iterated greedy. A core that takes fewer than k colors suggests a smaller k, whose core is larger.
  void color_afresh() {
    CorePointer best;
    StaticColoring plan;
    for (int32_t most = goal_.cost, k = most; k >= goal_.lower_bound;) {
      CorePointer core = fetch(k);
      if (!core) break;
      StaticColoring fresh = dsatur(core->rows(), goal_.passes ? 2 * most : most);
      if (fresh.palette > (goal_.passes ? 2 * most : most)) break;
      for (int pass = 0; pass < goal_.passes && fresh.palette > goal_.lower_bound; ++pass) {
        iterate_greedy(core->rows(), fresh, pass);
      }
      int32_t needed = fresh.palette;
      if (needed > most) break;
      best = core;
      plan = {std::move(fresh.colors), std::max(needed, k)};
      if (needed >= k || k == goal_.lower_bound) break;
      most = k - 1;
      k = std::max(needed, goal_.lower_bound);
    }
    if (!best) return;
    rename_and_apply(best, std::move(plan.colors), plan.palette);
    note_adopted(plan.palette);
  }

  // From the colors that the graph has. A core serves down to its own k, and then a larger one takes over.
  void search_for_fewer_colors() {
    int64_t passes = goal_.is_afresh ? 0 : goal_.passes;
    for (int64_t end = goal_.search; can_gain() && (result_.searched < end || passes);) {
      CorePointer core = core_to_search(end - result_.searched);
      if (!core) return;
      end += std::exchange(passes, 0) * ends_of(core);
      if (end - result_.searched < 4 * ends_of(core)) return;
      SearchGraph graph(core->rows());
      int32_t floor = std::max(core->k(), goal_.lower_bound);
      ColorSearch search(graph, colors_of(core), goal_.cost + 1, floor, graph.ends() + end);
      result_.searched += 2 * graph.ends() + search.run(worth_spending(end - result_.searched, core));
      if (search.palette() > goal_.cost) return;
      rename_and_apply(core, search.colors(), search.palette());
      note_adopted(search.palette());
      if (search.palette() > floor) return;
    }
  }

  // The core of the lower bound can save the most. That of the goal is smaller, and is all that little work can use.
  CorePointer core_to_search(int64_t work) {
    CorePointer core = fetch(goal_.cost);
    if (!core || core->k() <= goal_.lower_bound || work < 512 * core->work()) return core;
    CorePointer wider = fetch(goal_.lower_bound);
    return wider && work >= 128 * wider->work() ? wider : core;
  }

  void anneal_for_fewer_colors() {
    // One success may leave thousands of colors empty, which a list had reached over.
    while (can_gain() && anneal(goal_.cost, 0, 0)) note_adopted(std::min(goal_.cost, cores_.palette()));
  }

  void lower_overflow(int32_t cap) {
    if (goal_.search >= kLongSearchUnderCap && goal_.lower_bound == 0) search_under_cap(cap, goal_.search * 2 / 3);
    if (!can_gain()) return;
    if (std::optional<int32_t> overflow = anneal(cap, goal_.cost, goal_.lower_bound)) note_adopted(*overflow);
  }

  // Where the cap may be enough, looks for a coloring as if there were none. Its colors must be interchangeable.
  void search_under_cap(int32_t cap, int64_t work) {
    CorePointer core = fetch(cap);
    if (!core || work < 128 * ends_of(core)) return;
    Constraints constraints = cores_.constraints();
    for (const PeeledVertex& vertex : core->vertices()) {
      if (constraints.is_constrained(vertex.vertex)) return;
    }
    StaticColoring fresh = dsatur(core->rows(), 3 * cap);
    if (fresh.palette > 3 * cap) return;
    SearchGraph graph(core->rows());
    ColorSearch search(graph, std::move(fresh.colors), fresh.palette, cap, graph.ends() + work);
    result_.searched += search.run(worth_spending(work, core));
    std::vector<int32_t> colors = search.largest_classes(cap);
    auto overflow = static_cast<int32_t>(std::count(colors.begin(), colors.end(), kNoColor));
    if (overflow > goal_.cost) return;
    rename_and_apply(core, std::move(colors), cap);
    note_adopted(overflow);
  }

  // In multiples of the core's size. After a first load it goes by the passes, and later by what has been earned.
  int64_t annealing_work(int64_t size) const {
    if (!goal_.earned) return size * ((goal_.is_afresh ? 48 : 0) + 4 * goal_.passes);
    return std::clamp(64 * goal_.earned, size * (4 + 8 * goal_.passes), size * 512);
  }

  // Adopts a coloring with k colors if it finds one that leaves at most `most` vertices over, and returns how many.
  std::optional<int32_t> anneal(int32_t k, int32_t most, int32_t lower_bound) {
    CorePointer core = fetch(k);
    if (!core) return {};
    int64_t ends = ends_of(core), entries = static_cast<int64_t>(core->rows().size()) * k;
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
    // Without a cap another annealing may follow, for one color less.
    int64_t search = worth_spending((goal_.search - result_.searched) / (constraints.policy.cap ? 1 : 2), core);
    int64_t work = annealing_work(ends + entries), more = std::max<int64_t>(search / kAnnealingCost - work, 0);
    partial.improve(work + more, lower_bound, ends);
    more = std::clamp<int64_t>(partial.work() - work, 0, more);
    result_.work += partial.work() - more;
    result_.searched += more * kAnnealingCost;
    if (partial.uncolored() > most) return {};
    std::vector<int32_t> colors = partial.colors();
    give_back_old_colors(core->rows(), colors, old_colors, k);
    apply(core, colors, k);
    return static_cast<int32_t>(partial.uncolored());
  }

  void rename_and_apply(const CorePointer& core, std::vector<int32_t> colors, int32_t palette) {
    std::vector<int32_t> old_colors = colors_of(core);
    rename_to_overlap(colors, old_colors, palette);
    give_back_old_colors(core->rows(), colors, old_colors, palette);
    apply(core, colors, palette);
  }

  Cores cores_;
  RebuildGoal goal_;
  RebuildResult result_{};
  CorePointer fetched_;
};

}  // namespace chroma
