// The engine: takes each batch through the list kernels, and then through the heuristics, which steer indexed kernels.
#pragma once

#include <algorithm>
#include <memory>
#include <numeric>
#include <vector>

#include "deltas.hpp"
#include "heuristics/clique.hpp"
#include "heuristics/placement.hpp"
#include "heuristics/rebuild.hpp"
#include "heuristics/shrink.hpp"

namespace chroma {

class NativeEngine {
 public:
  NativeEngine(std::unique_ptr<Backend> device, AlgorithmOptions algorithm)
      : device_(std::move(device)), algorithm_(algorithm), effort_(kEfforts[algorithm.effort]) {}

  Backend& device() { return *device_; }
  HostColoring& coloring() { return coloring_; }
  const std::vector<int32_t>& clique() const { return clique_.members(); }
  int64_t counted_work() const { return placement_.total_work() + shrink_.total_work() + clique_.total_work(); }
  int64_t rebuilds() const { return rebuild_.tries(); }

  void apply(const Changes& changes, ColoredBatches& out) {
    bool first_load = coloring_.palette() == 0;
    // 1. The kernels change the graph, and repair what the palette allows.
    int64_t deletes = load(changes);
    RoundParams params{coloring_.palette(), 0, 0, 0};
    device_->repair(algorithm_, params);
    // 2. Rounds of searches color the rest, with a new color as the last resort.
    std::vector<Delta> pending = coloring_.begin(vertex_count_);
    placement_.note(changes.size);
    clique_.look_at_once_around(placement_.run(std::move(pending), std::max(params.palette, coloring_.palette())));
    // 3. The lower bound, which tells the next step when to spare itself.
    int64_t edges = device_->edges();
    clique_.repair(deletes);
    clique_.improve(edges, changes.size);
    // 4. Fewer colors.
    if (!algorithm_.paper) save_colors(changes.size, deletes, edges, first_load);

    out.append_deltas(coloring_.finish());
    out.vertices.push_back(coloring_.colored_vertices());
    out.edges.push_back(edges);
    out.colors.push_back(coloring_.colors_in_use());
    out.palette.push_back(coloring_.palette());
    out.lower_bound.push_back(clique_.size());
  }

  // Fills an empty engine. The coloring must be proper, and must color exactly the vertices that have an edge.
  void restore(const int32_t* src, const int32_t* dst, size_t edges, const int32_t* colors, size_t vertex_count,
               std::vector<int32_t> clique) {
    std::vector<uint8_t> inserts(std::min(edges, kSlice), 1);
    vertex_count_ = vertex_count;
    size_t done = 0;
    do {
      size_t count = std::min(edges - done, kSlice);
      load({src + done, dst + done, inserts.data(), count});
      device_->update();
      done += count;
    } while (done < edges);
    coloring_.begin(vertex_count_);
    std::vector<Delta> deltas;
    for (int32_t vertex = 0; static_cast<size_t>(vertex) < vertex_count; ++vertex) {
      if (colors[vertex] != kNoColor) deltas.push_back({vertex, kNoColor, colors[vertex]});
    }
    coloring_.apply(deltas);
    coloring_.finish();
    clique_.adopt(std::move(clique));
    shrink_.reset_backoff();
  }

  // The color of each vertex id.
  std::vector<int32_t> colors() {
    std::vector<int32_t> colors(vertex_count_), slice;
    for (size_t start = 0; start < vertex_count_; start += slice.size()) {
      slice.resize(std::min(vertex_count_ - start, kSlice));
      std::iota(slice.begin(), slice.end(), static_cast<int32_t>(start));
      const VertexInfo* infos = device_->read_vertices(slice);
      for (size_t at = 0; at < slice.size(); ++at) colors[start + at] = infos[at].color;
    }
    return colors;
  }

 private:
  static constexpr size_t kSlice = size_t{1} << 20;  // the most that a restore or a read passes at once

  // Returns the number of deletes.
  int64_t load(const Changes& changes) {
    int32_t highest = -1;
    int64_t deletes = 0;
    for (size_t at = 0; at < changes.size; ++at) {
      highest = std::max({highest, changes.src[at], changes.dst[at]});
      deletes += changes.insert[at] == 0;
    }
    // A device may refuse the batch, which must then leave no trace.
    size_t vertex_count = std::max(vertex_count_, static_cast<size_t>(int64_t{highest} + 1));
    device_->load(changes, vertex_count, algorithm_.paper);
    vertex_count_ = vertex_count;
    return deletes;
  }

  void save_colors(int64_t changes, int64_t deletes, int64_t edges, bool first_load) {
    shrink_.note(changes, deletes);
    rebuild_.note(changes);
    if (!first_load) shrink_.run(clique_.size(), edges);
    if (first_load ? rebuild_.paid_by(changes) : algorithm_.rebuild && rebuild_.due(edges)) {
      if (rebuild_.run(clique_.size(), first_load) || first_load) {
        shrink_.reset_backoff();
        shrink_.run(clique_.size(), edges);
      }
    }
    clique_.look_around(shrink_.obstacle());
  }

  std::unique_ptr<Backend> device_;
  AlgorithmOptions algorithm_;
  Effort effort_;
  size_t vertex_count_ = 0;
  HostColoring coloring_{*device_};
  Search search_{*device_, coloring_};
  Placement placement_{*device_, coloring_, search_, effort_, !algorithm_.paper};
  Shrink shrink_{coloring_, search_, effort_};
  Clique clique_{*device_, coloring_, effort_};
  Rebuild rebuild_{*device_, coloring_, search_, effort_};
};

}  // namespace chroma
