// The kernels that keep the clique: they check it against a batch, and cut out the small graphs to search for a larger.
#pragma once

#include "indexed.hpp"
#include "lvcu.hpp"

namespace chroma {

// A clique on the device: a filter that rules out most vertices at a glance, and then the members, sorted.
struct CliqueView {
  static constexpr uint32_t kFilterBits = 1 << 14;
  static constexpr uint32_t kFilterWords = kFilterBits / 32;

  const uint32_t* words;
  uint32_t size;

  CHROMA_INLINE int32_t member(uint32_t at) const { return static_cast<int32_t>(words[kFilterWords + at]); }
  CHROMA_INLINE bool may_hold(int32_t vertex) const { return has_bit(words, vertex & (kFilterBits - 1)); }

  CHROMA_INLINE bool holds(int32_t vertex) const {
    if (!may_hold(vertex)) return false;
    uint32_t low = 0;
    for (uint32_t left = size; left > 1; left -= left / 2) low += member(low + left / 2) <= vertex ? left / 2 : 0;
    return member(low) == vertex;
  }

  // Whether the vertex is next to every member. Degree and color rule out most without reading the row.
  CHROMA_INLINE bool admits(const Graph& graph, int32_t vertex) const {
    if (graph.vertices[vertex].degree < size) return false;
    int32_t color = graph.vertices[vertex].color();
    for (uint32_t at = 0; at < size; ++at) {
      if (graph.vertices[member(at)].color() == color) return false;
    }
    for (uint32_t at = 0; at < size; ++at) {
      if (!graph.has_edge(vertex, member(at))) return false;
    }
    return true;
  }
};

// Runs over a batch that has been applied. It lists the clique's edges that have gone, with the lower ranked end first,
// and says whether an edge has come that lets a vertex join.
struct CheckClique {
  static constexpr Reads kReads = Reads::kNothing;
  static constexpr int kCost = 1;
  static constexpr uint64_t kChanges = 8;  // for each index

  Changes changes;
  CliqueView clique;
  Appender<Item> broken;
  uint64_t* can_grow;  // null if it cannot

  template <class Team>
  CHROMA_INLINE void run(Team&, const Graph& graph, uint64_t index) const {
    for (uint64_t at = index * kChanges; at < (index + 1) * kChanges && at < changes.size; ++at) {
      int32_t a = changes.src[at], b = changes.dst[at];
      if (clique.may_hold(a) | clique.may_hold(b)) check(graph, a, b, changes.insert[at]);
    }
  }

  CHROMA_INLINE void check(const Graph& graph, int32_t a, int32_t b, bool insert) const {
    bool holds_a = clique.holds(a), holds_b = clique.holds(b);
    if (insert) {
      if (holds_a == holds_b || !can_grow || load_relaxed(can_grow)) return;
      if (clique.admits(graph, holds_a ? b : a)) store_relaxed(can_grow, uint64_t{1});
    } else if (holds_a && holds_b && a != b && !graph.has_edge(a, b)) {
      broken.push(outranks(graph, a, b) ? Item{b, a} : Item{a, b});
    }
  }
};

// A look at the neighbors of one vertex, and its places in the launch's arrays.
struct CliqueProbe {
  int32_t vertex;
  uint32_t capacity;  // the most candidates
  uint32_t first_candidate;
  uint32_t first_word;  // of its matrix, whose rows have capacity / 64 + 1 words
  uint64_t first_key;   // room for its degree and its capacity
};

// A candidate of a probe, as FillMatrix finds it.
struct MatrixRow {
  int32_t vertex;  // -1 in a row that is not used
  uint32_t number;
  uint32_t first_word;
};

// Picks the neighbors of each probe's vertex that could be in a larger clique: the highest ranked, in that order.
struct ChooseCandidates {
  static constexpr Reads kReads = Reads::kRow;
  static constexpr int kCost = 64;

  const CliqueProbe* probes;
  CliqueView base;  // a candidate must be next to all of these
  uint32_t min_degree;
  uint32_t min_count;  // fewer candidates count as none
  uint64_t* keys;
  MatrixRow* rows;
  int32_t* candidates;
  uint32_t* counts;

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return probes[index].vertex; }

