// Whole rows on their way to another partition: to a vertex's new owner, to a watcher, or to a search.
#pragma once

#include <algorithm>
#include <vector>

#include "partitions.hpp"

namespace chroma {

// A row is its vertex and then its neighbors, each with all that it takes to make a ghost of it.
struct RowEntry {
  Id id;
  int32_t color;
  Label label;
  uint16_t owner;
  uint16_t is_head;
};

inline RowEntry entry_of(const Local& local, bool is_head = false) {
  return {local.id, local.color, local.label, local.owner, is_head};
}

// Finds or makes the vertex. One that is in no region yet may have been made without its color.
CHROMA_INLINE int32_t admit(Subgraph& graph, const RowEntry& entry, int32_t vertex = kNoId) {
  vertex = graph.admit(entry.id, entry.owner, vertex);
  if (graph[vertex].region) return vertex;
  if (graph[vertex].color != entry.color) graph.set_color(vertex, entry.color);
  graph.set_label(vertex, entry.label);
  return vertex;
}

// Sends the row of `vertices[i]` to `targets[i]`. It is sorted, as a device keeps its neighbors in any order.
inline void send_rows(Partition& partition, const std::vector<int32_t>& vertices, const std::vector<int>& targets) {
  Subgraph& graph = partition.graph;
  std::vector<RowEntry> entries;
  auto target = targets.begin();
  graph.read_rows(vertices, [&](int32_t vertex, Csr::Row row) {
    entries.resize(1 + (row.end() - row.begin()));
    entries[0] = entry_of(graph[vertex], true);
    std::transform(row.begin(), row.end(), entries.begin() + 1,
                   [&](int32_t neighbor) { return entry_of(graph[neighbor]); });
    std::sort(entries.begin() + 1, entries.end(), [](const RowEntry& a, const RowEntry& b) { return a.id < b.id; });
    partition.endpoint.outbox(*target++).append(entries.data(), entries.size());
  });
}

// Answers requests, each the id of an owned vertex.
inline void answer_with_rows(Partition& partition) {
  Span<Id> ids = partition.endpoint.read<Id>();
  std::vector<int32_t> vertices;
  std::vector<int> targets;
  partition.graph.find_all(
      ids.size(), [&](size_t at) { return ids[at]; }, [&](size_t, int32_t vertex) { vertices.push_back(vertex); });
  partition.endpoint.for_each_sender<Id>(
      [&](int from, size_t, size_t count) { targets.insert(targets.end(), count, from); });
  send_rows(partition, vertices, targets);
}

// Stores the rows that have come, and calls added(a, b) for each edge that was not here. Their ghosts are now watched.
template <class Added>
void store_rows(Partition& partition, Added&& added) {
  Subgraph& graph = partition.graph;
  Span<RowEntry> entries = partition.endpoint.read<RowEntry>();
  std::vector<int32_t> vertices(entries.size());
  graph.find_all(
      entries.size(), [&](size_t at) { return entries[at].id; },
      [&](size_t at, int32_t vertex) { vertices[at] = admit(graph, entries[at], vertex); });

  // An edge between two heads comes twice, and counts with the first.
  std::vector<Item> unknown, absent;
  for (size_t at = 0, head = 0; at < entries.size(); ++at) {
    Local& local = graph[vertices[at]];
    if (entries[at].is_head) {
      head = at;
      local.is_marked = true;
      local.is_watched = !graph.owns(vertices[at]);
    } else if (!local.is_marked) {
      (local.degree && graph[vertices[head]].degree ? unknown : absent).push_back({vertices[head], vertices[at]});
    }
  }
  for (size_t at = 0; at < entries.size(); ++at) {
    if (entries[at].is_head) graph[vertices[at]].is_marked = false;
  }
  const uint32_t* found = unknown.empty() ? nullptr : graph.device().find_edges(unknown);
  for (size_t at = 0; at < unknown.size(); ++at) {
    if (!found[at]) absent.push_back(unknown[at]);
  }
  for_each_prefetched(
      absent.size(), [&](size_t at) { prefetch(&graph[absent[at].other]); },
      [&](size_t at) {
        graph.stage(absent[at].vertex, absent[at].other, true);
        added(absent[at].vertex, absent[at].other);
      });
  graph.commit();
}

}  // namespace chroma
