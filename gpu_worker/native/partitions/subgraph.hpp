// What one partition stores: its own vertices and their ghosts, under local ids, each in its priority region.
//
// R2 is the border and the ghosts next to it, R3 the interior next to the border, R1 the rest of the interior, and R4
// the ghosts two hops away (Khanda et al. 2022, Algorithms 2 and 3). Two counts for each vertex keep the regions up
// through inserts and deletes; only a vertex that joins or leaves the border has its neighbors read.
#pragma once

#include <algorithm>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "../prefetch.hpp"
#include "bytes.hpp"
#include "local_graph.hpp"
#include "local_ids.hpp"
#include "messages.hpp"

namespace chroma {

using OpenDevice = std::function<std::unique_ptr<Device>()>;

struct Local {
  int32_t id;
  uint32_t degree;  // of an owned vertex; of a ghost in R4, as of the last `refresh`
  uint32_t cut;     // its edges between this partition and another
  uint32_t near;    // an owned vertex's neighbors that are owned and in R2
  uint64_t copies;  // the partitions that have an owned vertex as a ghost
  uint8_t owner;
  uint8_t region;  // as of the last `refresh`; 0 before the first, and for an unused local id
  bool stale;      // the next `refresh` must look at it
};

class Subgraph {
 public:
  Subgraph(int self, PartitionLayout layout, OpenDevice open_device)
      : self_(self), layout_(layout), open_device_(std::move(open_device)), store_(open_device_()) {}

  LocalGraph& store() { return store_; }
  Local& operator[](int32_t vertex) const { return locals_[vertex]; }
  size_t count() const { return ids_.count(); }
  int32_t find(int32_t id) const { return ids_.find(id); }
  bool owns(int32_t vertex) const { return locals_[vertex].owner == self_; }
  bool is_read_only(int32_t vertex) const {
    return !owns(vertex) && (layout_.ghost_layers == 1 || !locals_[vertex].cut);
  }
  int32_t color(int32_t vertex) const { return store_.color(vertex); }
  const std::vector<int32_t>& stale() const { return stale_; }

  PartitionStats stats() const {
    PartitionStats stats = stats_;
    stats.edges = store_.edges();
    stats.graph_bytes = store_.bytes() + ids_.bytes() + count() * sizeof(Local);
    return stats;
  }

  // Calls visit(message, its vertex's local id) for the messages whose vertex is here.
  template <class Message, class Visit>
  void for_each_held(Span<Message> messages, Visit&& visit) {
    for (size_t at = 0; at < messages.size(); ++at) {
      if (at + 64 < messages.size()) {
        ids_.prefetch(messages[at + 64].vertex);
        int32_t soon = std::max(find(messages[at + 32].vertex), 0);
        prefetch(locals_.data() + soon);
        prefetch(&store_.color(soon));
      }
      if (int32_t vertex = find(messages[at].vertex); vertex != LocalIds::kAbsent) visit(messages[at], vertex);
    }
  }

  // Finds or makes the ends of each edge, counts it, and calls visit(edge, src, dst) with their local ids.
  template <class Visit>
  void stage(Span<Edge> edges, Visit&& visit) {
    constexpr size_t kAhead = 16;
    Item ahead[kAhead];
    for (size_t at = 0; at < edges.size() + kAhead; ++at) {
      if (at >= kAhead) {
        Item ends = ahead[at % kAhead];
        stage(ends.vertex, ends.other, edges[at - kAhead].insert);
        visit(edges[at - kAhead], ends.vertex, ends.other);
      }
      if (at + kAhead < edges.size()) {
        ids_.prefetch(edges[at + kAhead].src);
        ids_.prefetch(edges[at + kAhead].dst);
      }
      if (at >= edges.size()) continue;
      const Edge& edge = edges[at];
      int32_t src = admit(edge.src, edge.src_owner, edge.src_color);
      ahead[at % kAhead] = {src, admit(edge.dst, edge.dst_owner, edge.dst_color)};
    }
  }

  void stage(int32_t a, int32_t b, bool insert) {
    (insert ? inserts_ : deletes_).add(a, b);
    int sign = insert ? 1 : -1;
    stats_.cut += owns(a) != owns(b) ? sign : 0;
    count_end(a, b, sign);
    count_end(b, a, sign);
  }

  // Applies the staged edges, and tells whether each of them changed the graph.
  bool commit() {
    bool took_effect = store_.change(inserts_, deletes_, count());
    for (Item arrival : arrivals_) store_.set_color(arrival.vertex, arrival.other);
    arrivals_.clear();
    return took_effect;
  }

