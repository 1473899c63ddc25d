// The graph state's part of gpu_worker._native. Arrays pass without a copy, and the work runs without the GIL.
#include <nanobind/nanobind.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "arrays.hpp"
#include "graph_state/graph_state.hpp"

namespace nb = nanobind;
using namespace chroma;
using namespace nb::literals;

namespace {

using Text = Column<uint8_t>;
using EventColumns = std::tuple<Column<int32_t>, Text, Column<int32_t>, Text, Column<int8_t>, Column<Time>>;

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

nb::tuple to_python(Strings& strings) { return nb::make_tuple(to_numpy(strings.offsets), to_numpy(strings.text)); }

nb::dict to_python(GraphRecord& record) {
  ArcRows& arcs = record.arcs;
  nb::dict parts;
  parts["ids"] = to_numpy(record.ids);
  parts["names"] = to_python(record.names);
  parts["arcs"] = nb::make_tuple(to_numpy(arcs.src), to_numpy(arcs.dst), to_numpy<uint8_t, bool>(arcs.present),
                                 to_numpy(arcs.time));
  parts["event_time"] = record.event_time;
  return parts;
}

nb::tuple to_python(AppliedColumns& applied) {
  nb::dict changes, stats;
  changes["src"] = to_numpy(applied.changes.src);
  changes["dst"] = to_numpy(applied.changes.dst);
  changes["insert"] = to_numpy<uint8_t, bool>(applied.changes.present);
  changes["ends"] = to_numpy(applied.ends);
  stats["event_time"] = to_numpy(applied.event_time);
  stats["ignored"] = to_numpy(applied.ignored);
  stats["late"] = to_numpy(applied.late);
  stats["inserted"] = to_numpy(applied.inserted);
  stats["deleted"] = to_numpy(applied.deleted);
  return nb::make_tuple(changes, stats, to_python(applied.record), std::move(applied.removed_vertices));
}

template <class Slot>
void bind_with(nb::module_& module, const char* name) {
  using Self = GraphState<Slot>;
  nb::class_<Self>(module, name)
      .def(nb::init<bool, Time>(), "directed"_a, "lifetime"_a)
      .def("apply",
           [](Self& self, const std::vector<EventColumns>& columns, Column<int64_t> ends) {
             std::vector<EventsView> chunks;
             for (const auto& [src_offsets, src, dst_offsets, dst, op, time] : columns) {
               size_t rows = op.size();
               require(time.size() == rows, "the columns differ in length");
               chunks.push_back(
                   {view(src_offsets, src, rows), view(dst_offsets, dst, rows), op.data(), time.data(), rows});
             }
             AppliedColumns applied = without_gil([&] { return self.apply(chunks, ends.data(), ends.size()); });
             return to_python(applied);
           })
      .def("names",
           [](Self& self, Column<Id> ids, Column<int64_t> ends, const std::vector<RemovedVertices*>& calls) {
             Strings names =
                 without_gil([&] { return self.names(ids.data(), ids.size(), ends.data(), ends.size(), calls); });
             return to_python(names);
           })
      .def("edges",
           [](const Self& self) {
             std::vector<Key> edges = without_gil([&] { return self.edges(); });
             return to_numpy(edges);
           })
      .def("snapshot",
           [](Self& self) {
             GraphRecord record = without_gil([&] { return self.snapshot(); });
             return to_python(record);
           })
      .def("restore", [](Self& self, Column<Id> ids, Column<int64_t> offsets, Text names, Column<Id> src,
                         Column<Id> dst, Column<bool> present, Column<Time> time, Time event_time) {
        size_t rows = src.size();
        require(dst.size() == rows && present.size() == rows && time.size() == (Slot::kTimed ? rows : 0),
                "the columns differ in length");
        RecordView record{ids.data(),  view(offsets, names, ids.size()),
                          ids.size(),  src.data(),
                          dst.data(),  present.data(),
                          time.data(), rows,
                          event_time};
        without_gil([&] { self.restore(record); });
      });
}

}  // namespace

void bind_graph_state(nb::module_& module) {
  nb::class_<RemovedVertices>(module, "RemovedVertices");
  bind_with<Arc>(module, "GraphState");
  bind_with<TimedArc>(module, "TimedGraphState");
}
