// The graph store: a table of vertices, and one arena that holds every vertex's neighbors in a block of slots.
//
// A block of 4, 8 or 16 slots is an unordered array within one cache line. A larger one is a hash table whose buckets
// are lines, probed linearly. Either way an insert or a delete nearly always reads one line, also at a hub, and
// compares its slots all at once. Zeroed memory is an empty graph: slots hold id + 1, and vertices hold color + 1.
//
// The order of slots depends on the history and on the device. No result may depend on it.
#pragma once

#include "constraints.hpp"
#include "lines.hpp"

namespace chroma {

constexpr uint32_t kLineSlots = 16;
constexpr uint32_t kUnitSlots = 4;  // blocks are addressed in these units, so that 32 bits span 64 GiB
constexpr int kLineSizeClass = 3;
constexpr int kSizeClasses = 31;

// No search moves a ghost. The list kernels do color a mirrored one, as they expect its owner to.
constexpr uint8_t kMirroredGhost = 1;
constexpr uint8_t kReadOnlyGhost = 2;

struct Vertex {
  uint32_t block;  // in units. Unit 0 is never handed out and stays empty: it is the block of a vertex without edges.
  uint32_t degree;
  int32_t color_plus_one;  // the color + 1
  uint8_t size_class;      // the block has 2 << size_class slots; 0 for no block
  uint8_t ghost;           // 0 unless another partition owns it: then kMirroredGhost or kReadOnlyGhost
  uint16_t reservation;    // within a round of searches: the highest priority of those that would move it

  CHROMA_INLINE bool is_read_only() const { return ghost == kReadOnlyGhost; }
  CHROMA_INLINE int32_t color() const { return load_relaxed(&color_plus_one) - 1; }
  CHROMA_INLINE void set_color(int32_t color) { store_relaxed(&color_plus_one, color + 1); }
  CHROMA_INLINE int32_t exchange_color(int32_t color) { return exchange(&color_plus_one, color + 1) - 1; }
};

CHROMA_INLINE uint32_t slots_of(int size_class) { return (uint32_t{2} << size_class) & ~3u; }
CHROMA_INLINE uint32_t units_of(int size_class) { return slots_of(size_class) / kUnitSlots; }

// A block's capacity. Hash tables stay three eighths empty, as a probe into the next line waits for memory.
CHROMA_INLINE uint32_t max_neighbors(int size_class) {
  return slots_of(size_class) - (slots_of(size_class) & ~(2 * kLineSlots - 1)) / 8 * 3;
}

// Whether a vertex of this degree keeps its block. Shrinking keeps a scan in proportion to the degree.
CHROMA_INLINE bool fits(uint32_t degree, int size_class) {
  return (degree <= max_neighbors(size_class)) & (degree > slots_of(size_class) / 8);
}

// The size class that fits the degree, and is nearest to this one.
CHROMA_INLINE int fitting_size_class(uint32_t degree, int size_class) {
  while (degree > max_neighbors(size_class)) ++size_class;
  while (size_class && degree <= slots_of(size_class) / 8) --size_class;
  return size_class;
}

// One vertex's neighbors.
class Block {
 public:
  // Where a neighbor is, or else where it would go.
  struct Probe {
    uint32_t* line;
    uint32_t found;
    uint32_t empty;
  };

  CHROMA_INLINE Block(uint32_t* slots, int size_class)
      : slots_(slots),
        size_(slots_of(size_class)),
        width_(size_ < kLineSlots ? size_ : kLineSlots),
        wrap_((size_ - width_) & ~(kLineSlots - 1)) {}

  CHROMA_INLINE uint32_t* slots() const { return slots_; }
  CHROMA_INLINE uint32_t size() const { return size_; }
  CHROMA_INLINE const uint32_t* home_line(int32_t neighbor) const { return slots_ + home(stored(neighbor)); }

  CHROMA_INLINE Probe find(int32_t neighbor) const {
    for (uint32_t at = home(stored(neighbor));; at = next(at)) {
      Probe place = probe<BaselineLines>(at, neighbor);
      if (place.found | ends_probe(place)) return place;
    }
  }

