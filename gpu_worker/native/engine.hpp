// The engine: takes each batch through the list kernels, and then through the heuristics, which steer indexed kernels.
#pragma once

#include <algorithm>
#include <memory>
#include <numeric>
#include <vector>

#include "heuristics/clique.hpp"
#include "heuristics/device_access.hpp"
#include "heuristics/heuristics.hpp"
#include "heuristics/placement.hpp"
#include "worker.hpp"

namespace chroma {

class NativeEngine final : public GraphWorker {
 public:
  NativeEngine(std::unique_ptr<Device> device, AlgorithmOptions algorithm)
      : device_(std::move(device)), algorithm_(algorithm), effort_(kEfforts[algorithm.effort]) {
    device_->constraints().follow(policy_);
  }

  Device& device() { return *device_; }
  HostColoring& coloring() { return coloring_; }
  int64_t counted_work() const {
    return search_account_.total_spent() + clique_.total_work() + heuristics_.counted_work();
  }
  int64_t rebuilds() const { return heuristics_.rebuilds(); }
  bool is_rebuilding() const { return access_.is_rebuilding(); }

  void redeclare(const std::vector<Redeclared>& vertices, const Declarations& declarations) override {
    cover(vertices.back().vertex + size_t{1});
    for (const Redeclared& changed : vertices) {
      device_->constraints().assign(changed.vertex, declarations.find(changed.vertex));
      redeclared_.push_back(changed.vertex);
      if (changed.starts_anew) access_.claims().note_new_start(changed.vertex);
    }
    device_->send_constraints();
    const VertexInfo* infos = device_->read_vertices(redeclared_);
    for (size_t at = 0; at < redeclared_.size(); ++at) coloring_.check_overflow(redeclared_[at], infos[at].color);
    for (int32_t vertex : redeclared_) {
      access_.claims().note_relief(vertex);
      access_.claims().note_change(vertex);
    }
  }

  void apply(const Changes& changes, ColoredBatches& out) override {
    int32_t palette = coloring_.palette();
    bool has_constrained_vertices = device_->constraints().constrains_any();
    policy_.first_unused = has_constrained_vertices ? coloring_.first_unused() : kNoLimit;
    // 1. The kernels change the graph, and repair what the palette allows.
    int64_t deletes = load(changes), count = static_cast<int64_t>(changes.size + redeclared_.size());
    if (coloring_.overflow()) note_deletes(changes);
    device_->repair(algorithm_, {policy_.limit(palette), 0, 0, 0});
    access_.follow(changes);
    // 2. Rounds of searches color the rest, with a new color or overflow as the last resort.
    std::vector<Delta> pending = coloring_.begin(*device_);
    update_lone_vertices(pending);
    search_account_.earn(count);
    int32_t limit = policy_.limit(std::max(palette, coloring_.palette()));
    std::vector<int32_t> openers = placement_.run(std::move(pending), limit, search_account_, true);
    // 3. The claims, the lower bound, and fewer colors.
    int64_t edges = device_->edges();
    int32_t opener = openers.empty() ? kNoVertex : openers.back();
    int64_t overflow =
        heuristics_.run({count, deletes, edges, palette == 0, opener, has_constrained_vertices, !redeclared_.empty()});

    out.append_deltas(coloring_.log());
    out.append_stats({coloring_.colored_vertices(), edges, coloring_.colors_in_use(), coloring_.palette(),
                      clique_.size(), overflow});
    forget_batch();
  }

  const uint32_t* find_edges(const std::vector<Item>& edges) override { return device_->find_edges(edges); }

  std::vector<Item> edges_of(const std::vector<int32_t>& vertices) override {
    std::vector<int32_t> known;
    std::copy_if(vertices.begin(), vertices.end(), std::back_inserter(known),
                 [&](size_t vertex) { return vertex < vertex_count(); });
    const Csr& rows = device_->read_rows(known);
    std::vector<Item> edges;
    edges.reserve(rows.starts[known.size()]);
    for (size_t at = 0; at < known.size(); ++at) {
      for (int32_t neighbor : rows[at]) edges.push_back({known[at], neighbor});
    }
    return edges;
  }

  const VertexInfo* read_vertices(const std::vector<int32_t>& vertices) override {
    return device_->read_vertices(vertices);
  }

  std::vector<int32_t> clique() override { return clique_.members(); }
  size_t vertex_count() const override { return device_->vertex_count(); }
  size_t graph_bytes() const override { return device_->bytes(); }

