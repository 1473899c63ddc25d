// Evens out the sizes of the color classes, by moving vertices to free colors. It never opens a color.
//
// The members of a class are no neighbors, so any number of them can move at once. This is the shuffling of Lu,
// Halappanavar, Chavarría-Miranda, Gebremedhin and Kalyanaraman (2015), one class at a time and under a budget.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "../radix_sort.hpp"
#include "graph_access.hpp"

namespace chroma {

class ClassBalance {
 public:
  ClassBalance(ColoringAccess& graph, int32_t cap) : graph_(graph), cap_(cap) {}

  // With `spares_top_class`, a shrink is emptying that class, and must not find it filled again.
  void run(int64_t changes, int64_t edges, bool spares_top_class) {
    account_.earn(changes);
    backoff_.advance(changes);
    if (!backoff_.due(edges / 8) || account_.balance() <= 0) return;
    sizes_ = graph_.class_sizes();
    if (cap_) sizes_.resize(cap_);
    if (spares_top_class) sizes_.pop_back();
    colors_.clear();
    for (int32_t color = 0; static_cast<size_t>(color) < sizes_.size(); ++color) {
      if (cap_ || sizes_[color]) colors_.push_back(color);
    }
    if (colors_.size() < 2) return;
    vertices_ = std::accumulate(sizes_.begin(), sizes_.end(), int64_t{0});

    int64_t balance = account_.balance();
    // Where the largest classes cannot give to the smallest, those in between must first make room.
    for (int idle_passes = 0; idle_passes < kMaxIdlePasses && !is_even() && account_.balance() > 0;) {
      idle_passes = run_pass(idle_passes > 0) ? 0 : idle_passes + 1;
    }
    is_even() || account_.balance() <= 0 ? backoff_.reset() : backoff_.failed(balance - account_.balance());
  }

  void archive(CounterArchive& archive) {
    account_.archive(archive);
    backoff_.archive(archive);
    archive.keep(samples_);
  }

 private:
  // Of the mean size. Between the two nothing moves, which spares most recolorings.
  static constexpr int64_t kLargestPercent = 110;
  static constexpr int64_t kSmallestPercent = 75;
  static constexpr int kMaxIdlePasses = 3;
  static constexpr int64_t kWorkPerChange = 512;
  static constexpr int64_t kWorkPerSample = 256;
  static constexpr int64_t kMaxGroups = 1 << 12;

  int64_t share(int64_t percent) const { return vertices_ * percent / (100 * static_cast<int64_t>(colors_.size())); }
  int64_t mean_rounded_up() const { return (vertices_ - 1) / static_cast<int64_t>(colors_.size()) + 1; }
  int64_t largest_allowed() const { return std::max(share(kLargestPercent), mean_rounded_up()); }

  int32_t smallest() const {
    return *std::min_element(colors_.begin(), colors_.end(),
                             [&](int32_t a, int32_t b) { return sizes_[a] < sizes_[b]; });
  }

  bool is_even() const {
    return *std::max_element(sizes_.begin(), sizes_.end()) <= largest_allowed() &&
           sizes_[smallest()] >= share(kSmallestPercent);
  }

  // Takes from the classes above the mean, the largest first. Returns whether it moved any vertex.
  bool run_pass(bool takes_from_all) {
    std::vector<int32_t> donors = colors_;
    std::stable_sort(donors.begin(), donors.end(), [&](int32_t a, int32_t b) { return sizes_[a] > sizes_[b]; });
    bool has_moved = false;
    for (int32_t color : donors) {
      int64_t keeps = takes_from_all ? sizes_[smallest()] + 1 : mean_rounded_up();
      if (sizes_[color] <= keeps || is_even() || account_.balance() <= 0) break;
      has_moved |= take_from(color, std::max(keeps, takes_from_all ? (sizes_[color] + keeps) / 2 : 0), takes_from_all);
    }
    return has_moved;
  }

  bool take_from(int32_t color, int64_t keeps, bool looks_widely) {
    int64_t groups = std::min((looks_widely ? 8 : 2) * (sizes_[color] - keeps) + 16, kMaxGroups);
    // The smallest class may be one that none of these can join.
    int32_t target = looks_widely ? colors_[scramble(samples_) % colors_.size()] : smallest();
    int32_t first = target / 64 * 64;
    std::vector<FreeWindow> members = graph_.free_colors({color, first, static_cast<size_t>(groups), samples_++});
    account_.charge(kWorkPerSample + static_cast<int64_t>(colors_.size()));
    // A vertex of low degree is the least likely to meet a conflict later.
    radix_sort(members, [](const FreeWindow& member) { return member.degree; });

    std::vector<Item> moves;
    for (const FreeWindow& member : members) {
      account_.charge(member.degree + 16);
      int32_t best = color;
      for (uint64_t bits = member.bits; bits && sizes_[color] > keeps; bits &= bits - 1) {
        size_t other = first + lowest_bit(bits);
        if (other < sizes_.size() && (cap_ || sizes_[other]) && sizes_[other] < sizes_[best])
          best = static_cast<int32_t>(other);
      }
      if (sizes_[best] + 2 > sizes_[color]) continue;
      moves.push_back({member.vertex, best});
      --sizes_[color];
      ++sizes_[best];
    }
    if (!moves.empty()) graph_.recolor(color, moves);
    return !moves.empty();
  }

  ColoringAccess& graph_;
  int32_t cap_;
  Account account_{{kWorkPerChange, 1 << 20}};
  Backoff backoff_{kWorkPerChange, kWorkPerChange / 16};
  uint32_t samples_ = 0;

  std::vector<int64_t> sizes_;   // by color
  std::vector<int32_t> colors_;  // that may be given
  int64_t vertices_ = 0;
};

}  // namespace chroma
