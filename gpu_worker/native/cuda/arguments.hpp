// Every CUDA entry point, and the one struct that it takes by value. The host and NVRTC both build this file, so a
// launch with the wrong argument does not compile.
#pragma once

#include "../kernels/kernels.hpp"

// The entry points beside the list kernels, which all take a Round, and the indexed ones, which take their Launch.
#define CHROMA_STORE_KERNELS(KERNEL) \
  KERNEL(keep_last, Update)          \
  KERNEL(find_edits, Update)         \
  KERNEL(plan_blocks, Update)        \
  KERNEL(delete_edges, Update)       \
  KERNEL(move_blocks, Update)        \
  KERNEL(insert_edges, Update)       \
  KERNEL(compact, Compaction)        \
  KERNEL(append, AppendJob)          \
  KERNEL(collect, CollectJob)

namespace chroma::gpu {

constexpr uint32_t kWarpLanes = 32;

// All that the host reads back when it waits. Zero at the start of a batch.
struct Counters {
  uint32_t sizes[kLists];
  uint32_t edits;
  uint32_t deletes;  // among the edits
  uint32_t moves;
  uint64_t wanted_units;
  uint64_t freed_units;
};

struct Round {
  Work work;
  Changes batch;
};

// A change that takes effect. For a delete, `slots` says where each end's block holds the other end.
struct Edit {
  int32_t ends[2];
  uint32_t slots[2];
  bool insert;
};

// What an update does to one vertex. It is zero between updates.
struct DegreeChange {
  int32_t gain;      // in degree
  uint32_t waiting;  // nonzero once an edit has touched the vertex; heads its chain of deletes from full lines
};

// A vertex that an edit touches, and the place of its new block among this batch's, if it needs one.
struct Move {
  int32_t vertex;
  uint32_t offset;
};

struct Update {
  Work work;
  Changes batch;
  Counters* counters;
  uint32_t* latest;  // a hash table by edge, of the index + 1 of its last change; zero between updates
  Edit* edits;
  DegreeChange* degree_changes;
  Move* moves;
  uint32_t latest_mask;
  uint32_t first_unit;  // of this batch's new blocks
};

struct Compaction {
  Graph graph;
  uint32_t* arena;
  uint64_t* cursor;
  uint32_t first_unit;
  uint32_t vertex_count;
};

// The arrays of the rest are in pinned host memory, which a kernel reads and writes in place of a copy.

struct AppendJob {
  Item* list;
  uint32_t* size;
  const Item* items;
  uint32_t start;
  uint32_t count;
};

struct CollectJob {
  Work work;
  Delta* deltas;
};

}  // namespace chroma::gpu
