// Moves the members to which a batch has given a claim to a better color, as heuristics/claim_finder.hpp defines that.
//
// It follows the colors that were given up in each group, so its cost follows the batch and not the overflow.
#pragma once

#include <vector>

#include "group_placement.hpp"

namespace chroma {

class GroupClaims {
 public:
  GroupClaims(GroupColoring& coloring, GroupSearch& search, GroupPlacement& placement)
      : coloring_(coloring), groups_(coloring.groups()), search_(search), placement_(placement) {}

  // The member is about to leave the group.
  void note_leaving(Membership leaving) {
    note_color(leaving.group, coloring_.color(leaving.member));
    note_relief(leaving.member);
  }

  // With its new constraints, the member may have to yield its color.
  void note_redeclared(const Redeclared& changed) {
    groups_.for_each(changed.vertex, [&](Id group) { note_color(group, coloring_.color(changed.vertex)); });
    note_relief(changed.vertex);
    if (changed.starts_anew) starting_.push_back(changed.vertex);
  }

  // The log has been emptied.
  void clear() {
    given_up_.clear();
    relieved_.clear();
    starting_.clear();
    read_ = 0;
  }

  // With `all`, every member counts as relieved.
  void grant(bool searches, bool all) {
    for (Id member = 0; all && static_cast<size_t>(member) < groups_.id_bound(); ++member) note_relief(member);
    sort_unique(relieved_);
    for (Id member : std::exchange(relieved_, {})) {
      if (!coloring_.overflows(member)) continue;
      placement_.enqueue(member);
      placement_.run(0, searches);
    }
    do {
      read_log();
      sort_unique(given_up_);
      for (uint64_t key : std::exchange(given_up_, {})) offer(static_cast<Id>(key >> 32), static_cast<int32_t>(key));
      return_to_starts();
    } while (read_ < coloring_.mark());
  }

 private:
  void note_relief(Id member) {
    if (coloring_.overflows(member)) relieved_.push_back(member);
  }

  void note_color(Id group, int32_t color) {
    int32_t cap = coloring_.constraints().policy.cap;
    if (color == kNoColor || !coloring_.overflow() || (cap && color >= cap)) return;
    given_up_.push_back(uint64_t(group) << 32 | uint32_t(color));
  }

  void read_log() {
    for (Constraints constraints = coloring_.constraints(); read_ < coloring_.mark(); ++read_) {
      Delta delta = coloring_.log()[read_];
      int32_t start = constraints.start(delta.vertex);
      if (start != kNoColor && (delta.old_color == start || delta.old_color == kNoColor))
        starting_.push_back(delta.vertex);
      if (coloring_.overflow()) groups_.for_each(delta.vertex, [&](Id group) { note_color(group, delta.old_color); });
    }
  }

  // Offers a color to the members of a group that overflow, until it has a holder that yields to none of them.
  void offer(Id group, int32_t color) {
    Constraints constraints = coloring_.constraints();
    auto is_open = [&](bool to_listed) {
      Id holder = coloring_.holders().holder(group, color);
      return holder == kNoId || (to_listed && constraints.yields(holder, color, true));
    };
    for (bool is_listed : {true, false}) {
      for (Id member = kNoId;
           is_open(is_listed) && (member = coloring_.next_overflowed(group, is_listed, member + 1)) != kNoId;) {
        if (!constraints.mask(member).has(color)) continue;
        if (search_.is_free(member, color)) {
          coloring_.set(member, color);
        } else if (placement_.color_to_seize(member) != kNoColor) {
          placement_.enqueue(member);
          placement_.run(0, false);
        }
      }
    }
  }

  void return_to_starts() {
    Constraints constraints = coloring_.constraints();
    sort_unique(starting_);
    for (Id member : starting_) {
      int32_t start = constraints.start(member), color = coloring_.color(member);
      if (color == kNoColor || color == start || !constraints.mask(member).has(start)) continue;
      if (search_.is_free(member, start)) coloring_.set(member, start);
    }
  }

  GroupColoring& coloring_;
  const GroupStore& groups_;
  GroupSearch& search_;
  GroupPlacement& placement_;
  std::vector<uint64_t> given_up_;  // a group in the high half, and a color in the low
  std::vector<Id> relieved_, starting_;
  size_t read_ = 0;  // of the log
};

}  // namespace chroma
