// Turns a batch's log of color changes into its deltas.
#pragma once

#include <vector>

#include "kernels/work.hpp"
#include "radix_sort.hpp"

namespace chroma {

// The columns of gpu_worker.batches.ColoredBatches.
struct ColoredBatches {
  std::vector<int32_t> vertex, old_color, new_color;
  std::vector<int64_t> ends, vertices, edges, colors, palette, lower_bound;

  // Appends a row for each vertex whose color differs between the log's start and its end, sorted by vertex.
  void append_deltas(std::vector<Delta>& undo_log) {
    radix_sort(undo_log, [](const Delta& delta) { return delta.vertex; });
    size_t rows = vertex.size();
    resize(rows + undo_log.size());
    for (size_t first = 0, last = 0; first < undo_log.size(); first = ++last) {
      while (last + 1 < undo_log.size() && undo_log[last + 1].vertex == undo_log[first].vertex) ++last;
      vertex[rows] = undo_log[first].vertex;
      old_color[rows] = undo_log[first].old_color;
      new_color[rows] = undo_log[last].new_color;
      rows += old_color[rows] != new_color[rows];
    }
    resize(rows);
    ends.push_back(static_cast<int64_t>(rows));
  }

 private:
  void resize(size_t rows) {
    for (std::vector<int32_t>* column : {&vertex, &old_color, &new_color}) column->resize(rows);
  }
};

}  // namespace chroma
