// Moves vertices to other partitions, with their rows and the arcs that are kept with them. No color changes.
#pragma once

#include <vector>

#include "second_layer.hpp"

namespace chroma {

// `moves` are (vertex, its new owner), of all that the partition holds: its own first, which are `leaving` in number.
// The inbox has the new addresses for the directory on kExtra.
inline void hand_over(Partition& partition, const std::vector<Item>& moves, size_t leaving) {
  Subgraph& graph = partition.graph;
  Span<VertexAddress> entries = partition.endpoint.read<VertexAddress>(kExtra);
  for_each_prefetched(
      entries.size(), [&](size_t at) { partition.directory.prefetch_entry(entries[at].id); },
      [&](size_t at) { partition.directory.owner(entries[at].id) = entries[at].owner; });

  std::vector<int32_t> vertices(leaving);
  std::vector<int> targets(leaving);
  for (size_t at = 0; at < leaving; ++at)
    std::tie(vertices[at], targets[at]) = std::pair(moves[at].vertex, moves[at].other);
  graph.set_owners(moves);
  send_rows(partition, vertices, targets);
  if (!partition.arcs->keeps_arcs()) return;
  std::vector<TimedArc> arcs;
  graph.read_rows(vertices, [&](int32_t vertex, Csr::Row row) {
    arcs.clear();
    for (int32_t neighbor : row) {
      if (graph[vertex].id < graph[neighbor].id)
        partition.arcs->take(edge_key(graph[vertex].id, graph[neighbor].id), arcs);
    }
    partition.endpoint.outbox(graph[vertex].owner, kExtra).append(arcs.data(), arcs.size());
  });
}

// Delivers what all partitions have handed over, and stores it. Calls arrived(partition) for each vertex.
template <class Arrived>
void take_over(Partitions& partitions, Arrived&& arrived, size_t work) {
  partitions.step();
  partitions.each([&](Partition& partition) {
    for (const TimedArc& arc : partition.endpoint.read<TimedArc>(kExtra)) partition.arcs->put(arc);
    for (const RowEntry& entry : partition.endpoint.read<RowEntry>()) {
      if (entry.is_head) arrived(partition);
    }
    store_rows(partition, [](int32_t, int32_t) {});
    partition.graph.prune();
  });
  if (partitions.layout().ghost_layers == 2) update_second_layer(partitions, [](Partition&, int32_t, int32_t, bool) {});
  partitions.each([&](Partition& partition) { partition.graph.refresh([](int32_t) {}); }, work);
}

}  // namespace chroma
