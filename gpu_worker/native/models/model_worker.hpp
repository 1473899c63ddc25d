// The worker of the shared, distance-2 and edge models. It runs on one thread of the CPU.
#pragma once

#include <optional>
#include <tuple>
#include <vector>

#include "../heuristics/heuristics.hpp"
#include "../worker.hpp"
#include "group_access.hpp"

namespace chroma {

class ModelWorker final : public GraphWorker {
 public:
  ModelWorker(Model model, VertexDictionary& dictionary, AlgorithmOptions algorithm)
      : algorithm_(algorithm), groups_(model, dictionary) {
    constraints_.follow(policy_);
  }

  void redeclare(const std::vector<Redeclared>& ids, const Declarations& declarations) override {
    cover(ids.back().vertex + size_t{1});
    for (const Redeclared& changed : ids) {
      const Declarations::Declaration* declaration = declarations.find(changed.vertex);
      bool is_plain_vertex = groups_.is_vertex(changed.vertex) && declaration && !declaration->is_constrained();
      require(!declaration || groups_.is_member(changed.vertex) || is_plain_vertex,
              "an insert_vertex names what this model does not color");
      constraints_.assign(changed.vertex, declaration);
      coloring_.check_overflow(changed.vertex);
      touched_.push_back(changed.vertex);
      if (groups_.is_member(changed.vertex)) access_.claims().note_redeclared(changed);
    }
    constraints_.take_edits();
  }

  void apply(const Changes& pairs, ColoredBatches& out) override {
    int32_t palette = coloring_.palette();
    bool has_constrained_members = constraints_.constrains_any();
    policy_.first_unused = has_constrained_members ? first_unused() : kNoLimit;
    // 1. Members leave and join groups. Of two that then share a color, one loses it.
    int64_t redeclared = static_cast<int64_t>(touched_.size());
    GroupChanges changes = translate(pairs);
    for_each_with_color(changes.left, [&](Membership leaving) {
      access_.claims().note_leaving(leaving);
      coloring_.leave(leaving.member, leaving.group);
    });
    int64_t deletes = weight_of(changes.left);
    regroup(changes);
    join(changes.joined);
    fit_holders(changes);
    for (Id id : touched_) {
      if (!exists(id)) {
        coloring_.set(id, kNoColor);
      } else if (coloring_.color(id) == kNoColor) {
        access_.placement().enqueue(id);
      }
    }
    // 2. Those without a color get one.
    int64_t weight = redeclared + deletes + weight_of(changes.joined);
    search_account_.earn(weight);
    if (palette == 0) access_.work_at(kEfforts[0], weight);  // the heuristics go on from there
    access_.placement().run(palette);
    if (groups_.model() == Model::kEdge && !algorithm_.max_colors) keep_to_vizing_bound();
    // 3. The lower bound, the claims, and fewer colors.
    bound_.repair(changes.left);
    int64_t overflow = heuristics_.run(
        {weight, deletes, groups_.total_weight(), palette == 0, kNoVertex, has_constrained_members, redeclared > 0});

    out.append_deltas(coloring_.log());
    out.append_stats(
        {vertices_, groups_.pairs(), coloring_.colors_in_use(), coloring_.palette(), bound_.size(), overflow});
    forget_batch();
  }

  std::optional<std::vector<Id>> unused_ids(const std::vector<Id>& created) override {
    std::vector<Id> ids = std::exchange(touched_, {});
    ids.insert(ids.end(), created.begin(), created.end());
    auto is_in_use = [&](Id id) { return static_cast<size_t>(id) < vertex_count() && this->is_in_use(id); };
    ids.erase(std::remove_if(ids.begin(), ids.end(), is_in_use), ids.end());
    return ids;
  }

  const uint32_t* find_edges(const std::vector<Item>& pairs) override { return groups_.find_pairs(pairs); }
  std::vector<Item> edges_of(const std::vector<Id>& ids) override { return groups_.pairs_of(ids); }

  const VertexInfo* read_vertices(const std::vector<Id>& ids) override {
    infos_.clear();
    for (Id id : ids) infos_.push_back({groups_.degree(id), coloring_.color(id)});
    return infos_.data();
  }

