// The searches of the partitions: for the vertices that are pending or have a claim, and to empty the top class.
//
// Each partition first searches among its own vertices, with the ghosts standing still, and conflict resolution mends
// what two of them did at once. Only the failures go further: the partition with the most of them leads a search across
// the borders, under a budget that does not grow with the graph or the batch.
#pragma once

#include <algorithm>
#include <vector>

#include "../heuristics/backend_cores.hpp"
#include "../heuristics/placement.hpp"
#include "../heuristics/rebuild.hpp"
#include "conflicts.hpp"
#include "remote_graph.hpp"

namespace chroma {

class PartitionSearches {
 public:
  PartitionSearches(Partitions& partitions, ConflictResolution& conflicts, AlgorithmOptions algorithm,
                    int64_t max_core_ends)
      : partitions_(partitions),
        conflicts_(conflicts),
        effort_(kEfforts[algorithm.effort]),
        spreads_(!algorithm.paper),
        limits_{max_core_ends, 0} {}

  void archive(CounterArchive& archive) {
    leader_account_.archive(archive);
    archive.keep(rebuilds_);
  }
  void archive(const Partition& partition, CounterArchive& archive) { accounts_[partition].archive(archive); }

  // As ColoringAccess::work_at.
  void work_at(const Effort& effort, int64_t changes) {
    effort_ = effort;
    leader_account_.restart(effort.search, std::min(changes, kMaxLeaderChanges));
    partitions_.each([&](Partition& partition) { accounts_[partition].restart(effort.search, share_of(changes)); });
  }

  // Colors all that are pending. The colors below `limit` are open. Returns the last that opened another, if it is
  // known.
  int32_t place_pending(int32_t limit, int64_t changes) {
    limits_.last_step = partitions_.steps() + kMaxLeaderSteps;
    leader_account_.earn(std::min(changes, kMaxLeaderChanges));
    partitions_.each([&](Partition& partition) { accounts_[partition].earn(share_of(changes)); });
    if (conflicts_.total().pending && limit && effort_.depth) place_locally(limit, false);
    // A flood, such as a first load, is no work for one partition.
    while (conflicts_.total().pending_ends > kMaxLeaderEnds) {
      place_locally(limit, true);
      limit = partitions_.constraints().policy.limit(std::max(limit, conflicts_.total().palette));
    }
    if (!conflicts_.total().pending) return kNoVertex;

    Verdict verdict = lead_pending(conflicts_.neediest(), [&](RemoteGraph& remote, std::vector<Item> tasks) {
      std::vector<Delta> pending;
      for (Item task : tasks) pending.push_back({task.vertex, task.other, kNoColor});
      Account account = leader_account_;
      Placement placement(remote, remote.coloring(), remote.search(), effort_, spreads_);
      std::vector<int32_t> openers = placement.run(std::move(pending), limit, account, true);
      remote.send_colors();
      return Verdict{0, openers.empty() ? kNoVertex : remote.id_of(openers.back()),
                     leader_account_.balance() - account.balance()};
    });
    leader_account_.charge(verdict.work);
    conflicts_.spread();
    return verdict.value;
  }

  // Each partition finds its own claimants, and the leader moves them, so that no two take the same color.
  int64_t grant_claims(int64_t search_ends, bool all) {
    for (;; all = false) {
      partitions_.step([&](Partition& partition) { find_claimants(partition, search_ends, all); });
      int64_t overflow = 0;
      ClaimCounts most{};
      for (ClaimCounts counts : partitions_.shared<ClaimCounts>()) {
        overflow += counts.overflow;
        if (counts.claimants > most.claimants) most = counts;
      }
      if (!most.claimants) return overflow;

      int32_t limit = partitions_.constraints().policy.limit(conflicts_.total().palette);
      Verdict verdict = lead_pending(static_cast<int>(most.partition), [&](RemoteGraph& remote,
                                                                           std::vector<Item> tasks) {
        Account account = leader_account_;
        Placement(remote, remote.coloring(), remote.search(), effort_, spreads_).run_claimants(tasks, limit, account);
        remote.send_colors();
        return Verdict{0, 0, leader_account_.balance() - account.balance()};
      });
      leader_account_.charge(verdict.work);
      conflicts_.spread();
    }
  }

