// A worker whose algorithm is written in Python: a gpu_worker.algorithms.pool_worker.PoolWorker.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <utility>
#include <vector>

#include "worker.hpp"

namespace chroma {

// It passes lists, as making arrays would cost a batch of one event more than its algorithm does.
class PythonWorker final : public GraphWorker {
 public:
  explicit PythonWorker(nanobind::object worker) : worker_(std::move(worker)) {}

  const uint32_t* find_edges(const std::vector<Item>& edges) override {
    std::vector<bool> found = call<std::vector<bool>>("find_edges", pairs_of(edges));
    found_.assign(found.begin(), found.end());
    return found_.data();
  }

  std::vector<Item> edges_of(const std::vector<int32_t>& vertices) override {
    std::vector<Item> edges;
    for (auto [vertex, neighbor] : call<Pairs>("edges_of", vertices)) edges.push_back({vertex, neighbor});
    return edges;
  }

  void redeclare(const std::vector<Redeclared>&, const Declarations&) override {
    throw InvalidInput("this algorithm takes no insert_vertex");
  }

  void apply(const Changes& changes, ColoredBatches& out) override {
    auto [flat, stats] = call<std::pair<std::vector<int32_t>, std::vector<int64_t>>>("apply", rows_of(changes));
    std::vector<Delta> deltas;
    for (size_t at = 0; at < flat.size(); at += 3) deltas.push_back({flat[at], flat[at + 1], flat[at + 2]});
    out.append_deltas(deltas);
    out.append_stats({stats[0], stats[1], stats[2], stats[3], stats[4], 0});
  }

  const VertexInfo* read_vertices(const std::vector<int32_t>& vertices) override {
    infos_.clear();
    for (auto [degree, color] : call<Pairs>("read_vertices", vertices)) infos_.push_back({uint32_t(degree), color});
    return infos_.data();
  }

  std::vector<int32_t> clique() override { return call<std::vector<int32_t>>("clique"); }
  void cover(size_t) override {}
  void update(const Changes& changes) override { call<void>("update", rows_of(changes)); }
  void set_colors(const std::vector<Item>& colors) override { call<void>("set_colors", pairs_of(colors)); }
  void finish_restore(std::vector<int32_t> clique) override { call<void>("finish_restore", clique); }
  void archive(CounterArchive&) override {}
  size_t vertex_count() const override { return 0; }
  size_t graph_bytes() const override { return 0; }

 private:
  using Pairs = std::vector<std::pair<int32_t, int32_t>>;

  template <class Result, class... Arguments>
  Result call(const char* method, const Arguments&... arguments) {
    nanobind::gil_scoped_acquire held;
    nanobind::object result = worker_.attr(method)(arguments...);
    if constexpr (!std::is_void_v<Result>) return nanobind::cast<Result>(result);
  }

  static Pairs pairs_of(const std::vector<Item>& items) {
    Pairs pairs;
    for (Item item : items) pairs.emplace_back(item.vertex, item.other);
    return pairs;
  }

  static std::vector<std::pair<std::pair<int32_t, int32_t>, bool>> rows_of(const Changes& changes) {
    std::vector<std::pair<std::pair<int32_t, int32_t>, bool>> rows;
    for (size_t at = 0; at < changes.size; ++at)
      rows.push_back({{changes.src[at], changes.dst[at]}, changes.insert[at] != 0});
    return rows;
  }

  nanobind::object worker_;
  std::vector<uint32_t> found_;
  std::vector<VertexInfo> infos_;
};

}  // namespace chroma
