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

// Copies the requested blocks into the reply. One that does not fit is left out, and the host asks again.
CHROMA_INLINE void fetch(const Fetch& job) {
  const Vertex* vertices = job.graph.vertices;
  auto slots = [&](uint64_t at) { return slots_of(vertices[job.requests[at].vertex].size_class); };
  for_each_in_teams(job.count, slots, [&](auto& team, uint64_t at) {
    int32_t id = job.requests[at].vertex;
    Block block = job.graph.neighbors(id);
    uint64_t first = team.take(job.cursor, block.size());
    if (team.leader()) job.requests[at] = {id, vertices[id].degree, first, vertices[id].size_class};
    if (first + block.size() > job.reply_size) return;
    team.share_out(block.size(), [&](uint32_t index) {
      uint32_t slot = block.slots()[index];
      job.reply[first + index] = {slot, slot ? vertices[slot - 1].degree : 0};
    });
  });
}

CHROMA_INLINE void publish(const PublishJob& job) {
  for_each_alone(job.count, [&](Alone&, uint64_t at) {
    job.graph.vertices[job.colors[at].vertex].set_color(job.colors[at].other);
  });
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
