// The CUDA device's part of gpu_worker._native. It links to no CUDA library: it calls a gpu_worker.cuda.gpu.Gpu.
#include <nanobind/nanobind.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/unique_ptr.h>

#include "cuda/cuda_device.hpp"

namespace nb = nanobind;
using namespace chroma;
using namespace chroma::gpu;

namespace {

// A Gpu that calls Python. The engine runs without the GIL, so each call takes it.
class PythonGpu final : public Gpu {
 public:
  explicit PythonGpu(nb::object gpu) : gpu_(std::move(gpu)) {}
  ~PythonGpu() override {
    nb::gil_scoped_acquire held;
    gpu_.reset();
  }

  void* allocate(Memory memory, size_t bytes) override {
    nb::gil_scoped_acquire held;
    auto* address =
        reinterpret_cast<void*>(nb::cast<uintptr_t>(gpu_.attr("allocate")(bytes, memory == Memory::kPinned)));
    if (address && memory == Memory::kDevice) zero(address, bytes);
    return address;
  }

  void release(Memory memory, void* address) noexcept override {
    nb::gil_scoped_acquire held;
    nb::error_scope pending;
    ++stats.waits;
    try {
      gpu_.attr("release")(number(address), memory == Memory::kPinned);
    } catch (nb::python_error& error) {
      // A device that has failed fails again at the next call, which can throw. Ctrl-C would not come again.
      if (error.matches(PyExc_KeyboardInterrupt)) PyErr_SetInterrupt();
    }
  }

  void copy(void* to, const void* from, size_t bytes) override { call("copy", number(to), number(from), bytes); }
  void zero(void* address, size_t bytes) override { call("zero", number(address), bytes); }
  void refuse(const std::string& reason) override { call("refuse", reason); }
  void note_batch(size_t changes) override { call("note_batch", changes); }

 private:
  void start(const char* name, size_t threads, const void* argument, size_t bytes) override {
    nb::gil_scoped_acquire held;
    gpu_.attr("launch")(name, threads, nb::bytes(argument, bytes));
  }

  void synchronize() override {
    timed([&] { call("wait"); });
  }

  static uintptr_t number(const void* address) { return reinterpret_cast<uintptr_t>(address); }

  template <class... Arguments>
  void call(const char* method, const Arguments&... arguments) {
    nb::gil_scoped_acquire held;
    gpu_.attr(method)(arguments...);
  }

  nb::object gpu_;
};

// The type of each entry point's argument.
nb::dict entry_points() {
  nb::dict types;
#define CHROMA_ENTRY(kernel, Argument) types[entry::kernel.name] = "chroma::gpu::" #Argument;
#define CHROMA_ROUND(kernel, list) CHROMA_ENTRY(kernel, Round)
  CHROMA_KERNELS(CHROMA_ROUND)
  CHROMA_STORE_KERNELS(CHROMA_ENTRY)
#define CHROMA_LAUNCH(kernel) types[entry::kernel.name] = "chroma::Launch<chroma::" #kernel ">";
  CHROMA_INDEXED_KERNELS(CHROMA_LAUNCH)
#undef CHROMA_LAUNCH
#undef CHROMA_ROUND
#undef CHROMA_ENTRY
  return types;
}

// The size of each struct that both sides read, as this build has it.
nb::dict struct_sizes() {
  nb::dict sizes;
#define CHROMA_SIZE(Type) sizes[#Type] = sizeof(Type);
#define CHROMA_ENTRY(kernel, Argument) CHROMA_SIZE(chroma::gpu::Argument)
  CHROMA_STORE_KERNELS(CHROMA_ENTRY)
  CHROMA_SIZE(chroma::gpu::Round)
  CHROMA_SIZE(chroma::gpu::Counters)
#define CHROMA_LAUNCH(kernel) CHROMA_SIZE(chroma::Launch<chroma::kernel>)
  CHROMA_INDEXED_KERNELS(CHROMA_LAUNCH)
#undef CHROMA_LAUNCH
  CHROMA_SIZE(chroma::Vertex)
  CHROMA_SIZE(chroma::VertexAux)
#undef CHROMA_ENTRY
#undef CHROMA_SIZE
  return sizes;
}

}  // namespace

void bind_cuda(nb::module_& module) {
  module.def("cuda_device", [](nb::object gpu) -> std::unique_ptr<Device> {
    return std::make_unique<CudaDevice>(std::make_unique<PythonGpu>(std::move(gpu)));
  });
  module.def("cuda_entry_points", entry_points);
  module.def("cuda_struct_sizes", struct_sizes);
}
