// The order of DSATUR, for rows that arrive a few at a time: the most distinct classes among the neighbors first, then
// the highest degree, then the lowest id.
#pragma once

#include <algorithm>
#include <vector>

#include "../backend.hpp"
#include "../counter_archive.hpp"
#include "../pages.hpp"
#include "bit_tree.hpp"

namespace chroma {

// It is filled in two passes over the vertices, `count` and `add`, which sort them by degree.
class SaturationQueue {
 public:
  // It holds the vertices of `min_degree` or more, and tells the classes below `palette` apart.
  SaturationQueue(uint32_t min_degree, int32_t palette)
      : min_degree_(min_degree), palette_(palette), words_(palette / 32 + 1), levels_(palette + 1) {}

  size_t size() const { return size_; }
  size_t taken() const { return taken_; }
  int32_t vertex(size_t number) const { return vertices_[number]; }

  void count(uint16_t degree) {
    if (degree < min_degree_) return;
    if (degree >= next_numbers_.size()) next_numbers_.resize(degree + 1);
    ++next_numbers_[degree];
    ++size_;
  }

  void finish_counting() {
    uint32_t start = 0;
    for (size_t degree = next_numbers_.size(); degree--;) start += std::exchange(next_numbers_[degree], start);
    vertices_.grow(size_);
    records_.grow(size_ * (1 + words_));
  }

  void cover(size_t ids) { numbers_.grow(ids); }

  void add(int32_t vertex, uint16_t degree) {
    if (degree < min_degree_) return;
    uint32_t number = next_numbers_[degree]++;
    vertices_[number] = vertex;
    numbers_[vertex] = number + 1;
    levels_[0].insert(number);
  }

  // The first `count` vertices, which stay in the queue.
  std::vector<int32_t> first(size_t count) const {
    std::vector<int32_t> vertices;
    for (size_t level = levels_.size(); level-- && vertices.size() < count;) {
      for (size_t at = 0; vertices.size() < count && (at = levels_[level].next(at)) != BitTree::kNone; ++at) {
        vertices.push_back(vertices_[at]);
      }
    }
    return vertices;
  }

  void take(int32_t vertex) {
    uint32_t number = numbers_[vertex] - 1;
    levels_[saturation(number)].erase(number);
    std::fill_n(seen(number), words_, ~uint32_t{0});  // so its neighbors pass over it
    ++taken_;
  }

  // Notes that these vertices have a neighbor of this class. Returns for how many that is new.
  size_t saturate(Csr::Row row, int32_t new_class) {
    if (new_class >= palette_) return 0;
    // Loops without branches, so that their reads overlap.
    found_.resize(row.end() - row.begin());
    size_t members = 0, raised = 0;
    for (int32_t neighbor : row) {
      found_[members] = numbers_[neighbor] - 1;
      members += numbers_[neighbor] != 0;
    }
    uint32_t bit = uint32_t{1} << new_class % 32;
    for (size_t at = 0; at < members; ++at) {
      uint32_t number = found_[raised] = found_[at];
      raised += !(seen(number)[new_class / 32] & bit);
    }
    for (size_t at = 0; at < raised; ++at) {
      uint32_t number = found_[at];
      seen(number)[new_class / 32] |= bit;
      levels_[saturation(number)].erase(number);
      levels_[++saturation(number)].insert(number);
    }
    return raised;
  }

  // The classes that each vertex has seen. A queue that loads them must just have been filled.
  void archive(CounterArchive& archive) {
    for (size_t number = 0; number < size_; ++number) {
      uint32_t* words = seen(number);
      for (size_t at = 0; at < words_; ++at) archive.keep(words[at]);
      if (!archive.is_loading()) continue;
      if (words[words_ - 1] >> palette_ % 32) {
        take(vertices_[number]);
        continue;
      }
      for (size_t at = 0; at < words_; ++at) saturation(number) += count_bits(words[at]);
      levels_[0].erase(number);
      levels_[saturation(number)].insert(number);
    }
  }

 private:
  uint32_t& saturation(size_t number) { return records_[number * (1 + words_)]; }
  // A bit for each class that a neighbor has.
  uint32_t* seen(size_t number) { return &saturation(number) + 1; }

  uint32_t min_degree_;
  int32_t palette_;
  size_t words_;  // of `seen` for each vertex, with at least one bit to spare
  size_t size_ = 0, taken_ = 0;
  std::vector<uint32_t> next_numbers_;  // by degree; while counting, how many have it
  Pages<uint32_t> numbers_;             // by id: the number + 1, or 0
  Pages<int32_t> vertices_;             // by number
  Pages<uint32_t> records_;             // by number: `saturation` and `seen`, side by side
  std::vector<uint32_t> found_;
  std::vector<BitTree> levels_;  // the numbers that have each saturation
};

}  // namespace chroma
