// Keeps the second layer of ghosts: a partition watches each ghost next to its border, and so holds all its edges.
//
// The owner sends a new watcher the vertex's whole row, and from then on each change to it.
#pragma once

#include <vector>

#include "exchange.hpp"
#include "subgraph.hpp"

namespace chroma {

class SecondLayer {
 public:
  SecondLayer(int self, Subgraph& graph, Endpoint& endpoint) : self_(self), graph_(graph), endpoint_(endpoint) {}

  size_t bytes() const { return watchers_.size() * sizeof(uint64_t); }

  // Follows the partition's own edges of a batch, before the regions are refreshed.
  void follow(Span<Edge> edges) {
    edges_.assign(edges.begin(), edges.end());
    watchers_.resize(graph_.count());
    std::vector<int32_t> unwatched;
    for (int32_t vertex : graph_.stale()) {
      const Local& local = graph_[vertex];
      if (graph_.owns(vertex) || (local.cut != 0) == (local.region == 2)) continue;
      endpoint_.send(local.owner, kSubscriptions,
                     Subscription{local.id, self_, local.cut ? Subscription::kWatch : Subscription::kUnwatch});
      if (!local.cut) unwatched.push_back(vertex);
    }
    // An edge to a ghost that is watched only from now on goes too: nobody would tell us if this batch deleted it.
    graph_.store().read_rows(unwatched, [&](int32_t vertex, Csr::Row row) {
      for (int32_t neighbor : row) {
        if (!graph_[neighbor].cut || graph_[neighbor].region != 2) graph_.stage(vertex, neighbor, false);
      }
    });
    if (!unwatched.empty()) graph_.commit();
  }

  // Goes with Subgraph::renumber, just before it.
  void renumber() {
    size_t kept = 0;
    for (size_t vertex = 0; vertex < watchers_.size(); ++vertex) {
      if (graph_[vertex].region) watchers_[kept++] = watchers_[vertex];
    }
    watchers_.resize(kept);
  }

  void share() {
    std::vector<int32_t> newly_watched;
    std::vector<int> new_watchers;
    graph_.for_each_held(endpoint_.read<Subscription>(kSubscriptions),
                         [&](const Subscription& subscription, int32_t vertex) {
                           watchers_[vertex] &= ~(uint64_t{1} << subscription.sender);
                           if (subscription.kind != Subscription::kWatch) return;
                           newly_watched.push_back(vertex);
                           new_watchers.push_back(subscription.sender);
                         });
    for (const Edge& edge : edges_) {
      uint64_t watchers = watchers_[graph_.find(edge.src)] | watchers_[graph_.find(edge.dst)];
      for_each_partition(watchers, [&](int watcher) { pass_on(watcher, edge); });
    }
    auto watcher = new_watchers.begin();
    graph_.store().read_rows(newly_watched, [&](int32_t vertex, Csr::Row row) {
      for (int32_t neighbor : row) pass_on(*watcher, edge_between(vertex, neighbor));
      watchers_[vertex] |= uint64_t{1} << *watcher++;
    });
  }

 private:
  Edge edge_between(int32_t a, int32_t b) const {
    return {graph_[a].id, graph_[b].id, graph_.color(a), graph_.color(b), graph_[a].owner, graph_[b].owner, true};
  }

  // The owners of its ends have it from the coordinator.
  void pass_on(int watcher, const Edge& edge) {
    if (watcher != edge.src_owner && watcher != edge.dst_owner) endpoint_.send(watcher, kEdges, edge);
  }

  uint16_t self_;
  Subgraph& graph_;
  Endpoint& endpoint_;
  std::vector<uint64_t> watchers_;  // of each owned vertex
  std::vector<Edge> edges_;
};

}  // namespace chroma
