// Turns a batch's events, over ids, into the edges that come and go.
//
// In a plain graph the store answers whether an edge is there, and the table holds only the edges that one batch names.
// Lifetimes and directions have no place in the store, so with either the table keeps them for every arc.
#pragma once

#include <memory>
#include <unordered_map>
#include <vector>

#include "../worker.hpp"
#include "columns.hpp"
#include "edge_diff.hpp"
#include "expiry.hpp"

namespace chroma {

struct GraphKind {
  bool directed;
  bool timed;
};

// An event between two different vertices. In a kDeleteVertex, `dst` is the event's number in its batch.
struct IdEvent {
  Id src, dst;
  uint16_t op;
  uint16_t higher_owner;  // with partitions: that of the higher id
};

struct BatchEffect {
  EdgeDiff diff;
  int64_t edge_events = 0;              // the inserts and deletes that were not ignored
  std::vector<int32_t> vertex_deletes;  // the numbers of those that removed an arc
};

class ArcTable {
 public:
  virtual ~ArcTable() = default;

  static std::unique_ptr<ArcTable> open(GraphKind kind);

  // `times` has one for each event, where edges have a lifetime. The arcs that are no newer than `horizon` then expire.
  // The result lasts until the next call, before which the store must have taken its changes.
  virtual const BatchEffect& apply(const std::vector<IdEvent>& events, const Time* times, Time horizon,
                                   EdgeStore& store) = 0;

  // Whether it lasts from batch to batch. Only then does it serve for the rest.
  virtual bool keeps_arcs() const = 0;
  // Appends about `count` arcs from tile `start` on. Returns the tile to go on from.
  virtual size_t read(size_t start, size_t count, std::vector<TimedArc>& arcs) const = 0;
  // Removes the arcs of an edge and appends them, for another table to `put`.
  virtual void take(Key edge, std::vector<TimedArc>& arcs) = 0;
  virtual void put(const TimedArc& arc) = 0;
  virtual size_t bytes() const = 0;
};

template <class Slot>
class SlotTable final : public ArcTable {
 public:
  explicit SlotTable(bool directed) : directed_(directed) {}

  const BatchEffect& apply(const std::vector<IdEvent>& events, const Time* times, Time horizon,
                           EdgeStore& store) override {
    effect_.diff.clear();
    effect_.edge_events = 0;
    effect_.vertex_deletes.clear();
    std::vector<Item> doomed_edges = list_doomed(events, store);
    if (!keeps_arcs()) fill_from(store, events, doomed_edges);

    bool has_old_event = false;
    for_each_prefetched(
        events.size(), [&](size_t at) { prefetch(edge_key(events[at].src, events[at].dst)); },
        [&](size_t at) {
          Time time = Slot::kTimed ? times[at] : 0;
          has_old_event |= time <= horizon;
          change(events[at], time);
        });
    // Expiry can undo a flip of this batch only if an event came too old. Otherwise its own flips need no search.
    if (has_old_event) expire(horizon);
    effect_.diff.cancel_pairs();
    if (!has_old_event) expire(horizon);
    return effect_;
  }

  bool keeps_arcs() const override { return Slot::kTimed || directed_; }
  size_t bytes() const override { return keeps_arcs() ? arcs_.bytes() + expiry_.bytes() : 0; }

  size_t read(size_t start, size_t count, std::vector<TimedArc>& arcs) const override {
    for (size_t end = arcs.size() + count; start < arcs_.tiles() && arcs.size() < end; ++start) {
      arcs_.visit_share(start, arcs_.tiles(), [&](const Slot& slot) { arcs.push_back(with_time(slot)); });
    }
    return start;
  }

  void take(Key edge, std::vector<TimedArc>& arcs) override {
    for (Key key = edge; key <= (edge | directed_); ++key) {
      Slot& slot = probe(key);
      if (slot.empty()) continue;
      arcs.push_back(with_time(slot));
      arcs_.erase(slot);
    }
  }

  void put(const TimedArc& arc) override {
    if constexpr (Slot::kTimed) expiry_.note(arc);
    arcs_.fill(probe(arc.key), arc);
  }

 private:
  static TimedArc with_time(const Arc& arc) { return {arc, 0}; }
  static TimedArc with_time(const TimedArc& arc) { return arc; }

  uint64_t hash(Key key) const { return Arc{key}.hash(arcs_.keyed()); }
  void prefetch(Key key) const { arcs_.prefetch(hash(key)); }
  bool has_reverse(Key key) const { return directed_ && !probe(key ^ 1).empty(); }

