// Keeps the second layer of ghosts: a partition watches each ghost next to its border, and so holds all its edges.
//
// The owner sends a new watcher the vertex's whole row. From then on, the watcher picks the changes to that row from
// those of the whole border, which all are told.
#pragma once

#include <vector>

#include "rows.hpp"

namespace chroma {

struct BorderChange {
  RowEntry ends[2];
  uint32_t insert;
};

// Shares a change that this partition keeps, if another may watch an end. The change must be staged.
inline void share_with_watchers(Partition& partition, int32_t a, int32_t b, bool insert) {
  Subgraph& graph = partition.graph;
  if (!graph[a].cut && !graph[b].cut && graph.owns(a) && graph.owns(b)) return;
  partition.endpoint.share(BorderChange{{entry_of(graph[a]), entry_of(graph[b])}, insert});
}

// Takes two supersteps, once the partitions have committed and pruned their own edges. Calls changed(partition, a, b,
// insert) for each edge between ghosts that comes or goes.
template <class Changed>
void update_second_layer(Partitions& partitions, Changed&& changed) {
  partitions.step([&](Partition& partition) {
    Subgraph& graph = partition.graph;
    std::vector<int32_t> wanted;
    std::copy_if(graph.stale().begin(), graph.stale().end(), std::back_inserter(wanted),
                 [&](int32_t vertex) { return !graph.owns(vertex) && graph[vertex].cut && !graph[vertex].is_watched; });
    radix_sort(wanted);
    for (int32_t vertex : wanted) partition.endpoint.send(graph[vertex].owner, graph[vertex].id);
  });

  partitions.step([&](Partition& partition) {
    Subgraph& graph = partition.graph;
    answer_with_rows(partition);
    auto is_watched = [&](const RowEntry& end) {
      int32_t vertex = graph.find(end.id);
      return vertex != kNoId && graph[vertex].is_watched;
    };
    for (const auto& [ends, insert] : partitions.shared<BorderChange>()) {
      if (ends[0].owner == partition.number || ends[1].owner == partition.number) continue;
      if (!is_watched(ends[0]) && !is_watched(ends[1])) continue;
      int32_t a = admit(graph, ends[0]), b = admit(graph, ends[1]);
      graph.stage(a, b, insert);
      changed(partition, a, b, insert);
    }
    graph.commit();
  });

  partitions.each([&](Partition& partition) {
    store_rows(partition, [&](int32_t a, int32_t b) { changed(partition, a, b, true); });
  });
}

}  // namespace chroma
