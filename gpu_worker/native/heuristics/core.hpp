// The k-core: what is left when vertices of fewer than k neighbors are peeled off, wave after wave.
//
// Only the core decides whether k colors are enough. The waves can be put back, last first, and each of their vertices
// then meets fewer than k neighbors.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "../kernels/store.hpp"
#include "../prefetch.hpp"

namespace chroma {

// A graph that does not change, as compressed rows.
struct Csr {
  std::vector<size_t> starts{0};
  std::vector<int32_t> targets;

  struct Row {
    const int32_t *first, *last;
    const int32_t* begin() const { return first; }
    const int32_t* end() const { return last; }
  };

  size_t size() const { return starts.size() - 1; }
  Row operator[](size_t vertex) const { return {targets.data() + starts[vertex], targets.data() + starts[vertex + 1]}; }
};

class Core {
 public:
  static constexpr int32_t kNeverPeeled = INT32_MAX;

  Core(const Graph& graph, size_t vertex_count, uint32_t k) : kept_(vertex_count / 64 + 1), ranks_(kept_.size()) {
    std::vector<int32_t> ids;
    for (size_t id = 0; id < vertex_count; ++id) {
      if (id % 64 == 0) ranks_[id / 64] = static_cast<int32_t>(ids.size());
      if (graph.vertices[id].degree < k) continue;
      kept_[id / 64] |= uint64_t{1} << id % 64;
      ids.push_back(static_cast<int32_t>(id));
    }
    Csr rows = rows_among(graph, ids);
    work_ = static_cast<int64_t>(vertex_count + rows.targets.capacity() + rows.targets.size());
    std::vector<uint32_t> degrees = peel(rows, k);
    keep_unpeeled(rows, ids, degrees);
  }

  // The core's vertices, by falling degree within it, and their rows under those numbers.
  const std::vector<int32_t>& vertices() const { return vertices_; }
  const Csr& rows() const { return rows_; }

  // The vertices and neighbors that were read to find it.
  int64_t work() const { return work_; }

  // When a vertex was peeled off, from 0.
  int32_t wave(int32_t vertex) const { return survived_first_wave(vertex) ? waves_[rank(vertex)] : 0; }

 private:
  // A bit for each vertex stays in the cache where a number for each would not.
  bool survived_first_wave(int32_t vertex) const { return kept_[vertex / 64] >> vertex % 64 & 1; }
  int32_t rank(int32_t vertex) const {
    return ranks_[vertex / 64] + count_bits(kept_[vertex / 64] & ((uint64_t{1} << vertex % 64) - 1));
  }

  Csr rows_among(const Graph& graph, const std::vector<int32_t>& ids) const {
    Csr rows;
    size_t maximum = 1, count = 0;
    for (int32_t id : ids) maximum += graph.vertices[id].degree;
    rows.targets.resize(maximum);
    for (size_t at = 0; at < ids.size(); ++at) {
      if (at + 8 < ids.size()) prefetch_block(graph.neighbors(ids[at + 8]));
      graph.neighbors(ids[at]).for_each([&](int32_t neighbor) {
        rows.targets[count] = neighbor;
        count += survived_first_wave(neighbor);
      });
      rows.starts.push_back(count);
    }
    rows.targets.resize(count);
    for (int32_t& target : rows.targets) target = rank(target);
    return rows;
  }

  // Returns each vertex's degree within the core.
  std::vector<uint32_t> peel(const Csr& rows, uint32_t k) {
    waves_.assign(rows.size(), kNeverPeeled);
    std::vector<uint32_t> degrees(rows.size());
    std::vector<int32_t> wave, next;
    for (size_t vertex = 0; vertex < rows.size(); ++vertex) {
      degrees[vertex] = static_cast<uint32_t>(rows.starts[vertex + 1] - rows.starts[vertex]);
      if (degrees[vertex] < k) wave.push_back(static_cast<int32_t>(vertex));
    }
    for (int32_t number = 1; !wave.empty(); ++number, wave.swap(next), next.clear()) {
      for (int32_t vertex : wave) {
        waves_[vertex] = number;
        for (int32_t neighbor : rows[vertex]) {
          if (degrees[neighbor]-- == k) next.push_back(neighbor);
        }
      }
    }
    return degrees;
  }

  void keep_unpeeled(const Csr& rows, const std::vector<int32_t>& ids, const std::vector<uint32_t>& degrees) {
    std::vector<uint64_t> order;
    size_t maximum = 1, count = 0;
    for (size_t vertex = 0; vertex < rows.size(); ++vertex) {
      if (waves_[vertex] != kNeverPeeled) continue;
      order.push_back(uint64_t{~degrees[vertex]} << 32 | vertex);
      maximum += degrees[vertex];
    }
    std::sort(order.begin(), order.end());
    std::vector<int32_t> numbers(rows.size(), -1);
    for (size_t at = 0; at < order.size(); ++at) numbers[static_cast<uint32_t>(order[at])] = static_cast<int32_t>(at);
    rows_.targets.resize(maximum);
    for (uint64_t key : order) {
      vertices_.push_back(ids[static_cast<uint32_t>(key)]);
      for (int32_t neighbor : rows[static_cast<uint32_t>(key)]) {
        rows_.targets[count] = numbers[neighbor];
        count += numbers[neighbor] >= 0;
      }
      rows_.starts.push_back(count);
    }
  }

  std::vector<uint64_t> kept_;
  std::vector<int32_t> ranks_;
  std::vector<int32_t> waves_;
  std::vector<int32_t> vertices_;
  Csr rows_;
  int64_t work_;
};

}  // namespace chroma
