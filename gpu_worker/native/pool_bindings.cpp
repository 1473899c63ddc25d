// The pools' part of gpu_worker._native. Arrays pass without a copy, and the work runs without the GIL.
#include <nanobind/nanobind.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/unique_ptr.h>
#include <nanobind/stl/vector.h>

#include "arrays.hpp"
#include "engine.hpp"
#include "pool/single_pool.hpp"
#include "python_worker.hpp"

namespace nb = nanobind;
using namespace chroma;
using namespace nb::literals;

namespace {

using Text = Column<uint8_t>;
using EventColumns = std::tuple<Column<int32_t>, Text, Column<int32_t>, Text, Column<int8_t>, Column<Time>>;
using VertexColumns = std::tuple<Column<int32_t>, Column<int64_t>, Text, Column<int32_t>, Column<int32_t>>;

template <class Work>
auto without_gil(Work work) {
  nb::gil_scoped_release released;
  return work();
}

template <class Offset>
StringsView<Offset> view(const Column<Offset>& offsets, const Text& text, size_t rows) {
  require(offsets.size() == rows + 1 && size_t(offsets(rows)) <= text.size(), "a column of text does not fit");
  return {offsets.data(), reinterpret_cast<const char*>(text.data()), text.size()};
}

VerticesView view(const VertexColumns& columns, int32_t lowest_color = 0) {
  const auto& [id, offsets, text, color, owner] = columns;
  require(color.size() == id.size() && owner.size() == id.size(), "the columns differ in length");
  auto is_color = [&](int32_t value) { return value >= lowest_color && value <= largest_color(); };
  require(std::all_of(color.data(), color.data() + color.size(), is_color), "a color is out of range");
  return {id.data(), color.data(), owner.data(), view(offsets, text, id.size()), id.size()};
}

std::vector<PartitionCounter> counters_of(const Column<int32_t>& partitions, const Column<int64_t>& values) {
  require(partitions.size() == values.size(), "the columns differ in length");
  std::vector<PartitionCounter> rows;
  for (size_t at = 0; at < values.size(); ++at) rows.push_back({partitions(at), values(at)});
  return rows;
}

nb::tuple to_python(Strings strings) { return nb::make_tuple(to_numpy(strings.offsets), to_numpy(strings.text)); }

nb::tuple to_python(VertexRows rows) {
  return nb::make_tuple(to_numpy(rows.id), to_python(std::move(rows.names)), to_numpy(rows.color),
                        to_numpy(rows.owner));
}

nb::tuple to_python(const std::vector<TimedArc>& arcs) {
  std::vector<Id> src(arcs.size()), dst(arcs.size());
  std::vector<Time> time(arcs.size());
  for (size_t at = 0; at < arcs.size(); ++at) {
    std::tie(src[at], dst[at], time[at]) = std::tuple(src_of(arcs[at].key), dst_of(arcs[at].key), arcs[at].time);
  }
  return nb::make_tuple(to_numpy(src), to_numpy(dst), to_numpy(time));
}

nb::tuple to_python(const std::vector<PartitionCounter>& rows) {
  std::vector<int32_t> partitions;
  std::vector<int64_t> values;
  for (PartitionCounter row : rows) {
    partitions.push_back(static_cast<int32_t>(row.partition));
    values.push_back(row.value);
  }
  return nb::make_tuple(to_numpy(partitions), to_numpy(values));
}

nb::tuple to_python(const std::vector<LocalId>& rows) {
  std::vector<int32_t> partitions(rows.size()), ids(rows.size()), labels(rows.size());
  for (size_t at = 0; at < rows.size(); ++at)
    std::tie(partitions[at], ids[at], labels[at]) = std::tuple(rows[at].partition, rows[at].id, rows[at].label);
  return nb::make_tuple(to_numpy(partitions), to_numpy(ids), to_numpy(labels));
}

void restore_local_ids(NativePool& pool, const Column<int32_t>& partitions, const Column<Id>& ids,
                       const Column<int32_t>& labels) {
  require(partitions.size() == ids.size() && labels.size() == ids.size(), "the columns differ in length");
  std::vector<LocalId> rows(ids.size());
  for (size_t at = 0; at < ids.size(); ++at) rows[at] = {partitions(at), ids(at), static_cast<uint32_t>(labels(at))};
  pool.restore_local_ids(rows);
}

// `done` is told how many batches are through, for the sake of an error in the next.
nb::dict apply(NativePool& pool, const std::vector<EventColumns>& columns, Column<int64_t> ends, Column<Time> horizons,
               bool recolors, nb::ndarray<int64_t, nb::shape<1>> done) {
  EventPieces pieces;
  for (const auto& [src_offsets, src, dst_offsets, dst, op, time] : columns) {
    size_t rows = op.size();
    require(time.size() == rows || time.size() == 0, "the columns differ in length");
    uint8_t highest_op = 0;
    for (size_t row = 0; row < rows; ++row) highest_op = std::max<uint8_t>(highest_op, op.data()[row]);
    require(highest_op <= kInsertVertex, "an event has an unknown op");
    pieces.push_back({view(src_offsets, src, rows), view(dst_offsets, dst, rows), op.data(),
                      time.size() ? time.data() : nullptr, rows});
  }
  size_t batches = ends.size();
  bool ascend = batches == 0 || (ends(0) >= 0 && std::is_sorted(ends.data(), ends.data() + batches));
  require(ascend && horizons.size() == batches && size_t(batches ? ends(batches - 1) : 0) == count_events(pieces),
          "the ends of the batches must rise to the number of events");

  NamedColumns out;
  without_gil([&] {
    EventCursor cursor(pieces);
    EventPieces batch;
    for (size_t at = 0, start = 0; at < batches; start = ends(at++), ++done(0)) {
      cursor.take(ends(at) - start, batch);
      pool.apply(batch, horizons(at), recolors, out);
    }
  });
  ColoredBatches& colored = out.colored;
  nb::dict parts;
  parts["vertex"] = to_python(std::move(out.names));
  parts["old_color"] = to_numpy(colored.old_color);
  parts["new_color"] = to_numpy(colored.new_color);
  parts["color_seconds"] = out.color_seconds;
  for (auto [name, column] : {std::pair{"ends", &colored.ends},
                              {"vertices", &colored.vertices},
                              {"edges", &colored.edges},
                              {"colors", &colored.colors},
                              {"palette", &colored.palette},
                              {"lower_bound", &colored.lower_bound},
                              {"overflow", &colored.overflow},
                              {"ignored", &out.ignored},
                              {"inserted", &out.inserted},
                              {"deleted", &out.deleted}}) {
    parts[name] = to_numpy(*column);
  }
  return parts;
}

nb::tuple constraints_of(const NativePool& pool, const Column<Id>& ids) {
  Strings texts;
  for (size_t at = 0; at < ids.size(); ++at) {
    std::string text = pool.declarations().text_of(ids(at));
    texts.text.insert(texts.text.end(), text.begin(), text.end());
    texts.offsets.push_back(static_cast<int64_t>(texts.text.size()));
  }
  return to_python(std::move(texts));
}

template <auto kRead, class... Arguments>
nb::tuple read(NativePool& pool, Arguments... arguments) {
  return to_python(without_gil([&] { return (pool.*kRead)(arguments...); }));
}

}  // namespace

