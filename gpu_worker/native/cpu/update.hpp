// Inserts and deletes neighbors in the store on the CPU, and notes what the coloring must look at.
#pragma once

#include <algorithm>
#include <cstring>
#include <utility>

#include "arena.hpp"
#include "hub_moves.hpp"
#include "loops.hpp"

namespace chroma {

// One direction of a change: what it does at one end of its edge.
struct Direction {
  Direction(int32_t from, int32_t to, bool insert) : vertex(from), packed(uint32_t(to) << 1 | insert) {}
  int32_t neighbor() const { return static_cast<int32_t>(packed >> 1); }
  bool inserts() const { return packed & 1; }

  int32_t vertex;
  uint32_t packed;
};

// Changes the vertices of one shard. No other thread may change those meanwhile, and colors stand still.
class alignas(64) Updater {
 public:
  explicit Updater(Arena* arena) : heap(arena) {}

  // Applies the directions in order until the arena is full, and returns the first that is left. It lists the hubs
  // whose blocks have ceased to fit, for HubMoves.
  const Direction* apply(const Work& work, Appender<int32_t> hubs, const Direction* first, const Direction* end) {
    hubs_ = hubs;
    return with_vector_path([&](auto lines) { return apply<decltype(lines)>(work, first, end); });
  }

  Heap heap;
  int64_t degree_sum = 0;  // that it has added, over all batches

 private:
  enum class Outcome { kUnchanged, kChanged, kNoRoom };

  static constexpr ptrdiff_t kStep = kPrefetchStep;
  static constexpr ptrdiff_t kAhead = 16;
  static constexpr size_t kMaxCandidates = 256;

  // A direction reads its vertex and then one line, which are prefetched in two stages. Unlike `run_in_stages`, it
  // can stop halfway.
  template <class Lines>
  const Direction* apply(const Work& work, const Direction* first, const Direction* end) {
    const Graph graph = work.graph;
    CpuTeam team(work);
    const ptrdiff_t count = end - first;
    Item candidates[kMaxCandidates + kStep];
    Item* candidate = candidates;
    const Direction* at = first;
    auto clamped = [&](ptrdiff_t place) { return first + std::clamp<ptrdiff_t>(place, 0, count); };
    const Direction *with_vertex = first, *with_line = first;
    for (ptrdiff_t goal = kStep - 2 * kAhead; at < end; goal += kStep) {
      for (const Direction* last = clamped(goal + 2 * kAhead); with_vertex < last; ++with_vertex) {
        prefetch_near(graph.vertices + with_vertex->vertex);
      }
      for (const Direction* last = clamped(goal + kAhead); with_line < last; ++with_line) {
        prefetch_near(graph.neighbors(with_line->vertex).home_line(with_line->neighbor()));
      }
      const Direction* last = clamped(goal);
      while (at < last && change<Lines>(graph, *at, candidate)) ++at;
      if (at < last) break;
      if (candidate >= candidates + kMaxCandidates)
        list_suspects(team, work, candidates, std::exchange(candidate, candidates));
    }
    list_suspects(team, work, candidates, candidate);
    return at;
  }

  // Of the candidates, those are suspects whose two vertices have one color.
  static CHROMA_RARE void list_suspects(CpuTeam& team, const Work& work, const Item* first, const Item* end) {
    const Vertex* vertices = work.graph.vertices;
    // In a loop that does nothing else, the misses overlap best.
    for (const Item* at = first; at < end; ++at) (void)vertices[at->vertex].color();
    for (const Item* at = first; at < end; ++at) {
      if (vertices[at->vertex].color() == vertices[at->other].color()) team.push(work, kSuspects, *at);
    }
  }

  // It may append a candidate for kSuspects. False, with nothing changed, if the arena is full.
  template <class Lines>
  CHROMA_INLINE bool change(const Graph& graph, const Direction& direction, Item*& candidate) {
    int32_t id = direction.vertex, neighbor = direction.neighbor();
    bool insert = direction.inserts();
    Vertex& vertex = graph.vertices[id];
    Block block = graph.neighbors(id);
    Block::Probe place = block.find_at_home<Lines>(neighbor);
    uint32_t degree = vertex.degree + 2 * insert - 1;
    if (__builtin_expect(block.ends_probe(place) && takes_effect(direction, place) && fits(degree, vertex.size_class),
                         true)) {
      Block::write_in_line(place, neighbor, insert);
    } else if (Outcome outcome = change_otherwise(graph, direction); outcome != Outcome::kChanged) {
      return outcome == Outcome::kUnchanged;
    }
    vertex.degree = degree;
    degree_sum += 2 * insert - 1;
    // One direction of an insert looks at the other end. No branch here could be predicted.
    bool is_colored = vertex.color() >= 0, looks = insert & (id > neighbor) & is_colored;
    *candidate = {id ^ ((id ^ neighbor) & -int32_t{looks}), id};
    candidate += looks | (degree == !is_colored);
    return true;
  }

  static CHROMA_INLINE bool takes_effect(Direction direction, const Block::Probe& place) {
    return (place.found != 0) != direction.inserts() && direction.vertex != direction.neighbor();
  }

  // Takes any change, but leaves the degree to the caller. It is apart so that the usual change keeps its registers.
  CHROMA_RARE Outcome change_otherwise(const Graph& graph, Direction direction) {
    Vertex& vertex = graph.vertices[direction.vertex];
    Block::Probe place = graph.neighbors(direction.vertex).find(direction.neighbor());
    if (!takes_effect(direction, place)) return Outcome::kUnchanged;
    uint32_t degree = vertex.degree + 2 * direction.inserts() - 1;
    if (!fits(degree, vertex.size_class)) {
      if (vertex.size_class <= kLineSizeClass && degree <= kLineSlots) return change_array(graph, direction, place);
      if (HubMoves::can_wait(degree, vertex.size_class)) {
        if (fits(vertex.degree, vertex.size_class)) hubs_.push(direction.vertex);
      } else if (resize_block(graph, heap, direction.vertex, fitting_size_class(degree, vertex.size_class))) {
        place = graph.neighbors(direction.vertex).find(direction.neighbor());
      } else {
        return Outcome::kNoRoom;
      }
    }
    graph.neighbors(direction.vertex).write(place, direction.neighbor(), direction.inserts());
    return Outcome::kChanged;
  }

  // The same from one array to the next larger or smaller, or none. Most resizes are of vertices that come or go.
  CHROMA_INLINE Outcome change_array(const Graph& graph, Direction direction, const Block::Probe& place) {
    Vertex& vertex = graph.vertices[direction.vertex];
    int size_class = vertex.size_class + 2 * direction.inserts() - 1;
    uint32_t unit = size_class ? heap.allocate(size_class) : 0;
    if (size_class) {
      if (!unit) return Outcome::kNoRoom;
      uint32_t* slots = graph.block_at(unit, size_class).slots();
      for (uint32_t at = 0; at < kLineSlots; at += kUnitSlots) {
        std::memset(slots + (at & (slots_of(size_class) - 1)), 0, kUnitSlots * sizeof(uint32_t));
      }
      uint32_t kept = ~(place.empty | place.found) & ((1u << slots_of(vertex.size_class)) - 1);
      for (; kept; kept &= kept - 1) *slots++ = place.line[lowest_bit(kept)];
      *slots = direction.inserts() ? direction.neighbor() + 1u : 0;
    }
    heap.replace_block(vertex, unit, size_class);
    return Outcome::kChanged;
  }

  Appender<int32_t> hubs_{};
};

}  // namespace chroma
