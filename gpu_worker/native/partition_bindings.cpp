// The partitions' part of gpu_worker._native. gpu_worker/pool/partitioned.py checks the arguments.
#include <nanobind/nanobind.h>
#include <nanobind/stl/unique_ptr.h>
#include <nanobind/stl/vector.h>

#include "arrays.hpp"
#include "engine.hpp"
#include "partitions/coordinator.hpp"

namespace nb = nanobind;
using namespace chroma;

namespace {

// `ranks` is a gpu_worker.pool.ranks.Ranks, or None where this process is the only one.
Ranks ranks_of(nb::object ranks) {
  if (ranks.is_none()) return {};
  auto swap = [ranks](std::vector<Bytes>& buffers) {
    nb::gil_scoped_acquire held;
    nb::list outgoing;
    for (const Bytes& buffer : buffers) outgoing.append(nb::bytes(buffer.data(), buffer.size()));
    nb::object incoming = ranks.attr("swap")(outgoing);
    for (size_t rank = 0; rank < buffers.size(); ++rank) {
      auto buffer = nb::cast<nb::bytearray>(incoming[rank]);
      buffers[rank].clear();
      buffers[rank].append(static_cast<const uint8_t*>(buffer.data()), buffer.size());
    }
  };
  return {nb::cast<int>(ranks.attr("size")), nb::cast<int>(ranks.attr("rank")), swap};
}

void add(RankWorker& rank_worker, int number, nb::callable open_device) {
  rank_worker.add(number, [open_device] {
    nb::gil_scoped_acquire held;
    return nb::cast<std::unique_ptr<Device>>(open_device());
  });
}

Coordinator& coordinator_of(NativeEngine& engine) { return dynamic_cast<Coordinator&>(engine.device()); }

auto owners(NativeEngine& engine) {
  std::vector<int32_t> owners;
  for (uint8_t owner : coordinator_of(engine).partitioner().owners()) {
    owners.push_back(owner == Partitioner::kNone ? -1 : owner);
  }
  return to_numpy(owners);
}

void assign_owners(NativeEngine& engine, Column<int32_t> owners) {
  Partitioner& partitioner = coordinator_of(engine).partitioner();
  partitioner.grow(owners.size());
  for (size_t id = 0; id < owners.size(); ++id) {
    if (owners(id) >= 0) partitioner.assign(static_cast<int32_t>(id), owners(id));
  }
}

nb::list stats(NativeEngine& engine) {
  Coordinator& coordinator = coordinator_of(engine);
  std::vector<PartitionStats> all;
  {
    nb::gil_scoped_release released;
    all = coordinator.stats();
  }
  nb::list named;
  for (const PartitionStats& stats : all) {
    int partition = static_cast<int>(named.size());
    nb::dict row;
    row["vertices"] = stats.vertices;
    row["edges"] = stats.edges;
    for (int region = 0; region < 4; ++region) row[nb::str("r{}").format(region + 1)] = stats.regions[region];
    row["cut"] = stats.cut;
    row["moved_in"] = coordinator.partitioner().moves_in(partition);
    row["rounds"] = stats.rounds;
    row["steps"] = coordinator.supersteps();
    row["bytes_sent"] = stats.bytes_sent;
    row["bytes_received"] = stats.bytes_received;
    // Partition 0 shares its rank with the coordinator.
    row["graph_bytes"] = stats.graph_bytes + (partition == 0 ? coordinator.bytes() : 0);
    named.append(row);
  }
  return named;
}

// All that a partition holds, for tests: (id, owner, region, color) of each vertex, and both directions of each edge.
nb::tuple contents(RankWorker& rank_worker, size_t index) {
  Subgraph& graph = rank_worker.partition(index).graph();
  std::vector<int32_t> held, vertices, edges;
  for (int32_t vertex = 0; static_cast<size_t>(vertex) < graph.count(); ++vertex) {
    const Local& local = graph[vertex];
    if (!local.region) continue;
    held.push_back(vertex);
    vertices.insert(vertices.end(), {local.id, local.owner, local.region, graph.color(vertex)});
  }
  graph.store().read_rows(held, [&](int32_t vertex, Csr::Row row) {
    for (int32_t neighbor : row) edges.insert(edges.end(), {graph[vertex].id, graph[neighbor].id});
  });
  return nb::make_tuple(to_numpy(vertices), to_numpy(edges));
}

}  // namespace

void bind_partitions(nb::module_& module) {
  nb::exception<NoOpChange>(module, "NoOpChange");
  nb::class_<PartitionLayout>(module, "PartitionLayout")
      .def(nb::init<int, int, bool>(), nb::arg("partitions"), nb::arg("ghost_layers"),
           nb::arg("resolves_conflicts") = true);

  nb::class_<RankWorker>(module, "RankWorker")
      .def(
          "__init__",
          [](RankWorker* rank_worker, PartitionLayout layout, AlgorithmOptions algorithm, nb::object ranks, int threads,
             size_t grain) {
            new (rank_worker) RankWorker(layout, algorithm, ranks_of(ranks), Threads(threads, grain));
          },
          nb::arg("layout"), nb::arg("algorithm"), nb::arg("ranks").none(), nb::arg("threads"),
          nb::arg("grain") = RankWorker::kGrain)
      .def_prop_ro("numbers", &RankWorker::numbers)
      .def_prop_ro("partitions", [](RankWorker& rank_worker) { return rank_worker.layout().partitions; })
      .def("add", add)
      .def("follow", &RankWorker::follow, nb::call_guard<nb::gil_scoped_release>())
      .def("contents", contents);

  // The rank worker must outlive the engine's last call.
  module.def("coordinator", [](RankWorker& rank_worker, int64_t max_core_ends) -> std::unique_ptr<Backend> {
    return std::make_unique<Coordinator>(rank_worker, max_core_ends);
  });
  module.def("owners", owners);
  module.def("assign_owners", assign_owners);
  module.def("partition_stats", stats);
}
