// The keys and hash table slots of arcs. An arc is an edge, or in a directed graph one direction of it.
#pragma once

#include <limits>

#include "../hash_table.hpp"
#include "free_ids.hpp"

namespace chroma {

using Time = int64_t;
constexpr Time kNoTime = std::numeric_limits<Time>::min();

// An edge's key holds its lower id, its higher id and a last bit of 0, so it is never 0 itself. An arc's key sets that
// bit for the direction from the higher id.
using Key = uint64_t;

inline Key edge_key(Id a, Id b) { return Key(std::min(a, b)) << 32 | Key(std::max(a, b)) << 1; }
inline Key edge_of(Key key) { return key & ~Key{1}; }
inline Id lower_of(Key key) { return static_cast<Id>(key >> 32); }
inline Id higher_of(Key key) { return static_cast<Id>(static_cast<uint32_t>(key) >> 1); }
inline Id src_of(Key key) { return key & 1 ? higher_of(key) : lower_of(key); }
inline Id dst_of(Key key) { return key & 1 ? lower_of(key) : higher_of(key); }

// An arc's slot. Both directions hash alike, so that finding the reverse arc costs no second cache miss.
struct Arc {
  static constexpr bool kTimed = false;

  Key key;

  bool empty() const { return !key; }
  uint64_t hash(const KeyedHash& keyed) const { return keyed(edge_of(key)); }
};

struct TimedArc : Arc {
  static constexpr bool kTimed = true;

  Time time;  // of its newest insert
};

}  // namespace chroma
