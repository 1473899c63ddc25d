// The k-core: what is left when vertices of fewer than k neighbors are peeled off, wave after wave.
//
// Only the core decides whether k colors are enough. The waves can be put back, last first, and each of their vertices
// then meets fewer than k neighbors. The peeling runs on the device, and only the core's own rows come to the host.
#pragma once

#include <vector>

#include "../backend.hpp"
#include "../radix_sort.hpp"

namespace chroma {

class Core {
 public:
  Core(Backend& backend, int32_t k) : backend_(backend), k_(k) {
    Executor& executor = backend.executor();
    size_t vertex_count = backend.vertex_count();
    size_t words = (vertex_count + 31) / 32;
    ScratchArray<uint32_t> is_left;
    ScratchArray<int32_t> left, degrees, queue;
    Peeling peeling{is_left.fit(executor, words),
                    left.fit(executor, vertex_count),
                    degrees.fit(executor, vertex_count),
                    waves_.fit(executor, vertex_count),
                    nullptr,
                    backend.fresh_counters(),
                    k};
    backend.run(words, PeelLowDegrees{peeling, vertex_count});
    const uint64_t* counts = backend.read_counters();
    size_t count = counts[0];
    work_ = static_cast<int64_t>(vertex_count + counts[2] + counts[2] / 2);
    peeling.queue = queue.fit(executor, count);
    count -= peel(backend, peeling, count);

    PinnedArray<PeeledVertex> listed;
    backend.run(words, ListCore{peeling, {listed.fit_transfer(executor, count), backend.fresh_counters(), count}});
    executor.wait();
    vertices_.assign(listed.data(), listed.data() + count);
    read_rows(backend, peeling);
  }

  int32_t k() const { return k_; }
  // The core's vertices, by falling degree within it, and their rows under those numbers.
  const std::vector<PeeledVertex>& vertices() const { return vertices_; }
  const Csr& rows() const { return rows_; }
  // About the vertices and neighbors that were read.
  int64_t work() const { return work_; }
  // On the device: when each vertex was peeled off, from 0. One that has been fetched since is of wave 0.
  const int32_t* waves() {
    waves_.grow(backend_.executor(), backend_.vertex_count());
    return waves_.data();
  }

 private:
  // A long path would take a wave, and so a round trip, for every two vertices. What is left then counts as the core.
  static constexpr int32_t kMaxWaves = 256;

  // Returns how many of those that wave 0 left it has peeled off.
  static size_t peel(Backend& backend, const Peeling& peeling, size_t left) {
    backend.run(left, CountNeighborsLeft{peeling});
    size_t peeled = 0;
    for (int32_t wave = 1; wave <= kMaxWaves; ++wave) {
      size_t queued = backend.read_counters()[1];
      if (queued == peeled) break;
      backend.run(queued - peeled, PeelWave{peeling, peeled, wave});
      peeled = queued;
    }
    return peeled;
  }

  void read_rows(Backend& backend, const Peeling& peeling) {
    Executor& executor = backend.executor();
    size_t count = vertices_.size();
    radix_sort(vertices_, [](const PeeledVertex& vertex) { return vertex.vertex; });
    int32_t highest = 0;
    for (const PeeledVertex& vertex : vertices_) highest = std::max(highest, vertex.rank);
    radix_sort(vertices_, [&](const PeeledVertex& vertex) { return highest - vertex.rank; });

    PinnedArray<int32_t> ids;
    ids.fit_transfer(executor, count);
    for (size_t at = 0; at < count; ++at) ids[at] = vertices_[at].vertex;
    rows_.lay_out(executor, count, [&](size_t at) { return vertices_[at].rank; });
    backend.run(count, NumberCore{ids.data(), peeling.degrees});
    backend.run(count,
                ReadRows{ids.data(), rows_.starts.data(), rows_.targets.data(), peeling.is_left, peeling.degrees});
    executor.wait();
    work_ += static_cast<int64_t>(rows_.starts[count]);
  }

  Backend& backend_;
  int32_t k_;
  ScratchArray<int32_t> waves_;
  std::vector<PeeledVertex> vertices_;
  Csr rows_;
  int64_t work_;
};

}  // namespace chroma