  template <class Team>
  CHROMA_INLINE void run(Team& team, const Graph& graph, uint64_t index) const {
    const CliqueProbe& probe = probes[index];
    int32_t center = read_once(team, probe.vertex);
    uint32_t capacity = read_once(team, probe.capacity);
    uint32_t first = read_once(team, probe.first_candidate), first_word = read_once(team, probe.first_word);
    uint64_t* all = keys + read_once(team, probe.first_key);

    auto qualifies = [&](int32_t neighbor) {
      return graph.vertices[neighbor].degree >= min_degree && (!base.size || base.admits(graph, neighbor));
    };
    uint32_t found = team.filter(graph.neighbors(center), qualifies, [&](uint32_t at, int32_t neighbor) {
      all[at] = key_of(neighbor, graph.vertices[neighbor].degree);
    });
    team.sync();
    uint64_t threshold = found > capacity ? find_threshold(team, all, found, capacity) : 0;
    uint64_t* chosen = all + found;
    uint32_t count = team.filter_range(
        found, [&](uint32_t at) { return all[at] >= threshold; },
        [&](uint32_t to, uint32_t at) { chosen[to] = all[at]; });
    team.sync();

    if (count < min_count) count = 0;
    if (team.leader()) counts[index] = count;
    team.share_out(capacity - count, [&](uint32_t at) { rows[first + count + at].vertex = -1; });
    team.share_out(count, [&](uint32_t at) {
      uint32_t rank = 0;
      for (uint32_t other = 0; other < count; ++other) rank += chosen[other] > chosen[at];
      int32_t candidate = vertex_of(chosen[at]);
      candidates[first + rank] = candidate;
      rows[first + rank] = {candidate, rank, first_word + rank * (capacity / 64 + 1)};
    });
  }

  // Ties go by a hash: a hub torn down in the order of ids would else lose its chosen neighbor in every batch.
  static constexpr uint32_t kUnhash = 0x0E8B2F51u;
  static_assert(kFibonacciHash * kUnhash == 1, "inverses");

  static CHROMA_INLINE uint64_t key_of(int32_t vertex, uint32_t degree) {
    return uint64_t{degree} << 32 | (vertex + 1u) * kFibonacciHash;
  }
  static CHROMA_INLINE int32_t vertex_of(uint64_t key) {
    return static_cast<int32_t>(static_cast<uint32_t>(key) * kUnhash - 1);
  }

  // Bisects to a key that at most `capacity` of the distinct keys reach, and nearly as many.
  template <class Team>
  static CHROMA_INLINE uint64_t find_threshold(Team& team, const uint64_t* keys, uint32_t size, uint32_t capacity) {
    uint64_t low = ~uint64_t{0}, not_high = ~uint64_t{0};
    team.share_out(size, [&](uint32_t at) {
      low = keys[at] < low ? keys[at] : low;
      not_high = ~keys[at] < not_high ? ~keys[at] : not_high;
    });
    low = team.min(low);
    for (uint64_t high = ~team.min(not_high) + 1;;) {
      uint64_t middle = low + (high - low) / 2, count = 0;
      team.share_out(size, [&](uint32_t at) { count += keys[at] >= middle; });
      count = team.sum(count);
      if (count <= capacity && count >= capacity - capacity / 16) return middle;
      (count > capacity ? low : high) = middle;
    }
  }
};

// Gives each candidate a bit for each earlier one of its probe that it is next to.
struct FillMatrix {
  static constexpr Reads kReads = Reads::kRow;
  static constexpr int kCost = 1;

  const MatrixRow* rows;
  uint64_t* words;

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return rows[index].vertex < 0 ? 0 : rows[index].vertex; }

  template <class Team>
  CHROMA_INLINE void run(Team& team, const Graph& graph, uint64_t index) const {
    if (rows[index].vertex < 0) return;
    MatrixRow row = rows[index];
    Block neighbors = graph.neighbors(row.vertex);
    for (uint32_t first = 0; first < row.number; first += 64) {
      const MatrixRow* earlier = rows + index - row.number + first;
      uint64_t bits = 0;
      team.share_out(row.number - first < 64 ? row.number - first : 64,
                     [&](uint32_t at) { bits |= uint64_t{neighbors.find(earlier[at].vertex).found != 0} << at; });
      bits = team.merge(bits);
      if (team.leader()) words[row.first_word + first / 64] = bits;
    }
  }
};

}  // namespace chroma
