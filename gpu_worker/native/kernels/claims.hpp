// The kernels that the constraints add. They move single vertices, to a color that those have a claim to.
#pragma once

#include "search.hpp"

namespace chroma {

// The lowest color of the mask, from `start` up, that no neighbor holds for which `blocks(neighbor, color)`; or
// kNoColor. It stops reading a row once all colors are ruled out, so most looks at an overflowed hub are short.
template <class Team, class Blocks>
CHROMA_INLINE int32_t lowest_open(Team& team, const Graph& graph, int32_t vertex, const ColorMask& mask, int32_t start,
                                  Blocks&& blocks) {
  constexpr uint32_t kSlotsAtOnce = 128;
  Block row = graph.neighbors(vertex);
  for (int32_t first = mask.next(start); first < mask.limit; first = mask.next(first + 64)) {
    uint64_t open = mask.window(first);
    for (uint32_t read = 0; open && read < row.size(); read += kSlotsAtOnce) {
      uint64_t taken = 0;
      team.share_out(row.size() < kSlotsAtOnce ? row.size() : kSlotsAtOnce, [&](uint32_t at) {
        int32_t neighbor = static_cast<int32_t>(row.slots()[read + at] - 1);
        int32_t color = neighbor < 0 ? kNoColor : graph.vertices[neighbor].color();
        if (color >= first && color - first < 64 && blocks(neighbor, color)) taken |= uint64_t{1} << (color - first);
      });
      open &= ~team.merge(taken);
    }
    if (open) return first + lowest_bit(open);
  }
  return kNoColor;
}

template <class Team>
CHROMA_INLINE int32_t lowest_free(Team& team, const Graph& graph, int32_t vertex, const ColorMask& mask,
                                  int32_t start) {
  return lowest_open(team, graph, vertex, mask, start, [](int32_t, int32_t) { return true; });
}

template <class Team>
CHROMA_INLINE bool is_free(Team& team, const Graph& graph, int32_t vertex, int32_t color) {
  return color >= 0 && lowest_free(team, graph, vertex, {nullptr, 0, color + 1}, color) == color;
}

// The color that a vertex can claim, or kNoColor. One with an allowed color claims its starting color, if that is free.
// Any other claims a free allowed color, or else one whose holders must all yield.
template <class Team>
CHROMA_INLINE int32_t claim_of(Team& team, const Graph& graph, int32_t vertex, bool ghosts_yield) {
  const Constraints& constraints = graph.constraints;
  ColorMask mask = constraints.mask(vertex);
  int32_t color = graph.vertices[vertex].color(), start = constraints.start(vertex);
  if (start != color && mask.has(start) && is_free(team, graph, vertex, start)) return start;
  if (mask.has(color)) return kNoColor;
  int32_t free = lowest_free(team, graph, vertex, mask, 0);
  if (free != kNoColor || !constraints.can_evict(vertex)) return free;
  return lowest_open(team, graph, vertex, mask, 0, [&](int32_t holder, int32_t held) {
    return (graph.vertices[holder].ghost && !ghosts_yield) || !constraints.yields(holder, held, mask.list_size == 1);
  });
}

// Takes the place of Propose in a round of claims, whose chains are one move. The host then evicts the color's holders.
struct ProposeClaim {
  static constexpr Reads kReads = Reads::kNeighbors;
  static constexpr int kCost = 8;

  Chains chains;
  const Item* tasks;   // (vertex, its color before the batch)
  uint32_t overflows;  // the vertices have nothing to claim, and take a free color outside the cap

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return tasks[index].vertex; }

  template <class Team>
  CHROMA_INLINE void run(Team& team, const Graph& graph, uint64_t index) const {
    Item task{read_once(team, tasks[index].vertex), read_once(team, tasks[index].other)};
    const Constraints& constraints = graph.constraints;
    int32_t own = graph.vertices[task.vertex].color(), cap = constraints.policy.cap, color = kNoColor;
    bool is_placed = constraints.mask(task.vertex).has(own) || (overflows && own >= cap);
    if (!overflows) {
      color = claim_of(team, graph, task.vertex, false);
    } else if (!is_placed) {
      bool stays = task.other >= cap && is_free(team, graph, task.vertex, task.other);
      color = stays ? task.other : lowest_free(team, graph, task.vertex, {nullptr, 0, kNoLimit}, cap);
    }
    if (!team.leader()) return;
    bool moves = color != kNoColor;
    chains.chains[index] = {{moves || is_placed ? SearchStatus::kPlaced : SearchStatus::kStuck, 0}, moves};
    *chains.moves_of(index) = {task.vertex, color, 0};
  }
};

// Lists those of the vertices that can claim a color, and those that overflow inside the cap, where none may stay.
struct FindClaimants {
  static constexpr Reads kReads = Reads::kRow;
  static constexpr int kCost = 4;

  const int32_t* vertices;
  Appender<int32_t> claimants;

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return vertices[index]; }

  template <class Team>
  CHROMA_INLINE void run(Team& team, const Graph& graph, uint64_t index) const {
    int32_t own = read_once(team, vertices[index]), color = graph.vertices[own].color();
    if (color == kNoColor) return;
    bool must_leave = color < graph.constraints.policy.cap && graph.constraints.overflows(own, color);
    if ((must_leave || claim_of(team, graph, own, true) != kNoColor) && team.leader()) claimants.push(own);
  }
};

// Lists the neighbors of these vertices that overflow.
struct FindOverflowAround {
  static constexpr Reads kReads = Reads::kNeighbors;
  static constexpr int kCost = 4;

  const int32_t* vertices;
  Appender<int32_t> found;

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return vertices[index]; }

  template <class Team>
  CHROMA_INLINE void run(Team& team, const Graph& graph, uint64_t index) const {
    team.scan(graph.neighbors(read_once(team, vertices[index])), [&](int32_t neighbor) {
      if (graph.constraints.overflows(neighbor, graph.vertices[neighbor].color())) found.push(neighbor);
    });
  }
};

// The colors of a window of 64 to which a vertex could move at no cost to any constraint.
struct FreeWindow {
  uint64_t bits;
  int32_t vertex;
  uint32_t degree;
};

struct ReadFreeColors {
  static constexpr Reads kReads = Reads::kNeighbors;
  static constexpr int kCost = 4;

  const int32_t* vertices;
  FreeWindow* found;
  int32_t first;

  CHROMA_INLINE int32_t vertex(uint64_t index) const { return vertices[index]; }

  template <class Team>
  CHROMA_INLINE void run(Team& team, const Graph& graph, uint64_t index) const {
    int32_t own = read_once(team, vertices[index]), color = graph.vertices[own].color();
    uint64_t bits = 0;
    if (graph.constraints.tenure(own, color) < Tenure::kHeld) {
      bits = graph.constraints.mask_to_move(own, color, kNoLimit).window(first);
      bits &= ~scan_colors(team, graph, own, first).taken;
    }
    if (team.leader()) found[index] = {bits, own, graph.vertices[own].degree};
  }
};

}  // namespace chroma
