// Answers the heuristics on one device that holds the whole graph.
#pragma once

#include <algorithm>
#include <vector>

#include "backend_cores.hpp"
#include "claim_finder.hpp"
#include "class_sampler.hpp"
#include "class_walk.hpp"
#include "clique_probes.hpp"
#include "effort.hpp"
#include "placement.hpp"
#include "rebuild.hpp"
#include "spread_rebuild.hpp"

namespace chroma {

class DeviceAccess final : public GraphAccess {
 public:
  // `account` pays for the searches of vertices that overflow.
  DeviceAccess(Device& device, HostColoring& coloring, Search& search, Account& account, const Effort& effort)
      : device_(device), coloring_(coloring), search_(search), account_(account), effort_(effort) {}

  ClaimFinder& claims() { return claims_; }
  void archive(CounterArchive& archive) { walk_.archive(archive); }

  // Shows a rebuild that is under way the batch's changes, at the host's addresses.
  void follow(const Changes& changes) {
    if (spread_) spread_->follow(changes);
  }

  void archive_rebuild(CounterArchive& archive) {
    int32_t goal = spread_ ? spread_->goal() : 0;
    archive.keep(goal, 0, PlannedColoring::kMaxPalette);
    if (archive.is_loading()) begin_rebuild(goal);
    if (spread_) spread_->archive(archive);
  }

  int32_t palette() override { return coloring_.palette(); }
  int64_t ids() override { return static_cast<int64_t>(device_.vertex_count()); }
  int32_t first_of_top_class() override { return coloring_.first_of_top_class(); }

  std::vector<uint32_t> degrees(const std::vector<int32_t>& vertices) override {
    const VertexInfo* infos = device_.read_vertices(vertices);
    std::vector<uint32_t> degrees(vertices.size());
    for (size_t at = 0; at < vertices.size(); ++at) degrees[at] = infos[at].degree;
    return degrees;
  }

  CliqueCheck check_clique(const std::vector<int32_t>& clique, bool may_grow) override {
    return probes_.check(clique, device_.changes(), may_grow);
  }

  std::vector<Turn> take_turns(int32_t lowest_color, size_t groups, Budget& budget) override {
    return walk_.take(device_, coloring_, lowest_color, palette(), groups, budget);
  }

  void give_back(const std::vector<Turn>& turns) override {
    if (!turns.empty()) walk_.resume_at(turns.back().vertex, turns.back().color);
  }

  CliqueExtension extend_clique(const std::vector<int32_t>& clique, ProbePlan probe) override {
    return probes_.extend(clique, probe);
  }

  std::vector<int32_t> find_clique(const std::vector<ProbePlan>& probes, int32_t size, Budget& budget) override {
    return probes_.find(probes, size, palette(), budget);
  }

  void work_at(const Effort& effort, int64_t changes) override {
    effort_ = effort;
    account_.restart(effort.search, changes);
  }

  ShrinkResult empty_top_class(int32_t obstacle, Budget& budget) override {
    int32_t top = palette() - 1;
    size_t mark = coloring_.mark();
    SearchRules rules{top, effort_.depth, UINT32_MAX, false, nullptr};
    // Most tries fail early, so the rounds widen only as this one lasts.
    SearchQueue queue{{}, 1};
    if (obstacle != kNoVertex) queue.tasks.push_back({obstacle, kNoColor});
    Item next{0, top};
    for (size_t groups = kMinGroups; coloring_.class_size(top);) {
      // Stopping early leaves each vertex the means for a real search, so that a failure says something.
      if (coloring_.mark() > mark && budget.left() < effort_.shrink.savings / 2) return {ShrinkResult::kUnfinished};
      if (queue.tasks.empty()) {
        size_t affordable = budget.left() / (4 * HostColoring::kGroup);
        if (affordable == 0 || next.vertex == kNoVertex) return {ShrinkResult::kUnfinished};
        HostColoring::ClassMembers members = coloring_.find_members({next}, std::min(groups, affordable));
        budget.spend(members.groups * HostColoring::kGroup);
        for (Item member : members.items) queue.tasks.push_back({member.vertex, kNoColor});
        std::reverse(queue.tasks.begin(), queue.tasks.end());
        next = members.next;
        groups *= 4;
        continue;
      }
      bool is_alone = std::min(queue.width, queue.tasks.size()) == 1;
      int32_t failed = search_.run_round(queue, rules, budget.left() / (is_alone ? 1 : 2), budget);
      if (failed != kNoVertex) {
        coloring_.undo_to(mark);
        return {ShrinkResult::kFailed, failed};
      }
    }
    return {ShrinkResult::kEmptied};
  }

  RebuildResult rebuild(RebuildGoal goal) override {
    return Rebuild(BackendCores(device_, coloring_, search_), goal).run();
  }

  bool begin_rebuild(int32_t goal) override {
    if (goal > 0 && goal <= PlannedColoring::kMaxPalette) spread_.emplace(device_, coloring_, goal);
    return is_rebuilding();
  }

  bool is_rebuilding() const override { return spread_.has_value(); }

  std::optional<RebuildResult> advance_rebuild(int64_t slice, int64_t most_work) override {
    std::optional<RebuildResult> result = spread_->advance(slice, most_work);
    if (result) spread_.reset();
    return result;
  }

  void abandon_rebuild() override { spread_.reset(); }

  int64_t grant_claims(int64_t search_ends, bool all) override {
    if (all) claims_.note_all();
    for (std::vector<Item> found; !(found = claims_.find(search_ends, INT64_MAX)).empty();) {
      Placement(device_, coloring_, search_, effort_, true).run_claimants(found, 0, account_);
    }
    return coloring_.overflow();
  }

  std::vector<int64_t> class_sizes() override {
    std::vector<int64_t> sizes(palette());
    for (int32_t color = 0; color < palette(); ++color) sizes[color] = coloring_.class_size(color);
    return sizes;
  }

  std::vector<FreeWindow> free_colors(ClassSample sample) override { return sample_class(device_, coloring_, sample); }

  void recolor(int32_t from, const std::vector<Item>& moves) override {
    std::vector<Delta> deltas;
    for (Item move : moves) deltas.push_back({move.vertex, from, move.other});
    coloring_.apply(deltas);
  }

 private:
  static constexpr size_t kMinGroups = 64;

  Device& device_;
  HostColoring& coloring_;
  Search& search_;
  Account& account_;
  Effort effort_;
  ClaimFinder claims_{device_, coloring_};
  ClassWalk walk_;
  CliqueProbes probes_{device_};
  std::optional<SpreadRebuild> spread_;
};

}  // namespace chroma
