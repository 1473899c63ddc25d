// Turns a batch's trail of color changes into its deltas.
#pragma once

#include <vector>

#include "device.hpp"
#include "radix_sort.hpp"

namespace chroma {

// The columns of gpu_worker.batches.ColoredBatches.
struct ColoredBatches {
  std::vector<int32_t> vertex, old_color, new_color;
  std::vector<int64_t> ends, vertices, edges, colors, palette, lower_bound;

  // One row for each vertex whose color differs between the trail's start and its end, sorted by vertex.
  void append_deltas(std::vector<Delta>& trail) {
    radix_sort(trail, [](const Delta& delta) { return delta.vertex; });
    size_t rows = vertex.size();
    resize(rows + trail.size());
    for (size_t first = 0, last = 0; first < trail.size(); first = ++last) {
      while (last + 1 < trail.size() && trail[last + 1].vertex == trail[first].vertex) ++last;
      vertex[rows] = trail[first].vertex;
      old_color[rows] = trail[first].old_color;
      new_color[rows] = trail[last].new_color;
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
