// Says which arcs may have expired.
//
// A queue of all arcs would be a second copy of them. So it lists only the oldest eighth, and sweeps the table for the
// next eighth once the horizon has passed those. A renewal or a delete leaves its entry behind, for the caller to check
// against the arc.
#pragma once

#include <algorithm>
#include <vector>

#include "../radix_sort.hpp"
#include "arcs.hpp"

namespace chroma {

class Expiry {
 public:
  size_t bytes() const { return (swept_.size() + late_.size()) * sizeof(TimedArc); }

  void note(const TimedArc& arc) {
    if (arc.time > listed_until_) return;
    late_.push_back(arc);
    std::push_heap(late_.begin(), late_.end(), newer);
  }

  // The arcs noted at or before the horizon, sorted: the order in which they waited does not survive a snapshot.
  std::vector<Key> take_due(const HashTable<TimedArc>& arcs, Time horizon) {
    if (horizon > listed_until_ || swept_.size() + late_.size() > 2 * arcs.size() + kSlack) sweep(arcs, horizon);
    std::vector<Key> due;
    for (; !swept_.empty() && swept_.back().time <= horizon; swept_.pop_back()) due.push_back(swept_.back().key);
    for (; !late_.empty() && late_.front().time <= horizon; late_.pop_back()) {
      due.push_back(late_.front().key);
      std::pop_heap(late_.begin(), late_.end(), newer);
    }
    radix_sort(due);
    return due;
  }

 private:
  static constexpr size_t kSlack = 64;
  static constexpr size_t kSample = 1024;
  static constexpr auto newer = [](const TimedArc& a, const TimedArc& b) { return a.time > b.time; };

  void sweep(const HashTable<TimedArc>& arcs, Time horizon) {
    // The table's order is random, so its first slots are a fair sample.
    std::vector<Time> sample;
    for (size_t start = 0; start < arcs.capacity() && sample.size() < std::min(kSample, arcs.size());) {
      start = arcs.visit_tile(start, [&](const TimedArc& arc) { sample.push_back(arc.time); });
    }
    auto eighth = sample.begin() + sample.size() / 8;
    std::nth_element(sample.begin(), eighth, sample.end());
    // Arcs of that very time are left out, as there may be any number of them.
    listed_until_ = sample.empty() || *eighth <= horizon ? horizon : *eighth - 1;

    late_ = std::vector<TimedArc>();
    swept_ = std::vector<TimedArc>();
    swept_.reserve(arcs.size() / 6);
    if (sample.empty()) return;
    arcs.for_each([&](const TimedArc& arc) {
      if (arc.time <= listed_until_) swept_.push_back(arc);
    });
    radix_sort(swept_, [&](const TimedArc& arc) { return uint64_t(listed_until_) - uint64_t(arc.time); });
  }

  Time listed_until_ = kNoTime;  // every arc of this time or older has an entry
  std::vector<TimedArc> swept_;  // the oldest last
  std::vector<TimedArc> late_;   // a heap of those that have come since
};

}  // namespace chroma
