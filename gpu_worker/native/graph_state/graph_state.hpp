// Applies batches of events to the graph, and stores and restores it.
//
// The time goes to cache misses: two for each name and one for the arc, each depending on the last. So events pass
// through these steps a tile at a time, and each step prefetches for the next.
#pragma once

#include <stdexcept>
#include <vector>

#include "columns.hpp"
#include "edge_table.hpp"

namespace chroma {

inline void require(bool condition, const char* complaint) {
  if (!condition) throw std::invalid_argument(complaint);
}

template <class Slot>
class GraphState {
 public:
  GraphState(bool directed, Time lifetime) : graph_(directed), lifetime_(lifetime) {}

  AppliedColumns apply(const std::vector<EventsView>& chunks, const int64_t* ends, size_t batches) {
    size_t rows = 0;
    for (const EventsView& chunk : chunks) {
      uint8_t highest_op = 0;
      for (size_t row = 0; row < chunk.size; ++row) highest_op = std::max<uint8_t>(highest_op, chunk.op[row]);
      require(highest_op <= kDeleteVertex, "an event has an unknown op");
      rows += chunk.size;
    }
    require_cuts(ends, batches, rows);

    AppliedColumns out;
    out.changes.reserve(Slot::kTimed ? 2 * rows : rows, false);
    out.record.arcs.reserve(rows, Slot::kTimed);
    auto chunk = chunks.begin();
    size_t row = 0, done = 0;
    for (size_t batch = 0; batch < batches; ++batch) {
      BatchStats stats;
      while (size_t left = ends[batch] - done) {
        for (; row == chunk->size; row = 0) ++chunk;
        size_t count = std::min({left, chunk->size - row, kTile});
        apply_tile(*chunk, row, count, stats, out.record);
        row += count;
        done += count;
      }
      end_batch(batch, stats, out);
    }

    std::vector<Id>& new_ids = out.record.ids;
    if (!out.removed_vertices.entries.empty()) {
      radix_sort(new_ids);
      new_ids.erase(std::unique(new_ids.begin(), new_ids.end()), new_ids.end());
      new_ids.erase(std::remove_if(new_ids.begin(), new_ids.end(), [&](Id id) { return !vertices().has(id); }),
                    new_ids.end());
    }
    finish(out.record);
    return out;
  }

  // The names of `ids` in the batches of the first of `calls`, which go on up to the latest. With no calls, their names
  // now. This undoes the removals of vertices, and redoes them batch by batch.
  Strings names(const Id* ids, size_t count, const int64_t* ends, size_t batches,
                const std::vector<RemovedVertices*>& calls) {
    require_cuts(ends, batches, count);
    require(std::all_of(ids, ids + count, [&](size_t id) { return id < vertices().id_bound(); }), "unknown vertex id");
    std::vector<RemovedVertex*> undone;
    for (RemovedVertices* call : calls) {
      for (RemovedVertex& entry : call->entries) undone.push_back(&entry);
    }
    size_t own = calls.empty() ? 0 : calls[0]->entries.size(), redone = 0;
    Strings names;
    names.offsets.reserve(count + 1);
    std::for_each(undone.rbegin(), undone.rend(), [&](RemovedVertex* entry) { vertices().exchange(*entry); });
    auto redo_all = [&] {
      while (redone < undone.size()) vertices().exchange(*undone[redone++]);
    };
    try {
      for (size_t batch = 0, start = 0; batch < batches; start = ends[batch++]) {
        vertices().append_names(ids + start, ends[batch] - start, names);
        while (redone < own && undone[redone]->batch == batch) vertices().exchange(*undone[redone++]);
      }
    } catch (...) {
      redo_all();
      throw;
    }
    redo_all();
    return names;
  }

  std::vector<Key> edges() const { return graph_.edges(); }

