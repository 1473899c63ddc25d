// Says which arcs may have expired.
//
// A queue of all arcs would be a second copy of them. So it lists only the oldest eighth. When that list runs low, it
// sweeps the table for the next eighth, a little in each batch. A renewal or a delete leaves its entry behind, for the
// caller to check against the arc.
#pragma once

#include <algorithm>
#include <deque>
#include <vector>

#include "../radix_sort.hpp"
#include "arcs.hpp"

namespace chroma {

class Expiry {
 public:
  size_t bytes() const { return (swept_ + late_.size()) * sizeof(TimedArc); }

  void note(const TimedArc& arc) {
    ++paid_;
    if (arc.time > sweeps_until_) return;
    late_.push_back(arc);
    std::push_heap(late_.begin(), late_.end(), newer);
  }

  // The arcs noted at or before the horizon, sorted: the order in which they waited does not survive a snapshot.
  std::vector<Key> take_due(const HashTable<TimedArc>& arcs, Time horizon) {
    if (horizon > listed_until_) sweep(arcs, SIZE_MAX);
    if (horizon > listed_until_ && begin_sweep(arcs, horizon)) sweep(arcs, SIZE_MAX);

    std::vector<Key> due;
    take_swept(horizon, due);
    for (; !late_.empty() && late_.front().time <= horizon; late_.pop_back()) {
      due.push_back(late_.front().key);
      std::pop_heap(late_.begin(), late_.end(), newer);
    }
    paid_ += due.size();
    if (swept_ + late_.size() > 2 * arcs.size() + kSlack) *this = {};  // most entries were left behind
    sweep_ahead(arcs, horizon);
    radix_sort(due);
    return due;
  }

 private:
  static constexpr size_t kSlack = 64;
  static constexpr size_t kSample = 1024;
  static constexpr size_t kPeriodArcs = 1 << 13;  // about so many are sorted at once, or a thousandth of all
  static constexpr size_t kArcsPerTile = 6;       // so many that come or are due pay for sweeping a tile of the table
  static constexpr auto newer = [](const TimedArc& a, const TimedArc& b) { return a.time > b.time; };

  // The swept arcs that are later than those of the period before, up to a time.
  struct ExpiryPeriod {
    Time until;
    std::vector<TimedArc> arcs = {};
    bool is_sorted = false;  // with the oldest last, once it is the first period
  };

  void take_swept(Time horizon, std::vector<Key>& due) {
    for (; !periods_.empty() && periods_.front().until <= listed_until_; periods_.pop_front()) {
      auto& [until, arcs, is_sorted] = periods_.front();
      if (until > horizon && !std::exchange(is_sorted, true)) {
        radix_sort(arcs, [until = until](const TimedArc& arc) { return uint64_t(until) - uint64_t(arc.time); });
      }
      for (; !arcs.empty() && arcs.back().time <= horizon; arcs.pop_back(), --swept_) due.push_back(arcs.back().key);
      if (!arcs.empty()) return;
    }
  }

  // A sweep begins when the arcs that are still listed can just pay for it, so it ends before they run out.
  void sweep_ahead(const HashTable<TimedArc>& arcs, Time horizon) {
    if (ends_.empty()) {
      bool runs_low = swept_ < arcs.tiles() * kArcsPerTile * 5 / 4;
      // A try that finds nothing to list is paid for too, or a table of one time would be sampled in every batch.
      if (!runs_low || paid_ < kSample) return;
      paid_ = std::min(paid_, kSample);
      if (!begin_sweep(arcs, horizon)) paid_ = 0;
    }
    sweep(arcs, paid_ / kArcsPerTile);
    paid_ %= kArcsPerTile;
  }

  // Chooses the periods of the next eighth, which reach the horizon at least. False if there are none.
  bool begin_sweep(const HashTable<TimedArc>& arcs, Time horizon) {
    // The table's order is random, so its first slots are a fair sample.
    std::vector<Time> sample;
    size_t seen = 0;
    for (size_t tile = 0; tile < arcs.tiles() && seen < std::min(kSample, arcs.size()); ++tile) {
      arcs.visit_share(tile, arcs.tiles(), [&](const TimedArc& arc) {
        ++seen;
        if (arc.time > listed_until_) sample.push_back(arc.time);
      });
    }
    size_t eighth = std::min(seen / 8 + 1, sample.size()), count = std::min(arcs.size() / 8 / kPeriodArcs + 1, eighth);
    std::partial_sort(sample.begin(), sample.begin() + eighth, sample.end());
    auto add_period = [&](Time until) {
      if (until <= sweeps_until_) return;
      ends_.push_back(sweeps_until_ = until);
      periods_.push_back({until});
    };
    add_period(horizon);
    // Arcs of a sampled time itself are left to the next period, as there may be any number of them.
    for (size_t period = 1; period <= count; ++period) add_period(sample[eighth * period / count - 1] - 1);
    next_share_ = 0;
    shares_ = arcs.tiles();
    return !ends_.empty();
  }

  // Goes on with the sweep under way, if there is one, for so many shares.
  void sweep(const HashTable<TimedArc>& arcs, size_t shares) {
    if (ends_.empty()) return;
    auto periods = periods_.end() - ends_.size();
    auto list = [&](const TimedArc& arc) {
      if (arc.time > sweeps_until_ || arc.time <= listed_until_) return;
      periods[std::lower_bound(ends_.begin(), ends_.end(), arc.time) - ends_.begin()].arcs.push_back(arc);
      ++swept_;
    };
    for (; shares && next_share_ < shares_; --shares) arcs.visit_share(next_share_++, shares_, list);
    if (next_share_ < shares_) return;
    for (; periods != periods_.end(); ++periods) periods->arcs.shrink_to_fit();
    listed_until_ = sweeps_until_;
    ends_.clear();
  }

  Time listed_until_ = kNoTime;  // every arc of this time or older has an entry
  std::deque<ExpiryPeriod> periods_;
  size_t swept_ = 0;            // the entries of all periods
  std::vector<TimedArc> late_;  // a heap of those that have come since their sweep began
  size_t paid_ = 0;             // the arcs that have come or been due, and not yet paid for a sweep

  // Of the sweep under way, which fills the last periods.
  std::vector<Time> ends_;       // of those periods; none between sweeps
  Time sweeps_until_ = kNoTime;  // the last of them, or else `listed_until_`
  size_t next_share_ = 0, shares_ = 0;
};

}  // namespace chroma