  // The same within its home line alone, which is enough if that `ends_probe`.
  template <class Lines>
  CHROMA_INLINE Probe find_at_home(int32_t neighbor) const {
    return probe<Lines>(home(stored(neighbor)), neighbor);
  }
  CHROMA_INLINE bool ends_probe(const Probe& place) const { return place.empty | (wrap_ == 0); }

  // Inserts at an empty slot of `place`, or deletes what was found there, without a branch on which.
  CHROMA_INLINE void write(const Probe& place, int32_t neighbor, bool insert) const {
    uint32_t* slot = write_in_line(place, neighbor, insert);
    if (!ends_probe(place)) close_gap(slot);
  }

  // The same for a place that `ends_probe`. Returns the slot.
  static CHROMA_INLINE uint32_t* write_in_line(const Probe& place, int32_t neighbor, bool insert) {
    uint32_t* slot = place.line + lowest_bit(place.found | (place.empty & -uint32_t{insert}));
    *slot = stored(neighbor) & -uint32_t{insert};
    return slot;
  }

  // A bit for each slot that holds a neighbor, in the line that starts at slot `at`.
  CHROMA_INLINE uint32_t held_slots(uint32_t at) const {
    return ~BaselineLines::matches(slots_ + at, width_, 0) & ((1u << width_) - 1);
  }
  CHROMA_INLINE bool is_full(uint32_t at) const { return held_slots(at) == (1u << kLineSlots) - 1; }

  template <class Visit>
  CHROMA_INLINE void for_each(Visit&& visit) const {
    for (uint32_t at = 0; at < size_; at += kLineSlots) {
      for (uint32_t held = held_slots(at); held; held &= held - 1) {
        visit(static_cast<int32_t>(slots_[at + lowest_bit(held)] - 1));
      }
    }
  }

 private:
  static CHROMA_INLINE uint32_t stored(int32_t neighbor) { return static_cast<uint32_t>(neighbor) + 1; }
  CHROMA_INLINE uint32_t home(uint32_t stored) const { return scramble(stored) & wrap_; }
  CHROMA_INLINE uint32_t next(uint32_t at) const { return (at + kLineSlots) & wrap_; }

  template <class Lines>
  CHROMA_INLINE Probe probe(uint32_t at, int32_t neighbor) const {
    uint32_t* line = slots_ + at;
    return {line, Lines::matches(line, width_, stored(neighbor)), Lines::matches(line, width_, 0)};
  }

  // A probe ends at the first line with an empty slot, so a gap in a full line must be filled by what overflowed past
  // it. Tombstones would be simpler, but under churn they need a periodic rehash of the whole block.
  CHROMA_RARE void close_gap(uint32_t* gap) const {
    uint32_t gap_at = static_cast<uint32_t>(gap - slots_) & wrap_;
    for (uint32_t at = next(gap_at);; at = next(at)) {
      bool was_full = is_full(at);
      for (uint32_t* slot = slots_ + at; slot < slots_ + at + kLineSlots; ++slot) {
        if (*slot && ((at - home(*slot)) & wrap_) >= ((at - gap_at) & wrap_)) {
          *gap = *slot;
          *slot = 0;
          gap = slot;
          gap_at = at;
          break;
        }
      }
      if (!was_full) return;
    }
  }

  uint32_t* slots_;
  uint32_t size_;
  uint32_t width_;
  uint32_t wrap_;  // masks a slot's index down to the start of its line
};

// The graph's arrays. On the CPU a block of up to a line is aligned to its size, and a larger one to a line.
struct Graph {
  Vertex* vertices;
  uint32_t* arena;
  Constraints constraints = {};

  CHROMA_INLINE bool exists(int32_t vertex) const { return vertices[vertex].degree || constraints.is_declared(vertex); }
  CHROMA_INLINE Block block_at(uint32_t unit, int size_class) const {
    return {arena + uint64_t{unit} * kUnitSlots, size_class};
  }
  CHROMA_INLINE Block neighbors(int32_t vertex) const {
    return block_at(vertices[vertex].block, vertices[vertex].size_class);
  }
  CHROMA_INLINE bool has_edge(int32_t vertex, int32_t neighbor) const {
    return neighbors(vertex).find(neighbor).found != 0;
  }
};

}  // namespace chroma
