// Makes the partitions look like one backend, so that the same engine drives them as drives a single device.
//
// The partitions hold the edges and run the list kernels. The coordinator, on rank 0, routes each batch to them and
// runs conflict resolution. What is left to the heuristics (a search, a new color, the clique, a rebuild) needs one
// view of the graph: their kernels run here, on rows that are fetched from their owners as the kernels ask for them.
#pragma once

#include <algorithm>
#include <stdexcept>
#include <vector>

#include "../cpu/cpu_executor.hpp"
#include "global_vertex_table.hpp"
#include "partitioner.hpp"
#include "rank_worker.hpp"

namespace chroma {

// The error for a change that has no effect. Degrees and regions are counted from the changes, so each must have one.
struct NoOpChange : std::invalid_argument {
  NoOpChange() : invalid_argument("a self-loop, an insert of an edge that is there, or a delete of one that is not") {}
};

class Coordinator final : public Backend {
 public:
  // A core with more ends of edges than `max_core_ends` is not gathered, and so not rebuilt.
  Coordinator(RankWorker& rank_worker, int64_t max_core_ends)
      : Backend(std::make_unique<CpuExecutor>(rank_worker.threads())),
        rank_worker_(rank_worker),
        endpoint_(rank_worker.coordinator_endpoint()),
        partitioner_(rank_worker.layout().partitions),
        max_core_ends_(max_core_ends) {}

  // The supersteps so far, not counting those that ask for the stats.
  int64_t supersteps() const { return supersteps_; }
  Partitioner& partitioner() { return partitioner_; }

  void load(const Changes& changes, size_t vertex_count, bool) override {
    changes_ = changes;
    table_.grow(vertex_count);
    partitioner_.grow(vertex_count);
    touched_.clear();
  }

  void update() override {
    route(false);
    change({Opcode::kChange});
  }

  void repair(const AlgorithmOptions&, RoundParams params) override {
    route(true);
    if (changes_.size == 0) return;
    Command command{Opcode::kChange, true, 0, params};
    change(command);
    command.opcode = Opcode::kResolve;
    for (bool unsettled = true; unsettled; ++command.round) {
      unsettled = run(command);
      Span<Item> reports = endpoint_.read<Item>(kColors);
      for_each_prefetched(
          reports.size(), [&](size_t at) { prefetch(&table_[reports[at].vertex]); },
          [&](size_t at) { touch(reports[at].vertex, reports[at].other == kNoColor ? kPending : reports[at].other); });
    }
  }

  void collect(std::vector<Delta>& deltas) override {
    for (Item item : touched_) {
      table_[item.vertex].reservation = 0;
      deltas.push_back({item.vertex, item.other, table_[item.vertex].color()});
    }
  }

  int64_t edges() override { return edges_; }
  Graph graph() const override { return table_.graph(); }
  Changes changes() const override { return changes_; }
  size_t arena_slots() const override { return table_.cache_bytes() / sizeof(uint32_t); }
  size_t bytes() const override { return table_.bytes() + partitioner_.owners().size(); }

  MissingRows missing_rows() override { return {{missing_.data(), &missing_count_, missing_.size()}}; }

  bool fetch_missing_rows() override {
    if (!missing_count_) return false;
    fetch({missing_.data(), missing_.data() + std::min<size_t>(std::exchange(missing_count_, 0), missing_.size())});
    return true;
  }

  bool fetch_core(uint32_t k) override {
    std::vector<int32_t> core;
    int64_t ends = 0;
    for (int32_t id = 0; static_cast<size_t>(id) < table_.count(); ++id) {
      if (table_[id].degree < k) continue;
      if ((ends += table_[id].degree) > max_core_ends_) return false;
      core.push_back(id);
    }
    fetch(core);
    return true;
  }

  void finish(const Delta* deltas, size_t count) override {
    for (const Delta* delta = deltas; delta < deltas + count; ++delta) {
      endpoint_.send(partitioner_.owner(delta->vertex), kColors, Item{delta->vertex, table_[delta->vertex].color()});
    }
    if (count) run({Opcode::kSetColors});
    size_t share = edges_ / rank_worker_.layout().partitions;
    if (table_.cache_bytes() > std::max(kMinCacheBytes, 2 * share)) table_.drop_cache();
    // A restore leaves every vertex with the owner that it was given.
    if (std::exchange(repaired_, false)) move_vertices();
  }

  std::vector<PartitionStats> stats() {
    rank_worker_.superstep({Opcode::kSendStats});
    rank_worker_.superstep({Opcode::kNothing});
    Span<PartitionStats> stats = endpoint_.read<PartitionStats>(kStats);
    return {stats.begin(), stats.end()};
  }

 private:
  static constexpr size_t kAhead = 16;
  static constexpr size_t kMinCacheBytes = 1 << 19;

  // Runs one superstep, and tells whether a partition has asked for another round.
  bool run(const Command& command) {
    ++supersteps_;
    rank_worker_.superstep(command);
    Span<Status> statuses = endpoint_.read<Status>(kStatus);
    if (std::count(statuses.begin(), statuses.end(), Status::kNoOpChange)) throw NoOpChange();
    return statuses.size() != 0;
  }

  void change(Command command) {
    run(command);
    for (Opcode opcode : {Opcode::kShare, Opcode::kCopy, Opcode::kRecolor}) {
      if (rank_worker_.layout().ghost_layers == 1 || (opcode == Opcode::kRecolor && !command.recolor)) break;
      command.opcode = opcode;
      run(command);
    }
  }

