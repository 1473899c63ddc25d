// The coordinator's view of the graph: the color and degree of every vertex, and a cache of rows for the heuristics.
//
// It has the layout of the graph store, in which a vertex whose row is not cached has no block. No result depends on
// what is cached.
#pragma once

#include <memory>
#include <vector>

#include "../cpu/arena.hpp"
#include "../pages.hpp"

namespace chroma {

class GlobalVertexTable {
 public:
  Graph graph() const { return {vertices_.data(), arena_->slots()}; }
  Vertex& operator[](int32_t id) const { return vertices_[id]; }
  size_t count() const { return count_; }
  size_t cache_bytes() const { return arena_->used_units() * kUnitSlots * sizeof(uint32_t); }
  size_t bytes() const { return count_ * sizeof(Vertex) + cache_bytes(); }
  bool lacks_row(int32_t id) const { return vertices_[id].degree && !vertices_[id].size_class; }

  void grow(size_t count) {
    vertices_.grow(count + 1);
    count_ = count;
  }

  // Inserts or deletes one direction of an edge. False if it is known that this changes nothing.
  bool change(int32_t id, int32_t neighbor, bool insert) {
    Vertex& vertex = vertices_[id];
    if (!vertex.size_class) {
      vertex.degree += insert ? 1 : -1;
      return vertex.degree != UINT32_MAX;
    }
    Outcome outcome;
    while ((outcome = graph().change(heap_, id, neighbor, insert)) == Outcome::kNoRoom) arena_->grow();
    return outcome == Outcome::kChanged;
  }

  // `row` holds all the neighbors of a vertex that lacks it.
  void cache(int32_t id, const int32_t* row) {
    uint32_t degree = vertices_[id].degree;
    int size_class = 1;
    while (max_neighbors(size_class) < degree) ++size_class;
    while (!graph().resize(heap_, id, size_class)) arena_->grow();
    Block block = graph().neighbors(id);
    for (uint32_t at = 0; at < degree; ++at) {
      if (size_class > kLineSizeClass) {
        block.write(block.find(row[at]), row[at], true);
      } else {
        block.slots()[at] = static_cast<uint32_t>(row[at]) + 1;
      }
    }
    cached_.push_back(id);
  }

  void drop_cache() {
    for (int32_t id : cached_) vertices_[id].block = vertices_[id].size_class = 0;
    cached_ = std::vector<int32_t>();
    arena_ = std::make_unique<Arena>();
    heap_ = Heap(arena_.get());
  }

 private:
  Pages<Vertex> vertices_{1};
  size_t count_ = 0;
  std::unique_ptr<Arena> arena_ = std::make_unique<Arena>();
  Heap heap_{arena_.get()};
  std::vector<int32_t> cached_;
};

}  // namespace chroma
