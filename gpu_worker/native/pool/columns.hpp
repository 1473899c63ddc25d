// A pool's input and output, as the columns of schemas/graph.py.
#pragma once

#include <string_view>
#include <vector>

#include "../deltas.hpp"
#include "arcs.hpp"

namespace chroma {

enum Op : int8_t { kInsert, kDelete, kDeleteVertex, kInsertVertex };

// Whether an event brings the vertex at one of its ends, if that is not there.
inline bool creates(int8_t op, bool is_dst) { return op == kInsert || (op == kInsertVertex && !is_dst); }

template <class Offset>
struct StringsView {
  const Offset* offsets;
  const char* text;
  size_t bytes;

  std::string_view operator[](size_t row) const {
    return {text + offsets[row], size_t(offsets[row + 1] - offsets[row])};
  }
  size_t bytes_from(size_t row) const { return bytes - offsets[row]; }
};

// The parts of an Arrow large_string column.
struct Strings {
  std::vector<int64_t> offsets{0};
  std::vector<uint8_t> text;
};

struct EventsView {
  StringsView<int32_t> src, dst;
  const int8_t* op;
  const Time* time;  // null where edges have no lifetime
  size_t size;

  EventsView slice(size_t first, size_t count) const {
    return {{src.offsets + first, src.text, src.bytes},
            {dst.offsets + first, dst.text, dst.bytes},
            op + first,
            time ? time + first : nullptr,
            count};
  }
};

// Events, in the pieces in which they lie in memory.
using EventPieces = std::vector<EventsView>;

// Hands out consecutive runs of events.
class EventCursor {
 public:
  explicit EventCursor(const EventPieces& pieces) : piece_(pieces.begin()) {}

  // There must be so many left.
  void take(size_t count, EventPieces& run) {
    for (run.clear(); count; count -= run.back().size, row_ += run.back().size) {
      for (; row_ == piece_->size; row_ = 0) ++piece_;
      run.push_back(piece_->slice(row_, std::min(count, piece_->size - row_)));
    }
  }

 private:
  EventPieces::const_iterator piece_;
  size_t row_ = 0;
};

inline size_t count_events(const EventPieces& pieces) {
  size_t count = 0;
  for (const EventsView& piece : pieces) count += piece.size;
  return count;
}

// The deltas and the stats of consecutive batches. `names` stands for `colored.vertex`.
struct NamedColumns {
  Strings names;
  ColoredBatches colored;
  std::vector<int64_t> ignored, inserted, deleted;
  double color_seconds = 0;
};

struct VertexRows {
  std::vector<int32_t> id, color, owner;
  Strings names;
};

struct VerticesView {
  const int32_t *id, *color, *owner;
  StringsView<int64_t> names;
  size_t size;
};

struct ArcsView {
  const Id *src, *dst;
  const Time* time;  // null where edges have no lifetime
  size_t size;
};

struct PartitionCounter {
  int64_t partition;
  int64_t value;
};

// What a partition holds under its next local id.
struct LocalId {
  int32_t partition;
  Id id;  // or kNoId
  uint32_t label;
};

}  // namespace chroma