  ShrinkResult empty_top_class(int32_t obstacle, Budget& budget) {
    int32_t top = conflicts_.total().palette - 1;
    partitions_.each([&](Partition& partition) { marks_[partition] = partition.graph.coloring().mark(); });
    bool has_moved = false;
    // Most tries fail early, so the rounds widen only as this one lasts.
    for (size_t groups = obstacle == kNoVertex ? 1 : 0; conflicts_.total().palette > top;
         groups = std::max<size_t>(1, 4 * groups)) {
      if (has_moved && budget.left() < effort_.shrink.savings / 2) return {ShrinkResult::kUnfinished};
      int64_t share = budget.left() / (2 * partitions_.count()) + 1;
      groups = std::min<size_t>(groups, share / (4 * HostColoring::kGroup) + 1);
      partitions_.each([&](Partition& partition) { leave_locally(partition, top, groups, obstacle, share); },
                       256 * groups);
      conflicts_.settle(top, top);
      budget.spend(std::min(conflicts_.total().work, budget.left()));
      has_moved |= conflicts_.total().changes != 0;
      if (!conflicts_.total().pending) continue;

      Verdict verdict = lead_pending(conflicts_.neediest(), [&](RemoteGraph& remote, std::vector<Item> tasks) {
        return leave_across_borders(remote, std::move(tasks), top, has_moved, budget.left());
      });
      budget.spend(verdict.work);
      if (verdict.status == ShrinkResult::kFailed && has_moved)
        partitions_.each([&](Partition& partition) { undo(partition); });
      partitions_.each([&](Partition& partition) { conflicts_.pending(partition).clear(); });
      if (verdict.status != ShrinkResult::kFailed || has_moved) conflicts_.spread();
      if (verdict.status != ShrinkResult::kEmptied) return {ShrinkResult::Status(verdict.status), verdict.value};
      has_moved = true;
    }
    return {ShrinkResult::kEmptied};
  }

  // The partitions lead in turn, beginning with the last.
  RebuildResult rebuild(RebuildGoal goal) {
    int leader = partitions_.count() - 1 - static_cast<int>(rebuilds_++ % partitions_.count());
    Verdict verdict = lead(partitions_, leader, limits_, [&](RemoteGraph& remote, Partition&) {
      RebuildResult result = Rebuild(BackendCores(remote, remote.coloring(), remote.search()), goal).run();
      remote.send_colors();
      return Verdict{result.is_adopted, result.cost, result.work, result.searched};
    });
    if (verdict.status) conflicts_.spread();
    return {verdict.status != 0, verdict.value, verdict.work, verdict.searched};
  }

 private:
  static constexpr int64_t kMaxLeaderChanges = 1 << 12;  // that earn it work in one batch
  static constexpr int64_t kMaxLeaderSteps = 512;        // in one batch
  static constexpr int64_t kMaxLeaderEnds = 1 << 18;
  static constexpr size_t kMaxStuck = 64;  // of one partition in one round of a shrink

  struct PendingVertex {
    VertexFacts facts;
    int32_t old_color;
  };

  struct ClaimCounts {
    int64_t partition;
    int64_t claimants;
    int64_t overflow;
  };

  int64_t share_of(int64_t changes) const { return changes / partitions_.count() + 1; }

  // Leaves them pending.
  void find_claimants(Partition& partition, int64_t search_ends, bool all) {
    Subgraph& graph = partition.graph;
    graph.device();
    if (all) graph.claims().note_all();
    int64_t count = partitions_.count();
    std::vector<Item> found = graph.claims().find((search_ends + count - 1) / count, kMaxLeaderEnds / count);
    for (Item claimant : found) conflicts_.pending(partition).push_back({claimant.vertex, claimant.other, kNoColor});
    partition.endpoint.share(
        ClaimCounts{partition.number, static_cast<int64_t>(found.size()), graph.coloring().overflow()});
  }

  void place_locally(int32_t limit, bool opens_colors) {
    partitions_.each(
        [&](Partition& partition) {
          Subgraph& graph = partition.graph;
          Account none({0, 0});
          graph.run_searches([&](Device& device) {
            Placement(device, graph.coloring(), graph.search(), effort_, spreads_)
                .run(conflicts_.pending(partition), limit, opens_colors ? none : accounts_[partition], opens_colors);
          });
        },
        64 * conflicts_.total().pending_ends);
    conflicts_.settle(limit);
  }

