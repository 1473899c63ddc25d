// The kernels of a rebuild: they peel the graph down to its k-core, and find who must yield to the core's new colors.
//
// Wave 0 is the vertices of degree below k. Each later wave is those that the waves before it leave with fewer than k
// neighbors. What no wave takes is the core. A constrained vertex cannot always be put back, so no wave takes it.
#pragma once

#include "indexed.hpp"

namespace chroma {

constexpr int32_t kNeverPeeled = 0x7FFFFFFF;

// A vertex with its color, and its degree within the core or else its wave.
struct PeeledVertex {
  int32_t vertex;
  int32_t color;
  int32_t rank;
};

struct Peeling {
  uint32_t* is_left;  // a bit for each vertex that is left after wave 0, and in the end for those of the core
  int32_t* left;      // the list of those that are left after wave 0
  int32_t* degrees;   // of each of them, among those that are not peeled yet; in the end, its number in the core
  int32_t* waves;
  int32_t* queue;    // the vertices of wave 1 and later, wave after wave
  uint64_t* counts;  // of `left`, of `queue`, and of the neighbors that were read
  int32_t k;
};

// Runs over groups of 32 ids.
struct PeelLowDegrees {
  static constexpr Reads kReads = Reads::kNothing;
  static constexpr int kCost = 2;

  Peeling peeling;
  uint64_t vertex_count;

  template <class Team>
  CHROMA_INLINE void run(Team&, const Graph& graph, uint64_t index) const {
    uint32_t bits = 0;
    uint64_t degree_sum = 0;
    for (uint32_t at = 0; at < 32 && index * 32 + at < vertex_count; ++at) {
      uint32_t degree = graph.vertices[index * 32 + at].degree;
      bool is_constrained = graph.constraints.is_constrained(static_cast<int32_t>(index * 32 + at));
      bits |= uint32_t{degree >= static_cast<uint32_t>(peeling.k) || is_constrained} << at;
      degree_sum += bits >> at ? degree : 0;
    }
    peeling.is_left[index] = bits;
    if (!bits) return;
    fetch_add(peeling.counts + 2, degree_sum);
    int32_t* left = peeling.left + fetch_add(peeling.counts, static_cast<uint64_t>(count_bits(bits)));
    for (; bits; bits &= bits - 1) *left++ = static_cast<int32_t>(index * 32 + lowest_bit(bits));
  }
};

// Runs over those that are left, and queues wave 1.
struct CountNeighborsLeft {
  static constexpr Reads kReads = Reads::kRow;
  static constexpr int kCost = 4;

  Peeling peeling;

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return peeling.left[index]; }

  template <class Team>
  CHROMA_INLINE void run(Team& team, const Graph& graph, uint64_t index) const {
    int32_t own = vertex(index);
    uint64_t degree = 0;
    team.scan(graph.neighbors(own), [&](int32_t neighbor) { degree += has_bit(peeling.is_left, neighbor); });
    degree = team.sum(degree);
    if (!team.leader()) return;
    peeling.degrees[own] = static_cast<int32_t>(degree);
    peeling.waves[own] = kNeverPeeled;
    if (degree >= static_cast<uint64_t>(peeling.k) || graph.constraints.is_constrained(own)) return;
    peeling.queue[fetch_add(peeling.counts + 1, uint64_t{1})] = own;
  }
};

// Runs over the queue from `start` on, and queues the next wave.
struct PeelWave {
  static constexpr Reads kReads = Reads::kRow;
  static constexpr int kCost = 8;

  Peeling peeling;
  uint64_t start;
  int32_t wave;

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return peeling.queue[start + index]; }

  template <class Team>
  CHROMA_INLINE void run(Team& team, const Graph& graph, uint64_t index) const {
    if (team.leader()) peeling.waves[vertex(index)] = wave;
    team.scan(graph.neighbors(vertex(index)), [&](int32_t neighbor) {
      if (!has_bit(peeling.is_left, neighbor) || fetch_add(peeling.degrees + neighbor, -1) != peeling.k) return;
      if (graph.constraints.is_constrained(neighbor)) return;
      peeling.queue[fetch_add(peeling.counts + 1, uint64_t{1})] = neighbor;
    });
  }
};

// Runs over the groups of 32 ids. It lists the core, and leaves only that in `is_left`.
struct ListCore {
  static constexpr Reads kReads = Reads::kNothing;
  static constexpr int kCost = 2;

  Peeling peeling;
  Appender<PeeledVertex> core;

  template <class Team>
  CHROMA_INLINE void run(Team&, const Graph& graph, uint64_t index) const {
    for (uint32_t bits = peeling.is_left[index]; bits; bits &= bits - 1) {
      int32_t vertex = static_cast<int32_t>(index * 32 + lowest_bit(bits));
      if (peeling.waves[vertex] == kNeverPeeled) {
        core.push({vertex, graph.vertices[vertex].color(), peeling.degrees[vertex]});
      } else {
        peeling.is_left[index] ^= 1u << vertex % 32;
      }
    }
  }
};

// Runs over the core, in the host's order.
struct NumberCore {
  static constexpr Reads kReads = Reads::kNothing;
  static constexpr int kCost = 1;

  const int32_t* vertices;
  int32_t* numbers;

  template <class Team>
  CHROMA_INLINE void run(Team&, const Graph&, uint64_t index) const {
    numbers[vertices[index]] = static_cast<int32_t>(index);
  }
};

// Runs over all ids, and lists the vertices whose color is outside the new palette, with their waves.
struct FindHighColors {
  static constexpr Reads kReads = Reads::kNothing;
  static constexpr int kCost = 1;

  int32_t palette;
  const int32_t* waves;
  Appender<PeeledVertex> evicted;

  template <class Team>
  CHROMA_INLINE void run(Team&, const Graph& graph, uint64_t index) const {
    int32_t color = graph.vertices[index].color();
    if (color >= palette) evicted.push({static_cast<int32_t>(index), color, waves[index]});
  }
};

// Lists the neighbors that have the same color as one of these vertices, with their waves if there are any.
struct FindConflicts {
  static constexpr Reads kReads = Reads::kNeighbors;
  static constexpr int kCost = 4;

  const int32_t* vertices;
  const int32_t* waves;
  Appender<PeeledVertex> evicted;

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return vertices[index]; }

  template <class Team>
  CHROMA_INLINE void run(Team& team, const Graph& graph, uint64_t index) const {
    int32_t own = read_once(team, vertices[index]);
    int32_t color = graph.vertices[own].color();
    team.scan(graph.neighbors(own), [&](int32_t neighbor) {
      if (graph.vertices[neighbor].color() == color) evicted.push({neighbor, color, waves ? waves[neighbor] : 0});
    });
  }
};

}  // namespace chroma
