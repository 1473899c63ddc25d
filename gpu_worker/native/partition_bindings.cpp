// The partitions' part of gpu_worker._native. gpu_worker/pool/in_process.py checks the arguments.
#include <nanobind/nanobind.h>
#include <nanobind/stl/unique_ptr.h>
#include <nanobind/stl/vector.h>

#include "arrays.hpp"
#include "partitions/partitioned_pool.hpp"

namespace nb = nanobind;
using namespace chroma;
using namespace nb::literals;

namespace {

// `ranks` is a gpu_worker.pool.ranks.Ranks, or None where this process is the only one.
Ranks ranks_of(nb::object ranks) {
  if (ranks.is_none()) return {};
  auto swap = [ranks, incoming = nb::object()](const Bytes& bytes, const std::vector<size_t>& sizes) mutable {
    nb::gil_scoped_acquire held;
    char nothing;
    char* data = bytes.size() ? reinterpret_cast<char*>(const_cast<uint8_t*>(bytes.data())) : &nothing;
    incoming = ranks.attr("swap")(nb::steal(PyMemoryView_FromMemory(data, bytes.size(), PyBUF_READ)), sizes);
    std::vector<std::string_view> parts;
    for (nb::handle part : incoming) {
      const Py_buffer* buffer = PyMemoryView_GET_BUFFER(part.ptr());
      parts.emplace_back(static_cast<const char*>(buffer->buf), buffer->len);
    }
    return parts;
  };
  return {nb::cast<int>(ranks.attr("size")), nb::cast<int>(ranks.attr("rank")), swap};
}

void open_pool(PartitionedPool* pool, PartitionLayout layout, AlgorithmOptions algorithm, GraphKind kind,
               nb::object ranks, nb::callable open_device, int threads, int64_t max_core_ends, size_t grain) {
  auto open = [open_device](int number, int held) {
    nb::gil_scoped_acquire gil;
    return nb::cast<std::unique_ptr<Device>>(open_device(number, held));
  };
  auto partitions = std::make_unique<Partitions>(layout, kind, ranks_of(ranks), Threads(threads, grain), open);
  new (pool) PartitionedPool(std::move(partitions), algorithm, max_core_ends);
}

nb::list stats(PartitionedPool& pool) {
  std::vector<PartitionStats> all;
  {
    nb::gil_scoped_release released;
    all = pool.stats();
  }
  nb::list named;
  for (const PartitionStats& stats : all) {
    nb::dict row;
    row["vertices"] = stats.counts.vertices;
    row["edges"] = stats.edges;
    for (int region = 0; region < 4; ++region) row[nb::str("r{}").format(region + 1)] = stats.counts.regions[region];
    row["cut"] = stats.counts.cut;
    row["moved_in"] = stats.moved_in;
    row["rounds"] = stats.rounds;
    row["steps"] = stats.steps;
    row["bytes_sent"] = stats.bytes_sent;
    row["bytes_received"] = stats.bytes_received;
    row["graph_bytes"] = stats.graph_bytes;
    named.append(row);
  }
  return named;
}

// All that a partition holds, for tests: (id, owner, region, color) of each vertex, and both directions of each edge.
nb::tuple contents(PartitionedPool& pool, int number) {
  Subgraph& graph = pool.partitions().find(number)->graph;
  std::vector<int32_t> held, vertices, edges;
  for (int32_t vertex = 0; static_cast<size_t>(vertex) < graph.count(); ++vertex) {
    if (graph[vertex].region) held.push_back(vertex);
  }
  const VertexInfo* infos = graph.device().read_vertices(held);
  for (size_t at = 0; at < held.size(); ++at) {
    const Local& local = graph[held[at]];
    require(infos[at].color == local.color && infos[at].degree == local.degree, "the host and the device differ");
    vertices.insert(vertices.end(), {local.id, local.owner, local.region, local.color});
  }
  graph.read_rows(held, [&](int32_t vertex, Csr::Row row) {
    for (int32_t neighbor : row) edges.insert(edges.end(), {graph[vertex].id, graph[neighbor].id});
  });
  return nb::make_tuple(to_numpy(vertices), to_numpy(edges));
}

}  // namespace

void bind_partitions(nb::module_& module) {
  nb::class_<PartitionLayout>(module, "PartitionLayout")
      .def(nb::init<int, int, bool>(), "partitions"_a, "ghost_layers"_a, "resolves_conflicts"_a = true);

  nb::class_<PartitionedPool, NativePool>(module, "PartitionedPool")
      .def("__init__", open_pool, "layout"_a, "algorithm"_a, "kind"_a, "ranks"_a.none(), "open_device"_a, "threads"_a,
           "max_core_ends"_a, "grain"_a = Partitions::kGrain)
      .def("follow", &PartitionedPool::follow, nb::call_guard<nb::gil_scoped_release>())
      .def("stats", stats)
      .def("contents", contents);
}
