// What follows once every vertex has a color: the claims that constraints give, the lower bound, the tries for fewer
// colors or less overflow, and the balance.
#pragma once

#include "../backend.hpp"
#include "class_balance.hpp"
#include "rebuild_schedule.hpp"
#include "shrink.hpp"

namespace chroma {

class Heuristics {
 public:
  Heuristics(ColoringAccess& graph, LowerBound& bound, AlgorithmOptions algorithm, const Effort& effort)
      : graph_(graph),
        bound_(bound),
        algorithm_(algorithm),
        shrink_(graph, effort),
        rebuild_(graph, effort, algorithm.rebuild_slice),
        balance_(graph, algorithm.max_colors) {}

  int64_t counted_work() const { return shrink_.total_work(); }
  int64_t rebuilds() const { return rebuild_.tries(); }

  // Returns how many vertices overflow.
  int64_t run(const BatchFacts& batch) {
    bool is_new_cap = std::exchange(may_be_new_cap_, false);
    if (algorithm_.paper) {
      bound_.update(batch);
      return 0;
    }
    rebuild_.note(batch.changes);
    if (!may_spread_rebuild(batch)) graph_.abandon_rebuild();
    bool is_shrinking = batch.is_first_load ? improve_first_load(batch) : improve(batch, is_new_cap);
    if (algorithm_.balance) balance_.run(batch.changes, batch.edges, is_shrinking);
    return grant_claims(batch, 0, false);
  }

  // Takes over a graph that was filled from outside. Stored counters, if there are any, are loaded after this.
  void adopt() {
    shrink_.reset_backoff();
    may_be_new_cap_ = true;
  }

  void archive(CounterArchive& archive, int64_t id_bound) {
    shrink_.archive(archive, id_bound);
    bound_.archive(archive, id_bound);
    rebuild_.archive(archive);
  }

  // These counters must be the last of an archive. Formats before 5 lack them all, and an earlier release of format 5
  // lacks those of the local search.
  void archive_constraints(CounterArchive& archive) {
    if (!archive.has_more()) return;
    int32_t cap = algorithm_.max_colors;
    archive.keep(cap);
    archive.keep(may_be_new_cap_);
    may_be_new_cap_ |= cap != algorithm_.max_colors;
    balance_.archive(archive);
    if (archive.has_more()) rebuild_.archive_search(archive);
  }

 private:
  // Returns the overflow.
  int32_t grant_claims(const BatchFacts& batch, int64_t search_ends, bool all) {
    bool is_constrained = algorithm_.max_colors || batch.has_constrained_vertices;
    return is_constrained ? static_cast<int32_t>(graph_.grant_claims(search_ends, all)) : 0;
  }

  int32_t least_overflow() const { return std::max(bound_.size() - algorithm_.max_colors, 0); }

  // A first load is placed as at effort 0, and then each effort in turn goes on from the result of the one below, with
  // steps that keep only a gain. So a higher effort cannot end worse. Returns as `improve` does.
  bool improve_first_load(const BatchFacts& batch) {
    work_at(kEfforts[0], 0);  // the lower bound earns its own, as it is updated
    int32_t overflow = grant_claims(batch, 0, false);
    bound_.update(batch);
    bool rebuilds = rebuild_.paid_by(batch.changes), is_shrinking = false;
    for (int level = 1; level <= algorithm_.effort; ++level) {
      const Effort& effort = kEfforts[level];
      work_at(effort, batch.changes);
      bool is_deeper = effort.depth > kEfforts[level - 1].depth;  // or its chains would fail as the last ones did
      if (overflow && is_deeper) overflow = grant_claims(batch, batch.changes * effort.search.per_change, true);
      if (graph_.palette() > bound_.size()) bound_.look_further(batch);
      if (algorithm_.max_colors) {
        if (overflow && rebuilds) overflow = rebuild_under_new_cap(level, batch, overflow);
        continue;
      }
      if (rebuilds) {
        rebuild_.run_first(level, graph_.palette(), bound_.size(), batch.edges, batch.has_constrained_vertices);
      }
      if (is_deeper) is_shrinking = shrink_.run(bound_.size(), batch.edges);
      bound_.look_around(shrink_.obstacle());
    }
    return is_shrinking;
  }

  void work_at(const Effort& effort, int64_t changes) {
    graph_.work_at(effort, changes);
    bound_.work_at(effort, changes);
    shrink_.work_at(effort, changes);
  }

  // Returns the overflow.
  int32_t rebuild_under_new_cap(int level, const BatchFacts& batch, int32_t overflow) {
    rebuild_.run_first(level, overflow, least_overflow(), batch.edges, true);
    return grant_claims(batch, 0, false);
  }

  // Returns whether it has left the top class half emptied.
  bool improve(const BatchFacts& batch, bool is_new_cap) {
    int64_t per_change = kEfforts[algorithm_.effort].search.per_change;
    int32_t overflow =
        grant_claims(batch, is_new_cap && per_change ? INT32_MAX : batch.changes * per_change, is_new_cap);
    // The lower bound comes next, as it tells the rest when to spare themselves.
    bound_.update(batch);
    if (!algorithm_.max_colors) return save_colors(batch);
    if (is_new_cap && algorithm_.rebuild && algorithm_.effort) {
      for (int level = 1; level <= algorithm_.effort; ++level) overflow = rebuild_under_new_cap(level, batch, overflow);
    } else if (is_rebuild_due(batch, overflow)) {
      rebuild_.run(overflow, least_overflow(), true);
    }
    return false;
  }

  bool is_rebuild_due(const BatchFacts& batch, int32_t cost) const {
    return algorithm_.rebuild && rebuild_.due(cost, batch.edges, algorithm_.max_colors);
  }

  bool may_spread_rebuild(const BatchFacts& batch) const {
    return !batch.is_first_load && !batch.has_constrained_vertices && !algorithm_.max_colors && !algorithm_.balance;
  }

  // Returns whether it has changed the coloring already.
  bool start_rebuild(const BatchFacts& batch) {
    if (may_spread_rebuild(batch) && rebuild_.begin_spread(graph_.palette(), bound_.size(), batch)) return false;
    return rebuild_.run(graph_.palette(), bound_.size(), batch.has_constrained_vertices);
  }

  bool shrink_anew(const BatchFacts& batch) {
    shrink_.reset_backoff();
    return shrink_.run(bound_.size(), batch.edges);
  }

  bool save_colors(const BatchFacts& batch) {
    shrink_.note(batch.changes, batch.deletes);
    if (batch.has_declarations) shrink_.reset_backoff();  // a pin may have been lifted
    bool is_shrinking = shrink_.run(bound_.size(), batch.edges);
    bool has_searched = algorithm_.rebuild && !batch.has_constrained_vertices &&
                        rebuild_.search_if_due(graph_.palette(), bound_.size(), batch.edges);
    bool has_rebuilt = !graph_.is_rebuilding() && is_rebuild_due(batch, graph_.palette()) && start_rebuild(batch);
    if (has_searched || has_rebuilt) is_shrinking = shrink_anew(batch);
    // This comes last, as it must see all of the batch's recolorings.
    if (graph_.is_rebuilding() && rebuild_.advance_spread(batch)) is_shrinking = shrink_anew(batch);
    bound_.look_around(shrink_.obstacle());
    return is_shrinking;
  }

  ColoringAccess& graph_;
  LowerBound& bound_;
  AlgorithmOptions algorithm_;
  Shrink shrink_;
  RebuildSchedule rebuild_;
  ClassBalance balance_;
  bool may_be_new_cap_ = false;  // so any vertex may have a claim, not only those that the batch touches
};

}  // namespace chroma