  // Brings the regions up to date, and forgets the vertices without edges. Calls changed(vertex, region before) for
  // each vertex that is new, gone, or in another region.
  template <class Changed>
  void refresh(Changed&& changed) {
    recount_around_border();
    picked_.clear();
    std::copy_if(stale_.begin(), stale_.end(), std::back_inserter(picked_),
                 [&](int32_t vertex) { return layout_.ghost_layers == 2 && !owns(vertex) && !locals_[vertex].cut; });
    const VertexInfo* infos = store_.read_vertices(picked_);
    for (size_t at = 0; at < picked_.size(); ++at) locals_[picked_[at]].degree = infos[at].degree;
    for (size_t at = 0; at < stale_.size(); ++at) {
      if (at + 16 < stale_.size()) {
        prefetch(&locals_[stale_[at + 16]]);
        ids_.prefetch(locals_[stale_[at + 8]].id);
      }
      int32_t vertex = stale_[at];
      Local& local = locals_[vertex];
      uint8_t before = std::exchange(local.region, region_now(vertex));
      local.stale = false;
      if (before && before == local.region) continue;
      if (before) --stats_.regions[before - 1];
      if (owns(vertex)) stats_.vertices += (local.region != 0) - (before != 0);
      changed(vertex, before);
      if (local.region) {
        ++stats_.regions[local.region - 1];
        if (!before) new_ids_.push_back({vertex, local.id});
        note_region(vertex);
      } else {
        ids_.remove(local.id);
      }
    }
    stale_.clear();
    store_.label(new_ids_, new_regions_);
  }

  // True when enough local ids are unused to compact. The cost is amortized over the removals.
  bool is_sparse() const { return ids_.unused() > count() / 8 + static_cast<size_t>(store_.edges() / 64) + 64; }

  // Moves all to a new device, without gaps in the local ids. Nothing may be staged or stale.
  void renumber() {
    std::vector<int32_t> held, numbers(count());
    Pages<Local> locals(count() - ids_.unused());
    LocalIds ids;
    for (int32_t vertex = 0; static_cast<size_t>(vertex) < count(); ++vertex) {
      if (!locals_[vertex].region) continue;
      held.push_back(vertex);
      locals[numbers[vertex] = ids.add(locals_[vertex].id)] = locals_[vertex];
      arrivals_.push_back({numbers[vertex], color(vertex)});
    }
    store_.read_rows(held, [&](int32_t vertex, Csr::Row row) {
      for (int32_t neighbor : row) {
        if (vertex < neighbor) inserts_.add(numbers[vertex], numbers[neighbor]);
      }
    });
    store_ = LocalGraph(open_device_());
    ids_ = std::move(ids);
    locals_ = std::move(locals);
    commit();
    inserts_ = {};
    for (int32_t vertex = 0; static_cast<size_t>(vertex) < count(); ++vertex) {
      new_ids_.push_back({vertex, locals_[vertex].id});
      note_region(vertex);
    }
    store_.label(new_ids_, new_regions_);
  }

 private:
  int32_t admit(int32_t id, uint8_t owner, int32_t color) {
    int32_t vertex = ids_.find(id);
    if (vertex != LocalIds::kAbsent) {
      prefetch(&locals_[vertex]);
      return vertex;
    }
    vertex = ids_.add(id);
    locals_.grow(count());
    locals_[vertex] = {id, 0, 0, 0, 0, owner, 0, false};
    arrivals_.push_back({vertex, color});
    mark_stale(vertex);
    return vertex;
  }

  void mark_stale(int32_t vertex) {
    if (!std::exchange(locals_[vertex].stale, true)) stale_.push_back(vertex);
  }

  void count_end(int32_t vertex, int32_t neighbor, int sign) {
    Local& local = locals_[vertex];
    bool owned = owns(vertex), owned_neighbor = owns(neighbor);
    local.degree += owned * sign;
    local.cut += (owned != owned_neighbor) * sign;
    local.near += (owned & owned_neighbor & (locals_[neighbor].region == 2)) * sign;
    bool stays = local.cut ? local.region == 2 : owned && local.degree && local.region == (local.near ? 3 : 1);
    if (!stays) mark_stale(vertex);
  }

  void recount_around_border() {
    picked_.clear();
    std::copy_if(stale_.begin(), stale_.end(), std::back_inserter(picked_), [&](int32_t vertex) {
      return owns(vertex) && (locals_[vertex].cut != 0) != (locals_[vertex].region == 2);
    });
    store_.read_rows(picked_, [&](int32_t vertex, Csr::Row row) {
      for (int32_t neighbor : row) {
        if (!owns(neighbor)) continue;
        locals_[neighbor].near += locals_[vertex].cut ? 1 : -1;
        if (locals_[neighbor].near <= 1) mark_stale(neighbor);
      }
    });
  }

  uint8_t region_now(int32_t vertex) const {
    const Local& local = locals_[vertex];
    if (local.cut) return 2;
    if (owns(vertex)) return local.degree == 0 ? 0 : local.near ? 3 : 1;
    return layout_.ghost_layers == 2 && local.degree ? 4 : 0;
  }

  void note_region(int32_t vertex) {
    new_regions_.push_back(
        {vertex, locals_[vertex].region + kGhostBit * !owns(vertex) + kReadOnlyBit * is_read_only(vertex)});
  }

  int self_;
  PartitionLayout layout_;
  OpenDevice open_device_;
  LocalGraph store_;
  LocalIds ids_;
  Pages<Local> locals_;
  PartitionStats stats_{};

  LocalEdges inserts_, deletes_;  // staged
  std::vector<Item> arrivals_, new_ids_, new_regions_;
  std::vector<int32_t> stale_, picked_;
};

}  // namespace chroma
