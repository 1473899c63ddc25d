// What the host knows of the coloring: the size of each class, where its members may be, which vertices overflow, and
// this batch's changes.
//
// It holds no vertex's color, and leaves out ghosts. It follows the deltas that the kernels report, so its cost in a
// batch is theirs.
#pragma once

#include <algorithm>
#include <vector>

#include "../device.hpp"
#include "../prefetch.hpp"
#include "../radix_sort.hpp"
#include "bit_tree.hpp"
#include "graph_access.hpp"

namespace chroma {

class HostColoring {
 public:
  static constexpr int32_t kGroup = FindMembers::kGroup;

  explicit HostColoring(Backend& backend) : backend_(backend) {}

  int32_t palette() const { return palette_; }
  int64_t colors_in_use() const { return colors_in_use_; }
  int64_t colored_vertices() const { return colored_vertices_; }
  int64_t class_size(int32_t color) const { return classes_[color].size; }

  // Whether the graph was empty before the batch that `begin` took over.
  bool is_first_load() const { return is_first_load_; }

  int64_t overflow() const { return overflow_; }
  bool overflows(int32_t vertex) const { return overflowed_.contains(vertex); }

  int32_t first_unused() const {
    int32_t color = 0;
    while (color < palette_ && classes_[color].size) ++color;
    return color;
  }

  std::vector<int32_t> overflowed() const {
    std::vector<int32_t> vertices;
    for (size_t at = overflowed_.next(0); at != BitTree::kNone; at = overflowed_.next(at + 1)) {
      vertices.push_back(static_cast<int32_t>(at));
    }
    return vertices;
  }

  // Notes whether a vertex overflows with this color. Whoever changes its constraints must call it.
  void check_overflow(int32_t vertex, int32_t color) {
    bool now = backend_.constraints().view().overflows(vertex, color);
    if (now == overflows(vertex)) return;
    now ? overflowed_.insert(vertex) : overflowed_.erase(vertex);
    overflow_ += now ? 1 : -1;
  }

  // Members of some classes, in order, as (vertex, color).
  struct ClassMembers {
    std::vector<Item> items;
    size_t groups = 0;               // of consecutive ids, that they are in
    Item next{kNoVertex, kNoColor};  // where to go on; kNoVertex once there are no more
  };

  // The members in the first `count` groups that hold any. Each range is (first id, color). Groups that have emptied
  // cost a look but do not count, so the result does not depend on what a restored graph no longer knows.
  ClassMembers find_members(const std::vector<Item>& ranges, size_t count) {
    ClassMembers members;
    auto range = ranges.begin();
    for (size_t start = range == ranges.end() ? 0 : range->vertex / kGroup, most = 2 * count + 16;; most *= 2) {
      std::vector<Item> groups;
      while (range != ranges.end() && groups.size() < most) {
        size_t group = range->other < palette_ ? classes_[range->other].groups.next(start) : BitTree::kNone;
        if (group != BitTree::kNone) groups.push_back({static_cast<int32_t>(group * kGroup), range->other});
        start = group != BitTree::kNone ? group + 1 : ++range == ranges.end() ? 0 : range->vertex / kGroup;
      }
      const uint32_t* found = look_into(groups);
      for (size_t at = 0; at < groups.size(); ++at) {
        auto [first, color] = groups[at];
        if (!found[at]) classes_[color].groups.erase(first / kGroup);
        if (!found[at] || members.next.vertex != kNoVertex) continue;
        if (members.groups == count) members.next = groups[at];
        if (members.groups == count) continue;
        ++members.groups;
        for (uint32_t bits = found[at]; bits; bits &= bits - 1)
          members.items.push_back({first + lowest_bit(bits), color});
      }
      if (members.next.vertex != kNoVertex || range == ranges.end()) return members;
    }
  }

  // The lowest vertex of the highest color. The graph must not be empty.
  int32_t first_of_top_class() { return find_members({{0, palette_ - 1}}, 1).items[0].vertex; }

  // The batch's changes, each vertex's in order. The caller may reorder them once the batch is over.
  std::vector<Delta>& log() { return undo_log_; }

  void clear_log() {
    if (undo_log_.capacity() > 8 * undo_log_.size() + (1 << 18)) undo_log_ = std::vector<Delta>();
    undo_log_.clear();
  }

  // Takes over from the list kernels. Returns the vertices that they left pending, which count as having no color.
  std::vector<Delta> begin(Device& device) {
    is_first_load_ = palette_ == 0;
    clear_log();
    device.collect(undo_log_);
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

  // Notes a vertex that has come with its color, which is no change.
  void count_in(int32_t vertex, int32_t color) {
    reclassify(vertex, kNoColor, color);
    check_overflow(vertex, color);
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
    keep_first_of_each(colors);
    backend_.set_colors(colors);
    for (size_t at = 0; can_overflow() && at < colors.size(); ++at) check_overflow(colors[at].vertex, colors[at].other);
  }

 private:
  // A class knows the groups of consecutive ids that may hold a member. Joining sets a bit that is likely in the cache
  // and leaving costs nothing, where a list of members would cost two cache misses for each recoloring.
  struct ColorClass {
    int64_t size = 0;
    BitTree groups;
  };

  bool can_overflow() const { return backend_.constraints().policy().cap || backend_.constraints().constrains_any(); }

  // A bit for each member of each group, in one round trip.
  const uint32_t* look_into(const std::vector<Item>& groups) {
    if (groups.empty()) return nullptr;
    Executor& executor = backend_.executor();
    std::copy(groups.begin(), groups.end(), groups_.fit_transfer(executor, groups.size()));
    uint32_t* found = found_.fit_transfer(executor, groups.size());
    backend_.run(groups.size(), FindMembers{groups_.data(), found, backend_.vertex_count()});
    executor.wait();
    return found;
  }

  void reclassify(const Delta* deltas, size_t count) {
    auto ahead = [&](size_t at) {
      size_t color = static_cast<size_t>(deltas[at].new_color);
      if (color < classes_.size()) prefetch(classes_[color].groups.word_of(deltas[at].vertex / kGroup));
    };
    for_each_prefetched(count, ahead,
                        [&](size_t at) { reclassify(deltas[at].vertex, deltas[at].old_color, deltas[at].new_color); });
    if (!can_overflow()) return;
    for (size_t at = 0; at < count; ++at) check_overflow(deltas[at].vertex, deltas[at].new_color);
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
  std::vector<ColorClass> classes_;
  int32_t palette_ = 0;
  bool is_first_load_ = false;
  int64_t colors_in_use_ = 0;
  int64_t colored_vertices_ = 0;
  BitTree overflowed_;
  int64_t overflow_ = 0;
  std::vector<Delta> undo_log_;
  PinnedArray<Item> groups_;
  PinnedArray<uint32_t> found_;
};

}  // namespace chroma
