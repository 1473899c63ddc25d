// The largest clique of a small graph that a budget lets us find.
//
// Branch and bound over bit sets, with a greedy coloring as the bound (Tomita and Seki 2003; San Segundo et al. 2011).
#pragma once

#include <vector>

#include "../kernels/portable.hpp"
#include "budget.hpp"

namespace chroma {

class MaxClique {
 public:
  // Row a of the matrix has a bit for each neighbor below a, and the rows are `stride` words apart. Vertices of high
  // degree should have low numbers: the bound is then tighter.
  MaxClique(size_t size, const uint64_t* matrix, size_t stride)
      : size_(size), words_(size / 64 + 1), rows_(size * words_) {
    for (size_t a = 0; a < size; ++a) {
      for (size_t word = 0; word * 64 < a; ++word) {
        for (uint64_t bits = rows_[a * words_ + word] = matrix[a * stride + word]; bits; bits &= bits - 1) {
          rows_[(word * 64 + lowest_bit(bits)) * words_ + a / 64] |= uint64_t{1} << a % 64;
        }
      }
    }
  }

  // The maximal clique that takes each vertex in turn, if it can.
  std::vector<int32_t> greedy() {
    grow_greedily(all());
    return best_;
  }

  // A clique of more than `to_beat` vertices, or an empty one.
  std::vector<int32_t> find(size_t to_beat, Budget& budget) {
    to_beat_ = to_beat;
    Bits candidates = all();
    grow_greedily(candidates);
    expand(candidates, budget);
    return best_;
  }

 private:
  using Bits = std::vector<uint64_t>;
  struct Branch {
    int32_t vertex;
    size_t bound;
  };

  const uint64_t* row(size_t vertex) const { return &rows_[vertex * words_]; }

  Bits all() const {
    Bits bits(words_);
    for (size_t word = 0; word < words_; ++word) bits[word] = low_bits(static_cast<int32_t>(size_ - word * 64));
    return bits;
  }

  void keep_if_best() {
    if (current_.size() <= to_beat_) return;
    best_ = current_;
    to_beat_ = best_.size();
  }

  // A start that costs one row for each member, where the first dive of `expand` would cost a coloring for each.
  void grow_greedily(Bits candidates) {
    for (size_t word = 0; word < words_; ++word) {
      while (candidates[word]) {
        current_.push_back(static_cast<int32_t>(word * 64 + lowest_bit(candidates[word])));
        for (size_t at = word; at < words_; ++at) candidates[at] &= row(current_.back())[at];
      }
    }
    keep_if_best();
    current_.clear();
  }

  // Colors the candidates class by class. Those up to color k hold no clique of more than k.
  std::vector<Branch> branches(Bits uncolored, int64_t& work) const {
    std::vector<Branch> branches;
    Bits open(words_);
    for (size_t color = 1;; ++color) {
      open = uncolored;
      int64_t before = work;
      for (size_t word = 0; word < words_; ++word) {
        while (open[word]) {
          int bit = lowest_bit(open[word]);
          open[word] &= open[word] - 1;
          uncolored[word] &= ~(uint64_t{1} << bit);
          for (size_t at = word; at < words_; ++at) open[at] &= ~row(word * 64 + bit)[at];
          if (current_.size() + color > to_beat_) branches.push_back({static_cast<int32_t>(word * 64 + bit), color});
          work += 2 + words_ / 2;
        }
      }
      if (work == before) return branches;
    }
  }

  void expand(Bits& candidates, Budget& budget) {
    keep_if_best();
    int64_t work = 32;
    std::vector<Branch> left = branches(candidates, work);
    budget.spend(work);
    Bits common(words_);
    for (; !left.empty() && !budget.exhausted() && current_.size() + left.back().bound > to_beat_; left.pop_back()) {
      int32_t vertex = left.back().vertex;
      for (size_t word = 0; word < words_; ++word) common[word] = candidates[word] & row(vertex)[word];
      current_.push_back(vertex);
      expand(common, budget);
      current_.pop_back();
      candidates[vertex / 64] &= ~(uint64_t{1} << vertex % 64);
    }
  }

  size_t size_;
  size_t words_;
  Bits rows_;
  std::vector<int32_t> current_;
  std::vector<int32_t> best_;
  size_t to_beat_ = 0;
};

}  // namespace chroma
