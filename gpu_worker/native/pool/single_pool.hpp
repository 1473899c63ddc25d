// The pool of one worker: the vertex dictionary and the arc table in front of it.
//
// A new vertex takes the lowest free id, and an id is free from the batch after the one in which its vertex went. So
// ids depend only on the events and their batches.
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "../models/model_worker.hpp"
#include "arc_table.hpp"
#include "pool.hpp"
#include "vertex_dictionary.hpp"

namespace chroma {

class SinglePool final : public NativePool {
 public:
  SinglePool(std::unique_ptr<GraphWorker> worker, GraphKind kind)
      : worker_(std::move(worker)), arcs_(ArcTable::open(kind)) {}
  SinglePool(Model model, AlgorithmOptions algorithm, GraphKind kind)
      : worker_(std::make_unique<ModelWorker>(model, dictionary_, algorithm)), arcs_(ArcTable::open(kind)) {}

  size_t graph_bytes() const {
    return worker_->graph_bytes() + dictionary_.bytes() + arcs_->bytes() + declarations_.bytes();
  }
  const Declarations& declarations() const override { return declarations_; }

  Strings names(const std::vector<Id>& ids) const {
    require(std::all_of(ids.begin(), ids.end(), [&](Id id) { return dictionary_.has(id); }), "an id has no name");
    Strings names;
    dictionary_.append_names(ids.data(), ids.size(), names);
    return names;
  }

  void apply(const EventPieces& events, Time horizon, bool recolors, NamedColumns& out) override {
    events_.clear();
    times_.clear();
    vertex_events_.clear();
    std::vector<Id> created;
    for (const EventsView& piece : events) resolve(piece, created);
    DeclarationChanges redeclared = declarations_.apply(vertex_events_);
    if (!redeclared.vertices.empty()) worker_->redeclare(redeclared.vertices, declarations_);
    const BatchEffect& effect = arcs_->apply(events_, times_.data(), horizon, *worker_);
    Changes changes = changes_of(effect);
    int64_t inserted = std::count(inserts_.begin(), inserts_.end(), 1);
    out.ignored.push_back(count_events(events) - effect.edge_events -
                          count_effective(effect.vertex_deletes, redeclared.events));
    out.inserted.push_back(inserted);
    out.deleted.push_back(changes.size - inserted);
    dictionary_.release(recolors ? color(changes, created, out) : update(changes, std::move(created), redeclared));
  }

  VertexRows clique() override { return rows_of(worker_->clique()); }
  VertexRows witness() override { return rows_of(worker_->witness()); }
  bool colors_every_id() const override { return worker_->colors_every_id(); }

  VertexRows read_vertices(bool restarts) override {
    if (restarts) cursor_ = 0;
    return rows_of(next_ids(kVerticesPerRead));
  }

  std::vector<TimedArc> read_arcs(bool restarts) override {
    if (restarts) cursor_ = 0;
    std::vector<TimedArc> arcs;
    if (arcs_->keeps_arcs()) cursor_ = arcs_->read(cursor_, kArcsPerRead, arcs);
    while (!arcs_->keeps_arcs() && arcs.size() < kArcsPerRead && cursor_ < dictionary_.id_bound()) {
      for (Item edge : worker_->edges_of(next_ids(kRowsAtOnce))) {
        if (edge.vertex < edge.other) arcs.push_back({{edge_key(edge.vertex, edge.other)}, 0});
      }
    }
    return arcs;
  }

  std::vector<LocalId> read_local_ids(bool) override { return {}; }

  std::vector<PartitionCounter> counters() override {
    CounterArchive saved;
    archive(saved);
    std::vector<PartitionCounter> counters;
    for (int64_t value : saved.values()) counters.push_back({0, value});
    return counters;
  }

  void restore_local_ids(const std::vector<LocalId>& ids) override {
    require(ids.empty(), "one worker has no local ids");
  }

  // The ids of any number of partitions are dense enough to keep.
  void restore_vertices(const VerticesView& vertices, int) override {
    std::vector<Item> colors;
    Id highest = -1;
    for (size_t at = 0; at < vertices.size; ++at) {
      require(vertices.id[at] >= 0 && vertices.id[at] <= largest_id(), "a vertex id is out of range");
      dictionary_.restore(vertices.id[at], vertices.names[at]);
      colors.push_back({vertices.id[at], vertices.color[at]});
      highest = std::max(highest, vertices.id[at]);
    }
    worker_->cover(highest + 1);
    worker_->set_colors(colors);
  }

  void restore_arcs(const ArcsView& arcs) override {
    events_.clear();
    for (size_t at = 0; at < arcs.size; ++at) {
      Id src = arcs.src[at], dst = arcs.dst[at];
      require(src != dst && dictionary_.has(src) && dictionary_.has(dst), "an arc does not join two vertices");
      events_.push_back({src, dst, kInsert, 0});
    }
    worker_->update(changes_of(arcs_->apply(events_, arcs.time, kNoTime, *worker_)));
  }

  void set_colors(const VerticesView& vertices) override {
    std::vector<Id> ids = ids_of(vertices);
    std::vector<Item> colors;
    for (size_t at = ids.size(); at--;) {
      if (ids[at] != kNoId) colors.push_back({ids[at], vertices.color[at]});
    }
    keep_first_of_each(colors);
    worker_->set_colors(colors);
  }

  void finish_restore(const VerticesView& clique, const std::vector<PartitionCounter>& counters) override {
    std::vector<Id> members = ids_of(clique);
    require(std::count(members.begin(), members.end(), kNoId) == 0, "the clique is not one");
    worker_->finish_restore(std::move(members));
    if (counters.empty()) return;
    std::vector<int64_t> values;
    for (PartitionCounter counter : counters) values.push_back(counter.value);
    CounterArchive stored(std::move(values));
    archive(stored);
  }

