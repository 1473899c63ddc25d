// The kernels of one round of searches, each of which finds a color for a vertex by moving others out of the way.
//
// Propose searches from many vertices at once and changes nothing: each search ends in a chain of moves that is proper
// if it is made alone. Two chains touch if they move the same vertex, or give neighbors the same color. Reserve and
// CheckChains find those that touch one of higher priority, and Commit makes the moves of the rest. A search's priority
// is its place in the launch, so the result depends on neither scheduling nor device. This is the scheme of Blelloch,
// Fineman, Gibbons and Shun's deterministic reservations (2012). A ghost is never moved.
#pragma once

#include "chain_search.hpp"

namespace chroma {

enum class SearchStatus : uint32_t {
  kPlaced,      // or it needs no color
  kRetry,       // its chain touched another, or its share of the budget was too small
  kFailed,      // there is no chain within the depth and the budget
  kStuck,       // the same for a vertex that may not open a color, so its failure changes nothing for the others
  kIncomplete,  // it needs rows that are missing, and tries again if they do not come
};

struct SearchResult {
  SearchStatus status;
  uint32_t work;
};

// The chains of one round. A chain's moves begin with that of the vertex that searched.
struct Chains {
  struct Chain {
    SearchResult result;
    uint32_t length;  // 0 unless the search has found one
  };

  Chain* chains;
  ChainMove* moves;
  uint32_t count;
  uint32_t capacity;  // of each, a power of two

  CHROMA_INLINE ChainMove* moves_of(uint64_t index) const { return moves + index * capacity; }
  CHROMA_INLINE uint16_t priority(uint64_t index) const { return static_cast<uint16_t>(count - index); }
};

template <bool kConstrained>
struct ProposeChain {
  static constexpr Reads kReads = Reads::kNeighbors;
  static constexpr int kCost = 8;

  Chains chains;
  const Item* tasks;  // (vertex, its color before the batch)
  SearchRules rules;
  MissingRows missing;
  uint16_t* buckets;  // `chains.capacity` for each search
  uint64_t* holders;  // `rules.limit` entries for each search
  uint32_t first_budget;
  uint32_t budget;      // of each other search
  uint32_t is_resumed;  // only the incomplete searches run again

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return tasks[index].vertex; }

  template <class Team>
  CHROMA_INLINE void run(Team& team, const Graph& graph, uint64_t index) const {
    Chains::Chain& chain = chains.chains[index];
    if (is_resumed && chain.result.status != SearchStatus::kIncomplete) return;
    Item task{read_once(team, tasks[index].vertex), read_once(team, tasks[index].other)};
    const Vertex& own = graph.vertices[task.vertex];
    const Constraints& constraints = graph.constraints;
    ColorMask wanted =
        rules.must_place ? constraints.mask(task.vertex, rules.limit) : ColorMask{nullptr, 0, rules.limit};
    if (!graph.exists(task.vertex) || wanted.has(own.color())) {
      if (team.leader()) chain = {{SearchStatus::kPlaced, 0}, 0};
      return;
    }
    if (own.ghost || (!rules.must_place && constraints.tenure(task.vertex, own.color()) >= Tenure::kHeld)) {
      if (team.leader()) chain = {{SearchStatus::kFailed, 0}, 0};
      return;
    }
    uint32_t share = index ? budget : first_budget;
    ChainSearch<Team, kConstrained> search(team, graph, rules, missing, chains.moves_of(index),
                                           buckets + index * chains.capacity, chains.capacity,
                                           holders + index * rules.limit, share);
    SearchStatus status = search.place(task.vertex, task.other) ? SearchStatus::kPlaced : SearchStatus::kFailed;
    if (status == SearchStatus::kFailed && search.is_exhausted() && share < first_budget) status = SearchStatus::kRetry;
    if (status == SearchStatus::kFailed && (wanted.list_size || constraints.policy.cap)) status = SearchStatus::kStuck;
    if (search.is_incomplete()) status = SearchStatus::kIncomplete;
    if (team.leader()) chain = {{status, search.work()}, status == SearchStatus::kPlaced ? search.length() : 0};
  }
};

// Types of their own, as the driver finds a kernel by its type's name.
struct Propose : ProposeChain<false> {};
struct ProposeConstrained : ProposeChain<true> {};

// Leaves on each vertex the highest priority of a chain that moves it, and in `failed` that of a search that failed.
struct Reserve {
  static constexpr Reads kReads = Reads::kNothing;
  static constexpr int kCost = 1;

  Chains chains;
  uint64_t* failed;

  template <class Team>
  CHROMA_INLINE void run(Team&, const Graph& graph, uint64_t index) const {
    if (chains.chains[index].result.status == SearchStatus::kFailed)
      fetch_max(failed, uint64_t{chains.priority(index)});
    for (uint32_t at = 0; at < chains.chains[index].length; ++at) {
      fetch_max(&graph.vertices[chains.moves_of(index)[at].vertex].reservation, chains.priority(index));
    }
  }
};

// Sends back the chains that touch one of higher priority. So it does with those that come after a failure, as
// that opens a color, which they can then take without moving anything, or else ends the attempt.
struct CheckChains {
  static constexpr Reads kReads = Reads::kNeighbors;
  static constexpr int kCost = 4;

  Chains chains;
  const uint64_t* failed;

  CHROMA_INLINE int32_t vertex(uint64_t index) const {
    return chains.chains[index].length ? chains.moves_of(index)->vertex : 0;
  }

  template <class Team>
  CHROMA_INLINE void run(Team& team, const Graph& graph, uint64_t index) const {
    uint32_t length = index ? chains.chains[index].length : 0;
    uint16_t own = chains.priority(index);
    uint64_t is_beaten = length && own < *failed;
    for (uint32_t at = 0; at < length && !is_beaten; ++at) {
      ChainMove move = chains.moves_of(index)[at];
      is_beaten = graph.vertices[move.vertex].reservation != own;
      team.scan(graph.neighbors(move.vertex), [&](int32_t neighbor) {
        uint16_t rival = graph.vertices[neighbor].reservation;
        if (rival <= own) return;
        const ChainMove* other = chains.moves_of(chains.count - rival);
        while (other->vertex != neighbor) ++other;
        is_beaten |= other->color == move.color;
      });
      is_beaten = team.merge(is_beaten);
    }
    if (is_beaten && team.leader()) chains.chains[index].result.status = SearchStatus::kRetry;
  }
};

// Makes the moves of the chains that are left, lifts all reservations, and tells the host.
struct Commit {
  static constexpr Reads kReads = Reads::kNothing;
  static constexpr int kCost = 1;

  Chains chains;
  SearchResult* results;
  Delta* made;
  uint64_t* made_count;

  template <class Team>
  CHROMA_INLINE void run(Team&, const Graph& graph, uint64_t index) const {
    Chains::Chain chain = chains.chains[index];
    bool wins = chain.length && chain.result.status == SearchStatus::kPlaced;
    Delta* log = wins ? made + fetch_add(made_count, uint64_t{chain.length}) : nullptr;
    for (uint32_t at = 0; at < chain.length; ++at) {
      ChainMove move = chains.moves_of(index)[at];
      Vertex& vertex = graph.vertices[move.vertex];
      store_relaxed(&vertex.reservation, uint16_t{0});
      if (!wins) continue;
      log[at] = {move.vertex, vertex.color() < 0 ? kNoColor : vertex.color(), move.color};
      vertex.set_color(move.color);
    }
    results[index] = chain.result;
  }
};

}  // namespace chroma
