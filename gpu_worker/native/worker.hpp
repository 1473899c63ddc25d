// A worker, as a pool of one sees it: it holds the whole graph over dense ids, and colors it.
#pragma once

#include <optional>
#include <vector>

#include "counter_archive.hpp"
#include "declarations.hpp"
#include "deltas.hpp"
#include "kernels/transfer.hpp"

namespace chroma {

// The questions that turning events into changes asks of whoever holds the edges.
class EdgeStore {
 public:
  virtual ~EdgeStore() = default;

  // Whether each of the edges is there. It lasts until the next call.
  virtual const uint32_t* find_edges(const std::vector<Item>& edges) = 0;
  // The edges of these vertices, as (vertex, neighbor), in any order.
  virtual std::vector<Item> edges_of(const std::vector<int32_t>& vertices) = 0;
};

class GraphWorker : public EdgeStore {
 public:
  // Takes the new declarations of these vertices, for the `apply` or `update` that follows.
  virtual void redeclare(const std::vector<Redeclared>& vertices, const Declarations& declarations) = 0;
  virtual void apply(const Changes& changes, ColoredBatches& out) = 0;
  // It lasts until the next call.
  virtual const VertexInfo* read_vertices(const std::vector<int32_t>& vertices) = 0;
  virtual std::vector<int32_t> clique() = 0;

  // The next three differ in a model, where ids also stand for groups. `witness` is all that is behind the lower bound.
  virtual std::vector<int32_t> witness() { return clique(); }
  virtual bool colors_every_id() const { return true; }
  // After `apply` or `update`: the ids that it has left without a use, of those that it touched and the new ones.
  virtual std::optional<std::vector<int32_t>> unused_ids(const std::vector<int32_t>& /* created */) { return {}; }

  // These fill a new worker, and color nothing. Each id must be below a `vertex_count` that `cover` has been given.
  virtual void cover(size_t vertex_count) = 0;
  virtual void update(const Changes& changes) = 0;
  // The items are (vertex, color), each vertex once.
  virtual void set_colors(const std::vector<Item>& colors) = 0;
  // Throws InvalidInput unless the coloring is proper and the clique is one.
  virtual void finish_restore(std::vector<int32_t> clique) = 0;

  virtual void archive(CounterArchive& archive) = 0;
  virtual size_t vertex_count() const = 0;
  virtual size_t graph_bytes() const = 0;
};

}  // namespace chroma
