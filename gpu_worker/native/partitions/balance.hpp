// The loads of all partitions, as one of them sees them while it places or moves vertices.
#pragma once

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "partitions.hpp"

namespace chroma {

// The others place vertices at the same time, unseen. So each that this one places counts as if `rivals` had.
class Balance {
 public:
  Balance(std::vector<int64_t> loads, int64_t rivals)
      : loads_(std::move(loads)), total_(std::accumulate(loads_.begin(), loads_.end(), int64_t{0})), rivals_(rivals) {
    set_caps();
  }

  int64_t load(int partition) const { return loads_[partition]; }
  bool has_room(int partition, int64_t load) const { return loads_[partition] + load <= cap_; }
  bool is_overloaded(int partition) const { return loads_[partition] > drift_cap_; }

  // On a tie, the first from `start` on, so that the rivals choose different ones.
  int lightest(int start) const {
    auto later = std::min_element(loads_.begin() + start, loads_.end()),
         any = std::min_element(loads_.begin(), loads_.end());
    return static_cast<int>((*later == *any ? later : any) - loads_.begin());
  }

  // Raises the caps for a load that is about to be placed.
  void expect(int64_t load) {
    total_ += load * rivals_;
    set_caps();
  }

  void place(int partition, int64_t load) { loads_[partition] += load * rivals_; }

  void move(int from, int to, int64_t load) {
    loads_[from] -= load;
    loads_[to] += from == to ? load : load * rivals_;
  }

 private:
  // Of the mean load: no vertex joins a partition above the first, and vertices leave one above the second.
  static constexpr int64_t kCapPercent = 105;
  static constexpr int64_t kDriftPercent = 108;

  // The slack lets a tiny graph stay in one piece.
  void set_caps() {
    auto share = [&](int64_t percent) {
      return total_ * percent / (100 * static_cast<int64_t>(loads_.size())) + 2 * kVertexLoad;
    };
    cap_ = share(kCapPercent);
    drift_cap_ = share(kDriftPercent);
  }

  std::vector<int64_t> loads_;
  int64_t total_;
  int64_t rivals_;
  int64_t cap_ = 0, drift_cap_ = 0;
};

}  // namespace chroma
