// Reads a snapshot out of the partitions and fills them from one, a bounded chunk at a time.
//
// With another number of partitions, names have other homes and so get other ids. While a snapshot is read in, the
// partitions therefore share a table from the stored ids to the new addresses.
#pragma once

#include <vector>

#include "../pool/pool.hpp"
#include "naming.hpp"
#include "routing.hpp"
#include "update.hpp"

namespace chroma {

class PartitionSnapshots {
 public:
  PartitionSnapshots(Partitions& partitions, GraphUpdate& update)
      : partitions_(partitions), update_(update), addresses_(partitions.held()) {}

  // Each of these three leaves the next rows in the gateway's inbox.
  void read_vertices(bool restarts) {
    partitions_.step([&](Partition& partition) {
      for (int32_t vertex : next_owned(partition, restarts, share_of(kVerticesPerRead), false)) {
        send_to_home(partitions_, partition, partition.graph[vertex].id, partition.graph[vertex].color,
                     partition.number);
      }
    });
    partitions_.step([&](Partition& partition) { name_rows(partition); });
  }

  void read_arcs(bool restarts) {
    partitions_.step(
        [&](Partition& partition) {
          Subgraph& graph = partition.graph;
          size_t& cursor = cursors_[partition];
          if (restarts) cursor = 0;
          std::vector<TimedArc> arcs;
          if (partition.arcs->keeps_arcs()) cursor = partition.arcs->read(cursor, share_of(kArcsPerRead), arcs);
          while (!partition.arcs->keeps_arcs() && arcs.empty() && cursor < graph.count()) {
            graph.read_rows(next_owned(partition, false, share_of(kArcsPerRead), true),
                            [&](int32_t vertex, Csr::Row row) {
                              for (int32_t neighbor : row) {
                                if (graph[vertex].id < graph[neighbor].id)
                                  arcs.push_back({{edge_key(graph[vertex].id, graph[neighbor].id)}, 0});
                              }
                            });
          }
          partition.endpoint.outbox(partition.endpoint.gateway()).append(arcs.data(), arcs.size());
        },
        kArcsPerRead);
  }

  void read_local_ids(bool restarts) {
    partitions_.step([&](Partition& partition) {
      size_t& cursor = cursors_[partition];
      if (restarts) cursor = 0;
      for (size_t end = std::min(partition.graph.count(), cursor + share_of(kVerticesPerRead)); cursor < end;
           ++cursor) {
        const Local& local = partition.graph[static_cast<int32_t>(cursor)];
        partition.endpoint.send(partition.endpoint.gateway(), LocalId{partition.number, local.region ? local.id : kNoId,
                                                                      local.region ? local.label : 0});
      }
    });
  }

  // Each of the rest takes what the gateway has sent in the last superstep.
  void restore_local_ids() {
    partitions_.each([&](Partition& partition) {
      for (LocalId local : partition.endpoint.read<LocalId>()) partition.graph.restore_local_id(local.id, local.label);
    });
  }

  void restore_vertices(int stored_partitions) {
    partitions_.step([&](Partition& partition) { enter_names(partition, stored_partitions); });
    partitions_.each([&](Partition& partition) {
      for (auto [id, color] : partition.endpoint.read<Item>()) partition.graph.restore_owned(id, color);
      partition.graph.coloring().clear_log();
      for (const StoredAddress& entry : partition.endpoint.read<StoredAddress>(kExtra)) {
        StoredAddress& slot = probe(partition, entry.stored_plus_one - 1);
        require(slot.empty(), "a vertex is there twice");
        addresses_[partition.index].fill(slot, entry);
      }
    });
  }

  // On rank 0, before `restore_arcs`.
  void scatter(const ArcsView& arcs) {
    for (int to = 0; to < partitions_.count(); ++to) {
      size_t first = arcs.size * to / partitions_.count(), count = arcs.size * (to + 1) / partitions_.count() - first;
      partitions_.gateway().outbox(to).append(arcs.src + first, count);
      partitions_.gateway().outbox(to).append(arcs.dst + first, count);
      if (arcs.time) partitions_.gateway().outbox(to, kExtra).append(arcs.time + first, count);
    }
  }

  void restore_arcs() {
    PerPartition<Slice> slices(partitions_);
    PerPartition<std::vector<uint16_t>> asked(partitions_);
    partitions_.step([&](Partition& partition) {
      Span<Id> ids = partition.endpoint.read<Id>();
      Span<Time> times = partition.endpoint.read<Time>(kExtra);
      slices[partition] = {0,
                           std::vector<VertexAddress>(ids.size()),
                           std::vector<int8_t>(ids.size() / 2, kInsert),
                           {times.begin(), times.end()}};
      for (size_t end = 0; end < ids.size(); ++end) {
        Id id = ids[end / 2 + end % 2 * ids.size() / 2];
        asked[partition].push_back(static_cast<uint16_t>(home_of_id(id, partitions_.count())));
        partition.endpoint.send(asked[partition].back(), id);
      }
    });
    partitions_.step([&](Partition& partition) {
      Span<Id> ids = partition.endpoint.read<Id>();
      HashTable<StoredAddress>& table = addresses_[partition.index];
      std::vector<VertexAddress> replies(ids.size());
      for_each_prefetched(
          ids.size(), [&](size_t at) { table.prefetch(table.keyed()(ids[at] + 1u)); },
          [&](size_t at) {
            const StoredAddress& slot = probe(partition, ids[at]);
            require(!slot.empty(), "an arc does not join two vertices");
            replies[at] = slot.address;
          });
      partition.endpoint.answer<Id>(replies);
    });
    partitions_.step([&](Partition& partition) {
      partition.endpoint.read_replies<VertexAddress>(
          asked[partition], [&](size_t at, VertexAddress end) { slices[partition].ends[at] = end; });
      send_to_keepers(partitions_, partition, slices[partition]);
    });
    update_.run(kNoTime);
  }