  std::vector<Id> clique() override { return bound_.members(); }
  std::vector<Id> witness() override { return bound_.witness(); }
  bool colors_every_id() const override { return groups_.model() == Model::kDistance2; }
  size_t vertex_count() const override { return groups_.id_bound(); }
  size_t graph_bytes() const override { return groups_.bytes() + coloring_.bytes() + constraints_.bytes(); }

  void cover(size_t count) override {
    groups_.cover(count);
    coloring_.cover();
    is_counted_.resize(vertex_count());
  }

  void update(const Changes& pairs) override {
    GroupChanges changes = translate(pairs);
    regroup(changes);
    fit_holders(changes);
    for (size_t id : touched_) {
      if (id < stored_colors_.size() && !is_in_use(static_cast<Id>(id))) stored_colors_[id] = kNoColor;
    }
    forget_batch();
  }

  void set_colors(const std::vector<Item>& colors) override {
    stored_colors_.resize(vertex_count(), kNoColor);
    for (auto [id, color] : colors) stored_colors_[id] = color;
  }

  void finish_restore(std::vector<Id> clique) override {
    stored_colors_.resize(vertex_count(), kNoColor);
    for (Id id = 0; static_cast<size_t>(id) < vertex_count(); ++id) {
      if (!exists(id)) continue;
      bool is_proper = stored_colors_[id] != kNoColor;
      groups_.for_each(
          id, [&](Id group) { is_proper = is_proper && !coloring_.holders().is_taken(group, stored_colors_[id]); });
      require(is_proper, "the coloring is not proper");
      coloring_.set(id, stored_colors_[id]);
    }
    stored_colors_ = std::vector<int32_t>();
    touched_.clear();
    forget_batch();
    bound_.adopt(std::move(clique));
    heuristics_.adopt();
  }

  void archive(CounterArchive& archive) override {
    search_account_.archive(archive);
    heuristics_.archive(archive, static_cast<int64_t>(vertex_count()));
    heuristics_.archive_constraints(archive);
  }

 private:
  static constexpr size_t kMaxPrefetched = 1 << 12;

  // A member has joined a group in which its color is taken.
  struct ColorClash {
    Id group;
    int32_t color;
    Id member;
  };

  bool is_in_use(Id id) const { return groups_.degree(id) || constraints_.view().is_declared(id); }

  // Whether the id needs a color. An edge's constraints do not make the edge.
  bool exists(Id id) const {
    return (groups_.model() == Model::kEdge ? groups_.degree(id) != 0 : is_in_use(id)) && groups_.is_member(id);
  }

  int32_t first_unused() const {
    const std::vector<int64_t>& sizes = coloring_.class_sizes();
    return static_cast<int32_t>(std::find(sizes.begin(), sizes.end(), 0) - sizes.begin());
  }

  // A change counts for the conflicts that it makes or ends, up to a point, and earns the heuristics that much work.
  int64_t weight_of(const std::vector<Membership>& changes) const {
    int64_t weight = 0;
    for (Membership change : changes) weight += groups_.weight(change.group);
    return weight;
  }

  GroupChanges translate(const Changes& pairs) {
    GroupChanges changes = groups_.translate(pairs);
    cover(vertex_count());
    return changes;
  }

  void regroup(const GroupChanges& changes) {
    groups_.apply(changes);
    for (const std::vector<Membership>* list : {&changes.left, &changes.joined}) {
      for (Membership change : *list) touched_.insert(touched_.end(), {change.member, change.group});
    }
    sort_unique(touched_);
    for (Id id : touched_) {
      bool counts = is_in_use(id) && groups_.is_vertex(id);
      vertices_ += counts - is_counted_[id];
      is_counted_[id] = counts;
    }
  }

  template <class Visit>
  void for_each_with_color(const std::vector<Membership>& changes, Visit visit) {
    for_each_prefetched(
        changes.size(), [&](size_t at) { coloring_.prefetch_color(changes[at].member); },
        [&](size_t at) {
          coloring_.holders().prefetch_holder(changes[at].group, std::max(coloring_.color(changes[at].member), 0));
        },
        [&](size_t at) {
          if (coloring_.color(changes[at].member) != kNoColor) visit(changes[at]);
        });
  }

