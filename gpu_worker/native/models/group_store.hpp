// The groups of a model: sets of *members*, which must all differ in color.
//
//   model       a member   a group
//   shared      a task     the holders of a resource
//   distance-2  a vertex   a vertex with its neighbors
//   edge        an edge    the edges of a vertex
//
// Both are ids of the pool's dictionary, under the names of schemas/models.py. The graph store holds which member is in
// which group, so a group takes memory by its size, and is never expanded into pairs.
#pragma once

#include <string>
#include <vector>

#include "../cpu/cpu_device.hpp"
#include "../pool/vertex_dictionary.hpp"

namespace chroma {

enum class Model { kDistance2, kShared, kEdge };

// A look into a group misses the cache, so it counts as this many neighbors read.
constexpr int64_t kWorkPerGroup = 4;

struct Membership {
  Id member;
  Id group;
};

// What a batch does to the groups.
struct GroupChanges {
  std::vector<Membership> left, joined;
};

class GroupStore {
 public:
  GroupStore(Model model, VertexDictionary& dictionary) : model_(model), dictionary_(dictionary) { cover(0); }

  Model model() const { return model_; }
  Executor& executor() { return store_.executor(); }
  size_t id_bound() const { return store_.vertex_count(); }
  size_t bytes() const { return store_.bytes(); }
  int64_t pairs() { return store_.edges() / (model_ == Model::kEdge ? 2 : 1); }
  int32_t largest_size() const { return static_cast<int32_t>(groups_of_size_.size()) - 1; }
  // About the edges that the groups would expand to, if none had more than kMaxWeight members.
  int64_t total_weight() const { return total_weight_ / 2; }
  int64_t weight(Id group) const { return std::clamp<int64_t>(size(group), 1, kMaxWeight); }

  // Whether the id is of the kind that gets a color, and of the kind that a batch's `vertices` counts.
  bool is_member(Id id) const {
    if (model_ == Model::kDistance2) return true;
    std::string_view name = dictionary_.name(id);
    return model_ == Model::kShared ? name.substr(0, 2) == "L:" : name.find('\0') != name.npos;
  }
  bool is_vertex(Id id) const { return is_member(id) != (model_ == Model::kEdge); }

  uint32_t degree(Id id) const { return graph_.vertices[id].degree; }
  // The members of a group, or the groups of a member.
  uint32_t size(Id id) const { return degree(id) + (model_ == Model::kDistance2); }
  void prefetch_size(Id id) const { prefetch(&graph_.vertices[id]); }
  void prefetch_row(Id id) const { prefetch(graph_.neighbors(id).slots()); }

  // Visits them, in an order on which no result may depend.
  template <class Visit>
  void for_each(Id id, Visit&& visit) const {
    if (model_ == Model::kDistance2) visit(id);
    graph_.neighbors(id).for_each(visit);
  }

  bool contains(Id group, Id member) const {
    return (model_ == Model::kDistance2 && group == member) || graph_.has_edge(member, group);
  }

  bool share_a_group(Id one, Id other) const {
    if (size(one) > size(other)) std::swap(one, other);
    bool is_shared = false;
    for_each(one, [&](Id group) { is_shared = is_shared || contains(group, other); });
    return is_shared;
  }

  // The members that share a group with this one. One that shares several counts as often.
  int64_t conflicts(Id member) const {
    int64_t count = 0;
    for_each(member, [&](Id group) { count += size(group) - 1; });
    return count;
  }

  // In the edge model: the end of an edge that is not `end`.
  Id other_end(Id edge, Id end) const {
    Id other = kNoId;
    for_each(edge, [&](Id group) { other = group == end ? other : group; });
    return other;
  }

  void cover(size_t count) {
    store_.load({}, std::max(count, id_bound()), false);
    graph_ = store_.graph();
  }

  // The next two are the questions of an EdgeStore, about the pairs as they were given.
  const uint32_t* find_pairs(const std::vector<Item>& pairs) {
    if (model_ != Model::kEdge) return store_.find_edges(pairs);
    found_.clear();
    for (Id edge : edges_between(pairs, false))
      found_.push_back(static_cast<size_t>(edge) < id_bound() && degree(edge));
    return found_.data();
  }

  std::vector<Item> pairs_of(const std::vector<Id>& ids) const {
    std::vector<Item> pairs;
    for (Id id : ids) {
      if (static_cast<size_t>(id) >= id_bound() || (model_ == Model::kEdge && is_member(id))) continue;
      graph_.neighbors(id).for_each(
          [&](Id other) { pairs.push_back({id, model_ == Model::kEdge ? other_end(other, id) : other}); });
    }
    return pairs;
  }

