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
  auto swap = [ranks](std::vector<Bytes>& parcels) {
    nb::gil_scoped_acquire held;
    nb::list outgoing;
    for (const Bytes& parcel : parcels) outgoing.append(nb::bytes(parcel.data(), parcel.size()));
    nb::object incoming = ranks.attr("swap")(outgoing);
    for (size_t rank = 0; rank < parcels.size(); ++rank) {
      auto parcel = nb::cast<nb::bytearray>(incoming[rank]);
      parcels[rank].clear();
      parcels[rank].append(static_cast<const uint8_t*>(parcel.data()), parcel.size());
    }
  };
  return {nb::cast<int>(ranks.attr("size")), nb::cast<int>(ranks.attr("rank")), swap};
}

void add(Crew& crew, int number, nb::callable open_device) {
  crew.add(number, [open_device] {
    nb::gil_scoped_acquire held;
    return nb::cast<std::unique_ptr<Device>>(open_device());
  });
}

Coordinator& coordinator_of(Engine& engine) { return dynamic_cast<Coordinator&>(engine.device()); }

auto owners(Engine& engine) {
  std::vector<int32_t> owners;
  for (uint8_t owner : coordinator_of(engine).partitioner().owners()) {
    owners.push_back(owner == Partitioner::kNobody ? -1 : owner);
  }
  return to_numpy(owners);
}

void assign_owners(Engine& engine, Column<int32_t> owners) {
  Partitioner& partitioner = coordinator_of(engine).partitioner();
  partitioner.grow(owners.size());
  for (size_t id = 0; id < owners.size(); ++id) {
    if (owners(id) >= 0) partitioner.assign(static_cast<int32_t>(id), owners(id));
  }
}

nb::list figures(Engine& engine) {
  Coordinator& coordinator = coordinator_of(engine);
  std::vector<Figures> all;
  {
    nb::gil_scoped_release released;
    all = coordinator.figures();
  }
  nb::list named;
  for (const Figures& figures : all) {
    int partition = static_cast<int>(named.size());
    nb::dict row;
    row["vertices"] = figures.vertices;
    row["edges"] = figures.edges;
    for (int region = 0; region < 4; ++region) row[nb::str("r{}").format(region + 1)] = figures.regions[region];
    row["cut"] = figures.cut;
    row["moved_in"] = coordinator.partitioner().moves_in(partition);
    row["rounds"] = figures.rounds;
    row["steps"] = coordinator.steps();
    row["bytes_sent"] = figures.bytes_sent;
    row["bytes_received"] = figures.bytes_received;
    // Partition 0 shares its rank with the coordinator.
    row["graph_bytes"] = figures.graph_bytes + (partition == 0 ? coordinator.bytes() : 0);
    named.append(row);
  }
  return named;
}

// All that a partition holds, for tests: (id, owner, region, color) of each vertex, and both directions of each edge.
nb::tuple contents(Crew& crew, size_t index) {
  Subgraph& graph = crew.partition(index).graph();
  std::vector<int32_t> held, vertices, edges;
  for (int32_t vertex = 0; static_cast<size_t>(vertex) < graph.count(); ++vertex) {
    const Local& local = graph[vertex];
    if (!local.region) continue;
    held.push_back(vertex);
    vertices.insert(vertices.end(), {local.id, local.owner, local.region, graph.color(vertex)});
  }
  graph.store().read_rows(held, [&](int32_t vertex, const Block& row) {
    row.for_each([&](int32_t neighbor) { edges.insert(edges.end(), {graph[vertex].id, graph[neighbor].id}); });
  });
  return nb::make_tuple(to_numpy(vertices), to_numpy(edges));
}

}  // namespace

void bind_partitions(nb::module_& module) {
  nb::exception<IdleChange>(module, "IdleChange");
  nb::class_<Layout>(module, "Layout")
      .def(nb::init<int, int, bool>(), nb::arg("partitions"), nb::arg("ghost_layers"), nb::arg("closing") = true);

  nb::class_<Crew>(module, "Crew")
      .def(
          "__init__",
          [](Crew* crew, Layout layout, Algorithm algorithm, nb::object ranks, int threads, size_t grain) {
            new (crew) Crew(layout, algorithm, ranks_of(ranks), Threads(threads, grain));
          },
          nb::arg("layout"), nb::arg("algorithm"), nb::arg("ranks").none(), nb::arg("threads"),
          nb::arg("grain") = Crew::kGrain)
      .def_prop_ro("numbers", &Crew::numbers)
      .def_prop_ro("partitions", [](Crew& crew) { return crew.layout().partitions; })
      .def("add", add)
      .def("follow", &Crew::follow, nb::call_guard<nb::gil_scoped_release>())
      .def("contents", contents);

  // The crew must outlive the engine's last call.
  module.def("coordinator", [](Crew& crew, int64_t most_core_ends) -> std::unique_ptr<Backend> {
    return std::make_unique<Coordinator>(crew, most_core_ends);
  });
  module.def("owners", owners);
  module.def("assign_owners", assign_owners);
  module.def("partition_figures", figures);
}