  void join(const std::vector<Membership>& joined) {
    std::vector<ColorClash> clashes;
    for_each_with_color(joined, [&](Membership joining) {
      int32_t color = coloring_.color(joining.member);
      if (!coloring_.holders().is_taken(joining.group, color)) return coloring_.enter(joining.member, joining.group);
      clashes.push_back({joining.group, color, joining.member});
    });
    radix_sort(clashes, [](ColorClash clash) { return uint64_t(clash.color) << 31 | clash.group; });
    prefetch_rivals(clashes);
    std::vector<Membership> winners;
    std::vector<Id> rivals;
    for (auto first = clashes.begin(), last = first; first != clashes.end(); first = last) {
      rivals.clear();
      for (; last != clashes.end() && last->group == first->group && last->color == first->color; ++last) {
        if (coloring_.color(last->member) != kNoColor) rivals.push_back(last->member);
      }
      coloring_.holders().for_each_holder(first->group, first->color, [&](Id holder) { rivals.push_back(holder); });
      if (!rivals.empty()) winners.push_back({settle(rivals, first->color), first->group});
    }
    for_each_with_color(winners, [&](Membership winner) { coloring_.enter(winner.member, winner.group); });
  }

  // Each pass reads what the one before has fetched, so that the cache misses of many clashes overlap.
  void prefetch_rivals(const std::vector<ColorClash>& clashes) const {
    if (clashes.size() > kMaxPrefetched) return;
    auto for_each_small = [&](auto visit) {
      for (ColorClash clash : clashes) {
        if (groups_.size(clash.group) <= kLineSlots)
          groups_.for_each(clash.group, [&](Id member) { visit(member, clash.color); });
      }
    };
    for (ColorClash clash : clashes) groups_.prefetch_row(clash.group);
    for_each_small([&](Id member, int32_t) { coloring_.prefetch_color(member); });
    for_each_small([&](Id member, int32_t color) {
      if (coloring_.color(member) == color) groups_.prefetch_size(member);
    });
    for_each_small([&](Id member, int32_t color) {
      if (coloring_.color(member) == color) groups_.prefetch_row(member);
    });
  }

  // The highest tenure keeps the color, and then the member of the most groups, which is the hardest to move.
  Id settle(std::vector<Id>& rivals, int32_t color) {
    auto rank = [&](Id member) {
      return std::tuple(constraints_.view().tenure(member, color), groups_.size(member), -member);
    };
    std::sort(rivals.begin(), rivals.end(), [&](Id one, Id other) { return rank(one) > rank(other); });
    rivals.erase(std::unique(rivals.begin(), rivals.end()), rivals.end());
    for (size_t at = 1; at < rivals.size(); ++at) access_.placement().enqueue(rivals[at]);
    return rivals[0];
  }

  void fit_holders(const GroupChanges& changes) {
    for (const std::vector<Membership>* list : {&changes.left, &changes.joined}) {
      for (Membership change : *list) coloring_.fit(change.group);
    }
  }

  // Gives back the colors above the highest degree + 1 at once. Only constraints can stand in the way.
  void keep_to_vizing_bound() {
    int32_t limit = groups_.largest_size() + 1;
    while (coloring_.palette() > limit) {
      if (!access_.placement().lower(coloring_.next_of_class(coloring_.palette() - 1, 0), limit, 0)) return;
    }
  }

  void forget_batch() {
    coloring_.clear_log();
    access_.claims().clear();
  }

  AlgorithmOptions algorithm_;
  Effort effort_ = GroupAccess::for_groups(kEfforts[algorithm_.effort]);
  ColorPolicy policy_ = algorithm_.policy();
  ConstraintTable constraints_;
  GroupStore groups_;
  GroupColoring coloring_{groups_, constraints_};
  GroupBound bound_{coloring_};
  Account search_account_{effort_.search};
  GroupAccess access_{groups_, coloring_, bound_, search_account_, effort_};
  Heuristics heuristics_{access_, bound_, algorithm_, effort_};

  std::vector<Id> touched_;  // by the batch under way, until `unused_ids`
  std::vector<bool> is_counted_;
  int64_t vertices_ = 0;
  std::vector<int32_t> stored_colors_;  // while the worker is filled, when they need not be proper
  std::vector<VertexInfo> infos_;
};

}  // namespace chroma
