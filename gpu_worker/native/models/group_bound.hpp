// A model's lower bound: the largest group, or a larger clique across groups that a rebuild has come upon.
#pragma once

#include <algorithm>
#include <vector>

#include "../heuristics/graph_access.hpp"
#include "../heuristics/max_clique.hpp"
#include "group_core.hpp"

namespace chroma {

class GroupBound final : public LowerBound {
 public:
  explicit GroupBound(const GroupColoring& coloring) : coloring_(coloring), groups_(coloring.groups()) {}

  int32_t size() const override {
    return std::max({groups_.largest_size(), static_cast<int32_t>(clique_.size()), std::min(coloring_.palette(), 1)});
  }

  // The clique across groups, or none. It is small, and all that a snapshot needs to keep.
  const std::vector<Id>& members() const { return clique_; }

  // As many members as `size`, of which any two conflict.
  std::vector<Id> witness() const {
    if (!clique_.empty()) return clique_;
    if (groups_.largest_size() || !coloring_.palette()) return groups_.largest();
    return {coloring_.next_of_class(coloring_.palette() - 1, 0)};
  }

  // Throws InvalidInput unless it is a clique.
  void adopt(std::vector<Id> clique) {
    radix_sort(clique);
    require(clique.size() <= kMaxCandidates, "the clique is not one");
    for (auto one = clique.begin(); one != clique.end(); ++one) {
      auto conflicts = [&](Id other) { return other != *one && groups_.share_a_group(*one, other); };
      require(coloring_.color(*one) != kNoColor && std::all_of(clique.begin(), one, conflicts),
              "the clique is not one");
    }
    clique_ = std::move(clique);
    drop_if_small();
  }

  // After these members have left these groups.
  void repair(const std::vector<Membership>& left) {
    std::vector<Id> suspects;
    for (size_t at = 0; !clique_.empty() && at < left.size(); ++at) {
      if (std::binary_search(clique_.begin(), clique_.end(), left[at].member)) suspects.push_back(left[at].member);
    }
    sort_unique(suspects);
    for (Id suspect : suspects) {
      auto conflicts = [&](Id other) { return other == suspect || groups_.share_a_group(suspect, other); };
      if (std::all_of(clique_.begin(), clique_.end(), conflicts)) continue;
      clique_.erase(std::lower_bound(clique_.begin(), clique_.end(), suspect));
    }
    drop_if_small();
  }

  // Looks among the core's members of the highest degree. Returns its work.
  int64_t search(GroupCore& core, int64_t work) {
    size_t count = std::min(core.rows().size(), kMaxCandidates), stride = count / 64 + 1;
    if (count <= static_cast<size_t>(size())) return 0;
    std::vector<uint64_t> matrix(count * stride);
    for (size_t at = 0; at < count; ++at) {
      for (size_t other : core.rows()[at]) {
        if (other < at) matrix[at * stride + other / 64] |= uint64_t{1} << other % 64;
      }
    }
    Budget budget(work);
    std::vector<int32_t> found = MaxClique(count, matrix.data(), stride).find(size(), budget);
    if (found.empty()) return budget.spent();
    const std::vector<PeeledVertex>& members = core.vertices();
    clique_.clear();
    for (int32_t at : found) clique_.push_back(members[at].vertex);
    radix_sort(clique_);
    return budget.spent();
  }

 private:
  static constexpr size_t kMaxCandidates = 1024;

  void drop_if_small() {
    if (static_cast<int32_t>(clique_.size()) <= std::max(groups_.largest_size(), 1)) clique_.clear();
  }

  const GroupColoring& coloring_;
  const GroupStore& groups_;
  std::vector<Id> clique_;  // sorted
};

}  // namespace chroma
