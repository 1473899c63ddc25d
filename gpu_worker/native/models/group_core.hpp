// The k-core of a model's conflicts, as heuristics/core.hpp has it for a graph. Only here do groups become pairs, for
// the length of a rebuild, and only if that takes no more than a fixed amount of memory.
#pragma once

#include <numeric>
#include <vector>

#include "group_coloring.hpp"

namespace chroma {

class GroupCore {
 public:
  GroupCore(Executor& executor, const GroupColoring& coloring, int32_t k)
      : coloring_(coloring), groups_(coloring.groups()), k_(k) {
    // Peeling takes fewer than k conflicts away with each member, which often shows at once that too many will be left.
    int64_t count = std::accumulate(coloring.class_sizes().begin(), coloring.class_sizes().end(), int64_t{0});
    if (!fits(2 * (groups_.total_weight() - k * count), count / 4)) return;
    int64_t conflicts = peel();
    is_expanded_ = fits(conflicts, members_.size()) && expand(executor);
  }

  bool is_expanded() const { return is_expanded_; }
  int32_t k() const { return k_; }
  // What it took to find the core, and what it takes to read it.
  int64_t first_work() const { return work_; }
  int64_t work() const { return static_cast<int64_t>(rows_.starts[rows_.size()]); }
  // When a member was peeled off, or kNeverPeeled.
  int32_t wave(Id member) const { return waves_[member]; }

  // The core's members with their colors now, by falling degree, and their rows under those numbers.
  const std::vector<PeeledVertex>& vertices() {
    for (PeeledVertex& member : members_) member.color = coloring_.color(member.vertex);
    return members_;
  }
  const Csr& rows() const { return rows_; }

 private:
  static constexpr int64_t kMaxConflicts = 1 << 27;  // two members count once for each group that they share
  static constexpr size_t kMaxEnds = 1 << 24;
  static constexpr size_t kFewMembers = 1 << 16;
  static constexpr int32_t kMaxWaves = 32;

  // The conflicts of a few members are mostly the same pairs again.
  static bool fits(int64_t conflicts, size_t members) {
    return conflicts <= (members <= kFewMembers ? kMaxConflicts : int64_t{kMaxEnds});
  }

  // Returns the conflicts of what is left.
  int64_t peel() {
    Constraints constraints = coloring_.constraints();
    waves_.assign(groups_.id_bound(), kNeverPeeled);
    sizes_.resize(groups_.id_bound());
    for (Id id = 0; static_cast<size_t>(id) < groups_.id_bound(); ++id) {
      sizes_[id] = groups_.size(id);
      if (coloring_.color(id) != kNoColor) members_.push_back({id, kNoColor, 0});
    }
    work_ = static_cast<int64_t>(sizes_.size());
    for (int32_t wave = 0;; ++wave) {
      int64_t total = 0;
      std::vector<PeeledVertex> left, peeled;
      for (const PeeledVertex& member : members_) {
        int64_t conflicts = 0;
        groups_.for_each(member.vertex, [&](Id group) { conflicts += sizes_[group] - 1; });
        work_ += kWorkPerGroup * groups_.size(member.vertex);
        bool stays = conflicts >= k_ || constraints.is_constrained(member.vertex);
        (stays ? left : peeled).push_back(member);
        total += stays ? conflicts : 0;
      }
      members_ = std::move(left);
      for (const PeeledVertex& member : peeled) {
        waves_[member.vertex] = wave;
        groups_.for_each(member.vertex, [&](Id group) { --sizes_[group]; });
      }
      // A wave reads all that is left, so one that has gained little is the last.
      if (peeled.size() * 64 <= members_.size() || wave == kMaxWaves) return total;
    }
  }

  bool expand(Executor& executor) {
    size_t count = members_.size();
    std::vector<size_t> ends(sizes_.size());  // of each group's part of `numbers`, once that is filled
    size_t memberships = 0;
    for (const PeeledVertex& member : members_) memberships += groups_.size(member.vertex);
    std::vector<int32_t> numbers(memberships);
    size_t used = 0;
    std::vector<bool> has_part(sizes_.size());
    for (size_t at = 0; at < count; ++at) {
      groups_.for_each(members_[at].vertex, [&](Id group) {
        if (!has_part[group]) ends[group] = std::exchange(used, used + sizes_[group]);
        has_part[group] = true;
        numbers[ends[group]++] = static_cast<int32_t>(at);
      });
    }

    std::vector<size_t> seen_by(count, count);
    auto for_each_neighbor = [&](size_t at, auto visit) {
      seen_by[at] = at;
      groups_.for_each(members_[at].vertex, [&](Id group) {
        work_ += sizes_[group];
        for (size_t place = ends[group] - sizes_[group]; place < ends[group]; ++place) {
          if (std::exchange(seen_by[numbers[place]], at) != at) visit(numbers[place]);
        }
      });
    };
    for (size_t at = 0, total = 0; at < count; ++at) {
      for_each_neighbor(at, [&](int32_t) { ++members_[at].rank; });
      if ((total += members_[at].rank) > kMaxEnds) return false;
    }

    std::vector<int32_t> order(count), renumbered(count);
    std::iota(order.begin(), order.end(), 0);
    radix_sort(order, [&](int32_t at) { return count - members_[at].rank; });
    std::vector<PeeledVertex> sorted;
    for (int32_t at : order) {
      renumbered[at] = static_cast<int32_t>(sorted.size());
      sorted.push_back(members_[at]);
    }
    rows_.lay_out(executor, count, [&](size_t at) { return sorted[at].rank; });
    seen_by.assign(count, count);
    int32_t* target = rows_.targets.data();
    for (int32_t at : order) for_each_neighbor(at, [&](int32_t neighbor) { *target++ = renumbered[neighbor]; });
    members_ = std::move(sorted);
    return true;
  }

  const GroupColoring& coloring_;
  const GroupStore& groups_;
  int32_t k_;
  std::vector<int32_t> waves_;
  std::vector<uint32_t> sizes_;  // of the groups, without those that are peeled off
  std::vector<PeeledVertex> members_;
  Csr rows_;
  int64_t work_ = 0;
  bool is_expanded_ = false;
};

}  // namespace chroma
