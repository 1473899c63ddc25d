// Decides which partition owns each vertex, by label propagation under a balance cap (after PuLP, Slota et al. 2014).
//
// A new vertex joins the partition that holds most of its neighbors. When the cut or the balance has drifted, a sweep
// over the ids asks the same question again, a slice at a time, and only as fast as the changes pay for.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "../device.hpp"
#include "global_vertex_table.hpp"
#include "messages.hpp"

namespace chroma {

class Partitioner {
 public:
  static constexpr uint8_t kNone = UINT8_MAX;

  explicit Partitioner(int partitions) : loads_(partitions), votes_(partitions), moves_in_(partitions) {}

  const std::vector<uint8_t>& owners() const { return owners_; }
  uint8_t owner(int32_t id) const { return owners_[id]; }
  int64_t moves_in(int partition) const { return moves_in_[partition]; }
  void grow(size_t count) { owners_.resize(std::max(count, owners_.size()), kNone); }

  void assign(int32_t id, int owner) {
    owners_[id] = static_cast<uint8_t>(owner);
    add_load(owner, kVertexLoad);
  }

  void release(int32_t id) { add_load(std::exchange(owners_[id], kNone), -kVertexLoad); }

  // Gives an owner to each vertex that the inserts bring. Their blocks in the
  // vertex table are unused, and hold the heads of their lists of neighbors meanwhile.
  void place(const Changes& changes, GlobalVertexTable& table) {
    std::vector<int32_t> arrivals;
    const int32_t* columns[] = {changes.src, changes.dst};
    links_.resize(1);
    for (size_t at = 0; at < 2 * changes.size; ++at) {
      int32_t id = columns[at % 2][at / 2];
      if (owners_[id] != kNone) {
        add_load(owners_[id], changes.insert[at / 2] ? 1 : -1);
        continue;
      }
      if (!table[id].block) arrivals.push_back(id);
      links_.push_back({at, std::exchange(table[id].block, static_cast<uint32_t>(links_.size()))});
    }
    int64_t cap = share(total_ + kVertexLoad * arrivals.size() + links_.size(), kCapPercent);
    for (int32_t id : arrivals) {
      int64_t degree = 0;
      std::fill(votes_.begin(), votes_.end(), 0);
      for (uint32_t link = std::exchange(table[id].block, 0); link; link = links_[link].next) {
        size_t at = links_[link].end;
        uint8_t owner = owners_[columns[1 - at % 2][at / 2]];
        if (owner != kNone) ++votes_[owner];
        degree += changes.insert[at / 2] ? 1 : -1;
      }
      assign(id, best_partition(kVertexLoad + degree, cap));
      add_load(owners_[id], degree);
    }
  }

  void note(int64_t changes, int64_t cut_gain) {
    credit_ = std::min(credit_, kMinSlice) + changes * kWorkPerChange;
    since_rest_ += changes;
    cut_ += cut_gain;
  }

  bool is_unbalanced() const { return *std::max_element(loads_.begin(), loads_.end()) > share(total_, kDriftPercent); }

  // Whether a sweep is under way or called for, and its next slice is paid for.
  bool is_due(int64_t edges) const {
    bool cut_drifted = cut_ > (resting_share_ + resting_share_ / 8) * edges || since_rest_ > edges / 2;
    return credit_ >= kMinSlice && (sweeping_ || cut_drifted || is_unbalanced());
  }

  // The vertices to ask again now.
  std::vector<int32_t> next_slice(const GlobalVertexTable& table) {
    std::vector<int32_t> slice;
    sweeping_ = true;
    // Looking must leave most of the credit for moving.
    int64_t left = std::min(credit_ / 4, kMaxSlice);
    for (credit_ -= left; left > 0 && cursor_ < table.count(); ++cursor_) {
      int32_t id = static_cast<int32_t>(cursor_);
      if (table[id].degree) slice.push_back(id);
      left -= 1 + table[id].degree;
    }
    credit_ += left;
    return slice;
  }

  // After the moves of a slice.
  void end_slice(size_t vertex_count, int64_t edges) {
    if (cursor_ < vertex_count) return;
    cursor_ = 0;
    sweeping_ = std::exchange(swept_gain_, 0) > cut_ / 50;
    resting_share_ = static_cast<double>(cut_) / static_cast<double>(std::max<int64_t>(edges, 1));
    since_rest_ = 0;
  }

  // Moves the vertex if that is worth it, and tells whether it did.
  bool reconsider(int32_t id, const int32_t* row, uint32_t degree) {
    std::fill(votes_.begin(), votes_.end(), 0);
    for (uint32_t at = 0; at < degree; ++at) ++votes_[owners_[row[at]]];
    int from = owners_[id];
    int64_t load = kVertexLoad + degree, cap = share(total_, kCapPercent);
    int to = best_partition(load, cap);
    int64_t gain = votes_[to] - votes_[from];
    bool evens_out = loads_[to] + load < loads_[from];
    bool must_go = loads_[from] > share(total_, kDriftPercent) && evens_out;
    // Moving on a tie also keeps a sweep from freezing before the communities have formed.
    bool gains = loads_[to] + load <= cap && (gain * 16 >= degree || (gain == 0 && evens_out));
    if (to == from || credit_ < 0 || !(gains || must_go)) return false;
    add_load(from, -load);
    add_load(to, load);
    owners_[id] = static_cast<uint8_t>(to);
    ++moves_in_[to];
    cut_ -= gain;
    swept_gain_ += gain;
    credit_ -= kWorkPerMovedEdge * degree;
    return true;
  }

 private:
  // A partition's load follows its memory: a vertex weighs as much as this many ends of edges.
  static constexpr int64_t kVertexLoad = 8;
  // Of the mean load: no vertex joins a partition above the first, and vertices leave one above the second.
  static constexpr int64_t kCapPercent = 105;
  static constexpr int64_t kDriftPercent = 108;
  // Work is counted in neighbors read.
  static constexpr int64_t kWorkPerChange = 32;
  static constexpr int64_t kWorkPerMovedEdge = 8;
  static constexpr int64_t kMinSlice = 1 << 12;
  static constexpr int64_t kMaxSlice = 1 << 18;

  struct Link {
    size_t end;  // twice the change's index, and one more for its dst
    uint32_t next;
  };

  // The slack lets a tiny graph stay in one piece.
  int64_t share(int64_t total, int64_t percent) const {
    return total * percent / (100 * static_cast<int64_t>(loads_.size())) + 2 * kVertexLoad;
  }

  void add_load(int partition, int64_t load) {
    loads_[partition] += load;
    total_ += load;
  }

  // Of the partitions with room, the one with the most votes; then the lightest.
  int best_partition(int64_t load, int64_t cap) const {
    auto score = [&](size_t at) { return std::pair(loads_[at] + load <= cap ? votes_[at] : -1, -loads_[at]); };
    size_t best = 0;
    for (size_t at = 1; at < loads_.size(); ++at) best = score(at) > score(best) ? at : best;
    return static_cast<int>(best);
  }

  std::vector<uint8_t> owners_;
  std::vector<int64_t> loads_, votes_, moves_in_;
  std::vector<Link> links_;
  int64_t total_ = 0;
  int64_t cut_ = 0;

  int64_t credit_ = 0;
  bool sweeping_ = false;
  size_t cursor_ = 0;
  int64_t swept_gain_ = 0;
  double resting_share_ = 0;  // of the edges that the last sweep left cut
  int64_t since_rest_ = 0;
};

}  // namespace chroma
