// What the host knows of the coloring: the size of each class, where its members may be, and this batch's changes.
//
// It holds no vertex's color. It follows the deltas that the kernels report, so its cost in a batch is theirs.
#pragma once

#include <algorithm>
#include <vector>

#include "../backend.hpp"
#include "../prefetch.hpp"
#include "../radix_sort.hpp"
#include "bit_tree.hpp"

namespace chroma {

class HostColoring {
 public:
  static constexpr int32_t kNone = -1;
  static constexpr int32_t kGroup = FindMembers::kGroup;

  explicit HostColoring(Backend& backend) : backend_(backend) {}

  int32_t palette() const { return palette_; }
  int64_t colors_in_use() const { return colors_in_use_; }
  int64_t colored_vertices() const { return colored_vertices_; }
  int64_t class_size(int32_t color) const { return classes_[color].size; }
  size_t vertex_count() const { return vertex_count_; }

  // Appends the groups of ids that may hold a member of the class, from `start` on, as (first id, color), until there
  // are `count`. Returns the id to go on from, or kNone at the end of the class.
  int32_t append_groups(int32_t color, int32_t start, size_t count, std::vector<Item>& groups) const {
    for (size_t group = start / kGroup; (group = classes_[color].groups.next(group)) != BitTree::kNone; ++group) {
      if (groups.size() >= count) return static_cast<int32_t>(group * kGroup);
      groups.push_back({static_cast<int32_t>(group * kGroup), color});
    }
    return kNone;
  }

  // The members of those groups, in order, as (vertex, color). It takes one round trip.
  std::vector<Item> find_members(const std::vector<Item>& groups) {
    if (groups.empty()) return {};
    Executor& executor = backend_.executor();
    std::copy(groups.begin(), groups.end(), groups_.fit_transfer(executor, groups.size()));
    uint32_t* found = found_.fit_transfer(executor, groups.size());
    backend_.run(groups.size(), FindMembers{groups_.data(), found, vertex_count_});
    executor.wait();

    std::vector<Item> members;
    for (size_t at = 0; at < groups.size(); ++at) {
      auto [first, color] = groups[at];
      if (!found[at]) classes_[color].groups.erase(first / kGroup);
      for (uint32_t bits = found[at]; bits; bits &= bits - 1) members.push_back({first + lowest_bit(bits), color});
    }
    return members;
  }

  // The lowest vertex of the highest color. The graph must not be empty.
  int32_t first_of_top_class() {
    for (size_t count = 16;; count *= 4) {
      std::vector<Item> groups;
      append_groups(palette_ - 1, 0, count, groups);
      if (std::vector<Item> members = find_members(groups); !members.empty()) return members[0].vertex;
    }
  }

  // Takes over from the list kernels. Returns the vertices that they left pending, which count as having no color.
  std::vector<Delta> begin(size_t vertex_count) {
    if (undo_log_.capacity() > 8 * undo_log_.size() + (1 << 18)) undo_log_ = std::vector<Delta>();
    undo_log_.clear();
    backend_.collect(undo_log_);
    vertex_count_ = vertex_count;
    collected_ = undo_log_.size();

    std::vector<Delta> pending;
    for (Delta& delta : undo_log_) {
      if (delta.new_color >= kNoColor) continue;
      delta.new_color = kNoColor;
      pending.push_back(delta);
    }
    reclassify(undo_log_.data(), undo_log_.size());
    return pending;
  }

  // Notes changes that a kernel has made.
  void record(const Delta* deltas, size_t count) {
    undo_log_.insert(undo_log_.end(), deltas, deltas + count);
    reclassify(deltas, count);
  }

  // Makes changes, to distinct vertices.
  void apply(const std::vector<Delta>& deltas) {
    record(deltas.data(), deltas.size());
    std::vector<Item> colors;
    for (const Delta& delta : deltas) colors.push_back({delta.vertex, delta.new_color});
    backend_.set_colors(colors);
  }

  size_t mark() const { return undo_log_.size(); }

  void undo_to(size_t mark) {
    std::vector<Item> colors;
    for (size_t at = mark; at < undo_log_.size(); ++at)
      colors.push_back({undo_log_[at].vertex, undo_log_[at].old_color});
    for (; undo_log_.size() > mark; undo_log_.pop_back()) {
      reclassify(undo_log_.back().vertex, undo_log_.back().new_color, undo_log_.back().old_color);
    }
    // Of a vertex that moved several times, the first move has its color.
    radix_sort(colors, [](Item item) { return item.vertex; });
    colors.erase(std::unique(colors.begin(), colors.end(), [](Item a, Item b) { return a.vertex == b.vertex; }),
                 colors.end());
    backend_.set_colors(colors);
  }

  // Ends the batch. Returns all its changes, each vertex's in order; the caller may reorder them.
  std::vector<Delta>& finish() {
    backend_.finish(undo_log_.data() + collected_, undo_log_.size() - collected_);
    return undo_log_;
  }

 private:
  // A class knows the groups of consecutive ids that may hold a member. Joining sets a bit that is likely in the cache
  // and leaving costs nothing, where a list of members would cost two cache misses for each recoloring.
  struct ColorClass {
    int64_t size = 0;
    BitTree groups;
  };

  void reclassify(const Delta* deltas, size_t count) {
    auto ahead = [&](size_t at) {
      size_t color = static_cast<size_t>(deltas[at].new_color);
      if (color < classes_.size()) prefetch(classes_[color].groups.word_of(deltas[at].vertex / kGroup));
    };
    for_each_prefetched(count, ahead,
                        [&](size_t at) { reclassify(deltas[at].vertex, deltas[at].old_color, deltas[at].new_color); });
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

  Backend& backend_;
  size_t vertex_count_ = 0;
  std::vector<ColorClass> classes_;
  int32_t palette_ = 0;
  int64_t colors_in_use_ = 0;
  int64_t colored_vertices_ = 0;
  std::vector<Delta> undo_log_;
  size_t collected_ = 0;  // the changes of the list kernels, with which the log begins
  PinnedArray<Item> groups_;
  PinnedArray<uint32_t> found_;
};

}  // namespace chroma
