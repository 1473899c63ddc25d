// Makes the partitions look like one backend, so that the same engine drives them as drives a single device.
//
// The partitions hold the edges and run the kernels. The coordinator, on rank 0, routes each batch to them and runs the
// closing loop. What the kernels leave to the rules (a search, a new color, the clique, a rebuild) is rare and needs
// one view of the graph: it happens here, on rows that are fetched from their owners.
#pragma once

#include <algorithm>
#include <stdexcept>
#include <vector>

#include "global_vertex_table.hpp"
#include "partitioner.hpp"
#include "rank_worker.hpp"

namespace chroma {

// Degrees and regions are counted from the changes, so each must take effect.
struct IdleChange : std::invalid_argument {
  IdleChange() : invalid_argument("a self-loop, an insert of an edge that is there, or a delete of one that is not") {}
};

class Coordinator final : public Backend {
 public:
  // A core with more ends of edges than `most_core_ends` is not gathered, and so not rebuilt.
  Coordinator(Crew& crew, int64_t most_core_ends)
      : crew_(crew),
        desk_(crew.coordinators_desk()),
        partitioner_(crew.layout().partitions),
        most_core_ends_(most_core_ends) {}

  // Asking for the figures does not count.
  int64_t steps() const { return steps_; }
  Partitioner& partitioner() { return partitioner_; }

  void load(const Changes& changes, size_t vertex_count, bool) override {
    changes_ = changes;
    directory_.grow(vertex_count);
    partitioner_.grow(vertex_count);
    touched_.clear();
  }

  void update() override {
    route(false);
    change({Order::kChange});
  }

  void repair(const Algorithm&, Step step) override {
    route(true);
    if (changes_.size == 0) return;
    Command command{Order::kChange, true, 0, step};
    change(command);
    command.order = Order::kSettle;
    for (bool unsettled = true; unsettled; ++command.round) {
      unsettled = run(command);
      Letters<Item> reports = desk_.read<Item>(kColors);
      for_each_prefetched(
          reports.size(), [&](size_t at) { prefetch(&directory_[reports[at].vertex]); },
          [&](size_t at) { touch(reports[at].vertex, reports[at].other == kNoColor ? kPending : reports[at].other); });
    }
  }

  void collect(std::vector<Delta>& deltas) override {
    for (Item item : touched_) {
      directory_[item.vertex].locked = 0;
      deltas.push_back({item.vertex, item.other, directory_[item.vertex].color()});
    }
  }

  bool is_far() const override { return true; }
  int64_t edges() override { return edges_; }
  Graph host_graph() override { return directory_.graph(); }
  size_t bytes() const override { return directory_.bytes() + partitioner_.owners().size(); }

  void fetch(const int32_t* vertices, size_t count) override {
    wanted_.clear();
    for (const int32_t* id = vertices; id < vertices + count; ++id) {
      if (directory_.lacks_row(*id) && mark(*id)) wanted_.push_back(*id);
    }
    for (int32_t id : wanted_) directory_[id].locked = 0;
    ask_for_rows(wanted_, Order::kSendRows, [&](int32_t id, const int32_t* row) { directory_.cache(id, row); });
  }

  bool fetch_core(uint32_t k) override {
    std::vector<int32_t> core;
    int64_t ends = 0;
    for (int32_t id = 0; static_cast<size_t>(id) < directory_.count(); ++id) {
      if (directory_[id].degree < k) continue;
      if ((ends += directory_[id].degree) > most_core_ends_) return false;
      core.push_back(id);
    }
    fetch(core.data(), core.size());
    return true;
  }

  void publish(const Delta* deltas, size_t count) override {
    for (const Delta* delta = deltas; delta < deltas + count; ++delta) {
      desk_.send(partitioner_.owner(delta->vertex), kColors, Item{delta->vertex, directory_[delta->vertex].color()});
    }
    if (count) run({Order::kPaint});
    size_t share = edges_ / crew_.layout().partitions;
    if (directory_.cache_bytes() > std::max(kLeastCacheBytes, 2 * share)) directory_.drop_cache();
    // A restore leaves every vertex with the owner that it was given.
    if (std::exchange(repaired_, false)) move_vertices();
  }

  std::vector<Figures> figures() {
    crew_.step({Order::kSendFigures});
    crew_.step({Order::kNothing});
    Letters<Figures> figures = desk_.read<Figures>(kFigures);
    return {figures.begin(), figures.end()};
  }

 private:
  static constexpr size_t kAhead = 16;
  static constexpr size_t kLeastCacheBytes = 1 << 19;

  // One step. Tells whether a partition has asked for another round.
  bool run(const Command& command) {
    ++steps_;
    crew_.step(command);
    Letters<Status> statuses = desk_.read<Status>(kStatus);
    if (std::count(statuses.begin(), statuses.end(), Status::kIdleChange)) throw IdleChange();
    return statuses.size() != 0;
  }

