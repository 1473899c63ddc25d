// The colors that each vertex may take. Every kernel and heuristic that chooses a color reads them from here.
//
// A vertex that holds any other color *overflows*. One that has the color that it started with is *held*: it moves only
// for a conflict, or to keep another vertex from overflowing.
#pragma once

#include "portable.hpp"

namespace chroma {

constexpr int32_t kNoColor = -1;
constexpr int32_t kNoLimit = 0x7FFFFFFF;
constexpr int32_t kMaxGivenColors = 1 << 16;  // a cap is at most this, and a listed or starting color is below it

// The colors below `limit`, and of those only the listed ones if there is a list.
struct ColorMask {
  const int32_t* listed;  // rising
  uint32_t list_size;
  int32_t limit;

  // The lowest color from `color` up. It is `limit` or more if there is none.
  CHROMA_INLINE int32_t next(int32_t color) const {
    if (!list_size) return color;
    uint32_t at = place_of(color);
    return at < list_size ? listed[at] : limit;
  }

  CHROMA_INLINE bool has(int32_t color) const { return color >= 0 && color < limit && next(color) == color; }

  // A bit for each of the 64 colors from `first`.
  CHROMA_INLINE uint64_t window(int32_t first) const {
    uint64_t bits = list_size ? 0 : ~uint64_t{0};
    for (uint32_t at = place_of(first); at < list_size && listed[at] - first < 64; ++at) {
      bits |= uint64_t{1} << (listed[at] - first);
    }
    return bits & low_bits(limit - first);
  }

  CHROMA_INLINE uint32_t place_of(int32_t color) const {
    uint32_t low = 0;
    for (uint32_t high = list_size; low < high;) {
      uint32_t middle = (low + high) / 2;
      listed[middle] < color ? low = middle + 1 : high = middle;
    }
    return low;
  }
};

// What holds for all vertices alike.
struct ColorPolicy {
  int32_t cap = 0;  // 0 for none
  int32_t is_balanced = false;
  // While vertices are constrained: the first color not in use before the batch. A pin may lie far above the rest.
  int32_t first_unused = kNoLimit;

  // The colors below this one cost nothing.
  CHROMA_INLINE int32_t limit(int32_t palette) const { return cap ? cap : palette; }

  // The colors below this one are handed out evenly. Those above are a last resort, so they stay cheap to empty.
  CHROMA_INLINE int32_t spread(int32_t limit) const {
    int32_t unbroken = limit < first_unused ? limit : first_unused;
    return cap ? cap : is_balanced ? unbroken : unbroken * 3 / 4;
  }
};

// Why a vertex should keep a color. Of two neighbors with one color, the higher tenure does.
enum class Tenure { kNone, kListed, kHeld, kPinned };

struct Constraints {
  // A vertex's place is one of these, or else kFirstPlace + where its words begin: its starting color, the size of its
  // list, and the list.
  static constexpr uint32_t kUndeclared = 0;
  static constexpr uint32_t kUnconstrained = 1;
  static constexpr uint32_t kFirstPlace = 2;

  const uint32_t* places = nullptr;
  const int32_t* words = nullptr;
  uint32_t count = 0;  // of the places; higher ids are undeclared
  ColorPolicy policy;

  CHROMA_INLINE uint32_t place(int32_t vertex) const {
    return static_cast<uint32_t>(vertex) < count ? places[vertex] : kUndeclared;
  }
  // Whether it exists without an edge.
  CHROMA_INLINE bool is_declared(int32_t vertex) const { return place(vertex) != kUndeclared; }
  CHROMA_INLINE bool is_constrained(int32_t vertex) const { return place(vertex) >= kFirstPlace; }

  CHROMA_INLINE int32_t start(int32_t vertex) const {
    return is_constrained(vertex) ? words[places[vertex] - kFirstPlace] : kNoColor;
  }

  // The allowed colors below `limit`.
  CHROMA_INLINE ColorMask mask(int32_t vertex, int32_t limit = kNoLimit) const {
    if (policy.cap && policy.cap < limit) limit = policy.cap;
    if (!is_constrained(vertex)) return {nullptr, 0, limit};
    const int32_t* own = words + (places[vertex] - kFirstPlace);
    return {own + 2, static_cast<uint32_t>(own[1]), limit};
  }

  // The same for a vertex that must make room. If it overflows already, any color will do.
  CHROMA_INLINE ColorMask mask_to_move(int32_t vertex, int32_t color, int32_t limit) const {
    return overflows(vertex, color) ? ColorMask{nullptr, 0, limit} : mask(vertex, limit);
  }

  CHROMA_INLINE bool overflows(int32_t vertex, int32_t color) const { return color >= 0 && !mask(vertex).has(color); }

  CHROMA_INLINE Tenure tenure(int32_t vertex, int32_t color) const {
    if (!is_constrained(vertex)) return Tenure::kNone;
    ColorMask allowed = mask(vertex);
    if (!allowed.has(color)) return Tenure::kNone;
    if (allowed.list_size == 1) return Tenure::kPinned;
    return start(vertex) == color ? Tenure::kHeld : allowed.list_size ? Tenure::kListed : Tenure::kNone;
  }

  // Whether a vertex that would overflow may take a neighbor's color, though no search has found room for that one.
  // A pin may, from all but the same pin. Without a cap so may any list, from those that can always open a color.
  CHROMA_INLINE bool can_evict(int32_t vertex) const {
    return mask(vertex).list_size == 1 || (mask(vertex).list_size && !policy.cap);
  }
  CHROMA_INLINE bool yields(int32_t holder, int32_t color, bool to_pin) const {
    return to_pin ? tenure(holder, color) != Tenure::kPinned : !mask(holder).list_size || overflows(holder, color);
  }
};

}  // namespace chroma
