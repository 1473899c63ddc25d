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

#include "../heuristics/claim_finder.hpp"
#include "../heuristics/search.hpp"
#include "../require.hpp"
#include "local.hpp"
#include "local_ids.hpp"

namespace chroma {

using OpenDevice = std::function<std::unique_ptr<Device>()>;

struct SubgraphCounts {
  int64_t regions[4];
  int64_t vertices;  // owned
  int64_t ends;      // the sum of their degrees
  int64_t cut;
};

// Every rank knows all of the constraints, so that none has to travel with a vertex or a ghost.
struct SharedConstraints {
  ColorPolicy policy;
  Declarations declarations;
};

class Subgraph {
 public:
  Subgraph(int self, int partitions, int ghost_layers, const SharedConstraints& constraints, OpenDevice open_device)
      : self_(self),
        ghost_layers_(ghost_layers),
        constraints_(constraints),
        open_device_(std::move(open_device)),
        label_loads_(partitions) {}

  Local& operator[](int32_t vertex) const { return locals_[vertex]; }
  size_t count() const { return ids_.count(); }
  int32_t find(Id id) const { return ids_.find(id); }
  bool owns(int32_t vertex) const { return locals_[vertex].owner == self_; }
  bool is_read_only(int32_t vertex) const { return !owns(vertex) && (ghost_layers_ == 1 || !locals_[vertex].cut); }
  const std::vector<int32_t>& stale() const { return stale_; }
  const SubgraphCounts& counts() const { return counts_; }
  // The load of its own vertices, by the partitions of their labels.
  const std::vector<int64_t>& label_loads() const { return label_loads_; }
  int64_t edges() const { return store_->device->edges(); }
  size_t bytes() const { return store_->device->bytes() + ids_.bytes() + count() * sizeof(Local); }

  // The local id of a vertex that this partition owns, or kNoId.
  int32_t find_owned(Id id) const {
    int32_t vertex = find(id);
    return vertex != kNoId && owns(vertex) ? vertex : kNoId;
  }

  // Calls visit(i, local id or kNoId) for id(0) to id(size - 1). One that an earlier visit has made may still be kNoId.
  template <class IdAt, class Visit>
  void find_all(size_t size, IdAt&& id, Visit&& visit) const {
    constexpr size_t kTile = 256;
    int32_t found[kTile];
    for (size_t first = 0; first < size; first += kTile) {
      size_t count = std::min(size - first, kTile);
      for (size_t at = 0; at < count; ++at) ids_.prefetch(id(first + at));
      for (size_t at = 0; at < count; ++at) found[at] = find(id(first + at));
      prefetch_all(count, [&](size_t at) { return locals_.data() + std::max(found[at], 0); });
      for (size_t at = 0; at < count; ++at) visit(first + at, found[at]);
    }
  }

  // The classes and the batch's log hold only owned vertices.
  HostColoring& coloring() { return store_->coloring; }
  Search& search() { return store_->search; }
  ClaimFinder& claims() { return store_->claims; }
  Constraints constraints() const { return store_->device->constraints().view(); }

  // The device, once it knows of every vertex, color and constraint.
  Device& device() {
    Device& device = *store_->device;
    if (device.vertex_count() < count()) device.load({}, count(), true);
    for (Item& write : writes_) write.other = locals_[write.vertex].color;  // a vertex may have been set twice
    device.set_colors(writes_);
    writes_.clear();
    device.send_constraints();
    return device;
  }

  // The same with its lists empty, for the list kernels.
  Device& device_for_lists() {
    store_->device->load({}, count(), true);
    return device();
  }

