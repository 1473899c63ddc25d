// Says which arcs may have expired.
//
// Inserts that come in time order wait in a queue, and late ones in a heap. A renewal or a delete leaves its old entry
// behind, for the caller to check against the arc. When such entries, or late ones, grow many, all are listed afresh.
#pragma once

#include <algorithm>
#include <deque>
#include <vector>

#include "../radix_sort.hpp"
#include "arcs.hpp"

namespace chroma {

class Expiry {
 public:
  void note(Key key, Time time) {
    if (in_order_.empty() || in_order_.back().time <= time) return in_order_.push_back({time, key});
    late_.push_back({time, key});
    std::push_heap(late_.begin(), late_.end(), newer);
  }

  // The arcs noted at or before the horizon, sorted: the order in which they waited does not survive a snapshot.
  std::vector<Key> take_due(Time horizon) {
    std::vector<Key> due;
    for (; !in_order_.empty() && in_order_.front().time <= horizon; in_order_.pop_front())
      due.push_back(in_order_.front().key);
    for (; !late_.empty() && late_.front().time <= horizon; late_.pop_back()) {
      due.push_back(late_.front().key);
      std::pop_heap(late_.begin(), late_.end(), newer);
    }
    radix_sort(due);
    return due;
  }

  void relist_if_stale(const HashTable<TimedArc>& arcs) {
    if (in_order_.size() <= 3 * arcs.size() + kSlack && late_.capacity() <= arcs.size() + kSlack) return;
    in_order_.clear();
    std::vector<TimedKey> entries;
    late_.swap(entries);
    entries.clear();
    entries.reserve(arcs.size());
    arcs.for_each([&](const TimedArc& arc) { entries.push_back({arc.time, arc.key}); });
    std::sort(entries.rbegin(), entries.rend(), newer);
    in_order_.assign(entries.begin(), entries.end());
  }

 private:
  struct TimedKey {
    Time time;
    Key key;
  };

  static constexpr size_t kSlack = 64;
  static constexpr auto newer = [](const TimedKey& a, const TimedKey& b) { return a.time > b.time; };

  std::deque<TimedKey> in_order_;
  std::vector<TimedKey> late_;
};

}  // namespace chroma
