// The partitions of one rank.
//
// Every rank runs the same program, in supersteps: each of its partitions works and sends, and then all exchange. A
// rank branches only on what all have shared, so all take the same steps, also one that holds no partition.
#pragma once

#include <exception>
#include <memory>
#include <vector>

#include "../cpu/threads.hpp"
#include "../pool/arc_table.hpp"
#include "directory.hpp"
#include "exchange.hpp"
#include "subgraph.hpp"

namespace chroma {

struct PartitionLayout {
  int partitions;
  int ghost_layers;
  bool resolves_conflicts;  // only a test of conflict resolution turns it off
};

// A vertex, as its owner knows it.
struct VertexFacts {
  Id id;
  int32_t owner;
  int32_t color;
  uint32_t degree;
};

struct Partition {
  int number;
  size_t index;  // on its rank
  Endpoint& endpoint;
  Subgraph graph;
  Directory directory;
  std::unique_ptr<ArcTable> arcs;  // of the edges whose lower id it owns

  int64_t load() const { return kVertexLoad * graph.counts().vertices + graph.counts().ends; }

  VertexFacts facts_of(int32_t vertex) const {
    return {graph[vertex].id, number, graph[vertex].color, graph[vertex].degree};
  }
};

class Partitions {
 public:
  // About the bytes of messages that take as long as starting a thread.
  static constexpr size_t kGrain = 1 << 12;

  // `open_device` is given a partition's number, and how many the rank holds.
  Partitions(PartitionLayout layout, GraphKind kind, Ranks ranks, Threads threads,
             const std::function<std::unique_ptr<Device>(int, int)>& open_device)
      : layout_(layout), kind_(kind), exchange_(layout.partitions, std::move(ranks)), threads_(threads) {
    int held = exchange_.last() - exchange_.first();
    for (int number = exchange_.first(); number < exchange_.last(); ++number) {
      auto open = [=] { return open_device(number, held); };
      partitions_.emplace_back(
          new Partition{number, partitions_.size(), exchange_.endpoint(number),
                        Subgraph(number, layout.partitions, layout.ghost_layers, constraints_, open),
                        Directory(number, layout.partitions), ArcTable::open(kind)});
    }
  }

  const PartitionLayout& layout() const { return layout_; }
  GraphKind kind() const { return kind_; }
  SharedConstraints& constraints() { return constraints_; }
  int count() const { return layout_.partitions; }
  size_t held() const { return partitions_.size(); }
  const Threads& threads() const { return threads_; }
  int64_t steps() const { return steps_; }
  // Only on rank 0.
  Endpoint& gateway() { return exchange_.endpoint(count()); }

  // Null if another rank holds it.
  Partition* find(int number) {
    bool is_here = number >= exchange_.first() && number < exchange_.last();
    return is_here ? partitions_[number - exchange_.first()].get() : nullptr;
  }

  void step() {
    exchange_.deliver();
    ++steps_;
  }

  template <class T>
  Span<T> shared(Channel channel = kMain) const {
    return exchange_.shared<T>(channel);
  }

  // Calls body(partition) for each, on threads where the last messages, or else `bytes`, promise enough work.
  template <class Body>
  void each(Body&& body, size_t bytes = 0) {
    size_t threads = std::min<size_t>(threads_.worth(std::max(bytes, exchange_.bytes_delivered())), held());
    if (threads <= 1) {
      for (auto& partition : partitions_) body(*partition);
      return;
    }
    std::vector<std::exception_ptr> errors(held());
    threads_.run(static_cast<int>(threads), static_cast<int>(held()), [&](size_t at) {
      try {
        body(*partitions_[at]);
      } catch (...) {
        errors[at] = std::current_exception();
      }
    });
    for (const std::exception_ptr& error : errors) {
      if (error) std::rethrow_exception(error);
    }
  }

  // A whole superstep.
  template <class Body>
  void step(Body&& body, size_t bytes = 0) {
    each(body, bytes);
    step();
  }

  // Tells whoever holds a ghost of these owned vertices. `message` makes what is sent of each: an Item that begins with
  // the id. With one layer the holders are the owners of the neighbors. With two, most partitions hold most of the
  // border, so all are told.
  template <class Message>
  void tell_holders(Partition& partition, std::vector<int32_t>& vertices, Message&& message) {
    Subgraph& graph = partition.graph;
    auto has_no_ghost = [&](int32_t vertex) {
      return graph[vertex].region != 2 && (layout_.ghost_layers == 1 || graph[vertex].region != 3);
    };
    vertices.erase(std::remove_if(vertices.begin(), vertices.end(), has_no_ghost), vertices.end());
    if (layout_.ghost_layers == 2) {
      for (int32_t vertex : vertices) partition.endpoint.share(message(vertex));
      return;
    }
    if (vertices.empty()) return;
    std::vector<int32_t> told_of(count(), kNoId), holders(count());
    graph.read_rows(vertices, [&](int32_t vertex, Csr::Row row) {
      told_of[partition.number] = vertex;
      size_t found = 0;
      for (int32_t neighbor : row) {
        holders[found] = graph[neighbor].owner;
        found += std::exchange(told_of[holders[found]], vertex) != vertex;
      }
      for (Item item = message(vertex); found;) partition.endpoint.send(holders[--found], item);
    });
  }

  // Calls visit(ghost, the item's other half) for what the partition was told so in the last superstep.
  template <class Visit>
  void read_as_holder(Partition& partition, Visit&& visit) {
    Span<Item> items = layout_.ghost_layers == 2 ? shared<Item>() : partition.endpoint.read<Item>();
    partition.graph.find_all(
        items.size(), [&](size_t at) { return items[at].vertex; },
        [&](size_t at, int32_t vertex) {
          if (vertex != kNoId && !partition.graph.owns(vertex)) visit(vertex, items[at].other);
        });
  }

 private:
  PartitionLayout layout_;
  GraphKind kind_;
  SharedConstraints constraints_;
  Exchange exchange_;
  Threads threads_;
  std::vector<std::unique_ptr<Partition>> partitions_;
  int64_t steps_ = 0;
};

// What one part of the protocol keeps for each partition of a rank.
template <class T>
class PerPartition {
 public:
  explicit PerPartition(const Partitions& partitions, const T& first = {}) : items_(partitions.held(), first) {}
  T& operator[](const Partition& partition) { return items_[partition.index]; }

 private:
  std::vector<T> items_;
};

}  // namespace chroma
