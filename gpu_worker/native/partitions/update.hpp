// Applies the events in the keepers' inboxes to the partitions' graphs, and notes what the coloring must look at.
//
// A keeper reduces its events to net changes, and passes those of cut edges on to the owner of the other end. That one
// answers with the color of a new ghost, and says which end of a conflict must move.
#pragma once

#include <tuple>
#include <vector>

#include "second_layer.hpp"

namespace chroma {

struct UpdateCounts {
  int64_t effective_events;
  int64_t inserted;
  int64_t deleted;
  int64_t cut_changes;
  int64_t redeclared = 0;
};

// What a batch has done to one partition. The items are pairs of local ids.
struct LocalBatch {
  std::vector<Key> flips;      // of the edges with an owned end, as EdgeDiff has them
  std::vector<Item> inserted;  // those edges, and with two layers the others too
  std::vector<Item> deleted;
  std::vector<int32_t> losers;    // of conflicts on cut edges, where the two owners have agreed on them
  std::vector<int32_t> arrivals;  // vertices and ghosts that are new here
};

class GraphUpdate {
 public:
  // With `decides_conflicts`, the end of lower tenure or degree loses a conflict on a cut edge. One layer does not show
  // a ghost's degree, so the kernels could not tell.
  GraphUpdate(Partitions& partitions, bool decides_conflicts)
      : partitions_(partitions), decides_conflicts_(decides_conflicts) {}

  bool decides_conflicts() const { return decides_conflicts_; }
  LocalBatch& batch(const Partition& partition) { return batches_[partition]; }

  UpdateCounts run(Time horizon, const std::vector<VertexEvent>& vertex_events = {}) {
    DeclarationChanges declared = partitions_.constraints().declarations.apply(vertex_events);
    partitions_.step([&](Partition& partition) {
      for (const Redeclared& changed : declared.vertices) partition.graph.redeclare(changed);
      reduce(partition, horizon);
    });
    UpdateCounts total{};
    for (const UpdateCounts& counts : partitions_.shared<UpdateCounts>()) {
      total = {total.effective_events + counts.effective_events, total.inserted + counts.inserted,
               total.deleted + counts.deleted, total.cut_changes + counts.cut_changes};
    }
    Span<int32_t> vertex_deletes = partitions_.shared<int32_t>(kExtra);
    total.effective_events += count_effective({vertex_deletes.begin(), vertex_deletes.end()}, declared.events);
    total.redeclared = static_cast<int64_t>(declared.vertices.size());

    size_t work = (total.inserted + total.deleted) * sizeof(CutChange);
    if (total.cut_changes) partitions_.step([&](Partition& partition) { take_cut_changes(partition); });
    partitions_.each([&](Partition& partition) { commit(partition); }, work);
    if (partitions_.layout().ghost_layers == 2 && work) {
      update_second_layer(partitions_, [&](Partition& partition, int32_t a, int32_t b, bool insert) {
        (insert ? batch(partition).inserted : batch(partition).deleted).push_back({a, b});
      });
    }
    partitions_.each(
        [&](Partition& partition) {
          partition.graph.refresh([&](int32_t vertex) { batch(partition).arrivals.push_back(vertex); });
        },
        work);
    return total;
  }

 private:
  struct CutChange {
    Id lower, higher;
    int32_t color;  // of the lower, like the next two
    Label label;
    uint32_t degree;
    uint16_t insert;
    uint16_t asks_for_color;
  };

  // The edges that a partition keeps, by the ids of the whole graph.
  class KeptEdges final : public EdgeStore {
   public:
    // `ends` has the local ids of each event.
    KeptEdges(Subgraph& graph, Span<IdEvent> events, std::vector<Item> ends)
        : graph_(graph), events_(events), ends_(std::move(ends)) {}

    // The arc table asks for the edges of the events, in their order.
    const uint32_t* find_edges(const std::vector<Item>& edges) override {
      std::vector<Item> local(edges.size());
      for (size_t at = 0, asked = 0; asked < edges.size(); ++at) {
        // The device knows no vertex by the highest id.
        if (events_[at].op != kDeleteVertex)
          local[asked++] = {ends_[at].vertex & INT32_MAX, ends_[at].other & INT32_MAX};
      }
      return graph_.device().find_edges(local);
    }

    std::vector<Item> edges_of(const std::vector<Id>& ids) override {
      std::vector<int32_t> vertices;
      for (Id id : ids) {
        if (int32_t vertex = graph_.find(id); vertex != kNoId) vertices.push_back(vertex);
      }
      std::vector<Item> edges;
      graph_.read_rows(vertices, [&](int32_t vertex, Csr::Row row) {
        for (int32_t neighbor : row) {
          Item edge{graph_[vertex].id, graph_[neighbor].id};
          if (graph_.owns(edge.vertex < edge.other ? vertex : neighbor)) edges.push_back(edge);
        }
      });
      return edges;
    }

   private:
    Subgraph& graph_;
    Span<IdEvent> events_;
    std::vector<Item> ends_;
  };

