// The part of the graph that one partition, the leader, fetches from the others for a search across borders.
//
// It has the layout of the graph store, in which a vertex whose row has not been fetched has no block. Its ids are its
// own, in the order in which the vertices came. It lasts for one search, while the other partitions only answer.
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "../cpu/arena.hpp"
#include "../cpu/cpu_executor.hpp"
#include "rows.hpp"

namespace chroma {

struct LeaderLimits {
  int64_t max_core_ends;  // a larger core is not fetched
  int64_t last_step;      // after this superstep, no search fetches a row
};

// What a leader has found.
struct Verdict {
  int32_t status = 0;
  int32_t value = 0;
  int64_t work = 0;
  int64_t searched = 0;  // of a rebuild
};

// What the leader tells all others in a superstep.
struct LeaderRequest {
  enum Kind : int32_t { kRows, kFacts, kCoreSize, kCore, kDone } kind;
  int32_t k;  // of the core
  int32_t leader;
  Verdict verdict;
};

// A vertex of a fetched core takes the memory of this many ends of edges, with the neighbors that only it brings.
constexpr int64_t kEndsPerCoreVertex = 32;

// Answers the request of the last superstep, in another.
inline void serve(Partitions& partitions, LeaderRequest request) {
  partitions.step([&](Partition& partition) {
    Subgraph& graph = partition.graph;
    if (request.kind == LeaderRequest::kRows) return answer_with_rows(partition);
    if (request.kind == LeaderRequest::kFacts) {
      Span<Id> ids = partition.endpoint.read<Id>();
      return graph.find_all(
          ids.size(), [&](size_t at) { return ids[at]; },
          [&](size_t, int32_t vertex) { partition.endpoint.send(request.leader, graph[vertex].degree); });
    }
    int64_t ends = 0;
    for (int32_t vertex = 0; static_cast<size_t>(vertex) < graph.count(); ++vertex) {
      const Local& local = graph[vertex];
      if (!local.region || !graph.owns(vertex)) continue;
      if (std::max<int64_t>(local.degree, local.color) < request.k && !graph.constraints().is_constrained(vertex))
        continue;
      ends += local.degree + kEndsPerCoreVertex;
      if (request.kind == LeaderRequest::kCore) partition.endpoint.send(request.leader, partition.facts_of(vertex));
    }
    if (request.kind == LeaderRequest::kCoreSize) partition.endpoint.send(request.leader, ends);
  });
}

class RemoteGraph final : public Backend {
 public:
  RemoteGraph(Partitions& partitions, Partition& leader, LeaderLimits limits)
      : Backend(std::make_unique<CpuExecutor>(partitions.threads())),
        partitions_(partitions),
        leader_(leader),
        limits_(limits) {
    constraints().follow(partitions.constraints().policy);
  }

  HostColoring& coloring() { return coloring_; }
  Search& search() { return search_; }
  Id id_of(int32_t vertex) const { return origins_[vertex].id; }
  int32_t color(int32_t vertex) const { return vertices_[vertex].color(); }

  Graph graph() const override { return {vertices_.data(), arena_.slots(), constraints().view()}; }
  size_t vertex_count() const override { return origins_.size(); }
  MissingRows missing_rows() override { return {{missing_.data(), &missing_count_, missing_.size()}}; }

  bool has_trips_left() const override { return partitions_.steps() < limits_.last_step; }

  int32_t admit(const VertexFacts& facts) {
    int32_t vertex = ids_.find(facts.id);
    if (vertex == kNoId) vertices_[vertex = add(facts.id, facts.owner, facts.color)].degree = facts.degree;
    return vertex;
  }

  bool fetch_missing_rows() override {
    size_t count = std::exchange(missing_count_, 0);
    if (!has_trips_left()) return false;
    // Which requests found room depends on the threads, so the kernel first runs again with room for all.
    if (count > missing_.size()) {
      missing_.resize(count);
    } else {
      fetch({missing_.data(), missing_.data() + count});
    }
    return count != 0;
  }

  void fetch_rows(const std::vector<Item>& items) override {
    std::vector<int32_t> vertices;
    for (Item item : items) vertices.push_back(item.vertex);
    fetch(std::move(vertices));
  }

  bool fetch_core(uint32_t k) override {
    ask(LeaderRequest::kCoreSize, k);
    Span<int64_t> sizes = leader_.endpoint.read<int64_t>();
    if (std::accumulate(sizes.begin(), sizes.end(), int64_t{0}) > limits_.max_core_ends) return false;
    ask(LeaderRequest::kCore, k);
    std::vector<int32_t> core;
    for (const VertexFacts& facts : leader_.endpoint.read<VertexFacts>()) core.push_back(admit(facts));
    fetch(std::move(core));
    return true;
  }

