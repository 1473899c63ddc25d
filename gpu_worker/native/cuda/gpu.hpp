// One GPU as the host's C++ sees it. gpu_worker/cuda/gpu.py does the work.
#pragma once

#include "../executor.hpp"
#include "arguments.hpp"

namespace chroma::gpu {

template <class Argument>
struct EntryPoint {
  const char* name;
};

namespace entry {
#define CHROMA_ENTRY(name, list) constexpr EntryPoint<Round> name{"chroma_" #name};
CHROMA_KERNELS(CHROMA_ENTRY)
#undef CHROMA_ENTRY
#define CHROMA_ENTRY(name, Argument) constexpr EntryPoint<Argument> name{"chroma_" #name};
CHROMA_STORE_KERNELS(CHROMA_ENTRY)
#undef CHROMA_ENTRY
#define CHROMA_ENTRY(name) constexpr EntryPoint<Launch<chroma::name>> name{"chroma_" #name};
CHROMA_INDEXED_KERNELS(CHROMA_ENTRY)
#undef CHROMA_ENTRY
}  // namespace entry

class Gpu : public Executor {
 public:
  // Lets it tell the user if the batches are too small for it.
  virtual void note_batch(size_t changes) = 0;

  // `threads` is how many could find work. Fewer may be started.
  template <class Argument>
  void launch(EntryPoint<Argument> entry, size_t threads, const Argument& argument) {
    stats.launches += threads != 0;
    if (threads) start(entry.name, threads, &argument, sizeof argument);
  }

 private:
  virtual void start(const char* name, size_t threads, const void* argument, size_t bytes) = 0;

  void enqueue(IndexedKernel kernel, const void* launch) final {
    switch (kernel) {
#define CHROMA_CASE(name)   \
  case IndexedKernel::name: \
    return launch_indexed(entry::name, *static_cast<const Launch<name>*>(launch));
      CHROMA_INDEXED_KERNELS(CHROMA_CASE)
#undef CHROMA_CASE
    }
  }

  template <class Kernel>
  void launch_indexed(EntryPoint<Launch<Kernel>> entry, const Launch<Kernel>& job) {
    launch(entry, job.count * (Kernel::kReads >= Reads::kRow ? kWarpLanes : 1), job);
  }
};

}  // namespace chroma::gpu