  // The owners then have the colors, but the ghosts do not.
  void set_colors() {
    partitions_.step([&](Partition& partition) {
      look_up_named_rows(partition, false, [&](const NamedRow& row, VertexAddress address, bool) {
        if (address.id != kNoId) partition.endpoint.send(address.owner, Item{address.id, row.values[0]});
      });
    });
    partitions_.each([&](Partition& partition) {
      for (auto [id, color] : partition.endpoint.read<Item>()) {
        if (int32_t vertex = partition.graph.find_owned(id); vertex != kNoId) partition.graph.set_color(vertex, color);
      }
    });
  }

  // Checks the graph, and returns the ids of the vertices that the gateway has named.
  std::vector<Id> finish_restore() {
    partitions_.step(
        [&](Partition& partition) {
          addresses_[partition.index] = {};
          require(partition.graph.do_all_exist(), "a vertex has no edge and is not declared");
          require(partition.graph.device().is_proper(), "the coloring is not proper");
          look_up_named_rows(partition, false, [&](const NamedRow&, VertexAddress address, bool) {
            require(address.id != kNoId, "the clique is not one");
            partition.endpoint.share(address.id);
          });
        },
        kArcsPerRead);
    return {partitions_.shared<Id>().begin(), partitions_.shared<Id>().end()};
  }

 private:
  struct StoredAddress {
    uint32_t stored_plus_one;
    VertexAddress address;

    bool empty() const { return !stored_plus_one; }
    uint64_t hash(const KeyedHash& keyed) const { return keyed(stored_plus_one); }
  };

  size_t share_of(size_t rows) const { return rows / partitions_.count() + 1; }

  StoredAddress& probe(const Partition& partition, uint32_t stored) {
    HashTable<StoredAddress>& table = addresses_[partition.index];
    return table.probe(table.keyed()(stored + 1),
                       [&](const StoredAddress& slot) { return slot.stored_plus_one == stored + 1; });
  }

  // The next owned vertices, up to so many of them or of their ends.
  std::vector<int32_t> next_owned(const Partition& partition, bool restarts, size_t most, bool counts_ends) {
    size_t& cursor = cursors_[partition];
    if (restarts) cursor = 0;
    std::vector<int32_t> vertices;
    for (size_t taken = 0; taken < most && cursor < partition.graph.count(); ++cursor) {
      int32_t vertex = static_cast<int32_t>(cursor);
      if (!partition.graph[vertex].region || !partition.graph.owns(vertex)) continue;
      vertices.push_back(vertex);
      taken += counts_ends ? partition.graph[vertex].degree : 1;
    }
    return vertices;
  }

  // Sends the owners (id, color), and on kExtra the addresses of the stored ids.
  void enter_names(Partition& partition, int stored_partitions) {
    int count = partitions_.count();
    bool keeps_ids = stored_partitions == count;
    const char* name = partition.endpoint.read<char>(kExtra).begin();
    for (const NamedRow& row : partition.endpoint.read<NamedRow>()) {
      require(row.id >= 0 && row.values[1] >= 0 && row.values[1] < stored_partitions,
              "a vertex id or owner is out of range");
      if (keeps_ids)
        partition.directory.restore(row.id, {std::exchange(name, name + row.name_size), row.name_size}, largest_id());
    }
    look_up_named_rows(partition, true, [&](const NamedRow& row, VertexAddress address, bool is_new) {
      require(is_new != keeps_ids, "a vertex is there twice");
      // Neighbors stay together as far as they can: partitions merge whole, or each is split among a few.
      int64_t place = int64_t{row.values[1]} * count + (stored_partitions < count ? scramble(row.id) % count : 0);
      address.owner = partition.directory.owner(address.id) = static_cast<uint32_t>(place / stored_partitions);
      partition.endpoint.send(address.owner, Item{address.id, row.values[0]});
      partition.endpoint.send(home_of_id(row.id, count), StoredAddress{row.id + 1u, address}, kExtra);
    });
  }

  Partitions& partitions_;
  GraphUpdate& update_;
  PerPartition<size_t> cursors_{partitions_};  // of the read under way
  std::vector<HashTable<StoredAddress>> addresses_;
};

}  // namespace chroma
