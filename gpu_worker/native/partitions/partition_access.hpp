// Answers the heuristics from all partitions together. Every rank asks the same and gets the same answer, so each keeps
// its own copy of the heuristics' few counters.
#pragma once

#include <algorithm>
#include <vector>

#include "../heuristics/class_sampler.hpp"
#include "../heuristics/class_walk.hpp"
#include "clique.hpp"
#include "searches.hpp"

namespace chroma {

class PartitionAccess final : public GraphAccess {
 public:
  PartitionAccess(Partitions& partitions, ConflictResolution& conflicts, PartitionSearches& searches,
                  PartitionProbes& probes, const int64_t& vertices)
      : partitions_(partitions), conflicts_(conflicts), searches_(searches), probes_(probes), vertices_(vertices) {}

  void archive(const Partition& partition, CounterArchive& archive) { walks_[partition].archive(archive); }

  int32_t palette() override { return conflicts_.total().palette; }
  int64_t ids() override { return vertices_; }
  std::vector<uint32_t> degrees(const std::vector<Id>& ids) override { return probes_.degrees(ids); }

  int32_t first_of_top_class() override {
    partitions_.step([&](Partition& partition) {
      Subgraph& graph = partition.graph;
      graph.device();
      if (graph.coloring().palette() == palette())
        partition.endpoint.share(graph[graph.coloring().first_of_top_class()].id);
    });
    return partitions_.shared<Id>()[0];
  }

  CliqueCheck check_clique(const std::vector<Id>& clique, bool may_grow) override {
    return probes_.check(clique, may_grow);
  }

  // Each partition walks its own classes, and their turns alternate.
  std::vector<Turn> take_turns(int32_t lowest_color, size_t groups, Budget& budget) override {
    partitions_.step([&](Partition& partition) {
      Subgraph& graph = partition.graph;
      Budget own(INT32_MAX);
      std::vector<Turn> turns = walks_[partition].take(graph.device(), graph.coloring(), lowest_color, palette(),
                                                       groups / partitions_.count() + 1, own);
      for (size_t at = 0; at < turns.size(); ++at) {
        turns[at].vertex = graph[turns[at].vertex].id;
        partition.endpoint.share(QueuedTurn{turns[at], static_cast<uint32_t>(turns.size() - at)});
      }
      partition.endpoint.share(own.spent(), kExtra);
    });
    for (int64_t work : partitions_.shared<int64_t>(kExtra)) budget.spend(work);
    std::vector<QueuedTurn> queued(partitions_.shared<QueuedTurn>().begin(), partitions_.shared<QueuedTurn>().end());
    radix_sort(queued, [](const QueuedTurn& each) { return each.place; });
    std::vector<Turn> turns;
    for (size_t at = queued.size(); at--;) turns.push_back(queued[at].turn);
    return turns;
  }

  void give_back(const std::vector<Turn>& turns) override {
    partitions_.each([&](Partition& partition) {
      for (size_t at = turns.size(); at--;) {
        int32_t vertex = partition.graph.find_owned(turns[at].vertex);
        if (vertex != kNoId) return walks_[partition].resume_at(vertex, turns[at].color);
      }
    });
  }

  CliqueExtension extend_clique(const std::vector<Id>& clique, ProbePlan probe) override {
    return probes_.extend(clique, probe);
  }

  std::vector<Id> find_clique(const std::vector<ProbePlan>& probes, int32_t size, Budget& budget) override {
    return probes_.find(probes, size, budget);
  }

  void work_at(const Effort& effort, int64_t changes) override { searches_.work_at(effort, changes); }
  ShrinkResult empty_top_class(Id obstacle, Budget& budget) override {
    return searches_.empty_top_class(obstacle, budget);
  }
  RebuildResult rebuild(RebuildGoal goal) override { return searches_.rebuild(goal); }
  int64_t grant_claims(int64_t search_ends, bool all) override { return searches_.grant_claims(search_ends, all); }

  std::vector<int64_t> class_sizes() override {
    partitions_.step([&](Partition& partition) {
      const HostColoring& coloring = partition.graph.coloring();
      for (int32_t color = 0; color < coloring.palette(); ++color) {
        if (int64_t size = coloring.class_size(color))
          partition.endpoint.share(Item{color, static_cast<int32_t>(size)});
      }
    });
    std::vector<int64_t> sizes(palette());
    for (auto [color, size] : partitions_.shared<Item>()) sizes[color] += size;
    return sizes;
  }

  std::vector<FreeWindow> free_colors(ClassSample sample) override {
    sample.groups = sample.groups / partitions_.count() + 1;
    partitions_.step([&](Partition& partition) {
      Subgraph& graph = partition.graph;
      for (FreeWindow member : sample_class(graph.device(), graph.coloring(), sample)) {
        member.vertex = graph[member.vertex].id;
        partition.endpoint.share(member);
      }
    });
    return {partitions_.shared<FreeWindow>().begin(), partitions_.shared<FreeWindow>().end()};
  }

  void recolor(int32_t, const std::vector<Item>& moves) override {
    partitions_.each([&](Partition& partition) {
      for (auto [id, color] : moves) {
        if (int32_t vertex = partition.graph.find_owned(id); vertex != kNoId) partition.graph.set_color(vertex, color);
      }
    });
    conflicts_.spread();
  }

 private:
  struct QueuedTurn {
    Turn turn;
    uint32_t place;  // among those of its partition
  };

  Partitions& partitions_;
  ConflictResolution& conflicts_;
  PartitionSearches& searches_;
  PartitionProbes& probes_;
  const int64_t& vertices_;
  PerPartition<ClassWalk> walks_{partitions_};
};

}  // namespace chroma
