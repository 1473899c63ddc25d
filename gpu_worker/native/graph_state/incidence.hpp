// Finds the neighbors of a vertex, for delete_vertex.
//
// Most streams never delete a vertex, so the lists are built when one first does. A deleted edge stays listed, and the
// caller finds it absent. Once most links are stale the lists are dropped, and the changes since have paid for the
// next build.
#pragma once

#include <algorithm>
#include <vector>

#include "arcs.hpp"

namespace chroma {

class Incidence {
 public:
  void note(Key edge) {
    if (!built_) return;
    if (used_ > std::numeric_limits<uint32_t>::max() - 2) throw std::length_error("too many edges for delete_vertex");
    first_.grow(size_t{1} + higher_of(edge));
    links_.grow(used_ + 2);
    link(lower_of(edge), higher_of(edge));
    link(higher_of(edge), lower_of(edge));
  }

  // Every neighbor of the vertex and some former ones, sorted. The vertex has no list after that.
  template <class Slot>
  std::vector<Id> take(Id vertex, const HashTable<Slot>& arcs) {
    if (!std::exchange(built_, true)) arcs.for_each([&](const Arc& arc) { note(arc.key); });
    first_.grow(size_t{1} + vertex);
    std::vector<Id> neighbors;
    for (uint32_t at = std::exchange(first_[vertex], 0); at; at = links_[at].next) {
      neighbors.push_back(links_[at].neighbor);
    }
    std::sort(neighbors.begin(), neighbors.end());
    return neighbors;
  }

  void drop_if_stale(size_t arcs, size_t ids) {
    if (used_ > 4 * arcs + ids + 64) *this = Incidence();
  }

 private:
  struct NeighborLink {
    Id neighbor;
    uint32_t next;  // 0 ends a list
  };

  void link(Id from, Id to) {
    links_[used_] = {to, first_[from]};
    first_[from] = used_++;
  }

  bool built_ = false;
  Pages<uint32_t> first_;
  Pages<NeighborLink> links_;
  uint32_t used_ = 1;
};

}  // namespace chroma
