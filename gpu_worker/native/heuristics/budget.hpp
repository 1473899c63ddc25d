// Bounds the work of the heuristics. It is counted in neighbors read, never timed, so no result depends on the machine.
#pragma once

#include <algorithm>
#include <cstdint>

#include "../counter_archive.hpp"

namespace chroma {

// What one attempt may still spend.
class Budget {
 public:
  explicit Budget(int64_t work) : given_(work), left_(work) {}

  // Whether `work` was still affordable. After the first refusal, nothing is.
  bool spend(int64_t work) {
    exhausted_ |= work > left_;
    if (!exhausted_) left_ -= work;
    return !exhausted_;
  }

  bool exhausted() const { return exhausted_; }
  int64_t left() const { return exhausted_ ? 0 : left_; }
  int64_t spent() const { return given_ - left_; }

 private:
  int64_t given_;
  int64_t left_;
  bool exhausted_ = false;
};

// The work that a heuristic earns with each change. It may save up to `savings`, which evens out small batches; so one
// batch never spends more than `savings + per_change * changes`.
struct Allowance {
  int64_t per_change;
  int64_t savings;
};

class Account {
 public:
  explicit Account(Allowance allowance) : allowance_(allowance), balance_(allowance.savings) {}

  void earn(int64_t changes) { balance_ = std::min(balance_, allowance_.savings) + changes * allowance_.per_change; }

  // Forgets the balance, and is as a new account would be after these changes.
  void restart(Allowance allowance, int64_t changes) {
    allowance_ = allowance;
    balance_ = allowance.savings;
    earn(changes);
  }

  int64_t balance() const { return balance_; }
  int64_t savings() const { return allowance_.savings; }
  int64_t total_spent() const { return total_spent_; }
  void archive(CounterArchive& archive) { archive.keep(balance_, -kMaxDebt); }

  void charge(int64_t work) {
    balance_ -= work;
    total_spent_ += work;
  }

 private:
  static constexpr int64_t kMaxDebt = int64_t{1} << 52;  // for work whose cost is known only once it is done

  Allowance allowance_;
  int64_t balance_;
  int64_t total_spent_ = 0;
};

// Weighs work by the `span` of neighbors that it ranges over, as it slows down once they outgrow the cache. Heuristics
// that only hope for a gain wait that much longer, and so take the same share of the time on a graph of any size.
inline int64_t weighed(int64_t work, int64_t span) { return work * std::clamp<int64_t>(span >> 18, 1, 16); }

// Makes a heuristic wait after it has tried in vain: for longer, the more the try cost and the more often it has
// failed.
class Backoff {
 public:
  // After one failure the heuristic spends `initial_rate` work a change, and after many, `min_rate`.
  Backoff(int64_t initial_rate, int64_t min_rate)
      : initial_rate_(initial_rate), min_rate_(min_rate), rate_(initial_rate) {}

  void advance(int64_t changes) { waited_ += changes; }
  // A wait ends early after `max_wait` changes: by then the graph is another one.
  bool due(int64_t max_wait) const { return waited_ >= std::min(wait_, std::max<int64_t>(max_wait, 1)); }

  void failed(int64_t work) {
    wait_ = 1 + work / rate_;
    waited_ = 0;
    rate_ = std::max(min_rate_, rate_ * 3 / 4);
  }

  void reset() {
    rate_ = initial_rate_;
    wait_ = 0;
  }

  void archive(CounterArchive& archive) {
    archive.keep(rate_, min_rate_, initial_rate_);
    archive.keep(wait_);
    archive.keep(waited_);
  }

 private:
  int64_t initial_rate_;
  int64_t min_rate_;
  int64_t rate_;
  int64_t wait_ = 0;
  int64_t waited_ = 0;
};

}  // namespace chroma