  void reduce(Partition& partition, Time horizon) {
    Subgraph& graph = partition.graph;
    LocalBatch& noted = batch(partition);
    noted.inserted.clear();
    noted.deleted.clear();
    noted.losers.clear();
    noted.arrivals.clear();

    Span<IdEvent> events = partition.endpoint.read<IdEvent>();
    auto end_at = [&](size_t at) { return at % 2 ? events[at / 2].dst : events[at / 2].src; };
    std::vector<Item> ends(events.size());
    graph.find_all(2 * events.size(), end_at, [&](size_t at, int32_t vertex) {
      const IdEvent& event = events[at / 2];
      Id id = end_at(at);
      if (event.op == kInsert)
        vertex = graph.admit(id, id < end_at(at ^ 1) ? partition.number : event.higher_owner, vertex);
      (at % 2 ? ends[at / 2].other : ends[at / 2].vertex) = vertex;
    });
    KeptEdges store(graph, events, std::move(ends));
    const Time* times = partition.endpoint.read<Time>(kExtra).begin();
    const BatchEffect& effect = partition.arcs->apply({events.begin(), events.end()}, times, horizon, store);
    noted.flips = effect.diff.all();

    UpdateCounts counts{effect.edge_events, 0, 0, 0};
    int32_t lower = kNoId;
    auto flipped_end = [&](size_t at) {
      return at % 2 ? higher_of(noted.flips[at / 2]) : lower_of(noted.flips[at / 2]);
    };
    graph.find_all(2 * noted.flips.size(), flipped_end, [&](size_t at, int32_t vertex) {
      if (at % 2 == 0) {
        lower = vertex;
        return;
      }
      bool insert = noted.flips[at / 2] & 1;
      const Local &own = graph[lower], &other = graph[vertex];
      if (!graph.owns(vertex)) {
        partition.endpoint.send(other.owner, CutChange{own.id, other.id, own.color, own.label, own.degree, insert,
                                                       !other.degree && !other.region});
        ++counts.cut_changes;
      }
      stage(partition, lower, vertex, insert);
    });
    counts.inserted = noted.inserted.size();
    counts.deleted = noted.deleted.size();
    partition.endpoint.share(counts);
    for (int32_t event : effect.vertex_deletes) partition.endpoint.share(event, kExtra);
  }

  void stage(Partition& partition, int32_t lower, int32_t higher, bool insert) {
    partition.graph.stage(lower, higher, insert);
    (insert ? batch(partition).inserted : batch(partition).deleted).push_back({lower, higher});
    if (insert) return;
    partition.graph.claims().note_relief(lower);
    partition.graph.claims().note_relief(higher);
  }

  // Answers with new ghosts on kMain, and the ids of losers on kExtra.
  void take_cut_changes(Partition& partition) {
    Subgraph& graph = partition.graph;
    Span<CutChange> changes = partition.endpoint.read<CutChange>();
    partition.endpoint.for_each_sender<CutChange>([&](int keeper, size_t first, size_t count) {
      auto end_at = [&](size_t at) { return at % 2 ? changes[first + at / 2].higher : changes[first + at / 2].lower; };
      int32_t ghost = kNoId;
      graph.find_all(2 * count, end_at, [&](size_t at, int32_t found) {
        const CutChange& change = changes[first + at / 2];
        if (at % 2 == 0) {
          ghost = graph.admit(change.lower, keeper, found);
          return;
        }
        int32_t vertex = graph.admit(change.higher, partition.number, found);
        const Local& own = graph[vertex];
        if (graph[ghost].color != change.color) graph.set_color(ghost, change.color);
        graph[ghost].label = change.label;
        if (change.asks_for_color) partition.endpoint.send(keeper, entry_of(own));
        if (decides_conflicts_ && change.insert && own.color == change.color && own.color != kNoColor) {
          Tenure tenure = graph.constraints().tenure(vertex, own.color),
                 rival = graph.constraints().tenure(ghost, own.color);
          bool wins = std::tuple(tenure, own.degree, scramble(change.lower)) >
                      std::tuple(rival, change.degree, scramble(own.id));
          wins ? partition.endpoint.send(keeper, change.lower, kExtra) : batch(partition).losers.push_back(vertex);
        }
        stage(partition, ghost, vertex, change.insert);
        batch(partition).flips.push_back(edge_key(change.lower, change.higher) | change.insert);
      });
    });
  }

  void commit(Partition& partition) {
    Subgraph& graph = partition.graph;
    Span<RowEntry> ghosts = partition.endpoint.read<RowEntry>();
    graph.find_all(
        ghosts.size(), [&](size_t at) { return ghosts[at].id; },
        [&](size_t at, int32_t ghost) { admit(graph, ghosts[at], ghost); });
    for (Id loser : partition.endpoint.read<Id>(kExtra)) batch(partition).losers.push_back(graph.find(loser));
    graph.commit();
    if (partitions_.layout().ghost_layers == 1) return;
    for (bool insert : {true, false}) {
      for (auto [lower, higher] : insert ? batch(partition).inserted : batch(partition).deleted) {
        if (graph.owns(lower)) share_with_watchers(partition, lower, higher, insert);
      }
    }
    graph.prune();
  }

  Partitions& partitions_;
  bool decides_conflicts_;
  PerPartition<LocalBatch> batches_{partitions_};
};

}  // namespace chroma