  // Calls visit(vertex, row) with the neighbors of each vertex, in any order.
  template <class Visit>
  void read_rows(const std::vector<int32_t>& vertices, Visit&& visit) {
    for (size_t first = 0; first < vertices.size(); first += kRowsAtOnce) {
      slice_.assign(vertices.begin() + first, vertices.begin() + std::min(vertices.size(), first + kRowsAtOnce));
      const Csr& rows = device().read_rows(slice_);
      size_t fetched = 0, ends = rows.starts[rows.size()];
      for (size_t at = 0; at < slice_.size(); ++at) {
        size_t soon = std::min<size_t>({ends, rows.starts[at + 1] + 64, rows.starts[at] + 1024});
        for (fetched = std::max<size_t>(fetched, rows.starts[at]); fetched < soon; ++fetched)
          prefetch(&locals_[rows.targets[fetched]]);
        visit(slice_[at], rows[at]);
      }
    }
  }

  void set_color(int32_t vertex, int32_t color) {
    Delta delta{vertex, std::exchange(locals_[vertex].color, color), color};
    owns(vertex) ? coloring().record(&delta, 1) : claims().note_change(vertex);
    writes_.push_back({vertex, color});
  }

  void set_label(int32_t vertex, Label label) {
    Local& local = locals_[vertex];
    int64_t load = owns(vertex) && local.degree ? kVertexLoad + local.degree : 0;
    label_loads_[partition_of(local.label)] -= load;
    label_loads_[partition_of(local.label = label)] += load;
  }

  // Learns what the list kernels have colored. A vertex that found no color is left without one. Returns the deltas,
  // which last until the next call.
  const std::vector<Delta>& collect() {
    touched_.clear();
    store_->device->collect(touched_);
    for_each_prefetched(
        touched_.size(), [&](size_t at) { prefetch(&locals_[touched_[at].vertex]); },
        [&](size_t at) {
          Delta& delta = touched_[at];
          if (delta.new_color < kNoColor) writes_.push_back({delta.vertex, delta.new_color = kNoColor});
          locals_[delta.vertex].color = delta.new_color;
          if (owns(delta.vertex)) coloring().record(&delta, 1);
        });
    return touched_;
  }

  // Runs searches on the device, and learns what they have colored.
  template <class Body>
  void run_searches(Body&& body) {
    Device& searched = device();
    size_t first = coloring().mark();
    body(searched);
    const std::vector<Delta>& log = coloring().log();
    for (size_t at = first; at < log.size(); ++at) locals_[log[at].vertex].color = log[at].new_color;
  }

  // False for kNoId, and for a local id that is only kept for a stored vertex.
  bool is_made(int32_t vertex) const { return vertex != kNoId && locals_[vertex].owner != kNoOwner; }

  // Finds a vertex, or makes it without a color. The next `refresh` forgets it again if it does not exist by then.
  // `vertex` is its local id, if the caller has found that.
  CHROMA_INLINE int32_t admit(Id id, int owner, int32_t vertex = kNoId) {
    if (vertex == kNoId) vertex = find(id);
    if (!is_made(vertex)) mark_stale(vertex = make(id, owner, vertex));
    return vertex;
  }

  // Takes the vertex's new declaration. Its owner makes it, if it is not here yet.
  void redeclare(const Redeclared& changed) {
    int32_t vertex = find(changed.vertex);
    if (changed.owner == self_) vertex = admit(changed.vertex, self_, vertex);
    if (!is_made(vertex)) return;
    constrain(vertex);
    mark_stale(vertex);
    if (owns(vertex)) coloring().check_overflow(vertex, locals_[vertex].color);
    if (owns(vertex) && changed.starts_anew) claims().note_new_start(vertex);
    claims().note_relief(vertex);
    claims().note_change(vertex);
  }

  // Keeps the next local id for a stored vertex, or free if `id` is kNoId.
  void restore_local_id(Id id, Label label) {
    require(id == kNoId || (id >= 0 && find(id) == kNoId), "a partition holds a vertex twice");
    require(label <= INT32_MAX && static_cast<size_t>(partition_of(label)) < label_loads_.size(),
            "a label is out of range");
    ids_.append(id);
    locals_.grow(count());
    locals_[count() - 1] = {id, kNoColor, label, 0, 0, 0, kNoOwner, 0, false, false, false, false, false};
  }

