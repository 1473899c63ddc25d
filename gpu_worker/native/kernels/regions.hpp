// The kernels that only a partition runs: they label its vertices, and find the losers of conflicts across its border.
#pragma once

#include "work.hpp"

namespace chroma {

constexpr int32_t kGhostShift = 3;

// kFrontier, as (vertex, its id in the whole graph).
struct SetId {
  static constexpr bool kScans = false;

  template <class Team>
  static CHROMA_INLINE void run(Team&, const Work& work, Item item) {
    work.aux[item.vertex].id = item.other;
  }
};

// kContested, as (vertex, its region, and from kGhostShift up what kind of ghost it is).
struct SetRegion {
  static constexpr bool kScans = false;

  template <class Team>
  static CHROMA_INLINE void run(Team&, const Work& work, Item item) {
    work.aux[item.vertex].region = static_cast<uint8_t>(item.other % (1 << kGhostShift));
    work.graph.vertices[item.vertex].ghost = static_cast<uint8_t>(item.other >> kGhostShift);
  }
};

// kContested, as (ghost, its new color) -> kTouched. Takes the color from the owned neighbors that lose it to the
// ghost. The ghost's owner sees the same conflict, and constraints and ids are all that the two are sure to agree on.
struct Challenge {
  static constexpr bool kScans = true;

  template <class Team>
  static CHROMA_INLINE void run(Team& team, const Work& work, Item ghost) {
    uint32_t priority = scramble(work.aux[ghost.vertex].id);
    Tenure tenure = work.graph.constraints.tenure(ghost.vertex, ghost.other);
    team.scan(work.graph.neighbors(ghost.vertex), [&](int32_t neighbor) {
      const Vertex& rival = work.graph.vertices[neighbor];
      if (rival.color() != ghost.other || rival.ghost) return;
      Tenure own = work.graph.constraints.tenure(neighbor, ghost.other);
      if (own != tenure ? own < tenure : scramble(work.aux[neighbor].id) > priority) retire(team, work, neighbor);
    });
  }
};

}  // namespace chroma
