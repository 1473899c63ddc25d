// Turns a batch's log of color changes into its deltas.
#pragma once

#include <vector>

#include "kernels/work.hpp"
#include "radix_sort.hpp"

namespace chroma {

// The graph after a batch.
struct GraphCounts {
  int64_t vertices, edges, colors, palette, lower_bound, overflow;
};

// Leaves one delta for each vertex whose color differs between the log's start and its end, sorted by vertex.
inline void merge_deltas(std::vector<Delta>& log) {
  radix_sort(log, [](const Delta& delta) { return delta.vertex; });
  size_t rows = 0;
  for (size_t first = 0, last = 0; first < log.size(); first = ++last) {
    while (last + 1 < log.size() && log[last + 1].vertex == log[first].vertex) ++last;
    log[rows] = {log[first].vertex, log[first].old_color, log[last].new_color};
    rows += log[rows].old_color != log[rows].new_color;
  }
  log.resize(rows);
}

// The columns of gpu_worker.batches.ColoredBatches, and the overflow, which only a pool can have.
struct ColoredBatches {
  std::vector<int32_t> vertex, old_color, new_color;
  std::vector<int64_t> ends, vertices, edges, colors, palette, lower_bound, overflow;

  void append_deltas(std::vector<Delta>& log) {
    merge_deltas(log);
    size_t row = vertex.size();
    for (std::vector<int32_t>* column : {&vertex, &old_color, &new_color}) column->resize(row + log.size());
    for (const Delta& delta : log) {
      vertex[row] = delta.vertex;
      old_color[row] = delta.old_color;
      new_color[row++] = delta.new_color;
    }
    ends.push_back(static_cast<int64_t>(row));
  }

  void append_stats(const GraphCounts& counts) {
    vertices.push_back(counts.vertices);
    edges.push_back(counts.edges);
    colors.push_back(counts.colors);
    palette.push_back(counts.palette);
    lower_bound.push_back(counts.lower_bound);
    overflow.push_back(counts.overflow);
  }
};

}  // namespace chroma
