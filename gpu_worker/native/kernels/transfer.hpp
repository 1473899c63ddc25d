// The kernels through which the host reads and writes parts of the graph. Their arrays are in pinned memory.
#pragma once

#include "indexed.hpp"

namespace chroma {

struct VertexInfo {
  uint32_t degree;
  int32_t color;
};

struct ReadVertices {
  static constexpr Reads kReads = Reads::kVertex;
  static constexpr int kCost = 1;

  const int32_t* vertices;
  VertexInfo* infos;

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return vertices[index]; }

  template <class Team>
  CHROMA_INLINE void run(Team&, const Graph& graph, uint64_t index) const {
    const Vertex& read = graph.vertices[vertex(index)];
    infos[index] = {read.degree, read.color()};
  }
};

// Writes the neighbors of each vertex from its start on, in any order. With `numbers`, it writes each neighbor's
// number, and leaves out those that have none.
struct ReadRows {
  static constexpr Reads kReads = Reads::kRow;
  static constexpr int kCost = 4;

  const int32_t* vertices;
  const uint64_t* starts;
  int32_t* targets;
  const uint32_t* numbered;  // a bit for each vertex that has a number
  const int32_t* numbers;

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return vertices[index]; }

  template <class Team>
  CHROMA_INLINE void run(Team& team, const Graph& graph, uint64_t index) const {
    int32_t own = read_once(team, vertices[index]);
    int32_t* row = targets + read_once(team, starts[index]);
    team.filter(
        graph.neighbors(own), [&](int32_t neighbor) { return !numbers || has_bit(numbered, neighbor); },
        [&](uint32_t at, int32_t neighbor) { row[at] = numbers ? numbers[neighbor] : neighbor; });
  }
};

// Tells which of the edges are there. An end may be any id that is not negative.
struct FindEdges {
  static constexpr Reads kReads = Reads::kSlot;
  static constexpr int kCost = 1;

  const Item* edges;
  uint32_t* found;
  uint64_t vertex_count;

  CHROMA_INLINE int32_t vertex(uint64_t index) const {
    return static_cast<uint64_t>(edges[index].vertex) < vertex_count ? edges[index].vertex : 0;
  }
  CHROMA_INLINE int32_t neighbor(uint64_t index) const { return edges[index].other; }

  template <class Team>
  CHROMA_INLINE void run(Team&, const Graph& graph, uint64_t index) const {
    Item edge = edges[index];
    found[index] = static_cast<uint64_t>(edge.vertex) < vertex_count && graph.has_edge(edge.vertex, edge.other);
  }
};

// Counts the vertices whose color is wrong: a neighbor's, none while they exist, or any while they do not.
struct CountImproper {
  static constexpr Reads kReads = Reads::kNeighbors;
  static constexpr int kCost = 4;

  uint64_t* count;

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return static_cast<int32_t>(index); }

  template <class Team>
  CHROMA_INLINE void run(Team& team, const Graph& graph, uint64_t index) const {
    int32_t color = graph.vertices[index].color();
    uint64_t is_wrong = graph.exists(vertex(index)) != (color >= 0);
    team.scan(graph.neighbors(vertex(index)),
              [&](int32_t neighbor) { is_wrong |= graph.vertices[neighbor].color() == color; });
    if (team.merge(is_wrong) && team.leader()) fetch_add(count, uint64_t{1});
  }
};

// A vertex that comes twice must come with one color.
struct SetColors {
  static constexpr Reads kReads = Reads::kVertex;
  static constexpr int kCost = 1;

  const Item* colors;  // (vertex, color)

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return colors[index].vertex; }

  template <class Team>
  CHROMA_INLINE void run(Team&, const Graph& graph, uint64_t index) const {
    Item item = colors[index];
    graph.vertices[item.vertex].set_color(item.other);
  }
};

// For each group of consecutive ids, gives a bit for each vertex that has the color and is no ghost.
struct FindMembers {
  static constexpr Reads kReads = Reads::kVertex;
  static constexpr int kCost = 2;
  static constexpr int32_t kGroup = 16;

  const Item* groups;  // (the first id, color)
  uint32_t* members;
  uint64_t vertex_count;

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return groups[index].vertex; }

  template <class Team>
  CHROMA_INLINE void run(Team&, const Graph& graph, uint64_t index) const {
    Item group = groups[index];
    uint32_t found = 0;
    for (uint32_t at = 0; at < kGroup && uint64_t{at} + group.vertex < vertex_count; ++at) {
      const Vertex& vertex = graph.vertices[group.vertex + at];
      found |= uint32_t{vertex.color() == group.other && !vertex.ghost} << at;
    }
    members[index] = found;
  }
};

struct SetWords {
  static constexpr Reads kReads = Reads::kNothing;
  static constexpr int kCost = 0;

  const Item* values;  // (index, word), each index once
  uint32_t* words;

  template <class Team>
  CHROMA_INLINE void run(Team&, const Graph&, uint64_t index) const {
    Item item = values[index];
    words[item.vertex] = static_cast<uint32_t>(item.other);
  }
};

struct CopyWords {
  static constexpr Reads kReads = Reads::kNothing;
  static constexpr int kCost = 0;

  const uint32_t* from;
  uint32_t* to;

  template <class Team>
  CHROMA_INLINE void run(Team&, const Graph&, uint64_t index) const {
    to[index] = from[index];
  }
};

}  // namespace chroma