  // What these changes to the pairs will do. It covers their ids, and gives each new edge of the edge model one.
  GroupChanges translate(const Changes& changes) {
    std::vector<Key> sorted(changes.size);
    for (size_t at = 0; at < changes.size; ++at) {
      sorted[at] = edge_key(changes.src[at], changes.dst[at]) | changes.insert[at];
    }
    radix_sort(sorted);  // as they come in any order
    std::vector<Item> pairs;
    for (Key key : sorted) pairs.push_back({lower_of(key), higher_of(key)});
    std::vector<Id> edges = model_ == Model::kEdge ? edges_between(pairs, true) : std::vector<Id>();

    GroupChanges translated;
    Id highest = edges.empty() ? kNoId : *std::max_element(edges.begin(), edges.end());
    for (size_t at = 0; at < pairs.size(); ++at) {
      auto [lower, higher] = pairs[at];
      highest = std::max(highest, higher);
      std::vector<Membership>& list = sorted[at] & 1 ? translated.joined : translated.left;
      if (model_ == Model::kDistance2) {
        list.insert(list.end(), {{lower, higher}, {higher, lower}});
      } else if (model_ == Model::kEdge) {
        require(!is_member(lower) && !is_member(higher), "in the edge model, an id cannot hold a zero byte");
        list.insert(list.end(), {{edges[at], lower}, {edges[at], higher}});
      } else {
        require(is_member(lower) != is_member(higher), "in the shared model, a pair must be a task and a resource");
        list.push_back(is_member(lower) ? Membership{lower, higher} : Membership{higher, lower});
      }
    }
    cover(highest + 1);
    return translated;
  }

  void apply(const GroupChanges& changes) {
    std::vector<Id> members, groups, touched;
    std::vector<uint8_t> inserts;
    for (const std::vector<Membership>* list : {&changes.left, &changes.joined}) {
      for (auto [member, group] : *list) {
        touched.push_back(group);
        if (model_ == Model::kDistance2 && member > group) continue;  // the store adds the other direction
        members.push_back(member);
        groups.push_back(group);
        inserts.push_back(list == &changes.joined);
      }
    }
    sort_unique(touched);
    count_sizes(touched, -1);
    store_.load({members.data(), groups.data(), inserts.data(), inserts.size()}, id_bound(), false);
    store_.update();
    graph_ = store_.graph();
    count_sizes(touched, 1);
    while (groups_of_size_.size() > 1 && groups_of_size_.back() == 0) groups_of_size_.pop_back();
  }

  // The members of the largest group. It looks at every id.
  std::vector<Id> largest() const {
    std::vector<Id> members;
    for (Id id = 0; members.empty() && static_cast<size_t>(id) < id_bound(); ++id) {
      bool is_largest = degree(id) && static_cast<int32_t>(size(id)) == largest_size();
      if (!is_largest || (model_ != Model::kDistance2 && is_member(id))) continue;
      for_each(id, [&](Id member) { members.push_back(member); });
    }
    radix_sort(members);
    return members;
  }

 private:
  static constexpr int64_t kMaxWeight = 64;

  std::vector<Id> edges_between(const std::vector<Item>& pairs, bool creates) {
    std::string text;
    std::vector<size_t> starts{0};
    for (Item pair : pairs) {
      std::string_view one = dictionary_.name(pair.vertex), other = dictionary_.name(pair.other);
      text.append(std::min(one, other)).append(1, '\0').append(std::max(one, other));
      starts.push_back(text.size());
    }
    std::vector<Id> edges(pairs.size());
    auto query = [&](size_t at) {
      return NameQuery{{&text[starts[at]], starts[at + 1] - starts[at]}, text.size() - starts[at], creates};
    };
    dictionary_.look_up(pairs.size(), query, [&](size_t at, Id id, bool) { edges[at] = id; });
    return edges;
  }

  void count_sizes(const std::vector<Id>& groups, int sign) {
    auto count = [&](size_t at) {
      if (!degree(groups[at])) return;
      size_t members = size(groups[at]);
      if (members >= groups_of_size_.size()) groups_of_size_.resize(members + 1);
      groups_of_size_[members] += sign;
      total_weight_ += sign * static_cast<int64_t>(members) * weight(groups[at]);
    };
    for_each_prefetched(groups.size(), [&](size_t at) { prefetch_size(groups[at]); }, count);
  }

  Model model_;
  VertexDictionary& dictionary_;
  CpuDevice store_{Threads(1, 1)};
  Graph graph_{};
  std::vector<int32_t> groups_of_size_{0};
  int64_t total_weight_ = 0;
  std::vector<uint32_t> found_;
};

}  // namespace chroma