  GraphRecord snapshot() {
    GraphRecord record;
    for (size_t id = 0; id < vertices().id_bound(); ++id) {
      if (vertices().has(static_cast<Id>(id))) record.ids.push_back(static_cast<Id>(id));
    }
    record.arcs.reserve(graph_.arcs().size(), Slot::kTimed);
    graph_.arcs().for_each([&](const Slot& arc) {
      record.arcs.add(arc.key, true);
      if constexpr (Slot::kTimed) record.arcs.time.push_back(arc.time);
    });
    finish(record);
    return record;
  }

  // Applies a stored record. It lists no expiries: whatever expired during its batches is also too old at their end.
  // Until then such an arc may hang on an id of another vertex, which is harmless, as names are settled last.
  void restore(const RecordView& record) {
    std::vector<Id> new_ids(record.ids, record.ids + record.name_count);
    Id highest = 0;
    for (Id id : new_ids) {
      require(id >= 0, "a stored vertex has a negative id");
      highest = std::max(highest, id);
    }
    for (size_t i = 0; i < record.arc_count; ++i) {
      require(record.src[i] >= 0 && record.dst[i] >= 0 && record.src[i] != record.dst[i], "a stored arc is no edge");
      highest = std::max({highest, record.src[i], record.dst[i]});
    }
    vertices().cover(highest);

    auto key = [&](size_t i) { return graph_.key(record.src[i], record.dst[i]); };
    for_each_prefetched(
        record.arc_count, [&](size_t i) { graph_.prefetch_with_ends(key(i)); },
        [&](size_t i) {
          if (record.present[i]) {
            graph_.insert(key(i), Slot::kTimed ? record.time[i] : 0);
          } else {
            graph_.remove(key(i));
          }
          graph_.diff.clear();
        });
    event_time_ = record.event_time;
    graph_.expire(horizon());
    RemovedVertices removed_vertices;
    graph_.end_batch(0, removed_vertices);

    vertices().release(new_ids, 0, removed_vertices);
    auto name_at = [&](size_t i) {
      HashedName name;
      vertices().hash_name(name, record.names[i], record.names.bytes_from(i));
      return name;
    };
    for_each_prefetched(
        new_ids.size(), [&](size_t i) { vertices().prefetch_slot(name_at(i)); },
        [&](size_t i) {
          HashedName name = name_at(i);
          require(!vertices().has(new_ids[i]) && vertices().find(name) == kNoId, "a stored vertex is there twice");
          require(vertices().degree(new_ids[i]), "a stored vertex has no edge");
          vertices().assign(new_ids[i], name);
        });
    auto sound = [&](Id id) { return vertices().has(id) || !vertices().degree(id); };
    for (size_t i = 0; i < record.arc_count; ++i) {
      require(sound(record.src[i]) && sound(record.dst[i]), "a stored arc ends at a vertex without a name");
    }
  }

 private:
  static constexpr size_t kTile = 256;

  struct BatchStats {
    int64_t ignored = 0, late = 0;
    Time oldest = std::numeric_limits<Time>::max(), newest = kNoTime;
  };

  static void require_cuts(const int64_t* ends, size_t batches, size_t rows) {
    bool valid =
        batches ? ends[0] >= 0 && std::is_sorted(ends, ends + batches) && size_t(ends[batches - 1]) == rows : rows == 0;
    require(valid, "the ends of the batches must ascend to the number of rows");
  }

  VertexDictionary& vertices() { return graph_.vertices; }

  // Arcs live while their newest insert is after this.
  Time horizon() const { return event_time_ < kNoTime + lifetime_ ? kNoTime : event_time_ - lifetime_; }

