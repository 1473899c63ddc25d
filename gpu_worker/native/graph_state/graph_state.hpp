// Applies batches of events to the graph, and stores and restores it.
//
// The time goes to cache misses: two for each name and one for the arc, each depending on the last. So events pass
// through these steps a tile at a time, and each step prefetches for the next.
#pragma once

#include <stdexcept>
#include <vector>

#include "columns.hpp"
#include "edge_table.hpp"

namespace chroma::ledger {

inline void require(bool condition, const char* complaint) {
  if (!condition) throw std::invalid_argument(complaint);
}

template <class Slot>
class Ledger {
 public:
  Ledger(bool directed, Time lifetime) : graph_(directed), lifetime_(lifetime) {}

  Applied apply(const std::vector<EventsView>& chunks, const int64_t* ends, size_t batches) {
    size_t rows = 0;
    for (const EventsView& chunk : chunks) {
      uint8_t highest_op = 0;
      for (size_t row = 0; row < chunk.size; ++row) highest_op = std::max<uint8_t>(highest_op, chunk.op[row]);
      require(highest_op <= kDeleteVertex, "an event has an unknown op");
      rows += chunk.size;
    }
    require_cuts(ends, batches, rows);

    Applied out;
    out.changes.reserve(Slot::kTimed ? 2 * rows : rows, false);
    out.record.arcs.reserve(rows, Slot::kTimed);
    auto chunk = chunks.begin();
    size_t row = 0, done = 0;
    for (size_t batch = 0; batch < batches; ++batch) {
      Tally tally;
      while (size_t left = ends[batch] - done) {
        for (; row == chunk->size; row = 0) ++chunk;
        size_t count = std::min({left, chunk->size - row, kTile});
        apply_tile(*chunk, row, count, tally, out.record);
        row += count;
        done += count;
      }
      end_batch(batch, tally, out);
    }

    std::vector<Id>& arrivals = out.record.ids;
    if (!out.departures.entries.empty()) {
      std::vector<Key> sorted(arrivals.begin(), arrivals.end());
      sort_keys(sorted);
      arrivals.assign(sorted.begin(), std::unique(sorted.begin(), sorted.end()));
      arrivals.erase(std::remove_if(arrivals.begin(), arrivals.end(), [&](Id id) { return !vertices().has(id); }),
                     arrivals.end());
    }
    finish(out.record);
    return out;
  }

