// Colors a graph from scratch with Kokkos Kernels, the baseline of the LVCU paper.
#include <KokkosGraph_Distance1Color.hpp>
// GCC finds a member that this header copies and never sets, and reports it although the header is the system's.
#pragma GCC diagnostic push
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <KokkosGraph_Distance2Color.hpp>
#pragma GCC diagnostic pop
#include <KokkosKernels_Handle.hpp>
#include <Kokkos_Core.hpp>

#include <algorithm>
#include <chrono>
#include <cstdlib>
#include <vector>

using Space = Kokkos::Serial;
using Handle =
    KokkosKernels::Experimental::KokkosKernelsHandle<int, int, double, Space, Kokkos::HostSpace, Kokkos::HostSpace>;
using Ints = Kokkos::View<const int*, Kokkos::HostSpace, Kokkos::MemoryUnmanaged>;

namespace {

void initialize_once() {
  if (Kokkos::is_initialized()) return;
  Kokkos::initialize();
  std::atexit([] { Kokkos::finalize(); });
}

template <class Colors>
void copy_from_zero(const Colors& found, int vertices, int* colors) {
  std::transform(found.data(), found.data() + vertices, colors, [](int color) { return color - 1; });
}

}  // namespace

// Compressed rows, with both directions of each edge if `both_ways`. `starts` has `vertices + 1` zeros.
extern "C" void fill_rows(const int* src, const int* dst, int edges, int vertices, int both_ways, int* starts,
                          int* targets) {
  for (int at = 0; at < edges; ++at) ++starts[src[at] + 1], starts[dst[at] + 1] += both_ways;
  for (int vertex = 0; vertex < vertices; ++vertex) starts[vertex + 1] += starts[vertex];
  std::vector<int> next(starts, starts + vertices);
  for (int at = 0; at < edges; ++at) {
    targets[next[src[at]]++] = dst[at];
    if (both_ways) targets[next[dst[at]]++] = src[at];
  }
}

// Writes colors from 0, and returns the seconds that the coloring alone took.
extern "C" double color_rows(const int* starts, const int* targets, int vertices, int use_vbbit, int* colors) {
  initialize_once();
  Handle handle;
  handle.create_graph_coloring_handle(use_vbbit ? KokkosGraph::COLORING_VBBIT : KokkosGraph::COLORING_SERIAL);
  auto start = std::chrono::steady_clock::now();
  KokkosGraph::Experimental::graph_color(&handle, vertices, vertices, Ints(starts, vertices + 1),
                                         Ints(targets, starts[vertices]));
  std::chrono::duration<double> took = std::chrono::steady_clock::now() - start;
  copy_from_zero(handle.get_graph_coloring_handle()->get_vertex_colors(), vertices, colors);
  handle.destroy_graph_coloring_handle();
  return took.count();
}

// The same at distance 2. If `is_bipartite`, the targets are another `vertices` ids, and only the rows are colored.
extern "C" double color_rows_at_distance_2(const int* starts, const int* targets, int vertices, int is_bipartite,
                                           int use_nbbit, int* colors) {
  initialize_once();
  Handle handle;
  handle.create_distance2_graph_coloring_handle(use_nbbit ? KokkosGraph::COLORING_D2_NB_BIT
                                                          : KokkosGraph::COLORING_D2_SERIAL);
  Ints rows(starts, vertices + 1), entries(targets, starts[vertices]);
  auto start = std::chrono::steady_clock::now();
  if (is_bipartite) {
    KokkosGraph::Experimental::bipartite_color_rows(&handle, vertices, vertices, rows, entries);
  } else {
    KokkosGraph::Experimental::graph_color_distance2(&handle, vertices, rows, entries);
  }
  std::chrono::duration<double> took = std::chrono::steady_clock::now() - start;
  copy_from_zero(handle.get_distance2_graph_coloring_handle()->get_vertex_colors(), vertices, colors);
  handle.destroy_distance2_graph_coloring_handle();
  return took.count();
}
