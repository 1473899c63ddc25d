// Moves a hub's neighbors to another block over several batches: to one of another size, or out of a compaction's way.
//
// The new block is cleared, and then filled from the old one, a part after each batch. Until it is complete, the
// kernels see only the old one, and each batch's changes at the hub are repeated in the new one.
#pragma once

#include <algorithm>
#include <bitset>
#include <map>
#include <utility>
#include <vector>

#include "../kernels/work.hpp"
#include "arena.hpp"
#include "vector_paths.hpp"

namespace chroma {

class HubMoves {
 public:
  // A block from this size class on is a hub's. A smaller one is moved at once, in about a tenth of a millisecond.
  static constexpr int kSizeClass = 14;

  HubMoves(Arena& arena, Heap& heap) : arena_(arena), heap_(heap) {}

  // Whether a block that does not fit this degree may be kept for now. Beyond these limits it is resized at once, which
  // only a batch with a change for every few dozen of its slots can bring about.
  static bool can_wait(uint32_t degree, int size_class) {
    return size_class >= kSizeClass && degree <= slots_of(size_class) / 4 * 3 && degree > slots_of(size_class) / 16;
  }

  void request(int32_t hub) { moves_.try_emplace(hub); }

  // Whether any hub has yet to leave the compaction's window.
  bool occupies_window(const Vertex* vertices) const {
    return std::any_of(moves_.begin(), moves_.end(),
                       [&](const auto& entry) { return arena_.is_in_window(vertices[entry.first].block); });
  }

  // The moves into a new window start again.
  void yield_to_compaction() {
    for (auto& [hub, move] : moves_) {
      if (arena_.is_in_window(move.block)) abandon(move);
    }
  }

  // Goes on with every move, after the graph has taken these changes.
  void advance(Vertex* vertices, const Changes& changes) {
    if (moves_.empty()) return;
    for (auto& [hub, move] : moves_) {
      if (move.source != vertices[hub].block || move.source_class != vertices[hub].size_class) abandon(move);
      move.allowance = kSlotsPerChange * changes.size / moves_.size() + kLineSlots;
    }
    repeat(changes);
    for (auto entry = moves_.begin(); entry != moves_.end();) {
      entry = advance(vertices[entry->first], entry->second) ? moves_.erase(entry) : std::next(entry);
    }
  }

 private:
  // Each change pays for copying so many slots, and each change at the hub for as many again.
  static constexpr uint64_t kSlotsPerChange = 16;
  static constexpr uint64_t kClearedPerCopied = 8;

  struct HubMove {
    uint32_t source = 0, block = 0;  // `block` is 0 before the move begins
    int source_class = 0, size_class = 0;
    uint32_t cleared = 0, copied = 0;  // slots of the new block, and of the old one
    uint32_t held = 0;                 // neighbors in the new block
    uint64_t allowance = 0;            // the slots that it may copy after this batch
  };

  struct RepeatedChange {
    HubMove* move;
    int32_t neighbor;
    bool insert;
  };

  Block block_of(const HubMove& move) const { return block_at(move.block, move.size_class); }
  Block block_at(uint32_t unit, int size_class) const {
    return Graph{nullptr, arena_.slots()}.block_at(unit, size_class);
  }

  void abandon(HubMove& move) {
    if (move.block) heap_.release(move.block, move.size_class);
    move.block = move.copied = 0;
  }

  void repeat(const Changes& changes) {
    std::bitset<4096> may_be_hub;
    for (const auto& [hub, move] : moves_) may_be_hub[hub % may_be_hub.size()] = true;
    std::vector<RepeatedChange> repeated;
    auto repeat_at = [&](int32_t vertex, int32_t neighbor, bool insert) {
      auto entry = may_be_hub[vertex % may_be_hub.size()] && vertex != neighbor ? moves_.find(vertex) : moves_.end();
      if (entry == moves_.end()) return;
      entry->second.allowance += kSlotsPerChange;
      if (entry->second.copied) repeated.push_back({&entry->second, neighbor, insert});
    };
    for (size_t at = 0; at < changes.size; ++at) {
      repeat_at(changes.src[at], changes.dst[at], changes.insert[at]);
      repeat_at(changes.dst[at], changes.src[at], changes.insert[at]);
    }
    for_each_prefetched(
        repeated.size(), [&](size_t at) { prefetch(block_of(*repeated[at].move).home_line(repeated[at].neighbor)); },
        [&](size_t at) { change(*repeated[at].move, repeated[at].neighbor, repeated[at].insert); });
  }

  void change(HubMove& move, int32_t neighbor, bool insert) {
    if (!move.block) return;
    Block block = block_of(move);
    Block::Probe place = block.find(neighbor);
    if ((place.found != 0) == insert) return;
    block.write(place, neighbor, insert);
    move.held += insert ? 1 : -1;
    if (move.held > block.size() / 4 * 3) abandon(move);
  }

  // Copies about so many more slots.
  void copy(const Block& from, HubMove& move, uint64_t count) {
    constexpr uint32_t kSlots = 1024;
    int32_t neighbors[kSlots];
    uint32_t end =
        static_cast<uint32_t>(std::min<uint64_t>(move.copied + count, from.size()) + kLineSlots - 1) & -kLineSlots;
    // A delete pulls neighbors back along a run of full lines, so a part never ends within one.
    while (end > move.copied && from.is_full((end - kLineSlots) % from.size())) end += kLineSlots;
    while (move.block && move.copied < end) {
      uint32_t start = move.copied % from.size(), slots = std::min({end - move.copied, from.size() - start, kSlots});
      uint32_t listed = list_neighbors(from.slots() + start, slots, neighbors);
      move.copied += slots;
      // A probe waits for the last write to its line, so the lines take turns.
      for (uint32_t first = 0; first < kLineSlots; ++first) {
        for (uint32_t at = first; at < listed; at += kLineSlots) change(move, neighbors[at], true);
      }
    }
  }

  // Returns whether the hub needs no more of it.
  bool advance(Vertex& hub, HubMove& move) {
    if (!move.block) {
      if (hub.size_class < kSizeClass || is_settled(hub)) return true;
      int size_class = fitting_size_class(hub.degree, hub.size_class);
      move = {hub.block, heap_.allocate_or_grow(size_class), hub.size_class, size_class, 0, 0, 0, move.allowance};
    }
    Block from = block_at(hub.block, hub.size_class), to = block_of(move);
    uint64_t cleared = std::min<uint64_t>(to.size() - move.cleared, move.allowance * kClearedPerCopied);
    std::fill_n(to.slots() + move.cleared, cleared, 0);
    move.cleared += static_cast<uint32_t>(cleared);
    if (move.cleared < to.size()) return false;

    copy(from, move, move.allowance - cleared / kClearedPerCopied);
    if (move.copied < from.size()) return false;
    if (fits(hub.degree, move.size_class) || can_wait(hub.degree, move.size_class)) {
      heap_.replace_block(hub, std::exchange(move.block, 0), move.size_class);
    }
    abandon(move);
    return is_settled(hub);
  }

  bool is_settled(const Vertex& hub) const {
    return fits(hub.degree, hub.size_class) && !arena_.is_in_window(hub.block);
  }

  Arena& arena_;
  Heap& heap_;
  std::map<int32_t, HubMove> moves_;
};

}  // namespace chroma
