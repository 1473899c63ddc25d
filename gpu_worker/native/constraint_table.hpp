// The constraints of one backend's vertices, under its own ids, in the layout that kernels read.
#pragma once

#include <stdexcept>
#include <utility>
#include <vector>

#include "declarations.hpp"

namespace chroma {

class ConstraintTable {
 public:
  // What a copy of the table lacks.
  struct Edits {
    std::vector<int32_t> vertices;  // whose places have changed; they may repeat
    size_t first_word = 0;
  };

  // The policy must outlast the table.
  void follow(const ColorPolicy& policy) { policy_ = &policy; }
  const ColorPolicy& policy() const { return *policy_; }

  // It lasts until the next change.
  Constraints view() const { return {places_.data(), words_.data(), static_cast<uint32_t>(places_.size()), *policy_}; }
  bool constrains_any() const { return live_words_ != 0; }
  const std::vector<uint32_t>& places() const { return places_; }
  const std::vector<int32_t>& words() const { return words_; }
  size_t bytes() const { return (places_.size() + words_.size()) * sizeof(int32_t); }

  Edits take_edits() { return std::exchange(edits_, {{}, words_.size()}); }

  // `declaration` is null for a vertex that is not declared.
  void assign(int32_t vertex, const Declarations::Declaration* declaration) {
    if (!declaration && !view().is_declared(vertex)) return;
    if (static_cast<size_t>(vertex) >= places_.size()) places_.resize(vertex + size_t{1});
    live_words_ -= words_of(vertex);
    places_[vertex] = declaration ? Constraints::kUnconstrained : Constraints::kUndeclared;
    edits_.vertices.push_back(vertex);
    if (!declaration || !declaration->is_constrained()) return;

    if (words_.size() > 2 * live_words_ + places_.size()) compact();
    const ColorList& allowed = *declaration->allowed;
    if (words_.size() + allowed.size() > INT32_MAX) throw std::length_error("the lists hold more than 2^31 colors");
    places_[vertex] = static_cast<uint32_t>(Constraints::kFirstPlace + words_.size());
    words_.insert(words_.end(), {declaration->start, static_cast<int32_t>(allowed.size())});
    words_.insert(words_.end(), allowed.begin(), allowed.end());
    live_words_ += words_of(vertex);
  }

 private:
  static constexpr ColorPolicy kNoPolicy{};

  size_t words_of(int32_t vertex) const {
    return view().is_constrained(vertex) ? 2 + view().mask(vertex).list_size : 0;
  }

  void compact() {
    std::vector<int32_t> live;
    for (int32_t vertex = 0; static_cast<size_t>(vertex) < places_.size(); ++vertex) {
      size_t count = words_of(vertex), first = live.size();
      if (count == 0) continue;
      const int32_t* own = &words_[places_[vertex] - Constraints::kFirstPlace];
      live.insert(live.end(), own, own + count);
      places_[vertex] = static_cast<uint32_t>(Constraints::kFirstPlace + first);
      edits_.vertices.push_back(vertex);
    }
    words_ = std::move(live);
    edits_.first_word = 0;
  }

  const ColorPolicy* policy_ = &kNoPolicy;
  std::vector<uint32_t> places_;
  std::vector<int32_t> words_;
  size_t live_words_ = 0;
  Edits edits_;
};

}  // namespace chroma
