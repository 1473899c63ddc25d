// Takes large independent sets out of a dense graph, one after another, each of which can be a color class.
//
// Each is found by tabu search: it adds a vertex that has no neighbor in the set, or else swaps one in that has a
// single one. In a large graph these sets are larger than the classes that a search of whole colorings has the time to
// reach.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "random_bits.hpp"
#include "search_graph.hpp"

namespace chroma {

class IndependentSets {
 public:
  IndependentSets(const SearchGraph& graph, uint64_t seed)
      : graph_(graph), random_(seed), is_left_(graph.words()), once_(graph.words()), twice_(graph.words()) {
    for (int32_t vertex = 0; vertex < graph.size(); ++vertex) {
      flip(is_left_, vertex);
      left_.push_back(vertex);
      degrees_.push_back(graph.degree(vertex));
    }
  }

  // The vertices that no set has taken, rising.
  const std::vector<int32_t>& left() const { return left_; }
  int64_t work() const { return work_; }

  // The largest set that `work` finds among them, and of those the one that takes the most edges away.
  // While that is smaller than the last set, it goes on for up to `patience`.
  std::vector<int32_t> take(int64_t work, int64_t patience) {
    int64_t start = work_;
    std::vector<int32_t> best;
    int64_t best_edges = -1;
    members_.clear();
    is_open_ = is_left_;
    recent_.fill(kNone);
    do {
      step();
      work_ += 50 + (members_.size() + 8) * graph_.words() / 2;
      if (members_.size() < best.size()) continue;
      int64_t edges = 0;
      for (int32_t member : members_) edges += degrees_[member];
      if (members_.size() == best.size() && edges <= best_edges) continue;
      best = members_;
      best_edges = edges;
    } while (work_ - start < (best.size() < last_size_ ? patience : work));
    last_size_ = best.size();

    for (int32_t member : best) {
      flip(is_left_, member);
      left_.erase(std::lower_bound(left_.begin(), left_.end(), member));
      for (int32_t neighbor : graph_[member]) --degrees_[neighbor];
    }
    return best;
  }

 private:
  using Bits = std::vector<uint64_t>;

  static constexpr int32_t kNone = -1;
  static constexpr size_t kStepsPerKick = 20;  // which takes in any vertex, whatever that costs

  static void flip(Bits& bits, int32_t vertex) { bits[vertex >> 6] ^= uint64_t{1} << (vertex & 63); }

  void step() {
    size_t words = graph_.words();
    uint64_t* __restrict once = once_.data(), * __restrict twice = twice_.data();
    std::fill_n(once, words, 0);
    std::fill_n(twice, words, 0);
    for (int32_t member : members_) {
      const uint64_t* row = graph_.bits(member);
      for (size_t word = 0; word < words; ++word) {
        twice[word] |= once[word] & row[word];
        once[word] |= row[word];
      }
    }
    int32_t vertex = any_open_outside(once_);
    if (vertex == kNone && random_.below(kStepsPerKick)) vertex = any_open_outside(twice_);
    if (vertex == kNone) vertex = any_open_outside(Bits(words));
    if (vertex == kNone) return close(kNone);
    flip(is_open_, vertex);
    size_t kept = 0;
    for (int32_t member : members_) graph_.has_edge(vertex, member) ? close(member) : void(members_[kept++] = member);
    members_.resize(kept);
    members_.push_back(vertex);
  }

  // The vertex has left the set, and stays out until a few more have.
  void close(int32_t vertex) {
    int32_t oldest = std::exchange(recent_[closed_++ % recent_.size()], vertex);
    if (oldest != kNone) flip(is_open_, oldest);
  }

  int32_t any_open_outside(const Bits& excluded) {
    size_t count = 0;
    for (size_t word = 0; word < excluded.size(); ++word) count += count_bits(is_open_[word] & ~excluded[word]);
    if (!count) return kNone;
    for (size_t word = 0, skipped = random_.below(count);; ++word) {
      uint64_t bits = is_open_[word] & ~excluded[word];
      if (size_t here = count_bits(bits); skipped >= here) {
        skipped -= here;
        continue;
      }
      while (skipped--) bits &= bits - 1;
      return static_cast<int32_t>(word * 64 + lowest_bit(bits));
    }
  }

  const SearchGraph& graph_;
  RandomBits random_;
  std::vector<int32_t> left_;
  std::vector<int32_t> degrees_;  // among those
  std::vector<int32_t> members_;  // of the set in hand
  Bits is_left_;
  Bits is_open_;       // left, and neither a member nor tabu
  Bits once_, twice_;  // has at least so many neighbors in the set
  std::array<int32_t, 7> recent_;
  size_t closed_ = 0;
  size_t last_size_ = SIZE_MAX;
  int64_t work_ = 0;
};

}  // namespace chroma
