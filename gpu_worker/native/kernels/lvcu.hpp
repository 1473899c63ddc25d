// The kernels of `lvcu`: they give a color from the palette to each vertex that a batch left new or in conflict.
//
// On a conflict the endpoint of lower degree moves: it is cheaper to scan, and likelier to have a free color. In each
// round, every vertex of the frontier claims a color that no settled neighbor holds, and of neighbors that claim the
// same one, the highest ranked keeps it. A round reads only what the round before settled, so the result depends on
// neither scheduling nor device. The kernels never open a color: a vertex with none free stays pending, for the search.
#pragma once

#include "work.hpp"

namespace chroma {

// Whether `a` keeps its color against `b`. Ties go by scrambled id, or a numbered path would settle one vertex a round.
CHROMA_INLINE bool outranks(const Graph& graph, int32_t a, int32_t b) {
  const Vertex& first = graph.vertices[a];
  const Vertex& second = graph.vertices[b];
  return first.degree != second.degree ? first.degree > second.degree : scramble(a) < scramble(b);
}

// The same for a color that both want. Constraints come first, and in a partition then the region: of two regions, the
// lower is recolored.
CHROMA_INLINE bool outranks(const Work& work, int32_t a, int32_t b, int32_t color) {
  Tenure own = work.graph.constraints.tenure(a, color), other = work.graph.constraints.tenure(b, color);
  if (own != other) return own > other;
  if (!work.params.partitioned) return outranks(work.graph, a, b);
  if (work.region_of(a) != work.region_of(b)) return work.region_of(a) > work.region_of(b);
  uint32_t first = work.graph.vertices[a].degree, second = work.graph.vertices[b].degree;
  return first != second ? first > second : scramble(work.id_of(a)) < scramble(work.id_of(b));
}

// One of the `free` colors of a window of 64. Spreading vertices evenly makes the next conflict less likely than
// crowding them into the lowest color does. The colors from `spread` up are a last resort.
CHROMA_INLINE int pick_color(uint64_t free, int32_t spread, uint32_t seed) {
  uint64_t even = free & low_bits(spread);
  if (!even) return lowest_bit(free);
  for (uint64_t skip = (uint64_t{scramble(seed)} * count_bits(even)) >> 32; skip; --skip) even &= even - 1;
  return lowest_bit(even);
}

// kSuspects -> kFrontier, kTouched. The exchange lets a vertex in only once, which is the paper's filter step.
struct Detect {
  static constexpr bool kScans = false;

  template <class Team>
  static CHROMA_INLINE void run(Team& team, const Work& work, Item suspect) {
    const Graph& graph = work.graph;
    int32_t loser = suspect.vertex;
    if (suspect.vertex != suspect.other) {
      // Another conflict may have made one end pending. If both are, it no longer matters which loses.
      int32_t color = graph.vertices[suspect.vertex].color();
      if (color < 0) color = graph.vertices[suspect.other].color();
      bool first_wins = outranks(work, suspect.vertex, suspect.other, color);
      loser = first_wins ? suspect.other : suspect.vertex;
      if (!graph.has_edge(loser, first_wins ? suspect.vertex : suspect.other)) return;
    } else if (!graph.exists(loser)) {
      return retire(team, work, loser);
    } else if (graph.vertices[loser].color() != kNoColor) {
      return;
    }
    if (graph.vertices[loser].is_read_only()) return;
    int32_t old_color = graph.vertices[loser].exchange_color(kPending);
    if (old_color == kPending) return;
    team.push(work, kTouched, {loser, old_color});
    team.push(work, kFrontier, {loser, old_color});
  }
};

// kFrontier -> kContested. A vertex with no unsettled neighbor takes its color at once: nobody is looking.
struct Claim {
  static constexpr bool kScans = true;

  template <class Team>
  static CHROMA_INLINE void run(Team& team, const Work& work, Item item) {
    const Constraints& constraints = work.graph.constraints;
    const RoundParams& params = work.params;
    auto claim = [&](int32_t color, Neighborhood around) {
      if (!team.leader()) return;
      work.graph.vertices[item.vertex].set_color(around.unsettled ? claim_on(color) : color);
      if (around.unsettled) team.push(work, kContested, item);
    };
    if (int32_t start = constraints.start(item.vertex); constraints.mask(item.vertex).has(start)) {
      Neighborhood around = scan_colors(team, work.graph, item.vertex, start);
      if (!(around.taken & 1)) return claim(start, around);
    }
    ColorMask mask = constraints.mask(item.vertex, params.palette);
    for (int32_t first = mask.next(0); first < mask.limit; first = mask.next(first + 64)) {
      Neighborhood around = scan_colors(team, work.graph, item.vertex, first);
      uint64_t free = ~around.taken & mask.window(first);
      if (!free) continue;
      // Its rival may have had to move as well.
      uint32_t old_bit = static_cast<uint32_t>(item.other - first);
      if (old_bit < 64 && (free >> old_bit & 1)) return claim(item.other, around);
      uint32_t seed = static_cast<uint32_t>(work.id_of(item.vertex)) * 64 + static_cast<uint32_t>(params.round);
      return claim(first + pick_color(free, constraints.policy.spread(params.palette) - first, seed), around);
    }
    if (team.leader()) work.graph.vertices[item.vertex].set_color(kPending);
  }
};

// kContested -> kFrontier. A rival counts the same whether it still claims the color or has just settled on it.
struct Settle {
  static constexpr bool kScans = true;

  template <class Team>
  static CHROMA_INLINE void run(Team& team, const Work& work, Item item) {
    const Graph& graph = work.graph;
    int32_t claim = graph.vertices[item.vertex].color();
    uint64_t beaten = 0;
    team.scan(graph.neighbors(item.vertex), [&](int32_t neighbor) {
      int32_t color = graph.vertices[neighbor].color();
      if (color == claim || color == claim_on(claim)) beaten |= outranks(work, neighbor, item.vertex, claim_on(claim));
    });
    beaten = team.merge(beaten);
    if (!team.leader()) return;
    if (beaten) {
      team.push(work, kFrontier, item);
    } else {
      graph.vertices[item.vertex].set_color(claim_on(claim));
    }
  }
};

}  // namespace chroma
