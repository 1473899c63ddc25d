// Changes the graph store in place, with a thread for each change, so that the changes at a hub do not wait in line.
//
// Three kernels only plan: they find the changes that take effect and the room that these need. The host then makes
// that room, or refuses the batch with the graph untouched. Three more delete, resize and insert. The graph and the
// suspects come out as on the CPU, which takes each change in turn, but for the order of slots.
#pragma once

#include "teams.cuh"

namespace chroma::gpu {

// In Edit::slots. A delete from a full line must pull in what overflowed past it, so those of a vertex take turns.
constexpr uint32_t kInFullLine = 0x80000000u;
// In Tally::waiting and, for a delete that waits, in Edit::slots: the end of the chain, or else kFirstLink + direction.
constexpr uint32_t kChainEnd = 1;
constexpr uint32_t kFirstLink = 2;

CHROMA_INLINE bool same_edge(const Changes& batch, uint32_t change, int32_t a, int32_t b) {
  int32_t src = batch.src[change], dst = batch.dst[change];
  return (src == a && dst == b) || (src == b && dst == a);
}

// Finds the last change to each edge, which alone counts.
CHROMA_INLINE void keep_last(const Update& update) {
  const Changes& batch = update.batch;
  for_each_alone(batch.size, [&](Alone&, uint32_t change) {
    int32_t a = batch.src[change], b = batch.dst[change];
    if (a == b) return;
    for (uint32_t hash = scramble(scramble(a < b ? a : b) + (a < b ? b : a));; ++hash) {
      uint32_t* entry = update.latest + (hash & update.latest_mask);
      uint32_t held = atomicCAS(entry, 0u, change + 1);
      if (held == 0) return;
      if (!same_edge(batch, held - 1, a, b)) continue;
      atomicMax(entry, change + 1);
      return;
    }
  });
}

CHROMA_INLINE uint32_t locate(const Block& block, int32_t neighbor) {
  Block::Probe place = block.find(neighbor);
  uint32_t slot = static_cast<uint32_t>(place.line - block.slots()) + lowest_bit(place.found);
  return place.empty || block.size() <= kLineSlots ? slot : slot | kInFullLine;
}

CHROMA_INLINE void count_change(const Update& update, int32_t vertex, int32_t gain) {
  atomicAdd(&update.degree_changes[vertex].gain, gain);
  if (atomicExch(&update.degree_changes[vertex].waiting, kChainEnd)) return;
  update.moves[atomicAdd(&update.counters->moves, 1u)] = {vertex, 0};
}

CHROMA_INLINE void find_edits(const Update& update) {
  const Graph& graph = update.work.graph;
  for_each_alone(uint64_t{update.latest_mask} + 1, [&](Alone&, uint64_t entry) {
    if (update.latest[entry] == 0) return;
    uint32_t change = update.latest[entry] - 1;
    update.latest[entry] = 0;
    int32_t a = update.batch.src[change], b = update.batch.dst[change];
    bool insert = update.batch.insert[change];
    if (graph.has_edge(a, b) == insert) return;
    Edit edit{{a, b}, {0, 0}, insert};
    if (!insert) {
      edit.slots[0] = locate(graph.neighbors(a), b);
      edit.slots[1] = locate(graph.neighbors(b), a);
      atomicAdd(&update.counters->deletes, 1u);
    }
    update.edits[atomicAdd(&update.counters->edits, 1u)] = edit;
    count_change(update, a, insert ? 1 : -1);
    count_change(update, b, insert ? 1 : -1);
  });
}

// The size class of the vertex's block after the update.
CHROMA_INLINE int planned_size_class(const Update& update, int32_t id) {
  const Vertex& vertex = update.work.graph.vertices[id];
  return fitting_size_class(vertex.degree + update.degree_changes[id].gain, vertex.size_class);
}

CHROMA_INLINE void plan_blocks(const Update& update) {
  for_each_alone(update.counters->moves, [&](Alone&, uint64_t at) {
    Move& move = update.moves[at];
    int before = update.work.graph.vertices[move.vertex].size_class;
    int after = planned_size_class(update, move.vertex);
    if (after == before) return;
    move.offset = static_cast<uint32_t>(atomicAdd(&update.counters->wanted_units, uint64_t{units_of(after)}));
    atomicAdd(&update.counters->freed_units, uint64_t{units_of(before)});
  });
}

CHROMA_INLINE void delete_edges(const Update& update) {
  const Graph& graph = update.work.graph;
  for_each_alone(uint64_t{2} * update.counters->edits, [&](Alone&, uint32_t direction) {
    Edit& edit = update.edits[direction / 2];
    if (edit.insert) return;
    int32_t vertex = edit.ends[direction % 2];
    uint32_t& slot = edit.slots[direction % 2];
    // A gap does no harm in a block that is about to be given up.
    if ((slot & kInFullLine) && planned_size_class(update, vertex) == graph.vertices[vertex].size_class) {
      slot = atomicExch(&update.degree_changes[vertex].waiting, kFirstLink + direction);
    } else {
      graph.neighbors(vertex).slots()[slot & ~kInFullLine] = 0;
    }
  });
}

// Adds a neighbor that the block lacks and has room for. Many threads may do so at once, while none deletes.
CHROMA_INLINE void add_neighbor(const Block& block, int32_t neighbor) {
  for (uint32_t at = static_cast<uint32_t>(block.home_line(neighbor) - block.slots());; ++at) {
    uint32_t* slot = block.slots() + (at & (block.size() - 1));
    if (*static_cast<volatile uint32_t*>(slot) == 0 && atomicCAS(slot, 0u, neighbor + 1u) == 0) return;
  }
}

CHROMA_INLINE void delete_in_turn(const Update& update, const Block& block, uint32_t link) {
  while (link != kChainEnd) {
    const Edit& edit = update.edits[(link - kFirstLink) / 2];
    uint32_t side = (link - kFirstLink) % 2;
    block.write(block.find(edit.ends[1 - side]), edit.ends[1 - side], false);
    link = edit.slots[side];
  }
}

// Gives each touched vertex its final degree and a block that fits it. New blocks are cut from zeroed memory.
CHROMA_INLINE void move_blocks(const Update& update) {
  const Graph& graph = update.work.graph;
  auto slots_to_move = [&](uint64_t at) {
    int32_t id = update.moves[at].vertex;
    return planned_size_class(update, id) == graph.vertices[id].size_class ? 0 : graph.neighbors(id).size();
  };
  for_each_in_teams(update.counters->moves, slots_to_move, [&](auto& team, uint64_t at) {
    int32_t id = update.moves[at].vertex;
    Vertex& vertex = graph.vertices[id];
    int size_class = planned_size_class(update, id);
    bool moves = size_class != vertex.size_class;
    uint32_t unit = !moves ? vertex.block : size_class ? update.first_unit + update.moves[at].offset : 0;
    Block block = graph.block_at(unit, size_class);
    if (moves) team.scan(graph.neighbors(id), [&](int32_t neighbor) { add_neighbor(block, neighbor); });
    team.sync();
    if (!team.leader()) return;
    delete_in_turn(update, block, update.degree_changes[id].waiting);
    vertex.block = unit;
    vertex.size_class = static_cast<uint8_t>(size_class);
    vertex.degree += update.degree_changes[id].gain;
    update.degree_changes[id] = {0, 0};
    if ((vertex.degree == 0) != (vertex.color() < 0)) team.push(update.work, kSuspects, {id, id});
  });
}

CHROMA_INLINE void insert_edges(const Update& update) {
  const Graph& graph = update.work.graph;
  for_each_alone(uint64_t{2} * update.counters->edits, [&](Alone& team, uint32_t direction) {
    const Edit& edit = update.edits[direction / 2];
    if (!edit.insert) return;
    int32_t vertex = edit.ends[direction % 2], neighbor = edit.ends[1 - direction % 2];
    add_neighbor(graph.neighbors(vertex), neighbor);
    int32_t color = graph.vertices[vertex].color();
    if (vertex < neighbor && color >= 0 && color == graph.vertices[neighbor].color()) {
      team.push(update.work, kSuspects, {vertex, neighbor});
    }
  });
}

// Copies every block, slot for slot, into a new arena.
CHROMA_INLINE void compact(const Compaction& job) {
  auto slots = [&](uint64_t id) { return slots_of(job.graph.vertices[id].size_class); };
  for_each_in_teams(job.vertex_count, slots, [&](auto& team, uint64_t id) {
    Block from = job.graph.neighbors(static_cast<int32_t>(id));
    if (from.size() == 0) return;
    uint64_t unit = job.first_unit + team.take(job.cursor, from.size() / kUnitSlots);
    team.share_out(from.size(), [&](uint32_t at) { job.arena[unit * kUnitSlots + at] = from.slots()[at]; });
    if (team.leader()) job.graph.vertices[id].block = static_cast<uint32_t>(unit);
  });
}

}  // namespace chroma::gpu
