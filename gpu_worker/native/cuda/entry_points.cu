// What NVRTC compiles: an entry point for each coloring kernel, and those that keep the store and serve the host.
#include "update.cuh"

namespace chroma::gpu {

template <class Body, List kList>
CHROMA_INLINE void run_over(const Round& round) {
  const Work& work = round.work;
  if constexpr (kList == kChanges) {
    for_each_alone(round.batch.size, [&](Alone& team, uint64_t at) {
      if (!round.batch.insert[at]) Body::run(team, work, {round.batch.src[at], round.batch.dst[at]});
    });
  } else {
    auto run = [&](auto& team, uint64_t at) { Body::run(team, work, work.lists[kList][at]); };
    if constexpr (Body::kScans) {
      auto slots = [&](uint64_t at) { return work.graph.neighbors(work.lists[kList][at].vertex).size(); };
      for_each_in_teams(work.sizes[kList], slots, run);
    } else {
      for_each_alone(work.sizes[kList], run);
    }
  }
}

CHROMA_INLINE void append(const AppendJob& job) {
  for_each_alone(job.count, [&](Alone&, uint64_t at) { job.list[job.start + at] = job.items[at]; });
  if (thread_rank() == 0) *job.size = job.start + job.count;
}

CHROMA_INLINE void collect(const CollectJob& job) {
  for_each_alone(job.work.sizes[kTouched], [&](Alone&, uint64_t at) {
    Item item = job.work.lists[kTouched][at];
    job.deltas[at] = {item.vertex, item.other, job.work.graph.vertices[item.vertex].color()};
  });
}

template <class Kernel>
CHROMA_INLINE void run_indexed(const Launch<Kernel>& job) {
  auto run = [&](auto& team, uint64_t index) { job.kernel.run(team, job.graph, index); };
  if constexpr (Kernel::kReads >= Reads::kRow) {
    auto slots = [&](uint64_t at) { return job.whole_warps ? ~0u : job.graph.neighbors(job.kernel.vertex(at)).size(); };
    for_each_in_teams(job.count, slots, run);
  } else {
    for_each_alone(job.count, run);
  }
}

}  // namespace chroma::gpu

#define CHROMA_ENTRY(name, list)                                       \
  extern "C" __global__ void chroma_##name(chroma::gpu::Round round) { \
    chroma::gpu::run_over<chroma::name, chroma::list>(round);          \
  }
CHROMA_KERNELS(CHROMA_ENTRY)
#undef CHROMA_ENTRY

#define CHROMA_ENTRY(name, Argument) \
  extern "C" __global__ void chroma_##name(chroma::gpu::Argument argument) { chroma::gpu::name(argument); }
CHROMA_STORE_KERNELS(CHROMA_ENTRY)
#undef CHROMA_ENTRY

#define CHROMA_ENTRY(name) \
  extern "C" __global__ void chroma_##name(chroma::Launch<chroma::name> job) { chroma::gpu::run_indexed(job); }
CHROMA_INDEXED_KERNELS(CHROMA_ENTRY)
#undef CHROMA_ENTRY
