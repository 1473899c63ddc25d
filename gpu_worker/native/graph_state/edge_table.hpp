// The live arcs, over dense ids. Slot is TimedArc where edges have a lifetime, and Arc where they have none.
#pragma once

#include <vector>

#include "edge_diff.hpp"
#include "expiry.hpp"
#include "incidence.hpp"
#include "vertex_dictionary.hpp"

namespace chroma {

template <class Slot>
class EdgeTable {
 public:
  explicit EdgeTable(bool directed) : directed_(directed) {}

  VertexDictionary vertices;
  EdgeDiff diff;  // of the current batch

  const HashTable<Slot>& arcs() const { return arcs_; }
  Key key(Id src, Id dst) const { return edge_key(src, dst) | (directed_ & (src > dst)); }
  void prefetch(Key key) const { arcs_.prefetch(hash(key)); }

  void prefetch_with_ends(Key key) const {
    prefetch(key);
    vertices.prefetch_vertex(lower_of(key));
    vertices.prefetch_vertex(higher_of(key));
  }

  // Whether the arc is new, or has a newer time now.
  bool insert(Key key, [[maybe_unused]] Time time) {
    Slot& slot = probe(key);
    if constexpr (Slot::kTimed) {
      if (!slot.empty() && slot.time >= time) return false;
      expiry_.note(key, time);
      if (!slot.empty()) {
        slot.time = time;
        return true;
      }
      arcs_.fill(slot, {{key}, time});
    } else {
      if (!slot.empty()) return false;
      arcs_.fill(slot, {key});
    }
    ++vertices.degree(lower_of(key));
    ++vertices.degree(higher_of(key));
    if (!has_reverse(key)) {
      diff.add(edge_of(key), true);
      incidence_.note(key);
    }
    return true;
  }

  // Whether the arc was there.
  bool remove(Key key) {
    Slot& slot = probe(key);
    if (slot.empty()) return false;
    erase(slot);
    return true;
  }

  template <class Removed>
  void remove_all_at(Id vertex, Removed removed) {
    if (!vertices.degree(vertex)) return;
    std::vector<Id> neighbors = incidence_.take(vertex, arcs_);
    for_each_prefetched(
        neighbors.size(), [&](size_t i) { prefetch_with_ends(edge_key(vertex, neighbors[i])); },
        [&](size_t i) {
          Key edge = edge_key(vertex, neighbors[i]);
          if (remove(edge)) removed(edge);
          if (directed_ && remove(edge | 1)) removed(edge | 1);
        });
  }

  // Removes the arcs whose newest insert is at or before the horizon.
  void expire([[maybe_unused]] Time horizon) {
    if constexpr (Slot::kTimed) {
      std::vector<Key> due = expiry_.take_due(horizon);
      for_each_prefetched(
          due.size(), [&](size_t i) { prefetch_with_ends(due[i]); },
          [&](size_t i) {
            Slot& slot = probe(due[i]);
            if (!slot.empty() && slot.time <= horizon) erase(slot);
          });
      expiry_.relist_if_stale(arcs_);
    }
  }

  // Removes the vertices without edges. They go only here, so that an id means one name throughout a batch.
  void end_batch(size_t batch, RemovedVertices& removed_vertices) {
    std::vector<Id> gone;
    gone.swap(emptied_);
    gone.erase(std::remove_if(gone.begin(), gone.end(), [&](Id id) { return vertices.degree(id); }), gone.end());
    vertices.release(gone, batch, removed_vertices);
    incidence_.drop_if_stale(arcs_.size(), vertices.id_bound());
    diff.clear();
  }

  std::vector<Key> edges() const {
    std::vector<Key> edges;
    edges.reserve(arcs_.size());
    arcs_.for_each([&](const Arc& arc) {
      if (!(arc.key & 1) || !has_reverse(arc.key)) edges.push_back(edge_of(arc.key));
    });
    radix_sort(edges);
    return edges;
  }

 private:
  uint64_t hash(Key key) const { return Arc{key}.hash(arcs_.keyed()); }

  Slot& probe(Key key) const {
    return arcs_.probe(hash(key), [&](const Arc& arc) { return arc.key == key; });
  }

  bool has_reverse(Key key) const { return directed_ && !probe(key ^ 1).empty(); }

  void erase(Slot& slot) {
    Key key = slot.key;
    arcs_.erase(slot);
    for (Id end : {lower_of(key), higher_of(key)}) {
      if (!--vertices.degree(end)) emptied_.push_back(end);
    }
    if (!has_reverse(key)) diff.add(edge_of(key), false);
  }

  bool directed_;
  HashTable<Slot> arcs_;
  Incidence incidence_;
  Expiry expiry_;
  std::vector<Id> emptied_;  // the vertices whose degree fell to 0 in this batch
};

}  // namespace chroma
