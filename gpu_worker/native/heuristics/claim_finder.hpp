// Finds the vertices of one device that a batch has given a claim to a better color.
//
// One that overflows has a claim to an allowed color that is free, or whose holders must yield. That can only come
// about where an edge has gone, or where it or a neighbor has changed, so the cost follows the batch and not the
// overflow. One that has missed or lost its starting color in this batch has a claim to it, if it is free again by the
// end.
#pragma once

#include <algorithm>
#include <vector>

#include "../deltas.hpp"
#include "coloring.hpp"

namespace chroma {

class ClaimFinder {
 public:
  ClaimFinder(Backend& backend, HostColoring& coloring) : backend_(backend), coloring_(coloring) {}

  // The vertex has lost an edge, or has new constraints.
  void note_relief(int32_t vertex) {
    if (coloring_.overflows(vertex)) relieved_.push_back(vertex);
  }

  // The vertex has changed in a way that the log does not show: its constraints have, or it is a ghost.
  void note_change(int32_t vertex) {
    if (coloring_.overflow()) changed_.push_back(vertex);
  }

  void note_new_start(int32_t vertex) { starting_.push_back(vertex); }
  void note_all() { relieved_ = coloring_.overflowed(); }

  // The log has been emptied.
  void clear() {
    for (std::vector<int32_t>* vertices : {&relieved_, &changed_, &starting_, &postponed_}) vertices->clear();
    read_ = 0;
  }

  // The claimants, as (vertex, its color), with about `max_ends` ends of edges at most. To those it adds vertices that
  // were relieved, for a search, with up to `search_ends`. Call it again once they have been placed, until it finds
  // none.
  std::vector<Item> find(int64_t search_ends, int64_t max_ends) {
    std::vector<int32_t> claimants = with_a_claim(candidates());
    // Another claimant may take the color first, and then leave it again.
    postponed_ = claimants;
    std::vector<Item> found;
    append(claimants, max_ends, found);
    std::vector<int32_t> relieved = std::exchange(relieved_, {});
    keep_overflowed(relieved);
    if (search_ends > 0) append(relieved, std::min(search_ends, max_ends), found);
    keep_first_of_each(found);
    return found;
  }

 private:
  void keep_overflowed(std::vector<int32_t>& vertices) const {
    auto is_at_home = [&](int32_t vertex) { return !coloring_.overflows(vertex); };
    vertices.erase(std::remove_if(vertices.begin(), vertices.end(), is_at_home), vertices.end());
    sort_unique(vertices);
  }

  std::vector<int32_t> candidates() {
    std::vector<int32_t> vertices = std::exchange(postponed_, {}), changed = std::exchange(changed_, {});
    const std::vector<Delta>& log = coloring_.log();
    for (; read_ < log.size(); ++read_) {
      vertices.push_back(log[read_].vertex);
      if (log[read_].old_color != kNoColor) changed.push_back(log[read_].vertex);
    }
    vertices.insert(vertices.end(), relieved_.begin(), relieved_.end());
    if (coloring_.overflow() && !changed.empty()) {
      sort_unique(changed);
      std::vector<int32_t> around = gather<FindOverflowAround>(changed);
      vertices.insert(vertices.end(), around.begin(), around.end());
    }
    keep_overflowed(vertices);
    if (backend_.constraints().constrains_any()) add_those_off_their_start(vertices);
    return vertices;
  }

  void add_those_off_their_start(std::vector<int32_t>& vertices) {
    Constraints constraints = backend_.constraints().view();
    std::vector<Delta> deltas;
    std::copy_if(coloring_.log().begin(), coloring_.log().end(), std::back_inserter(deltas),
                 [&](const Delta& delta) { return constraints.start(delta.vertex) != kNoColor; });
    merge_deltas(deltas);
    for (auto [vertex, old_color, new_color] : deltas) {
      int32_t start = constraints.start(vertex);
      if (new_color != start && (old_color == start || old_color == kNoColor)) vertices.push_back(vertex);
    }
    vertices.insert(vertices.end(), starting_.begin(), starting_.end());
    sort_unique(vertices);
  }

  std::vector<int32_t> with_a_claim(const std::vector<int32_t>& vertices) {
    std::vector<int32_t> claimants = gather<FindClaimants>(vertices);
    radix_sort(claimants);
    return claimants;
  }

  template <class Kernel>
  std::vector<int32_t> gather(const std::vector<int32_t>& vertices) {
    if (vertices.empty()) return {};
    std::copy(vertices.begin(), vertices.end(), asked_.fit_transfer(backend_.executor(), vertices.size()));
    return backend_.gather(found_,
                           [&](Appender<int32_t> list) { backend_.run(vertices.size(), Kernel{asked_.data(), list}); });
  }

  void append(const std::vector<int32_t>& vertices, int64_t ends, std::vector<Item>& found) {
    const VertexInfo* infos = backend_.read_vertices(vertices);
    for (size_t at = 0; at < vertices.size() && ends > 0; ends -= infos[at++].degree + 1) {
      found.push_back({vertices[at], infos[at].color});
    }
  }

  Backend& backend_;
  HostColoring& coloring_;
  std::vector<int32_t> relieved_, changed_, starting_, postponed_;
  size_t read_ = 0;  // of the log
  PinnedArray<int32_t> asked_, found_;
};

}  // namespace chroma