  void change(Command command) {
    run(command);
    for (Order order : {Order::kShare, Order::kCopy, Order::kRecolor}) {
      if (crew_.layout().ghost_layers == 1 || (order == Order::kRecolor && !command.recolor)) break;
      command.order = order;
      run(command);
    }
  }

  // False if it was marked already. The lock is free for this: a search locks only vertices that it has fetched.
  bool mark(int32_t id) { return !std::exchange(directory_[id].locked, 1); }

  void touch(int32_t id, int32_t color) {
    if (mark(id)) touched_.push_back({id, directory_[id].color()});
    directory_[id].set_color(color);
  }

  void route(bool recolor) {
    repaired_ = recolor;
    partitioner_.place(changes_, directory_);
    int64_t cut_gain = 0;
    std::vector<int32_t> emptied;
    for (size_t at = 0; at < changes_.size; ++at) {
      if (at + kAhead < changes_.size) {
        prefetch(&directory_[changes_.src[at + kAhead]]);
        prefetch(&directory_[changes_.dst[at + kAhead]]);
      }
      int32_t src = changes_.src[at], dst = changes_.dst[at];
      bool insert = changes_.insert[at];
      bool took_effect = src != dst && directory_.change(src, dst, insert) && directory_.change(dst, src, insert);
      if (!took_effect) throw IdleChange();
      for (int32_t id : {src, dst}) {
        if (directory_[id].degree == 0) emptied.push_back(id);
      }
      bool clashes = directory_[src].color() == directory_[dst].color();
      if (clashes && outranks(directory_.graph(), src, dst)) std::swap(src, dst);
      Edge edge = edge_between(src, dst, insert);
      send(edge);
      edges_ += insert ? 1 : -1;
      cut_gain += (edge.src_owner != edge.dst_owner) * (insert ? 1 : -1);
    }
    for (int32_t id : emptied) {
      if (directory_[id].degree || partitioner_.owner(id) == Partitioner::kNobody) continue;
      partitioner_.release(id);
      touch(id, kNoColor);
    }
    partitioner_.note(changes_.size, cut_gain);
  }

  Edge edge_between(int32_t a, int32_t b, bool insert) const {
    return {a, b, directory_[a].color(), directory_[b].color(), partitioner_.owner(a), partitioner_.owner(b), insert};
  }

  void send(const Edge& edge) {
    desk_.send(edge.src_owner, kEdges, edge);
    if (edge.dst_owner != edge.src_owner) desk_.send(edge.dst_owner, kEdges, edge);
  }

  // Calls visit(vertex, its neighbors) for each row that the owners send.
  template <class Visit>
  void ask_for_rows(const std::vector<int32_t>& vertices, Order order, Visit&& visit) {
    if (vertices.empty()) return;
    for (int32_t id : vertices) desk_.send(partitioner_.owner(id), kRows, Question{id});
    run({order});
    run({Order::kNothing});
    Letters<int32_t> rows = desk_.read<int32_t>(kRows);
    for (const int32_t* row = rows.begin(); row < rows.end(); row += 1 + directory_[*row].degree) visit(*row, row + 1);
  }

  void move_vertices() {
    while (partitioner_.is_due(edges_)) {
      move_among(partitioner_.next_slice(directory_));
      partitioner_.end_slice(directory_.count(), edges_);
    }
  }

  // A move deletes the vertex's edges, which ends it and all its ghosts, and inserts them again under its new owner.
  void move_among(const std::vector<int32_t>& slice) {
    std::vector<Edge> edges;
    std::vector<int32_t> moved;
    Order order = partitioner_.is_lopsided() ? Order::kSendRows : Order::kSendTornRows;
    ask_for_rows(slice, order, [&](int32_t id, const int32_t* row) {
      uint8_t owner = partitioner_.owner(id);
      if (!partitioner_.reconsider(id, row, directory_[id].degree)) return;
      for (const int32_t* neighbor = row; neighbor < row + directory_[id].degree; ++neighbor) {
        if (directory_[*neighbor].locked) continue;  // it has moved, so this edge is listed
        edges.push_back(edge_between(id, *neighbor, false));
        edges.back().src_owner = owner;
      }
      mark(id);
      moved.push_back(id);
    });
    if (moved.empty()) return;
    for (int32_t id : moved) directory_[id].locked = 0;
    for (const Edge& edge : edges) send(edge);
    change({Order::kChange});
    for (const Edge& edge : edges) send(edge_between(edge.src, edge.dst, true));
    change({Order::kChange});
  }

  Crew& crew_;
  Desk& desk_;
  Directory directory_;
  Partitioner partitioner_;
  int64_t most_core_ends_;
  int64_t edges_ = 0;
  int64_t steps_ = 0;
  bool repaired_ = false;

  Changes changes_{};
  std::vector<Item> touched_;  // (vertex, its color before the batch)
  std::vector<int32_t> wanted_;
};

}  // namespace chroma
