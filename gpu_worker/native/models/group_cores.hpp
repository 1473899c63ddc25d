// What a Rebuild asks of a model: its core, and to take over the core's new colors.
#pragma once

#include <algorithm>
#include <memory>
#include <queue>
#include <vector>

#include "group_core.hpp"
#include "group_placement.hpp"

namespace chroma {

// A core is costly to expand, so one serves for its own k and all above.
class GroupCores {
 public:
  GroupCores(std::shared_ptr<GroupCore> core, GroupColoring& coloring, GroupSearch& search, GroupPlacement& placement)
      : core_(std::move(core)), coloring_(coloring), search_(search), placement_(placement) {}

  int32_t palette() const { return coloring_.palette(); }
  Constraints constraints() const { return coloring_.constraints(); }
  std::shared_ptr<GroupCore> fetch(int32_t k) const { return k >= core_->k() ? core_ : nullptr; }

  // Gives the core these colors. A member without one overflows, and keeps its color if it did so before.
  void apply(GroupCore& core, const std::vector<int32_t>& colors, int32_t palette) {
    const std::vector<PeeledVertex>& members = core.vertices();
    std::vector<Item> moves;
    for (size_t at = 0; at < members.size(); ++at) {
      auto [member, old_color, degree] = members[at];
      if (colors[at] == old_color || (colors[at] == kNoColor && old_color >= palette)) continue;
      colors[at] == kNoColor ? placement_.enqueue(member) : moves.push_back({member, colors[at]});
      coloring_.set(member, kNoColor);
    }
    for (int32_t color = palette; color < coloring_.palette(); ++color) {
      for (Id member = kNoId; (member = coloring_.next_of_class(color, member + 1)) != kNoId;) {
        if (core.wave(member) != kNeverPeeled) evict(member);
      }
    }
    for (Item move : moves) seize(move.vertex, move.other);
    put_back(palette);
    placement_.run(0, false);
  }

 private:
  void evict(Id member) {
    coloring_.set(member, kNoColor);
    waiting_.push({core_->wave(member), member});
  }

  void seize(Id member, int32_t color) {
    for (Id holder : search_.holders(member, color)) evict(holder);
    coloring_.set(member, color);
  }

  // The last wave goes first. A member conflicts with fewer than k of its own wave and later ones, so it has a color
  // that is free, or held only by earlier waves.
  void put_back(int32_t palette) {
    while (!waiting_.empty()) {
      auto [wave, member] = waiting_.top();
      waiting_.pop();
      int32_t color = search_.lowest_free(member, {nullptr, 0, palette});
      if (color == kNoColor) {
        for (color = 0; is_held_from(wave, member, color);) ++color;
      }
      seize(member, color);
    }
  }

  bool is_held_from(int32_t wave, Id member, int32_t color) {
    std::vector<Id> holders = search_.holders(member, color);
    return std::any_of(holders.begin(), holders.end(), [&](Id holder) { return core_->wave(holder) >= wave; });
  }

  std::shared_ptr<GroupCore> core_;
  GroupColoring& coloring_;
  GroupSearch& search_;
  GroupPlacement& placement_;
  std::priority_queue<std::pair<int32_t, Id>> waiting_;  // (wave, member)
};

}  // namespace chroma
