// The kernels of `lvcu-paper`: Algorithm 1 of Khanda, Bhowmick, Liang and Das (2022), in synchronous rounds.
//
// Where the paper's threads overwrite a color, these make the vertex an offer, and the round's last kernel applies the
// lowest offer. The first offer puts the vertex in the frontier, which is the paper's filter step.
#pragma once

#include "claims.hpp"

namespace chroma {

// Offers are ordered so that the greatest wins: none, then any color, then ever lower colors.
constexpr int32_t kAnyColor = 1;
CHROMA_INLINE int32_t offer_of(int32_t color) { return 0x7FFFFFFF - color; }  // its own inverse

template <class Team>
CHROMA_INLINE void make_offer(Team& team, const Work& work, int32_t vertex, int32_t offer) {
  if (fetch_max(&work.aux[vertex].offer, offer) == 0) team.push(work, kFrontier, {vertex, 0});
}

// Lines 16-17 and 39-42: offers a lower color, unless a neighbor holds it. One lane does this alone.
template <class Team>
CHROMA_INLINE void offer_if_free(Team& team, const Work& work, int32_t vertex, int32_t color) {
  if (color < 0 || color >= work.graph.vertices[vertex].color() || work.graph.vertices[vertex].is_read_only()) return;
  Block block = work.graph.neighbors(vertex);
  for (uint32_t at = 0; at < block.size(); ++at) {
    if (block.slots()[at] && work.graph.vertices[block.slots()[at] - 1].color() == color) return;
  }
  make_offer(team, work, vertex, offer_of(color));
}

// Lines 22 and 31: of two neighbors with one color, the higher id moves. In a partition, the lower region does.
template <class Team>
CHROMA_INLINE void part(Team& team, const Work& work, int32_t a, int32_t b) {
  int lead = work.region_of(b) - work.region_of(a);
  int32_t loser = (lead ? lead > 0 : work.id_of(a) > work.id_of(b)) ? a : b;
  if (!work.graph.vertices[loser].is_read_only()) make_offer(team, work, loser, kAnyColor);
}

// kChanges -> kDeleted, before the graph changes.
struct NoteDeletion {
  static constexpr bool kScans = false;

  template <class Team>
  static CHROMA_INLINE void run(Team& team, const Work& work, Item edge) {
    if (work.graph.has_edge(edge.vertex, edge.other)) team.push(work, kDeleted, edge);
  }
};

// kDeleted -> kFrontier. Lines 13-18, with the edge already gone: while it is there, the other color is never free.
struct ProcessDeletion {
  static constexpr bool kScans = false;

  template <class Team>
  static CHROMA_INLINE void run(Team& team, const Work& work, Item edge) {
    const Vertex* vertices = work.graph.vertices;
    if (work.graph.has_edge(edge.vertex, edge.other)) return;
    bool first_is_higher = vertices[edge.vertex].color() > vertices[edge.other].color();
    int32_t higher = first_is_higher ? edge.vertex : edge.other;
    int32_t lower = first_is_higher ? edge.other : edge.vertex;
    // Algorithm 4 spares R3, and the end in the higher region.
    if (work.region_of(higher) == 3 || work.region_of(higher) > work.region_of(lower)) return;
    if (vertices[higher].degree) offer_if_free(team, work, higher, vertices[lower].color());
  }
};

// kSuspects -> kFrontier, kTouched. Lines 19-25; a new vertex takes a color as the loser of a conflict does.
struct ProcessInsertion {
  static constexpr bool kScans = false;

  template <class Team>
  static CHROMA_INLINE void run(Team& team, const Work& work, Item suspect) {
    const Vertex& vertex = work.graph.vertices[suspect.vertex];
    if (suspect.vertex != suspect.other) {
      if (work.graph.has_edge(suspect.vertex, suspect.other)) part(team, work, suspect.vertex, suspect.other);
    } else if (!work.graph.exists(suspect.vertex)) {
      retire(team, work, suspect.vertex);
    } else if (vertex.color() == kNoColor && !vertex.is_read_only()) {
      make_offer(team, work, suspect.vertex, kAnyColor);
    }
  }
};

// kFrontier. Lines 24 and 34: the lowest free color in a window of 32, whose last color is the first unused one.
struct ChooseInWindow {
  static constexpr bool kScans = true;

  template <class Team>
  static CHROMA_INLINE void run(Team& team, const Work& work, Item item) {
    VertexAux& aux = work.aux[item.vertex];
    if (aux.offer != kAnyColor) return;
    int32_t palette = work.params.palette;
    ColorMask mask = work.graph.constraints.mask(item.vertex);
    int32_t color = lowest_free(team, work.graph, item.vertex, mask, palette > 31 ? palette - 31 : 0);
    // The window alone would break the paper's own bound of the highest degree + 1 colors.
    if (color >= palette && static_cast<uint32_t>(color) > work.graph.vertices[item.vertex].degree) {
      color = lowest_free(team, work.graph, item.vertex, mask, 0);
    }
    if (team.leader()) aux.offer = offer_of(color);
  }
};

// kFrontier -> kContested, kTouched. Applies the offers. An offer of any color leaves the vertex pending.
struct AcceptOffer {
  static constexpr bool kScans = false;

  template <class Team>
  static CHROMA_INLINE void run(Team& team, const Work& work, Item item) {
    VertexAux& aux = work.aux[item.vertex];
    Vertex& vertex = work.graph.vertices[item.vertex];
    if (!aux.touched) team.push(work, kTouched, {item.vertex, vertex.color()});
    int32_t color = aux.offer == kAnyColor ? kPending : offer_of(aux.offer);
    aux.offer = 0;
    aux.previous = vertex.color();
    aux.touched = 1;
    vertex.set_color(color);
    team.push(work, kContested, item);
  }
};

// kContested -> kFrontier. CheckConflict and UpdateNeighbors, lines 27-42.
struct VisitNeighbors {
  static constexpr bool kScans = true;

  template <class Team>
  static CHROMA_INLINE void run(Team& team, const Work& work, Item item) {
    int32_t color = work.graph.vertices[item.vertex].color();
    int32_t previous = work.aux[item.vertex].previous;
    int region = work.region_of(item.vertex);
    bool updates = work.params.update_neighbors && region != 3;
    team.scan(work.graph.neighbors(item.vertex), [&](int32_t neighbor) {
      if (work.graph.vertices[neighbor].color() == color) part(team, work, item.vertex, neighbor);
      if (updates && work.region_of(neighbor) == region) offer_if_free(team, work, neighbor, previous);
    });
  }
};

// kTouched.
struct ClearTouched {
  static constexpr bool kScans = false;

  template <class Team>
  static CHROMA_INLINE void run(Team&, const Work& work, Item item) {
    work.aux[item.vertex].touched = 0;
  }
};

}  // namespace chroma
