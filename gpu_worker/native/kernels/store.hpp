// The graph store: a table of vertices, and one arena that holds every vertex's neighbors in a block of slots.
//
// A block of 4, 8 or 16 slots is an unordered array within one cache line. A larger one is a hash table whose buckets
// are lines, probed linearly. Either way an insert or a delete nearly always reads one line, also at a hub, and
// compares its slots all at once. Zeroed memory is an empty graph: slots hold id + 1, and vertices hold color + 1.
//
// The order of slots depends on the history and on the device. No result may depend on it.
#pragma once

#include "constraints.hpp"

#if defined(__SSE2__) && !defined(__CUDACC_RTC__)
#define CHROMA_SSE2
#include <emmintrin.h>
#endif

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

CHROMA_INLINE uint32_t slots_of(int size_class) { return size_class ? uint32_t{2} << size_class : 0; }
CHROMA_INLINE uint32_t units_of(int size_class) { return slots_of(size_class) / kUnitSlots; }

// A block's capacity. Hash tables stay three eighths empty, as a probe into the next line waits for memory.
CHROMA_INLINE uint32_t max_neighbors(int size_class) {
  return slots_of(size_class) - (size_class > kLineSizeClass ? slots_of(size_class) / 8 * 3 : 0);
}

// One bit for each of the line's slots that holds `value`. The line has `width` slots: 0, 4, 8 or 16.
CHROMA_INLINE uint32_t matches(const uint32_t* line, uint32_t width, uint32_t value) {
#ifdef CHROMA_SSE2
  // A narrow block is read repeatedly instead of branching on its width, which the CPU could not predict.
  uint32_t wrap = (width - (width != 0)) & 12;
  __m128i wanted = _mm_set1_epi32(static_cast<int>(value));
  auto equal = [&](uint32_t at) {
    return _mm_cmpeq_epi32(_mm_load_si128(reinterpret_cast<const __m128i*>(line + (at & wrap))), wanted);
  };
  __m128i packed = _mm_packs_epi16(_mm_packs_epi32(equal(0), equal(4)), _mm_packs_epi32(equal(8), equal(12)));
  return static_cast<uint32_t>(_mm_movemask_epi8(packed)) & ((1u << width) - 1);
#else
  uint32_t found = 0;
  for (uint32_t at = 0; at < width; ++at) found |= uint32_t{line[at] == value} << at;
  return found;
#endif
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
      Probe place{slots_ + at, matches(slots_ + at, width_, stored(neighbor)), matches(slots_ + at, width_, 0)};
      if (place.found | place.empty | (wrap_ == 0)) return place;
    }
  }

  // Inserts at an empty slot of `place`, or deletes what was found there, without a branch on which.
  CHROMA_INLINE void write(const Probe& place, int32_t neighbor, bool insert) const {
    uint32_t* slot = place.line + lowest_bit(insert ? place.empty : place.found);
    *slot = insert ? stored(neighbor) : 0;
    if ((place.empty | (wrap_ == 0)) == 0) close_gap(slot);
  }

  template <class Visit>
  CHROMA_INLINE void for_each(Visit&& visit) const {
    for (uint32_t at = 0; at < size_; at += kLineSlots) {
      for (uint32_t held = ~matches(slots_ + at, width_, 0) & ((1u << width_) - 1); held; held &= held - 1) {
        visit(static_cast<int32_t>(slots_[at + lowest_bit(held)] - 1));
      }
    }
  }

 private:
  static CHROMA_INLINE uint32_t stored(int32_t neighbor) { return static_cast<uint32_t>(neighbor) + 1; }
  CHROMA_INLINE uint32_t home(uint32_t stored) const { return scramble(stored) & wrap_; }
  CHROMA_INLINE uint32_t next(uint32_t at) const { return (at + kLineSlots) & wrap_; }

  // A probe ends at the first line with an empty slot, so a gap in a full line must be filled by what overflowed past
  // it. Tombstones would be simpler, but under churn they need a periodic rehash of the whole block.
  CHROMA_RARE void close_gap(uint32_t* gap) const {
    uint32_t gap_at = static_cast<uint32_t>(gap - slots_) & wrap_;
    for (uint32_t at = next(gap_at);; at = next(at)) {
      bool was_full = matches(slots_ + at, kLineSlots, 0) == 0;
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

enum class Outcome { kUnchanged, kChanged, kNoRoom };

// The graph's arrays. A `Heap` hands out blocks: `allocate(size_class)`, 0 when the arena is full, and
// `release(block, size_class)`. A block of up to a line is aligned to its size, and a larger one to a line.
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

  // Inserts or deletes one direction of an edge. One thread at a time may change a vertex.
  template <class Heap>
  CHROMA_INLINE Outcome change(Heap& heap, int32_t id, int32_t neighbor, bool insert) const {
    Vertex& vertex = vertices[id];
    Block block = neighbors(id);
    Block::Probe place = block.find(neighbor);
    if ((place.found != 0) == insert) return Outcome::kUnchanged;
    uint32_t degree = vertex.degree + (insert ? 1 : -1);
    // Shrinking keeps a scan in proportion to the degree.
    if ((degree > max_neighbors(vertex.size_class)) | (degree <= block.size() / 8)) {
      if (!resize(heap, id, degree == 0 ? 0 : vertex.size_class + (insert ? 1 : -1))) return Outcome::kNoRoom;
      block = neighbors(id);
      place = block.find(neighbor);
    }
    if (degree) block.write(place, neighbor, insert);
    vertex.degree = degree;
    return Outcome::kChanged;
  }

  template <class Heap>
  CHROMA_RARE bool resize(Heap& heap, int32_t id, int size_class) const {
    Vertex& vertex = vertices[id];
    uint32_t unit = size_class ? heap.allocate(size_class) : 0;
    if (size_class && !unit) return false;
    Block block = block_at(unit, size_class);
    for (uint32_t at = 0; at < block.size(); ++at) block.slots()[at] = 0;
    uint32_t held = 0;
    neighbors(id).for_each([&](int32_t neighbor) {
      if (size_class > kLineSizeClass) {
        block.write(block.find(neighbor), neighbor, true);
      } else if (size_class) {
        block.slots()[held++] = static_cast<uint32_t>(neighbor) + 1;
      }
    });
    if (vertex.size_class) heap.release(vertex.block, vertex.size_class);
    vertex.block = unit;
    vertex.size_class = static_cast<uint8_t>(size_class);
    return true;
  }
};

}  // namespace chroma