  Slot& probe(Key key) const {
    return arcs_.probe(hash(key), [&](const Arc& arc) { return arc.key == key; });
  }

  // Lists the neighbors of the vertices that the batch deletes, and returns their edges.
  std::vector<Item> list_doomed(const std::vector<IdEvent>& events, EdgeStore& store) {
    if (!doomed_.empty()) doomed_ = decltype(doomed_)();
    std::vector<int32_t> vertices;
    for (const IdEvent& event : events) {
      if (event.op == kDeleteVertex && doomed_.try_emplace(event.src).second) vertices.push_back(event.src);
    }
    if (vertices.empty()) return {};
    std::vector<Item> edges = store.edges_of(vertices);
    for (Item edge : edges) doomed_[edge.vertex].push_back(edge.other);
    return edges;
  }

  void fill_from(EdgeStore& store, const std::vector<IdEvent>& events, const std::vector<Item>& present) {
    arcs_.reset(events.size() + present.size());
    auto add = [&](Item edge) {
      Key key = edge_key(edge.vertex, edge.other);
      if (Slot& slot = probe(key); slot.empty()) arcs_.fill(slot, TimedArc{{key}, 0});
    };
    std::for_each(present.begin(), present.end(), add);
    asked_.clear();
    for (const IdEvent& event : events) {
      if (event.op != kDeleteVertex) asked_.push_back({event.src, event.dst});
    }
    const uint32_t* found = store.find_edges(asked_);
    for (size_t at = 0; at < asked_.size(); ++at) {
      if (found[at]) add(asked_[at]);
    }
  }

  void change(const IdEvent& event, Time time) {
    if (event.op == kDeleteVertex) {
      if (remove_all_at(event.src)) effect_.vertex_deletes.push_back(event.dst);
      return;
    }
    Key key = edge_key(event.src, event.dst) | (directed_ & (event.src > event.dst));
    effect_.edge_events += event.op == kInsert ? insert(key, time) : remove(key);
  }

  // Whether the arc is new. One that is there gets the newer time.
  bool insert(Key key, Time time) {
    TimedArc arc{{key}, time};
    Slot& slot = probe(key);
    if constexpr (Slot::kTimed) {
      if (slot.empty() || slot.time < time) expiry_.note(arc);
      if (!slot.empty()) slot.time = std::max(slot.time, time);
    }
    if (!slot.empty()) return false;
    arcs_.fill(slot, arc);
    if (!has_reverse(key)) effect_.diff.add(edge_of(key), true);
    if (doomed_.empty()) return true;
    for (Item end : {Item{lower_of(key), higher_of(key)}, Item{higher_of(key), lower_of(key)}}) {
      if (auto listed = doomed_.find(end.vertex); listed != doomed_.end()) listed->second.push_back(end.other);
    }
    return true;
  }

  // Whether the arc was there.
  bool remove(Key key) {
    Slot& slot = probe(key);
    if (slot.empty()) return false;
    arcs_.erase(slot);
    if (!has_reverse(key)) effect_.diff.add(edge_of(key), false);
    return true;
  }

  bool remove_all_at(Id vertex) {
    std::vector<Id> neighbors = std::exchange(doomed_[vertex], {});
    radix_sort(neighbors);
    bool removed = false;
    for_each_prefetched(
        neighbors.size(), [&](size_t at) { prefetch(edge_key(vertex, neighbors[at])); },
        [&](size_t at) {
          removed |= remove(edge_key(vertex, neighbors[at]));
          if (directed_) removed |= remove(edge_key(vertex, neighbors[at]) | 1);
        });
    return removed;
  }

  void expire([[maybe_unused]] Time horizon) {
    if constexpr (Slot::kTimed) {
      std::vector<Key> due = expiry_.take_due(arcs_, horizon);
      for_each_prefetched(
          due.size(), [&](size_t at) { prefetch(due[at]); },
          [&](size_t at) {
            if (probe(due[at]).time <= horizon) remove(due[at]);
          });
    }
  }

  bool directed_;
  HashTable<Slot> arcs_;
  Expiry expiry_;
  BatchEffect effect_;
  std::vector<Item> asked_;
  std::unordered_map<Id, std::vector<Id>> doomed_;  // with their neighbors, and perhaps former ones
};

inline std::unique_ptr<ArcTable> ArcTable::open(GraphKind kind) {
  if (kind.timed) return std::make_unique<SlotTable<TimedArc>>(kind.directed);
  return std::make_unique<SlotTable<Arc>>(kind.directed);
}

}  // namespace chroma