  // The names of `ids` in the batches of the first of `calls`, which go on up to the latest. With no calls, their names
  // now. This winds the dictionary back through the departures, and forward again batch by batch.
  Strings names(const Id* ids, size_t count, const int64_t* ends, size_t batches,
                const std::vector<Departures*>& calls) {
    require_cuts(ends, batches, count);
    require(std::all_of(ids, ids + count, [&](size_t id) { return id < vertices().id_bound(); }), "unknown vertex id");
    std::vector<Departures::Entry*> undone;
    for (Departures* call : calls) {
      for (Departures::Entry& entry : call->entries) undone.push_back(&entry);
    }
    size_t own = calls.empty() ? 0 : calls[0]->entries.size(), redone = 0;
    Strings names;
    names.offsets.reserve(count + 1);
    std::for_each(undone.rbegin(), undone.rend(), [&](Departures::Entry* entry) { vertices().exchange(*entry); });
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

  Record snapshot() {
    Record record;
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

  // A record lists no expiries: whatever expired during its batches is also too old at their end. Until then such an
  // arc may hang on an id that has passed to another vertex, which does no harm, as names are settled last.
  void restore(const RecordView& record) {
    std::vector<Id> arrivals(record.ids, record.ids + record.name_count);
    Id highest = 0;
    for (Id id : arrivals) {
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
          graph_.flips.clear();
        });
    event_time_ = record.event_time;
    graph_.expire(horizon());
    Departures departures;
    graph_.end_batch(0, departures);

    vertices().release(arrivals, 0, departures);
    auto name_at = [&](size_t i) {
      Name name;
      vertices().spell(name, record.names[i], record.names.bytes_from(i));
      return name;
    };
    for_each_prefetched(
        arrivals.size(), [&](size_t i) { vertices().prefetch_slot(name_at(i)); },
        [&](size_t i) {
          Name name = name_at(i);
          require(!vertices().has(arrivals[i]) && vertices().find(name) == kNoId, "a stored vertex is there twice");
          require(vertices().degree(arrivals[i]), "a stored vertex has no edge");
          vertices().assign(arrivals[i], name);
        });
    auto sound = [&](Id id) { return vertices().has(id) || !vertices().degree(id); };
    for (size_t i = 0; i < record.arc_count; ++i) {
      require(sound(record.src[i]) && sound(record.dst[i]), "a stored arc ends at a vertex without a name");
    }
  }

 private:
  static constexpr size_t kTile = 256;

  struct Tally {
    int64_t ignored = 0, late = 0;
    Time oldest = std::numeric_limits<Time>::max(), newest = kNoTime;
  };

  static void require_cuts(const int64_t* ends, size_t batches, size_t rows) {
    bool valid =
        batches ? ends[0] >= 0 && std::is_sorted(ends, ends + batches) && size_t(ends[batches - 1]) == rows : rows == 0;
    require(valid, "the ends of the batches must ascend to the number of rows");
  }

  Dictionary& vertices() { return graph_.vertices; }

  // Arcs live while their newest insert is after this.
  Time horizon() const { return event_time_ < kNoTime + lifetime_ ? kNoTime : event_time_ - lifetime_; }

  void apply_tile(const EventsView& events, size_t first, size_t count, Tally& tally, Record& record) {
    Id ids[2 * kTile];
    resolve(events, first, count, ids, record.ids);
    for_each_prefetched(
        count, [&](size_t i) { graph_.prefetch(edge_key(ids[2 * i], ids[2 * i + 1])); },
        [&](size_t i) {
          Time time = events.time[first + i];
          tally.ignored += !change(ids[2 * i], ids[2 * i + 1], events.op[first + i], time, record.arcs);
          tally.late += time < event_time_;
          tally.oldest = std::min(tally.oldest, time);
          tally.newest = std::max(tally.newest, time);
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
  void resolve(const EventsView& events, size_t first, size_t count, Id* ids, std::vector<Id>& arrivals) {
    Name names[2 * kTile];
    size_t longest = 0;
    for (size_t i = 0; i < 2 * count; ++i) {
      const StringsView<int32_t>& column = i % 2 ? events.dst : events.src;
      vertices().spell(names[i], column[first + i / 2], column.bytes_from(first + i / 2));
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
      if (ids[i] == kNoId || !vertices().is_called(ids[i], names[i])) {
        ids[i] = vertices().find(names[i]);
        if (ids[i] == kNoId && events.op[first + i / 2] == kInsert && names[i].text != names[i ^ 1].text) {
          arrivals.push_back(ids[i] = vertices().add(names[i]));
        }
      }
    }
  }

  void end_batch(size_t batch, const Tally& tally, Applied& out) {
    event_time_ = std::max(event_time_, tally.newest);
    // Expiry can undo a flip of this batch only if an event came too old. Otherwise its own flips need no search.
    bool may_undo = tally.oldest <= horizon();
    if (may_undo) graph_.expire(horizon());
    graph_.flips.cancel_pairs(graph_.arcs().keyed());
    if (!may_undo) graph_.expire(horizon());

    int64_t inserted = 0;
    for (Key flip : graph_.flips.all()) {
      out.changes.add(edge_of(flip), flip & 1);
      inserted += flip & 1;
    }
    out.ends.push_back(out.changes.src.size());
    out.event_time.push_back(event_time_);
    out.ignored.push_back(tally.ignored);
    out.late.push_back(tally.late);
    out.inserted.push_back(inserted);
    out.deleted.push_back(graph_.flips.all().size() - inserted);
    graph_.end_batch(batch, out.departures);
  }

  void finish(Record& record) {
    vertices().append_names(record.ids.data(), record.ids.size(), record.names);
    record.event_time = event_time_;
  }

  Graph<Slot> graph_;
  Time lifetime_;
  Time event_time_ = kNoTime;
};

}  // namespace chroma::ledger
