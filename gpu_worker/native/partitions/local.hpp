// What a partition knows of one of its vertices or ghosts.
#pragma once

#include "labels.hpp"

namespace chroma {

constexpr uint16_t kNoOwner = UINT16_MAX;
// A partition's load follows its memory: a vertex weighs as much as this many ends of edges.
constexpr int64_t kVertexLoad = 8;

struct Local {
  Id id;
  int32_t color;
  Label label;
  uint32_t degree;  // its edges that are stored here
  uint32_t cut;     // those between this partition and another
  uint32_t near;    // an owned vertex's neighbors that are owned and in R2
  uint16_t owner;
  uint8_t region;          // as of the last `refresh`; 0 before the first, and for an unused local id
  bool is_stale : 1;       // the next `refresh` must look at it
  bool has_new_owner : 1;  // and tell the device
  bool is_watched : 1;     // a ghost whose edges are all here
  bool is_marked : 1;      // for one loop at a time
  bool is_declared : 1;    // so its owner keeps it without an edge
};

}  // namespace chroma