  // Makes a stored vertex, which waits for its edges.
  void restore_owned(Id id, int32_t color) { set_color(make(id, self_, find(id)), color); }

  bool do_all_exist() const {
    const int64_t* regions = counts_.regions;
    return regions[0] + regions[1] + regions[2] + regions[3] == static_cast<int64_t>(ids_.used());
  }

  // The change must have an effect, and be the only one to its edge before the next `commit`.
  CHROMA_INLINE void stage(int32_t a, int32_t b, bool insert) {
    src_.push_back(a);
    dst_.push_back(b);
    inserts_.push_back(insert);
    count_edge(a, b, insert ? 1 : -1);
  }

  void commit() {
    if (src_.empty()) return;
    store_->device->load({src_.data(), dst_.data(), inserts_.data(), src_.size()}, count(), true);
    store_->device->update();
    src_.clear();
    dst_.clear();
    inserts_.clear();
  }

  // The items are (vertex, its new owner). One that leaves stays as a watched ghost, until it is pruned.
  void set_owners(const std::vector<Item>& moves) {
    std::vector<int32_t> crossing, owners;
    for (Item move : moves) {
      if (owns(move.vertex) || move.other == self_) {
        crossing.push_back(move.vertex);
        owners.push_back(move.other);
      } else {
        locals_[move.vertex].owner = static_cast<uint16_t>(move.other);
      }
    }
    auto owner = owners.begin();
    read_rows(crossing, [&](int32_t vertex, Csr::Row row) {
      Local& local = locals_[vertex];
      local.owner = static_cast<uint16_t>(*owner++);
      // Each of its edges was cut and is no more, or the other way round.
      int sign = owns(vertex) ? 1 : -1;
      uint32_t cut = local.degree - local.cut;
      counts_.cut += int64_t{cut} - local.cut;
      counts_.ends += sign * int64_t{local.degree};
      label_loads_[partition_of(local.label)] += local.degree ? sign * (kVertexLoad + local.degree) : 0;
      local.cut = cut;
      local.near = 0;
      for (int32_t neighbor : row) {
        Local& other = locals_[neighbor];
        bool owned = owns(neighbor);
        other.cut += owned ? -sign : sign;
        other.near += (owned & (local.region == 2)) * sign;
        local.near += (sign > 0) & owned & (other.region == 2);
        mark_stale(neighbor, other.region != region_now(neighbor));
      }
      local.is_watched = !owns(vertex);
      local.has_new_owner = true;
      mark_stale(vertex);
      counts_.vertices += owns(vertex) ? 1 : -1;
      Delta delta = owns(vertex) ? Delta{vertex, kNoColor, local.color} : Delta{vertex, local.color, kNoColor};
      coloring().record(&delta, 1);
    });
  }

  // Stops watching the ghosts that need it no more, and deletes the edges that were here only for their sake.
  void prune() {
    auto needs_edges = [&](int32_t vertex) {
      return owns(vertex) || (ghost_layers_ == 2 && locals_[vertex].is_watched && locals_[vertex].cut);
    };
    picked_.clear();
    std::copy_if(stale_.begin(), stale_.end(), std::back_inserter(picked_),
                 [&](int32_t vertex) { return locals_[vertex].is_watched && !needs_edges(vertex); });
    // An edge between two of them is deleted by the later one.
    read_rows(picked_, [&](int32_t vertex, Csr::Row row) {
      locals_[vertex].is_watched = false;
      for (int32_t neighbor : row) {
        if (!owns(neighbor) && !locals_[neighbor].is_watched) stage(vertex, neighbor, false);
      }
    });
    commit();
  }