  // Sends each owner (id, color) of its vertices whose color has changed here.
  void send_colors() {
    for (int32_t vertex = 0; static_cast<size_t>(vertex) < vertex_count(); ++vertex) {
      const Origin& origin = origins_[vertex];
      if (color(vertex) != origin.color) leader_.endpoint.send(origin.owner, Item{origin.id, color(vertex)});
    }
  }

 private:
  static constexpr int64_t kEndsPerTrip = 1 << 17;

  struct Origin {
    Id id;
    int32_t owner;
    int32_t color;
  };

  void ask(LeaderRequest::Kind kind, uint32_t k = 0) {
    LeaderRequest request{kind, static_cast<int32_t>(k), leader_.number, {}};
    leader_.endpoint.share(request);
    partitions_.step();
    serve(partitions_, request);
  }

  int32_t add(Id id, int32_t owner, int32_t color) {
    int32_t vertex = ids_.add(id);
    origins_.push_back({id, owner, color});
    vertices_.grow(origins_.size() + 1);
    vertices_[vertex].set_color(color);
    constraints().assign(vertex, partitions_.constraints().declarations.find(id));
    coloring_.count_in(vertex, color);
    return vertex;
  }

  void fetch(std::vector<int32_t> vertices) {
    sort_unique(vertices);
    for (auto next = vertices.begin(); next != vertices.end();) {
      int64_t ends = 0;
      for (; next != vertices.end() && ends < kEndsPerTrip; ++next) {
        if (vertices_[*next].size_class) continue;
        leader_.endpoint.send(origins_[*next].owner, id_of(*next));
        ends += vertices_[*next].degree + 1;
      }
      if (ends == 0) return;
      size_t known = vertex_count();
      ask(LeaderRequest::kRows);
      store(leader_.endpoint.read<RowEntry>());
      fetch_degrees(known);
    }
  }

  void store(Span<RowEntry> entries) {
    int32_t head = kNoId;
    uint32_t filled = 0;
    for_each_prefetched(
        entries.size(), [&](size_t at) { ids_.prefetch(entries[at].id); },
        [&](size_t at) {
          const RowEntry& entry = entries[at];
          int32_t vertex = ids_.find(entry.id);
          if (vertex == kNoId) vertex = add(entry.id, entry.owner, entry.color);
          if (entry.is_head) {
            int size_class = 1;
            while (max_neighbors(size_class) < vertices_[vertex].degree) ++size_class;
            while (!resize_block(graph(), heap_, vertex, size_class)) arena_.grow();
            head = vertex;
            filled = 0;
          } else if (Block block = graph().neighbors(head); block.size() > kLineSlots) {
            block.write(block.find(vertex), vertex, true);
          } else {
            block.slots()[filled++] = static_cast<uint32_t>(vertex) + 1;
          }
        });
  }

  // A row tells the colors of the neighbors, but only their owners know their degrees.
  void fetch_degrees(size_t first) {
    std::vector<uint16_t> owners;
    for (size_t vertex = first; vertex < vertex_count(); ++vertex) {
      owners.push_back(static_cast<uint16_t>(origins_[vertex].owner));
      leader_.endpoint.send(owners.back(), origins_[vertex].id);
    }
    if (owners.empty()) return;
    ask(LeaderRequest::kFacts);
    leader_.endpoint.read_replies<uint32_t>(owners,
                                            [&](size_t at, uint32_t degree) { vertices_[first + at].degree = degree; });
  }

  Partitions& partitions_;
  Partition& leader_;
  LeaderLimits limits_;

  LocalIds ids_;
  std::vector<Origin> origins_;
  Pages<Vertex> vertices_{1};
  Arena arena_;
  Heap heap_{&arena_};
  std::vector<int32_t> missing_ = std::vector<int32_t>(1 << 10);
  uint64_t missing_count_ = 0;

  HostColoring coloring_{*this};
  Search search_{*this, coloring_};
};

// Runs `job(remote graph)` on the leader while the others serve it, and returns its verdict to all. The owners then
// have the colors that the job has sent, but the ghosts do not.
template <class Job>
Verdict lead(Partitions& partitions, int leader, LeaderLimits limits, Job&& job) {
  if (Partition* partition = partitions.find(leader)) {
    RemoteGraph remote(partitions, *partition, limits);
    Verdict verdict = job(remote, *partition);
    partition->endpoint.share(LeaderRequest{LeaderRequest::kDone, 0, leader, verdict});
  }
  for (;;) {
    partitions.step();
    LeaderRequest request = partitions.shared<LeaderRequest>()[0];
    if (request.kind != LeaderRequest::kDone) {
      serve(partitions, request);
      continue;
    }
    partitions.each([&](Partition& partition) {
      for (Item item : partition.endpoint.read<Item>())
        partition.graph.set_color(partition.graph.find(item.vertex), item.other);
    });
    return request.verdict;
  }
}

}  // namespace chroma
