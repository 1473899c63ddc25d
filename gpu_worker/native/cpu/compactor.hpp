// Compacts the arena once a ninth of it is idle, a little after each batch. A freed block serves only its own size.
//
// It empties one window of the arena after another, by a pass over the vertices that gives a new block to each whose
// block is in the window. New blocks come from the gap that the earlier windows have left, so only those of the first
// window take more memory. A second arena would nearly double the peak.
#pragma once

#include <algorithm>
#include <cstring>
#include <vector>

#include "hub_moves.hpp"
#include "update.hpp"

namespace chroma {

class Compactor {
 public:
  Compactor(Arena& arena, std::vector<Updater>& updaters, HubMoves& hub_moves)
      : arena_(arena), updaters_(updaters), hub_moves_(hub_moves) {}

  // Does the work that so many changes pay for. No kernel may be running.
  void advance(Vertex* vertices, size_t vertex_count, size_t changes) {
    if (!window_units_ && !begin(vertex_count)) return;
    for (credit_ += kWorkPerChange * static_cast<int64_t>(changes); credit_ > 0;) {
      if (next_vertex_ < vertex_count) {
        size_t end = std::min(vertex_count, next_vertex_ + kTile);
        credit_ -= move_out_of_window(vertices, std::exchange(next_vertex_, end), end);
      } else if (hub_moves_.occupies_window(vertices)) {
        credit_ = 0;
      } else if (arena_.is_last_window()) {
        arena_.end_compaction();
        credit_ = window_units_ = 0;
      } else {
        next_window();
      }
    }
  }

 private:
  // Work is counted in vertices passed. A change pays for about as much time as it takes itself.
  static constexpr int64_t kWorkPerChange = 96;
  static constexpr int64_t kWorkPerBlock = 12;
  static constexpr int64_t kWorkPerUnit = 2;
  static constexpr size_t kTile = 512;
  static constexpr uint64_t kMaxWindows = 12;

  bool begin(size_t vertex_count) {
    int64_t live = 0;
    for (const Updater& updater : updaters_) live += updater.heap.live_units();
    // The freeing must pay for the passes over the vertices, and each heap's runs are no waste.
    int64_t slack = static_cast<int64_t>(vertex_count / 8 + updaters_.size() * 4096);
    if (static_cast<int64_t>(arena_.used_units()) <= live + live / 8 + slack) return false;
    window_units_ = std::max<uint64_t>(arena_.used_units() / kMaxWindows, slack);
    arena_.begin_compaction();
    next_window();
    return true;
  }

  void next_window() {
    arena_.next_window(window_units_);
    for (Updater& updater : updaters_) updater.heap.yield_to_compaction();
    hub_moves_.yield_to_compaction();
    next_vertex_ = 0;
  }

  // Returns the work.
  int64_t move_out_of_window(Vertex* vertices, size_t first, size_t end) {
    int32_t found[kTile];
    size_t count = 0;
    for (size_t id = first; id < end; ++id) {
      found[count] = static_cast<int32_t>(id);
      count += arena_.is_in_window(vertices[id].block);
    }
    prefetch_all(count, [&](size_t at) { return slots_at(vertices[found[at]].block); });
    int64_t work = static_cast<int64_t>(end - first);
    Heap& heap = updaters_[0].heap;
    for (size_t at = 0; at < count; ++at) {
      Vertex& vertex = vertices[found[at]];
      if (vertex.size_class >= HubMoves::kSizeClass) {
        hub_moves_.request(found[at]);
        continue;
      }
      uint32_t block = heap.allocate_or_grow(vertex.size_class);
      std::memcpy(slots_at(block), slots_at(vertex.block), slots_of(vertex.size_class) * sizeof(uint32_t));
      heap.replace_block(vertex, block, vertex.size_class);
      work += kWorkPerBlock + kWorkPerUnit * units_of(vertex.size_class);
    }
    return work;
  }

  uint32_t* slots_at(uint32_t unit) const { return arena_.slots() + uint64_t{unit} * kUnitSlots; }

  Arena& arena_;
  std::vector<Updater>& updaters_;
  HubMoves& hub_moves_;
  uint64_t window_units_ = 0;  // the least; 0 between compactions
  size_t next_vertex_ = 0;     // of the pass under way
  int64_t credit_ = 0;
};

}  // namespace chroma