  // Brings the regions up to date, and forgets the vertices that do not exist. Calls arrived(vertex) for each new one.
  template <class Arrived>
  void refresh(Arrived&& arrived) {
    recount_around_border();
    for (size_t at = 0; at < stale_.size(); ++at) {
      if (at + 32 < stale_.size()) prefetch(&locals_[stale_[at + 32]]);
      if (at + 16 < stale_.size() && !locals_[stale_[at + 16]].degree) ids_.prefetch(locals_[stale_[at + 16]].id);
      int32_t vertex = stale_[at];
      Local& local = locals_[vertex];
      uint8_t before = std::exchange(local.region, region_now(vertex));
      bool keeps_region = before && before == local.region && !local.has_new_owner;
      local.is_stale = local.has_new_owner = false;
      if (keeps_region) continue;
      if (before) --counts_.regions[before - 1];
      if (owns(vertex)) counts_.vertices += (local.region != 0) - (before != 0);
      if (!local.region) {
        if (local.color != kNoColor) set_color(vertex, kNoColor);
        store_->device->constraints().assign(vertex, nullptr);
        ids_.remove(local.id);
        continue;
      }
      ++counts_.regions[local.region - 1];
      note_region(vertex, !before);
      if (!before) arrived(vertex);
    }
    stale_.clear();
    send_regions();
  }

  // True when enough local ids are unused to compact. The cost is amortized over the removals.
  bool is_sparse() const { return ids_.used() + static_cast<size_t>(edges() / 16) + 64 < count() / 4 * 3; }

  // Moves all to a new device, without gaps in the local ids. Nothing may be staged or stale.
  void renumber() {
    std::vector<int32_t> held, numbers(count());
    Pages<Local> locals(ids_.used() + 1);
    LocalIds ids;
    for (int32_t vertex = 0; static_cast<size_t>(vertex) < count(); ++vertex) {
      if (!locals_[vertex].region) continue;
      held.push_back(vertex);
      locals[numbers[vertex] = ids.add(locals_[vertex].id)] = locals_[vertex];
    }
    read_rows(held, [&](int32_t vertex, Csr::Row row) {
      for (int32_t neighbor : row) {
        if (vertex > neighbor) continue;
        src_.push_back(numbers[vertex]);
        dst_.push_back(numbers[neighbor]);
      }
    });
    inserts_.assign(src_.size(), 1);
    device();
    store_.reset();
    store_ = std::make_unique<LocalStore>(open_device_(), constraints_.policy);
    ids_ = std::move(ids);
    locals_ = std::move(locals);
    commit();
    for (int32_t vertex = 0; static_cast<size_t>(vertex) < count(); ++vertex) {
      constrain(vertex);
      set_color(vertex, std::exchange(locals_[vertex].color, kNoColor));
      note_region(vertex, true);
    }
    send_regions();
    coloring().clear_log();
    claims().clear();
  }

 private:
  static constexpr size_t kRowsAtOnce = 1 << 12;

  struct LocalStore {
    LocalStore(std::unique_ptr<Device> opened, const ColorPolicy& policy) : device(std::move(opened)) {
      device->constraints().follow(policy);
    }

    std::unique_ptr<Device> device;
    HostColoring coloring{*device};
    Search search{*device, coloring};
    ClaimFinder claims{*device, coloring};
  };

  // `vertex` is the local id that was kept for it, if any.
  int32_t make(Id id, int owner, int32_t vertex) {
    Label label = vertex == kNoId ? own_label(id, owner) : locals_[vertex].label;
    if (vertex == kNoId) vertex = ids_.add(id);
    locals_.grow(count());
    locals_[vertex] = {id, kNoColor, label, 0,     0,     0,    static_cast<uint16_t>(owner),
                       0,  false,    false, false, false, false};
    if (!constraints_.declarations.empty()) constrain(vertex);
    return vertex;
  }

  void constrain(int32_t vertex) {
    const Declarations::Declaration* declaration = constraints_.declarations.find(locals_[vertex].id);
    locals_[vertex].is_declared = declaration;
    store_->device->constraints().assign(vertex, declaration);
  }

