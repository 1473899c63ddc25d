// The kernels that only a partition runs: they label its vertices, and find the losers of conflicts across its border.
#pragma once

#include "work.hpp"

namespace chroma {

// Bits above the region in what SetRegion is given.
constexpr int32_t kGhostBit = 8;
constexpr int32_t kReadOnlyBit = 16;

// kFrontier, as (vertex, its id in the whole graph).
struct SetId {
  static constexpr bool kScans = false;

  template <class Team>
  static CHROMA_INLINE void run(Team&, const Work& work, Item item) {
    work.aux[item.vertex].id = item.other;
  }
};

// kContested, as (vertex, its region and the bits above).
struct SetRegion {
  static constexpr bool kScans = false;

  template <class Team>
  static CHROMA_INLINE void run(Team&, const Work& work, Item item) {
    work.aux[item.vertex].region = static_cast<uint8_t>(item.other % kGhostBit);
    work.aux[item.vertex].ghost = (item.other & kGhostBit) != 0;
    work.graph.vertices[item.vertex].read_only = (item.other & kReadOnlyBit) != 0;
  }
};

// kContested, as (ghost, its new color) -> kTouched. Takes the color from the owned neighbors that lose it to the
// ghost. The ghost's owner sees the same conflict, and ids are all that the two are sure to agree on.
struct Challenge {
  static constexpr bool kScans = true;

  template <class Team>
  static CHROMA_INLINE void run(Team& team, const Work& work, Item ghost) {
    uint32_t priority = scramble(work.aux[ghost.vertex].id);
    team.scan(work.graph.neighbors(ghost.vertex), [&](int32_t neighbor) {
      if (work.graph.vertices[neighbor].color() != ghost.other) return;
      const VertexAux& rival = work.aux[neighbor];
      if (!rival.ghost && scramble(rival.id) > priority) retire(team, work, neighbor);
    });
  }
};

}  // namespace chroma
