// What the indexed kernels share. The heuristics launch these, on any device, with arrays of their own.
//
// An indexed kernel is a struct that holds its arguments. `run(team, graph, index)` is called once for each index below
// the launch's count, in any order and at once. Unless it reads nothing of the graph by index, `vertex(index)` names
// the vertex that it starts from: the CPU prefetches for that, and CUDA gives it a warp if its row is long.
// `kCost` is about the work for an index, in directions of a change, by which the CPU chooses its threads.
#pragma once

#include "work.hpp"

namespace chroma {

// How far a kernel reads from the vertex of an index. kSlot is the place of `neighbor(index)` in its row.
enum class Reads { kNothing, kVertex, kSlot, kRow, kNeighbors };

template <class Kernel>
struct Launch {
  Graph graph;
  uint64_t count;
  uint64_t whole_warps;  // every index gets a warp, as it will go on to other rows than its own
  Kernel kernel;
};

// A list that a launch fills, in any order. Items past its capacity are counted, and dropped.
template <class T>
struct Appender {
  T* items;
  uint64_t* size;
  uint64_t capacity;

  CHROMA_INLINE void push(const T& item) const {
    if (uint64_t at = fetch_add(size, uint64_t{1}); at < capacity) items[at] = item;
  }
};

// Where a search that crosses partitions asks for the rows that it has not fetched yet. A device has every row.
struct MissingRows {
  Appender<int32_t> vertices;

  CHROMA_INLINE bool includes(const Graph& graph, int32_t vertex, bool asks = true) const {
    if (graph.vertices[vertex].size_class || !graph.vertices[vertex].degree) return false;
    if (asks) vertices.push(vertex);
    return true;
  }
};

// An integer in the host's memory, read by one lane for all.
template <class Team, class Integer>
CHROMA_INLINE Integer read_once(Team& team, const Integer& value) {
  return static_cast<Integer>(team.merge(team.leader() ? value : 0));
}

CHROMA_INLINE bool has_bit(const uint32_t* words, uint32_t bit) { return words[bit / 32] >> bit % 32 & 1; }

}  // namespace chroma
