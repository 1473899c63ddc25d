// The extension gpu_worker._native. It trusts its arguments: gpu_worker/lvcu.py checks them, and holds a lock.
#include <nanobind/nanobind.h>
#include <nanobind/stl/unique_ptr.h>
#include <nanobind/stl/vector.h>

#include "arrays.hpp"
#include "cpu/cpu_device.hpp"
#include "engine.hpp"
#include "validate.hpp"

namespace nb = nanobind;
using namespace chroma;

void bind_cuda(nb::module_& module);
void bind_pools(nb::module_& module);
void bind_partitions(nb::module_& module);

namespace {

nb::tuple color(NativeEngine& engine, Column<int32_t> src, Column<int32_t> dst, Column<bool> insert,
                Column<int64_t> ends) {
  ColoredBatches out;
  {
    nb::gil_scoped_release released;
    const auto* inserts = reinterpret_cast<const uint8_t*>(insert.data());
    for (size_t batch = 0, start = 0; batch < ends.size(); start = ends(batch++)) {
      engine.apply({src.data() + start, dst.data() + start, inserts + start, ends(batch) - start}, out);
    }
  }
  return nb::make_tuple(to_numpy(out.vertex), to_numpy(out.old_color), to_numpy(out.new_color), to_numpy(out.ends),
                        to_numpy(out.vertices), to_numpy(out.edges), to_numpy(out.colors), to_numpy(out.palette),
                        to_numpy(out.lower_bound));
}

void restore(NativeEngine& engine, Column<int32_t> src, Column<int32_t> dst, Column<int32_t> colors,
             Column<int32_t> clique) {
  nb::gil_scoped_release released;
  std::vector<uint8_t> inserts(src.size(), 1);
  std::vector<Item> colored;
  for (size_t vertex = 0; vertex < colors.size(); ++vertex) colored.push_back({int32_t(vertex), colors(vertex)});
  engine.cover(colors.size());
  engine.update({src.data(), dst.data(), inserts.data(), src.size()});
  engine.set_colors(colored);
  engine.finish_restore({clique.data(), clique.data() + clique.size()});
}

auto colors(NativeEngine& engine) {
  std::vector<int32_t> colors = engine.colors();
  return to_numpy(colors);
}

}  // namespace

NB_MODULE(_native, module) {
  // An engine that a daemon thread still holds at exit is no leak, and the report would alarm users.
  nb::set_leak_warnings(false);
  nb::exception<BatchTooLarge>(module, "BatchTooLarge", PyExc_MemoryError);
  nb::class_<Device>(module, "Device");
  module.def("cpu_device", [](int threads, size_t grain) -> std::unique_ptr<Device> {
    return std::make_unique<CpuDevice>(Threads(threads, grain));
  });
  module.def("threads_started", [] { return Threads::threads_started.load(); });
  nb::enum_<VectorPath>(module, "VectorPath")
      .value("portable", VectorPath::kPortable)
      .value("sse2", VectorPath::kSse2)
      .value("avx2", VectorPath::kAvx2)
      .value("avx512", VectorPath::kAvx512)
      .value("neon", VectorPath::kNeon);
  module.def("usable_vector_paths", usable_vector_paths);
  module.def("vector_path", [] { return vector_path.load(); });
  module.def("set_vector_path", [](VectorPath path) { vector_path = path; });
  bind_cuda(module);
  bind_pools(module);
  bind_partitions(module);

  nb::class_<AlgorithmOptions>(module, "AlgorithmOptions")
      .def(nb::init<bool, int32_t, int, bool>(), nb::arg("paper") = false, nb::arg("itr_max") = 0,
           nb::arg("effort") = 0, nb::arg("rebuild") = false)
      .def_rw("max_colors", &AlgorithmOptions::max_colors)
      .def_rw("balance", &AlgorithmOptions::balance)
      .def_rw("rebuild_slice", &AlgorithmOptions::rebuild_slice);

  nb::class_<ExecutorStats>(module, "ExecutorStats")
      .def_ro("waits", &ExecutorStats::waits)
      .def_ro("launches", &ExecutorStats::launches)
      .def_ro("bytes", &ExecutorStats::bytes)
      .def_ro("kernel_seconds", &ExecutorStats::kernel_seconds);

  nb::class_<NativeEngine>(module, "NativeEngine")
      .def(nb::init<std::unique_ptr<Device>, AlgorithmOptions>())
      .def("color", color)
      .def("restore", restore)
      .def("colors", colors)
      .def("clique",
           [](NativeEngine& engine) {
             std::vector<int32_t> members = engine.clique();
             return to_numpy(members);
           })
      .def("validate", validate)
      .def("time_kernels", [](NativeEngine& engine, bool on) { engine.device().executor().is_timed = on; })
      .def_prop_ro("stats", [](NativeEngine& engine) { return engine.device().executor().stats; })
      .def_prop_ro("graph_bytes", [](NativeEngine& engine) { return engine.device().bytes(); })
      .def_prop_ro("counted_work", &NativeEngine::counted_work)
      .def_prop_ro("is_rebuilding", &NativeEngine::is_rebuilding)
      .def_prop_ro("rebuilds", &NativeEngine::rebuilds);
}