  void cover(size_t count) override { device_->load({}, std::max(count, vertex_count()), algorithm_.paper); }

  void update(const Changes& changes) override {
    load(changes);
    device_->update();
    forget_batch();
  }

  void set_colors(const std::vector<Item>& colors) override {
    std::vector<int32_t> vertices;
    for (Item item : colors) vertices.push_back(item.vertex);
    const VertexInfo* infos = device_->read_vertices(vertices);
    std::vector<Delta> deltas;
    for (size_t at = 0; at < colors.size(); ++at) deltas.push_back({vertices[at], infos[at].color, colors[at].other});
    coloring_.apply(deltas);
    coloring_.clear_log();
  }

  void finish_restore(std::vector<int32_t> clique) override {
    require(device_->is_proper(), "the coloring is not proper");
    std::vector<Item> edges;
    for (size_t at = 1; at < clique.size(); ++at) {
      edges.clear();
      for (size_t earlier = 0; earlier < at; ++earlier) edges.push_back({clique[at], clique[earlier]});
      const uint32_t* found = find_edges(edges);
      require(std::count(found, found + at, 0) == 0, "the clique is not one");
    }
    clique_.adopt(std::move(clique));
    heuristics_.adopt();
  }

  void archive(CounterArchive& archive) override {
    search_account_.archive(archive);
    access_.archive(archive);
    heuristics_.archive(archive, static_cast<int64_t>(vertex_count()));
    heuristics_.archive_constraints(archive);
    if (archive.has_more()) access_.archive_rebuild(archive);
  }

  // The color of each vertex id.
  std::vector<int32_t> colors() {
    std::vector<int32_t> colors(vertex_count()), slice;
    for (size_t start = 0; start < vertex_count(); start += slice.size()) {
      slice.resize(std::min(vertex_count() - start, kSlice));
      std::iota(slice.begin(), slice.end(), static_cast<int32_t>(start));
      const VertexInfo* infos = device_->read_vertices(slice);
      for (size_t at = 0; at < slice.size(); ++at) colors[start + at] = infos[at].color;
    }
    return colors;
  }

 private:
  static constexpr size_t kSlice = size_t{1} << 20;  // the most that a read passes at once

  // Returns the number of deletes.
  int64_t load(const Changes& changes) {
    int32_t highest = -1;
    int64_t deletes = 0;
    for (size_t at = 0; at < changes.size; ++at) {
      highest = std::max({highest, changes.src[at], changes.dst[at]});
      deletes += changes.insert[at] == 0;
    }
    device_->load(changes, std::max(vertex_count(), static_cast<size_t>(int64_t{highest} + 1)), algorithm_.paper);
    return deletes;
  }

  void note_deletes(const Changes& changes) {
    for (size_t at = 0; at < changes.size; ++at) {
      if (changes.insert[at]) continue;
      access_.claims().note_relief(changes.src[at]);
      access_.claims().note_relief(changes.dst[at]);
    }
  }

  // The list kernels see only the ends of edges, so the vertices that come or go without one are left to the host.
  void update_lone_vertices(std::vector<Delta>& pending) {
    if (redeclared_.empty()) return;
    Constraints constraints = device_->constraints().view();
    const VertexInfo* infos = device_->read_vertices(redeclared_);
    std::vector<Delta> deltas;
    for (size_t at = 0; at < redeclared_.size(); ++at) {
      int32_t vertex = redeclared_[at], color = infos[at].color, start = constraints.start(vertex);
      if (infos[at].degree || constraints.is_declared(vertex) == (color != kNoColor)) continue;
      bool is_settled = color != kNoColor || constraints.mask(vertex).has(start);
      is_settled ? deltas.push_back({vertex, color, start}) : pending.push_back({vertex, kNoColor, kNoColor});
    }
    coloring_.apply(deltas);
  }

  void forget_batch() {
    redeclared_.clear();
    access_.claims().clear();
  }

  std::unique_ptr<Device> device_;
  AlgorithmOptions algorithm_;
  ColorPolicy policy_ = algorithm_.policy();
  std::vector<int32_t> redeclared_;  // by the batch under way
  const Effort& effort_;
  HostColoring coloring_{*device_};
  Search search_{*device_, coloring_};
  Account search_account_{effort_.search};
  Placement placement_{*device_, coloring_, search_, effort_, !algorithm_.paper};
  DeviceAccess access_{*device_, coloring_, search_, search_account_, effort_};
  Clique clique_{access_, effort_};
  Heuristics heuristics_{access_, clique_, algorithm_, effort_};
};

}  // namespace chroma
