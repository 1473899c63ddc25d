// Says which arcs may have expired.
//
// Inserts that come in time order wait in a queue, and late ones in a heap. A renewal or a delete leaves its old entry
// behind, for the caller to check against the arc. When such entries, or late ones, grow many, all are listed afresh.
#pragma once

#include <algorithm>
#include <array>
#include <deque>
#include <numeric>
#include <vector>

#include "arcs.hpp"

namespace chroma::ledger {

// A radix sort that skips the digits that no key uses: on a batch's worth of keys, several times as fast as std::sort.
inline void sort_keys(std::vector<Key>& keys) {
  constexpr int kBits = 11;
  constexpr Key kDigit = (1 << kBits) - 1;
  if (keys.size() < 512) return std::sort(keys.begin(), keys.end());
  Key used = std::accumulate(keys.begin(), keys.end(), Key{0}, std::bit_or<>());
  std::vector<Key> sorted(keys.size());
  for (int shift = 0; shift < 64; shift += kBits) {
    if (!(used >> shift & kDigit)) continue;
    std::array<size_t, kDigit + 1> starts{};
    for (Key key : keys) ++starts[key >> shift & kDigit];
    size_t total = 0;
    for (size_t& start : starts) total += std::exchange(start, total);
    for (Key key : keys) sorted[starts[key >> shift & kDigit]++] = key;
    keys.swap(sorted);
  }
}

class Expiry {
 public:
  void note(Key key, Time time) {
    if (timely_.empty() || timely_.back().time <= time) return timely_.push_back({time, key});
    late_.push_back({time, key});
    std::push_heap(late_.begin(), late_.end(), newer);
  }

  // The arcs noted at or before the horizon, sorted: the order in which they waited does not survive a snapshot.
  std::vector<Key> take_due(Time horizon) {
    std::vector<Key> due;
    for (; !timely_.empty() && timely_.front().time <= horizon; timely_.pop_front()) due.push_back(timely_.front().key);
    for (; !late_.empty() && late_.front().time <= horizon; late_.pop_back()) {
      due.push_back(late_.front().key);
      std::pop_heap(late_.begin(), late_.end(), newer);
    }
    sort_keys(due);
    return due;
  }

  void relist_if_stale(const Table<TimedArc>& arcs) {
    if (timely_.size() <= 3 * arcs.size() + kSlack && late_.capacity() <= arcs.size() + kSlack) return;
    timely_.clear();
    std::vector<Entry> entries;
    late_.swap(entries);
    entries.clear();
    entries.reserve(arcs.size());
    arcs.for_each([&](const TimedArc& arc) { entries.push_back({arc.time, arc.key}); });
    std::sort(entries.rbegin(), entries.rend(), newer);
    timely_.assign(entries.begin(), entries.end());
  }

 private:
  struct Entry {
    Time time;
    Key key;
  };

  static constexpr size_t kSlack = 64;
  static constexpr auto newer = [](const Entry& a, const Entry& b) { return a.time > b.time; };

  std::deque<Entry> timely_;
  std::vector<Entry> late_;
};

}  // namespace chroma::ledger
