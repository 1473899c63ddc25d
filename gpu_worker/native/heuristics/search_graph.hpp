// A core as the local searches read it. Its rows are sorted, since a device lists neighbors in any order and no result
// may depend on that. A dense one also has its adjacency matrix.
#pragma once

#include <algorithm>
#include <vector>

#include "../backend.hpp"

namespace chroma {

class SearchGraph {
 public:
  explicit SearchGraph(const Csr& rows) {
    fill(rows.size(), [&](size_t vertex) { return rows[vertex]; });
  }

  // The graph among `vertices`, which it numbers in their order.
  SearchGraph(const SearchGraph& whole, const std::vector<int32_t>& vertices) {
    std::vector<int32_t> numbers(whole.size(), -1), row;
    for (size_t at = 0; at < vertices.size(); ++at) numbers[vertices[at]] = static_cast<int32_t>(at);
    fill(vertices.size(), [&](size_t at) {
      row.clear();
      for (int32_t neighbor : whole[vertices[at]]) {
        if (numbers[neighbor] >= 0) row.push_back(numbers[neighbor]);
      }
      return Csr::Row{row.data(), row.data() + row.size()};
    });
  }

  int32_t size() const { return static_cast<int32_t>(starts_.size() - 1); }
  int64_t ends() const { return static_cast<int64_t>(targets_.size()); }
  int32_t degree(int32_t vertex) const { return static_cast<int32_t>(starts_[vertex + 1] - starts_[vertex]); }
  int32_t highest_degree() const { return highest_degree_; }
  Csr::Row operator[](int32_t vertex) const {
    return {targets_.data() + starts_[vertex], targets_.data() + starts_[vertex + 1]};
  }

  // Only a dense graph has the rest.
  bool is_dense() const { return !matrix_.empty(); }
  size_t words() const { return (size() + size_t{63}) / 64; }
  const uint64_t* bits(int32_t vertex) const { return &matrix_[vertex * words()]; }
  bool has_edge(int32_t one, int32_t other) const { return bits(one)[other >> 6] >> (other & 63) & 1; }

 private:
  // From one edge in this many pairs, a pass over a row of the matrix is faster than one over the neighbors.
  static constexpr int64_t kPairsPerEdge = 6;

  template <class RowOf>
  void fill(size_t count, RowOf&& row_of) {
    starts_.assign(count + 1, 0);
    for (size_t vertex = 0; vertex < count; ++vertex) {
      Csr::Row row = row_of(vertex);
      starts_[vertex + 1] = starts_[vertex] + (row.end() - row.begin());
      highest_degree_ = std::max(highest_degree_, static_cast<int32_t>(row.end() - row.begin()));
    }
    targets_.resize(starts_[count]);
    // Each edge is in both rows, so transposing sorts them.
    std::vector<size_t> next = starts_;
    for (int32_t vertex = 0; vertex < size(); ++vertex) {
      for (int32_t neighbor : row_of(vertex)) targets_[next[neighbor]++] = vertex;
    }
    if (ends() * kPairsPerEdge < int64_t{size()} * size()) return;
    matrix_.resize(count * words());
    for (int32_t vertex = 0; vertex < size(); ++vertex) {
      for (int32_t neighbor : (*this)[vertex])
        matrix_[vertex * words() + neighbor / 64] |= uint64_t{1} << neighbor % 64;
    }
  }

  std::vector<size_t> starts_;
  std::vector<int32_t> targets_;
  std::vector<uint64_t> matrix_;
  int32_t highest_degree_ = 0;
};

}  // namespace chroma
