// The data that kernels work on, and the teams that run them.
//
// A list kernel is a struct with `run(team, work, item)`, which a device calls once for each item of a list, in any
// order and at once. `kScans` says whether it reads the colors of the item's neighbors; only then can a team be more
// than one thread. indexed.hpp has the other kind of kernel.
//
// A `Team` is a warp on CUDA, or a single thread on either device. All its lanes enter `run` together, and must all
// make each of these calls but the last two:
//
//   leader()                          true on exactly one lane
//   share_out(count, visit)           calls visit(0) to visit(count - 1), on one lane each
//   scan(block, visit)                the same for each neighbor
//   filter_range(count, keep, write)  calls write(place, index) for the indexes that it keeps, and returns how many
//   filter(block, keep, write)        the same for neighbors. The places are 0, 1, 2, ... in any order
//   sync()                            orders the lanes' reads and writes before it against those after it
//   merge(bits), sum(x), min(x)       syncs, and gives every lane the OR, the sum or the least of all lanes' 64 bits
//   add(address, amount)              adds to a word that only this team uses
//   push(work, list, item)            appends to a list
#pragma once

#include "store.hpp"

namespace chroma {

// Colors that exist only within a batch.
constexpr int32_t kPending = -2;                                      // needs a color
CHROMA_INLINE int32_t claim_on(int32_t color) { return -3 - color; }  // wants this one; its own inverse

// One batch. Changes take effect in order; self-loops and repeats change nothing.
struct Changes {
  const int32_t* src;
  const int32_t* dst;
  const uint8_t* insert;
  uint64_t size;
};

struct Delta {
  int32_t vertex;
  int32_t old_color;
  int32_t new_color;
};

struct Item {
  int32_t vertex;
  int32_t other;
};

enum List : int32_t {
  kSuspects,   // (u, v): an inserted edge whose ends share a color; (v, v): a vertex that may have come or gone
  kTouched,    // (v, its color before the batch), each vertex once
  kFrontier,   // (v, its color before the batch): the vertices of this round, each once
  kContested,  // those of them that need a second look
  kDeleted,    // (u, v): an edge that was there before the batch and has a delete in it
  kLists,
  kChanges = kLists,  // (src, dst) of each delete in the batch; only ever read
};

// The extra fields that `lvcu-paper` and partitions keep for each vertex.
struct VertexAux {
  // Of `lvcu-paper`. Zero between batches, but for `previous`.
  int32_t offer;
  int32_t previous;
  uint8_t touched;
  // Of a partition.
  uint8_t region;  // 1 to 4
  int32_t id;      // in the whole graph
};

// The parameters of one launch.
struct RoundParams {
  int32_t palette;  // before the batch, or the cap
  int32_t round;
  int32_t update_neighbors;
  int32_t partitioned;
};

struct Work {
  Graph graph;
  VertexAux* aux;
  Item* lists[kLists];
  uint32_t* sizes;  // of the lists
  RoundParams params;

  // Partitions that color the same vertex must choose alike, so a choice never depends on a local id.
  CHROMA_INLINE int32_t id_of(int32_t vertex) const { return params.partitioned ? aux[vertex].id : vertex; }
  CHROMA_INLINE int region_of(int32_t vertex) const { return params.partitioned ? aux[vertex].region : 0; }
};

// Which of the 64 colors from `first` the vertex's neighbors hold, and whether any neighbor still needs a color.
struct Neighborhood {
  uint64_t taken;
  bool unsettled;
};

template <class Team>
CHROMA_INLINE Neighborhood scan_colors(Team& team, const Graph& graph, int32_t vertex, int32_t first) {
  uint64_t taken = 0;
  uint64_t unsettled = 0;
  team.scan(graph.neighbors(vertex), [&](int32_t neighbor) {
    int32_t color = graph.vertices[neighbor].color();
    uint32_t bit = static_cast<uint32_t>(color) - static_cast<uint32_t>(first);
    taken |= uint64_t{bit < 64} << (bit & 63);
    unsettled |= color < 0;
  });
  return {team.merge(taken), team.merge(unsettled) != 0};
}

// Takes the color from a vertex, such as one whose last edge has gone.
template <class Team>
CHROMA_INLINE void retire(Team& team, const Work& work, int32_t vertex) {
  int32_t old_color = work.graph.vertices[vertex].exchange_color(kNoColor);
  if (old_color != kNoColor) team.push(work, kTouched, {vertex, old_color});
}

}  // namespace chroma
