// The graph state's input and output, as the columns of gpu_worker/graph_state.py and schemas/graph.py.
#pragma once

#include <string_view>
#include <vector>

#include "arcs.hpp"
#include "vertex_dictionary.hpp"

namespace chroma {

enum Op : int8_t { kInsert, kDelete, kDeleteVertex };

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

struct EventsView {
  StringsView<int32_t> src, dst;
  const int8_t* op;
  const Time* time;
  size_t size;
};

struct RecordView {
  const Id* ids;
  StringsView<int64_t> names;
  size_t name_count;
  const Id *src, *dst;
  const bool* present;
  const Time* time;
  size_t arc_count;
  Time event_time;
};

// Arcs that are set or removed. They serve for the net changes of edges too.
struct ArcRows {
  std::vector<Id> src, dst;
  std::vector<uint8_t> present;
  std::vector<Time> time;  // empty where there are no lifetimes

  void reserve(size_t rows, bool timed) {
    src.reserve(rows);
    dst.reserve(rows);
    present.reserve(rows);
    if (timed) time.reserve(rows);
  }

  void add(Key key, bool is_present) {
    Id lower = lower_of(key), higher = higher_of(key);
    src.push_back(key & 1 ? higher : lower);
    dst.push_back(key & 1 ? lower : higher);
    present.push_back(is_present);
  }
};

struct GraphRecord {
  std::vector<Id> ids;
  Strings names;
  ArcRows arcs;
  Time event_time;
};

struct AppliedColumns {
  ArcRows changes;
  std::vector<int64_t> ends, event_time, ignored, late, inserted, deleted;  // one for each batch
  GraphRecord record;
  RemovedVertices removed_vertices;
};

}  // namespace chroma