  // Gives the job the pending vertices, as (vertex, its color before the batch).
  template <class Job>
  Verdict lead_pending(int leader, Job&& job) {
    partitions_.step([&](Partition& partition) {
      for (const Delta& delta : conflicts_.pending(partition)) {
        partition.endpoint.send(leader, PendingVertex{partition.facts_of(delta.vertex), delta.old_color});
      }
    });
    return lead(partitions_, leader, limits_, [&](RemoteGraph& remote, Partition& partition) {
      std::vector<Item> tasks;
      for (auto& [facts, old_color] : partition.endpoint.read<PendingVertex>())
        tasks.push_back({remote.admit(facts), old_color});
      return job(remote, std::move(tasks));
    });
  }

  // Tries the members of the first groups of the top class, or with no groups the obstacle. The failures are pending.
  void leave_locally(Partition& partition, int32_t top, size_t groups, Id obstacle, int64_t work) {
    Subgraph& graph = partition.graph;
    std::vector<Delta>& stuck = conflicts_.pending(partition);
    Budget budget(work);
    graph.run_searches([&](Device&) {
      SearchQueue queue{{}, 1};
      if (groups) {
        HostColoring::ClassMembers members = graph.coloring().find_members({{0, top}}, groups);
        conflicts_.charge(partition, members.groups * HostColoring::kGroup);
        for (size_t at = members.items.size(); at--;) queue.tasks.push_back({members.items[at].vertex, kNoColor});
      } else if (int32_t vertex = graph.find_owned(obstacle); vertex != kNoId) {
        queue.tasks.push_back({vertex, kNoColor});
      }
      SearchRules rules{top, effort_.depth, UINT32_MAX, false, nullptr};
      while (!queue.tasks.empty() && stuck.size() < kMaxStuck && 2 * budget.left() >= work) {
        int32_t failed = graph.search().run_round(queue, rules, budget.left() / 2, budget);
        if (failed != kNoVertex) stuck.push_back({failed, kNoColor, top});
      }
    });
    conflicts_.charge(partition, budget.spent());
  }

  // kEmptied means that it has placed all that it was given.
  Verdict leave_across_borders(RemoteGraph& remote, std::vector<Item> tasks, int32_t top, bool has_moved,
                               int64_t work) {
    // Those that have lost their color go first, as only the others can wait for another batch.
    auto can_wait = [&](Item task) { return remote.color(task.vertex) != kNoColor; };
    std::stable_partition(tasks.begin(), tasks.end(), can_wait);
    SearchQueue queue{std::move(tasks), 1};
    SearchRules rules{top, effort_.depth, UINT32_MAX, false, nullptr};
    Budget budget(std::min(work, effort_.shrink.savings + kMaxLeaderChanges * effort_.shrink.per_change));
    while (!queue.tasks.empty()) {
      if (has_moved && budget.left() < effort_.shrink.savings / 2 && can_wait(queue.tasks.back())) break;
      bool is_alone = std::min(queue.width, queue.tasks.size()) == 1;
      int32_t failed = remote.search().run_round(queue, rules, budget.left() / (is_alone ? 1 : 2), budget);
      has_moved |= remote.coloring().mark() != 0;
      if (failed == kNoVertex && !queue.tasks.empty() && !remote.has_trips_left()) {
        if (has_moved && can_wait(queue.tasks.back())) break;
        failed = queue.tasks.back().vertex;
      }
      if (failed != kNoVertex) return {ShrinkResult::kFailed, remote.id_of(failed), budget.spent()};
    }
    remote.send_colors();
    return {queue.tasks.empty() ? ShrinkResult::kEmptied : ShrinkResult::kUnfinished, kNoVertex, budget.spent()};
  }

  void undo(Partition& partition) {
    const std::vector<Delta>& log = partition.graph.coloring().log();
    std::vector<Delta> made(log.begin() + marks_[partition], log.end());
    keep_first_of_each(made);
    for (const Delta& delta : made) partition.graph.set_color(delta.vertex, delta.old_color);
  }

  Partitions& partitions_;
  ConflictResolution& conflicts_;
  Effort effort_;
  bool spreads_;
  LeaderLimits limits_;
  PerPartition<Account> accounts_{partitions_, Account(effort_.search)};
  PerPartition<size_t> marks_{partitions_};  // of the logs, when a shrink began
  Account leader_account_{effort_.search};
  int64_t rebuilds_ = 0;
};

}  // namespace chroma
