// The coloring as the heuristics on the host see it: its classes, and an undo log of this batch's changes.
//
// The heuristics reach the graph only through this class, so they run unchanged when the graph lives on a GPU.
#pragma once

#include <algorithm>
#include <vector>

#include "../device.hpp"
#include "../prefetch.hpp"
#include "bit_tree.hpp"
#include "budget.hpp"

namespace chroma {

class HostColoring {
 public:
  static constexpr int32_t kNone = -1;

  explicit HostColoring(Backend& device) : device_(device) {}

  int32_t palette() const { return palette_; }
  int64_t colors_in_use() const { return colors_in_use_; }
  int64_t colored_vertices() const { return colored_vertices_; }
  int64_t class_size(int32_t color) const { return classes_[color].size; }
  size_t vertex_count() const { return vertex_count_; }

  const Graph& graph() const { return graph_; }
  Vertex& operator[](int32_t vertex) const { return graph_.vertices[vertex]; }

  // Makes these vertices' degrees and neighbors readable, and their neighbors' degrees. Colors always are.
  void fetch(int32_t vertex) { fetch(&vertex, 1); }
  void fetch(const std::vector<int32_t>& vertices) { fetch(vertices.data(), vertices.size()); }
  bool fetch_core(uint32_t k) {
    bool fits = device_.fetch_core(k);
    graph_ = device_.host_graph();
    return fits;
  }

  bool is_remote() const { return device_.is_remote(); }

  // Appends the neighbors of a fetched vertex, in no particular order.
  void append_neighbors(int32_t vertex, std::vector<int32_t>& neighbors) const {
    size_t at = neighbors.size();
    neighbors.resize(at + (*this)[vertex].degree);
    graph_.neighbors(vertex).for_each([&](int32_t neighbor) {
      prefetch(graph_.vertices + neighbor);
      neighbors[at++] = neighbor;
    });
  }

  // The first vertex of a color from `start` on, or kNobody if there is none or the budget ends.
  int32_t next_member(int32_t color, int32_t start, Budget& budget) {
    BitTree& groups = classes_[color].groups;
    for (size_t group = start / kGroup; (group = groups.next(group)) != BitTree::kNone; ++group) {
      if (!budget.spend(kGroup)) break;
      bool holds_any = false;
      for (size_t vertex = group * kGroup; vertex < std::min((group + 1) * kGroup, vertex_count_); ++vertex) {
        if (graph_.vertices[vertex].color() != color) continue;
        if (vertex >= static_cast<size_t>(start)) return static_cast<int32_t>(vertex);
        holds_any = true;
      }
      if (!holds_any) groups.erase(group);
    }
    return kNone;
  }

  // Fetches and returns the next members of a class: at most `maximum`, and as many as `budget` could read.
  std::vector<int32_t> fetch_members(int32_t color, int32_t start, size_t maximum, Budget budget) {
    std::vector<int32_t> members;
    for (; members.size() < maximum && (start = next_member(color, start, budget)) != kNone; ++start) {
      members.push_back(start);
      budget.spend((*this)[start].degree);
    }
    fetch(members);
    return members;
  }

  // Takes over from the kernels. The vertices that they left pending now have no color, and are returned.
  std::vector<Delta> begin(size_t vertex_count) {
    if (undo_log_.capacity() > 8 * undo_log_.size() + (1 << 18)) undo_log_ = std::vector<Delta>();
    undo_log_.clear();
    device_.collect(undo_log_);
    graph_ = device_.host_graph();
    vertex_count_ = vertex_count;
    from_kernels_ = undo_log_.size();
    std::vector<Delta> pending;
    for (Delta& delta : undo_log_) {
      if (delta.new_color < kNoColor) {
        (*this)[delta.vertex].set_color(delta.new_color = kNoColor);
        pending.push_back(delta);
      }
      reclassify(delta.vertex, delta.old_color, delta.new_color);
    }
    return pending;
  }

  void set(int32_t vertex, int32_t color) {
    undo_log_.push_back({vertex, (*this)[vertex].color(), color});
    write(vertex, color);
  }

  size_t mark() const { return undo_log_.size(); }
  void undo_to(size_t mark) {
    for (; undo_log_.size() > mark; undo_log_.pop_back()) write(undo_log_.back().vertex, undo_log_.back().old_color);
  }

  // Hands the colors back to the device. Returns every change of the batch, in order; the caller may reorder them.
  std::vector<Delta>& finish() {
    device_.publish(undo_log_.data() + from_kernels_, undo_log_.size() - from_kernels_);
    return undo_log_;
  }

 private:
  // A class knows the groups of consecutive ids that may hold a member. Joining sets a bit that is likely in the cache
  // and leaving costs nothing, where a list of members would cost two cache misses for each recoloring.
  static constexpr size_t kGroup = 16;
  struct Class {
    int64_t size = 0;
    BitTree groups;
  };

  void fetch(const int32_t* vertices, size_t count) {
    device_.fetch(vertices, count);
    graph_ = device_.host_graph();
  }

  void write(int32_t vertex, int32_t color) {
    reclassify(vertex, (*this)[vertex].color(), color);
    (*this)[vertex].set_color(color);
  }

  void reclassify(int32_t vertex, int32_t from, int32_t to) {
    if (to >= 0) {
      if (static_cast<size_t>(to) >= classes_.size()) classes_.resize(to + 1);
      classes_[to].groups.insert(vertex / kGroup);
      colors_in_use_ += classes_[to].size++ == 0;
      palette_ = std::max(palette_, to + 1);
    }
    if (from >= 0) colors_in_use_ -= --classes_[from].size == 0;
    colored_vertices_ += (to >= 0) - (from >= 0);
    while (palette_ && classes_[palette_ - 1].size == 0) --palette_;
  }

  Backend& device_;
  Graph graph_{};
  size_t vertex_count_ = 0;
  std::vector<Class> classes_;
  int32_t palette_ = 0;
  int64_t colors_in_use_ = 0;
  int64_t colored_vertices_ = 0;
  std::vector<Delta> undo_log_;
  size_t from_kernels_ = 0;
};

}  // namespace chroma