 private:
  static constexpr size_t kRowsAtOnce = 256;

  // Appends the events that could change something. Those of vertices are numbered among themselves.
  void resolve(const EventsView& events, std::vector<Id>& created) {
    auto query = [&](size_t end) {
      size_t row = end / 2;
      const StringsView<int32_t>& column = end % 2 ? events.dst : events.src;
      return NameQuery{column[row], column.bytes_from(row), creates(events.op[row], end % 2)};
    };
    Id src = kNoId;
    dictionary_.look_up(2 * events.size, query, [&](size_t end, Id id, bool is_new) {
      if (is_new) created.push_back(id);
      if (end % 2 == 0) {
        src = id;
        return;
      }
      uint16_t op = events.op[end / 2];
      if (src == kNoId || (op < kDeleteVertex && (id == kNoId || id == src))) return;
      if (op >= kDeleteVertex) {
        id = static_cast<int32_t>(vertex_events_.size());
        vertex_events_.push_back({id, src, 0, op == kInsertVertex});
        if (op == kInsertVertex) return vertex_events_.back().parse(events.dst[end / 2]);
      }
      events_.push_back({src, id, op, 0});
      if (events.time) times_.push_back(events.time[end / 2]);
    });
  }

  Changes changes_of(const BatchEffect& effect) {
    const std::vector<Key>& flips = effect.diff.all();
    src_.resize(flips.size());
    dst_.resize(flips.size());
    inserts_.resize(flips.size());
    for (size_t at = 0; at < flips.size(); ++at) {
      src_[at] = lower_of(flips[at]);
      dst_[at] = higher_of(flips[at]);
      inserts_[at] = flips[at] & 1;
    }
    return {src_.data(), dst_.data(), inserts_.data(), flips.size()};
  }

  // Returns the vertices that no longer exist.
  std::vector<Id> color(const Changes& changes, const std::vector<Id>& created, NamedColumns& out) {
    ColoredBatches& colored = out.colored;
    size_t first = colored.old_color.size();
    Stopwatch stopwatch;
    worker_->apply(changes, colored);
    out.color_seconds += stopwatch.seconds();
    dictionary_.append_names(colored.vertex.data() + first, colored.vertex.size() - first, out.names);
    if (auto unused = worker_->unused_ids(created)) return *unused;

    std::vector<Id> gone;
    std::set_difference(created.begin(), created.end(), colored.vertex.begin() + first, colored.vertex.end(),
                        std::back_inserter(gone));
    for (size_t row = first; row < colored.vertex.size(); ++row) {
      if (colored.new_color[row] == kNoColor) gone.push_back(colored.vertex[row]);
    }
    return gone;
  }

  // The same, without coloring. `suspects` begin as the new vertices, which rise.
  std::vector<Id> update(const Changes& changes, std::vector<Id> suspects, const DeclarationChanges& redeclared) {
    if (!suspects.empty()) worker_->cover(suspects.back() + 1);
    worker_->update(changes);
    if (auto unused = worker_->unused_ids(suspects)) return *unused;
    for (size_t at = 0; at < changes.size; ++at) {
      if (!changes.insert[at]) suspects.insert(suspects.end(), {changes.src[at], changes.dst[at]});
    }
    for (const Redeclared& changed : redeclared.vertices) suspects.push_back(changed.vertex);
    sort_unique(suspects);
    const VertexInfo* infos = worker_->read_vertices(suspects);
    std::vector<Id> gone;
    std::vector<Item> colors;
    for (size_t at = 0; at < suspects.size(); ++at) {
      if (infos[at].degree || declarations_.find(suspects[at])) continue;
      gone.push_back(suspects[at]);
      colors.push_back({suspects[at], kNoColor});
    }
    worker_->set_colors(colors);
    return gone;
  }

  std::vector<Id> ids_of(const VerticesView& vertices) {
    std::vector<Id> ids(vertices.size);
    dictionary_.look_up(
        vertices.size, [&](size_t at) { return NameQuery{vertices.names[at], vertices.names.bytes_from(at), false}; },
        [&](size_t at, Id id, bool) { ids[at] = id; });
    return ids;
  }

  std::vector<Id> next_ids(size_t count) {
    std::vector<Id> ids;
    for (; cursor_ < dictionary_.id_bound() && ids.size() < count; ++cursor_) {
      if (dictionary_.has(static_cast<Id>(cursor_))) ids.push_back(static_cast<Id>(cursor_));
    }
    return ids;
  }

  VertexRows rows_of(const std::vector<Id>& ids) {
    VertexRows rows{ids, {}, std::vector<int32_t>(ids.size()), names(ids)};
    const VertexInfo* infos = worker_->read_vertices(ids);
    for (size_t at = 0; at < ids.size(); ++at) rows.color.push_back(infos[at].color);
    return rows;
  }

  void archive(CounterArchive& archive) {
    size_t vertex_count = worker_->vertex_count(), covered = vertex_count;
    archive.keep(vertex_count, 0, largest_id() + 1);
    if (vertex_count > covered) worker_->cover(vertex_count);
    worker_->archive(archive);
  }

  VertexDictionary dictionary_;
  std::unique_ptr<GraphWorker> worker_;
  std::unique_ptr<ArcTable> arcs_;
  Declarations declarations_;
  size_t cursor_ = 0;  // of the read under way

  std::vector<IdEvent> events_;
  std::vector<VertexEvent> vertex_events_;
  std::vector<Time> times_;
  std::vector<Id> src_, dst_;
  std::vector<uint8_t> inserts_;
};

}  // namespace chroma