void bind_pools(nb::module_& module) {
  using Released = nb::call_guard<nb::gil_scoped_release>;
  module.attr("COUNTERS_VERSION") = CounterArchive::kVersion;
  nb::exception<InvalidInput>(module, "InvalidInput", PyExc_ValueError);
  nb::class_<GraphKind>(module, "GraphKind").def(nb::init<bool, bool>(), "directed"_a, "timed"_a);
  nb::enum_<Model>(module, "Model")
      .value("distance-2", Model::kDistance2)
      .value("shared", Model::kShared)
      .value("edge", Model::kEdge);

  nb::class_<NativePool>(module, "NativePool")
      .def("apply", apply)
      .def("clique", read<&NativePool::clique>)
      .def("witness", read<&NativePool::witness>)
      .def("constraints_of", constraints_of)
      .def_prop_ro("has_declarations", [](const NativePool& pool) { return !pool.declarations().empty(); })
      .def("read_vertices", read<&NativePool::read_vertices, bool>)
      .def("read_arcs", read<&NativePool::read_arcs, bool>)
      .def("read_local_ids", read<&NativePool::read_local_ids, bool>)
      .def("counters", read<&NativePool::counters>)
      .def("restore_local_ids", restore_local_ids, Released())
      .def(
          "restore_vertices",
          [](NativePool& pool, const VertexColumns& vertices, int stored_partitions) {
            pool.restore_vertices(view(vertices, pool.colors_every_id() ? 0 : kNoColor), stored_partitions);
          },
          Released())
      .def(
          "restore_arcs",
          [](NativePool& pool, const Column<Id>& src, const Column<Id>& dst, const Column<Time>& time) {
            require(dst.size() == src.size() && (time.size() == src.size() || time.size() == 0),
                    "the columns differ in length");
            pool.restore_arcs({src.data(), dst.data(), time.size() ? time.data() : nullptr, src.size()});
          },
          Released())
      .def(
          "set_colors", [](NativePool& pool, const VertexColumns& vertices) { pool.set_colors(view(vertices)); },
          Released())
      .def(
          "finish_restore",
          [](NativePool& pool, const VertexColumns& clique, const Column<int32_t>& partitions,
             const Column<int64_t>& counters) { pool.finish_restore(view(clique), counters_of(partitions, counters)); },
          Released());

  nb::class_<SinglePool, NativePool>(module, "SinglePool")
      .def("__init__",
           [](SinglePool* pool, std::unique_ptr<Device> device, AlgorithmOptions algorithm, GraphKind kind) {
             new (pool) SinglePool(std::make_unique<NativeEngine>(std::move(device), algorithm), kind);
           })
      .def("__init__",
           [](SinglePool* pool, nb::object worker, GraphKind kind) {
             new (pool) SinglePool(std::make_unique<PythonWorker>(std::move(worker)), kind);
           })
      .def(nb::init<Model, AlgorithmOptions, GraphKind>())
      .def("names", [](SinglePool& pool, const std::vector<Id>& ids) { return to_python(pool.names(ids)); })
      .def_prop_ro("graph_bytes", &SinglePool::graph_bytes);
}