  CHROMA_INLINE void mark_stale(int32_t vertex, bool has_changed = true) {
    if (!has_changed | locals_[vertex].is_stale) return;
    locals_[vertex].is_stale = true;
    stale_.push_back(vertex);
  }

  CHROMA_INLINE void count_edge(int32_t a, int32_t b, int sign) {
    counts_.cut += (owns(a) != owns(b)) * sign;
    counts_.ends += (owns(a) + owns(b)) * sign;
    count_end(a, b, sign);
    count_end(b, a, sign);
  }

  CHROMA_INLINE void count_end(int32_t vertex, int32_t neighbor, int sign) {
    Local& local = locals_[vertex];
    bool owned = owns(vertex), owned_neighbor = owns(neighbor);
    local.degree += sign;
    label_loads_[partition_of(local.label)] += owned * sign * (1 + kVertexLoad * (local.degree == (sign > 0)));
    local.cut += (owned != owned_neighbor) * sign;
    local.near += (owned & owned_neighbor & (locals_[neighbor].region == 2)) * sign;
    mark_stale(vertex, local.region != region_now(vertex));
  }

  void recount_around_border() {
    picked_.clear();
    std::copy_if(stale_.begin(), stale_.end(), std::back_inserter(picked_), [&](int32_t vertex) {
      return owns(vertex) && (locals_[vertex].cut != 0) != (locals_[vertex].region == 2);
    });
    read_rows(picked_, [&](int32_t vertex, Csr::Row row) {
      for (int32_t neighbor : row) {
        if (!owns(neighbor)) continue;
        locals_[neighbor].near += locals_[vertex].cut ? 1 : -1;
        mark_stale(neighbor, locals_[neighbor].region != region_now(neighbor));
      }
    });
  }

  CHROMA_INLINE uint8_t region_now(int32_t vertex) const {
    const Local& local = locals_[vertex];
    bool exists = (local.degree != 0) | (local.is_declared & owns(vertex));
    // By whether it has a cut edge, exists, has another owner, and has a neighbor on the border. No branch could be
    // predicted.
    static constexpr uint8_t kRegions[16] = {0, 0, 0, 0, 1, 3, 4, 4, 2, 2, 2, 2, 2, 2, 2, 2};
    return kRegions[(local.cut != 0) << 3 | exists << 2 | !owns(vertex) << 1 | (local.near != 0)];
  }

  void note_region(int32_t vertex, bool is_new) {
    int32_t ghost = owns(vertex) ? 0 : is_read_only(vertex) ? kReadOnlyGhost : kMirroredGhost;
    new_regions_.push_back({vertex, locals_[vertex].region | ghost << kGhostShift});
    if (is_new) new_ids_.push_back({vertex, locals_[vertex].id});
  }

  void send_regions() {
    if (new_regions_.empty()) return;
    Device& device = device_for_lists();
    device.append(kFrontier, new_ids_.data(), new_ids_.size());
    device.launch(Kernel::SetId, {});
    device.append(kContested, new_regions_.data(), new_regions_.size());
    device.launch(Kernel::SetRegion, {});
    new_ids_.clear();
    new_regions_.clear();
  }

  int self_;
  int ghost_layers_;
  const SharedConstraints& constraints_;
  OpenDevice open_device_;
  std::unique_ptr<LocalStore> store_ = std::make_unique<LocalStore>(open_device_(), constraints_.policy);
  LocalIds ids_;
  Pages<Local> locals_{1};
  SubgraphCounts counts_{};
  std::vector<int64_t> label_loads_;

  std::vector<int32_t> src_, dst_;  // staged
  std::vector<uint8_t> inserts_;
  std::vector<Item> writes_, new_ids_, new_regions_;
  std::vector<int32_t> stale_, picked_, slice_;
  std::vector<Delta> touched_;
};

}  // namespace chroma
