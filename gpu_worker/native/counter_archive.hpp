// The counters that a snapshot keeps beside the graph, so that a restored pool goes on exactly as the first would have.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

#include "require.hpp"

namespace chroma {

// Saves or loads. A class names its counters once, in a method `archive` that serves for both.
class CounterArchive {
 public:
  // It changes whenever counters do, other than by `has_more`. Those of another version are not loaded.
  static constexpr int64_t kVersion = 1;

  CounterArchive() = default;
  explicit CounterArchive(std::vector<int64_t> values) : values_(std::move(values)), is_loading_(true) {}

  std::vector<int64_t>& values() { return values_; }
  bool is_loading() const { return is_loading_; }

  // False at the end of counters that an earlier release stored. A later one may add more after them.
  bool has_more() const { return !is_loading_ || next_ < values_.size(); }

  template <class Integer>
  void keep(Integer& value, int64_t lowest = 0, int64_t highest = kHighest) {
    if (!is_loading_) return values_.push_back(static_cast<int64_t>(value));
    require(next_ < values_.size(), "a stored counter is missing");
    int64_t stored = values_[next_++];
    value = static_cast<Integer>(stored);
    require(stored >= lowest && stored <= highest && static_cast<int64_t>(value) == stored,
            "a stored counter is out of range");
  }

 private:
  static constexpr int64_t kHighest = int64_t{1} << 52;  // which leaves room to multiply

  std::vector<int64_t> values_;
  size_t next_ = 0;
  bool is_loading_ = false;
};

}  // namespace chroma