  // Marks a vertex; false if it was marked already. It uses the reservation, which is free outside a round of searches.
  bool mark(int32_t id) { return !std::exchange(table_[id].reservation, 1); }

  void fetch(const std::vector<int32_t>& vertices) {
    std::vector<int32_t> wanted;
    for (int32_t id : vertices) {
      if (table_.lacks_row(id) && mark(id)) wanted.push_back(id);
    }
    for (int32_t id : wanted) table_[id].reservation = 0;
    ask_for_rows(wanted, Opcode::kSendRows, [&](int32_t id, const int32_t* row) { table_.cache(id, row); });
  }

  void touch(int32_t id, int32_t color) {
    if (mark(id)) touched_.push_back({id, table_[id].color()});
    table_[id].set_color(color);
  }

  void route(bool recolor) {
    repaired_ = recolor;
    partitioner_.place(changes_, table_);
    int64_t cut_gain = 0;
    std::vector<int32_t> emptied;
    for (size_t at = 0; at < changes_.size; ++at) {
      if (at + kAhead < changes_.size) {
        prefetch(&table_[changes_.src[at + kAhead]]);
        prefetch(&table_[changes_.dst[at + kAhead]]);
      }
      int32_t src = changes_.src[at], dst = changes_.dst[at];
      bool insert = changes_.insert[at];
      bool took_effect = src != dst && table_.change(src, dst, insert) && table_.change(dst, src, insert);
      if (!took_effect) throw NoOpChange();
      for (int32_t id : {src, dst}) {
        if (table_[id].degree == 0) emptied.push_back(id);
      }
      bool conflicts = table_[src].color() == table_[dst].color();
      if (conflicts && outranks(table_.graph(), src, dst)) std::swap(src, dst);
      Edge edge = edge_between(src, dst, insert);
      send(edge);
      edges_ += insert ? 1 : -1;
      cut_gain += (edge.src_owner != edge.dst_owner) * (insert ? 1 : -1);
    }
    for (int32_t id : emptied) {
      if (table_[id].degree || partitioner_.owner(id) == Partitioner::kNone) continue;
      partitioner_.release(id);
      touch(id, kNoColor);
    }
    partitioner_.note(changes_.size, cut_gain);
  }

  Edge edge_between(int32_t a, int32_t b, bool insert) const {
    return {a, b, table_[a].color(), table_[b].color(), partitioner_.owner(a), partitioner_.owner(b), insert};
  }

  void send(const Edge& edge) {
    endpoint_.send(edge.src_owner, kEdges, edge);
    if (edge.dst_owner != edge.src_owner) endpoint_.send(edge.dst_owner, kEdges, edge);
  }

  // Calls visit(vertex, its neighbors) for each row that the owners send.
  template <class Visit>
  void ask_for_rows(const std::vector<int32_t>& vertices, Opcode opcode, Visit&& visit) {
    if (vertices.empty()) return;
    for (int32_t id : vertices) endpoint_.send(partitioner_.owner(id), kRows, RowRequest{id});
    run({opcode});
    run({Opcode::kNothing});
    Span<int32_t> rows = endpoint_.read<int32_t>(kRows);
    for (const int32_t* row = rows.begin(); row < rows.end(); row += 1 + table_[*row].degree) visit(*row, row + 1);
  }

  void move_vertices() {
    while (partitioner_.is_due(edges_)) {
      move_among(partitioner_.next_slice(table_));
      partitioner_.end_slice(table_.count(), edges_);
    }
  }

  // A move deletes the vertex's edges, which ends it and all its ghosts, and inserts them again under its new owner.
  void move_among(const std::vector<int32_t>& slice) {
    std::vector<Edge> edges;
    std::vector<int32_t> moved;
    Opcode opcode = partitioner_.is_unbalanced() ? Opcode::kSendRows : Opcode::kSendBoundaryRows;
    ask_for_rows(slice, opcode, [&](int32_t id, const int32_t* row) {
      uint8_t owner = partitioner_.owner(id);
      if (!partitioner_.reconsider(id, row, table_[id].degree)) return;
      for (const int32_t* neighbor = row; neighbor < row + table_[id].degree; ++neighbor) {
        if (table_[*neighbor].reservation) continue;  // it has moved, so this edge is listed
        edges.push_back(edge_between(id, *neighbor, false));
        edges.back().src_owner = owner;
      }
      mark(id);
      moved.push_back(id);
    });
    if (moved.empty()) return;
    for (int32_t id : moved) table_[id].reservation = 0;
    for (const Edge& edge : edges) send(edge);
    change({Opcode::kChange});
    for (const Edge& edge : edges) send(edge_between(edge.src, edge.dst, true));
    change({Opcode::kChange});
  }

  RankWorker& rank_worker_;
  Endpoint& endpoint_;
  GlobalVertexTable table_;
  Partitioner partitioner_;
  int64_t max_core_ends_;
  int64_t edges_ = 0;
  int64_t supersteps_ = 0;
  bool repaired_ = false;

  Changes changes_{};
  std::vector<Item> touched_;                                     // (vertex, its color before the batch)
  std::vector<int32_t> missing_ = std::vector<int32_t>(1 << 14);  // what does not fit is asked for again
  uint64_t missing_count_ = 0;
};

}  // namespace chroma
