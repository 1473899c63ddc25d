// Binds the ledger for gpu_worker/graph_state.py. Arrays go in and out without a copy, and the work runs without the
// GIL.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "graph_state/graph_state.hpp"

namespace nb = nanobind;
using namespace chroma::ledger;
using namespace nb::literals;

namespace {

template <class T>
using Column = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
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

template <class T, class Stored>
nb::object array_as(std::vector<Stored>& values) {
  values.reserve(1);  // NumPy takes a null pointer as a request to allocate
  auto* owned = new std::vector<Stored>(std::move(values));
  nb::capsule owner(owned, [](void* vector) noexcept { delete static_cast<std::vector<Stored>*>(vector); });
  return nb::cast(nb::ndarray<nb::numpy, T, nb::ndim<1>>(owned->data(), {owned->size()}, owner));
}

template <class T>
nb::object array(std::vector<T>& values) {
  return array_as<T>(values);
}

nb::tuple to_python(Strings& strings) { return nb::make_tuple(array(strings.offsets), array(strings.text)); }

nb::dict to_python(Record& record) {
  ArcRows& arcs = record.arcs;
  nb::dict parts;
  parts["ids"] = array(record.ids);
  parts["names"] = to_python(record.names);
  parts["arcs"] = nb::make_tuple(array(arcs.src), array(arcs.dst), array_as<bool>(arcs.present), array(arcs.time));
  parts["event_time"] = record.event_time;
  return parts;
}

nb::tuple to_python(Applied& applied) {
  nb::dict changes, figures;
  changes["src"] = array(applied.changes.src);
  changes["dst"] = array(applied.changes.dst);
  changes["insert"] = array_as<bool>(applied.changes.present);
  changes["ends"] = array(applied.ends);
  figures["event_time"] = array(applied.event_time);
  figures["ignored"] = array(applied.ignored);
  figures["late"] = array(applied.late);
  figures["inserted"] = array(applied.inserted);
  figures["deleted"] = array(applied.deleted);
  return nb::make_tuple(changes, figures, to_python(applied.record), std::move(applied.departures));
}

template <class Slot>
void bind_ledger(nb::module_& module, const char* name) {
  using Self = Ledger<Slot>;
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
             Applied applied = without_gil([&] { return self.apply(chunks, ends.data(), ends.size()); });
             return to_python(applied);
           })
      .def("names",
           [](Self& self, Column<Id> ids, Column<int64_t> ends, const std::vector<Departures*>& calls) {
             Strings names =
                 without_gil([&] { return self.names(ids.data(), ids.size(), ends.data(), ends.size(), calls); });
             return to_python(names);
           })
      .def("edges",
           [](const Self& self) {
             std::vector<Key> edges = without_gil([&] { return self.edges(); });
             return array(edges);
           })
      .def("snapshot",
           [](Self& self) {
             Record record = without_gil([&] { return self.snapshot(); });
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
  nb::class_<Departures>(module, "Departures");
  bind_ledger<Arc>(module, "Ledger");
  bind_ledger<TimedArc>(module, "TimedLedger");
}
