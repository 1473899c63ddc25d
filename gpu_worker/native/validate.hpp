// Checks every invariant of an engine from scratch. Tests call it after each batch.
#pragma once

#include <algorithm>
#include <stdexcept>
#include <string>
#include <vector>

#include "cpu/hub_moves.hpp"
#include "engine.hpp"

namespace chroma {

inline void validate(NativeEngine& engine) {
  auto require = [](bool holds, const char* invariant, int64_t where) {
    if (!holds) throw std::logic_error(std::string(invariant) + " fails at " + std::to_string(where));
  };
  HostColoring& coloring = engine.coloring();
  Device& backend = engine.device();
  if (backend.vertex_count() == 0) return;
  std::vector<Vertex> vertices(backend.vertex_count());
  std::vector<uint32_t> arena(backend.arena_slots());
  backend.executor().copy(vertices.data(), backend.graph().vertices, vertices.size() * sizeof(Vertex));
  backend.executor().copy(arena.data(), backend.graph().arena, arena.size() * sizeof(uint32_t));
  backend.executor().wait();
  Graph graph{vertices.data(), arena.data(), backend.constraints().view()};
  std::vector<int64_t> class_sizes(coloring.palette());
  std::vector<std::pair<uint64_t, uint64_t>> blocks;
  int64_t degree_sum = 0;
  for (int32_t id = 0; static_cast<size_t>(id) < vertices.size(); ++id) {
    const Vertex& vertex = vertices[id];
    uint32_t degree = 0;
    graph.neighbors(id).for_each([&](int32_t neighbor) {
      ++degree;
      require(neighbor != id, "no self-loop", id);
      require(graph.has_edge(id, neighbor), "a probe finds each neighbor", id);
      require(graph.has_edge(neighbor, id), "an edge has both directions", id);
      require(vertices[neighbor].color() != vertex.color(), "neighbors differ in color", id);
    });
    bool has_room = degree <= max_neighbors(vertex.size_class) || HubMoves::can_wait(degree, vertex.size_class);
    require(degree == vertex.degree && has_room, "the degree fits the block", id);
    require(graph.exists(id) ? vertex.color() >= 0 : vertex.color() == kNoColor, "colored exactly if it exists", id);
    require(vertex.color() < coloring.palette() && !vertex.reservation, "within the palette, and not reserved", id);
    if (graph.exists(id)) ++class_sizes[vertex.color()];
    if (vertex.size_class) blocks.emplace_back(vertex.block, uint64_t{vertex.block} + units_of(vertex.size_class));
    degree_sum += degree;
  }
  require(degree_sum == 2 * backend.edges(), "the count of edges", degree_sum);
  for (int32_t color = 0; color < coloring.palette(); ++color) {
    require(class_sizes[color] == coloring.class_size(color), "the size of a class", color);
  }
  std::sort(blocks.begin(), blocks.end());
  for (size_t at = 1; at < blocks.size(); ++at) {
    require(blocks[at - 1].second <= blocks[at].first, "blocks do not overlap", blocks[at].first);
  }
  std::vector<int32_t> clique = engine.clique();
  for (int32_t a : clique) {
    for (int32_t b : clique) require(a == b || graph.has_edge(a, b), "the clique is one", a);
  }
}

}  // namespace chroma