  void apply_tile(const EventsView& events, size_t first, size_t count, BatchStats& stats, GraphRecord& record) {
    Id ids[2 * kTile];
    resolve(events, first, count, ids, record.ids);
    for_each_prefetched(
        count, [&](size_t i) { graph_.prefetch(edge_key(ids[2 * i], ids[2 * i + 1])); },
        [&](size_t i) {
          Time time = events.time[first + i];
          stats.ignored += !change(ids[2 * i], ids[2 * i + 1], events.op[first + i], time, record.arcs);
          stats.late += time < event_time_;
          stats.oldest = std::min(stats.oldest, time);
          stats.newest = std::max(stats.newest, time);
        });
  }

  // Applies one event, and says whether it changed anything. A renewal is written down, but is no change.
  bool change(Id src, Id dst, int8_t op, [[maybe_unused]] Time time, ArcRows& written) {
    size_t before = graph_.arcs().size();
    auto write = [&](Key key, bool present) {
      written.add(key, present);
      if constexpr (Slot::kTimed) written.time.push_back(time);
    };
    if (op == kDeleteVertex && src != kNoId) {
      graph_.remove_all_at(src, [&](Key key) { write(key, false); });
    } else if (src != kNoId && dst != kNoId && src != dst) {
      Key key = graph_.key(src, dst);
      if (op == kInsert ? graph_.insert(key, time) : graph_.remove(key)) write(key, op == kInsert);
    }
    return graph_.arcs().size() != before;
  }

  // Gives both ends of each event their ids, or kNoId. Only the insert of an edge brings new vertices.
  void resolve(const EventsView& events, size_t first, size_t count, Id* ids, std::vector<Id>& new_ids) {
    HashedName names[2 * kTile];
    size_t longest = 0;
    for (size_t i = 0; i < 2 * count; ++i) {
      const StringsView<int32_t>& column = i % 2 ? events.dst : events.src;
      vertices().hash_name(names[i], column[first + i / 2], column.bytes_from(first + i / 2));
      vertices().prefetch_slot(names[i]);
      longest = std::max(longest, names[i].text.size());
    }
    for (size_t i = 0; i < 2 * count; ++i) {
      ids[i] = vertices().guess(names[i]);
      if (ids[i] != kNoId) vertices().prefetch_vertex(ids[i]);
    }
    for (size_t i = 0; longest > kInlineBytes && i < 2 * count; ++i) {
      if (ids[i] != kNoId) vertices().prefetch_long_name(ids[i]);
    }
    for (size_t i = 0; i < 2 * count; ++i) {
      if (ids[i] == kNoId || !vertices().has_name(ids[i], names[i])) {
        ids[i] = vertices().find(names[i]);
        if (ids[i] == kNoId && events.op[first + i / 2] == kInsert && names[i].text != names[i ^ 1].text) {
          new_ids.push_back(ids[i] = vertices().add(names[i]));
        }
      }
    }
  }

  void end_batch(size_t batch, const BatchStats& stats, AppliedColumns& out) {
    event_time_ = std::max(event_time_, stats.newest);
    // Expiry can undo a flip of this batch only if an event came too old. Otherwise its own flips need no search.
    bool may_undo = stats.oldest <= horizon();
    if (may_undo) graph_.expire(horizon());
    graph_.diff.cancel_pairs();
    if (!may_undo) graph_.expire(horizon());

    int64_t inserted = 0;
    for (Key flip : graph_.diff.all()) {
      out.changes.add(edge_of(flip), flip & 1);
      inserted += flip & 1;
    }
    out.ends.push_back(out.changes.src.size());
    out.event_time.push_back(event_time_);
    out.ignored.push_back(stats.ignored);
    out.late.push_back(stats.late);
    out.inserted.push_back(inserted);
    out.deleted.push_back(graph_.diff.all().size() - inserted);
    graph_.end_batch(batch, out.removed_vertices);
  }

  void finish(GraphRecord& record) {
    vertices().append_names(record.ids.data(), record.ids.size(), record.names);
    record.event_time = event_time_;
  }

  EdgeTable<Slot> graph_;
  Time lifetime_;
  Time event_time_ = kNoTime;
};

}  // namespace chroma
