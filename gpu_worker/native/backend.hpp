// The place where the graph lives, as the heuristics see it: a device, or rows that are fetched from partitions.
//
// The host cannot read the graph. It launches kernels, and reads what they write to pinned memory.
#pragma once

#include <memory>
#include <vector>

#include "constraint_table.hpp"
#include "executor.hpp"

namespace chroma {

// The host has no memory for a batch, which has changed nothing.
struct BatchTooLarge : std::bad_alloc {};

struct AlgorithmOptions {
  bool paper;
  int32_t itr_max;  // of lvcu-paper
  int effort;       // of lvcu; 0 for lvcu-paper
  bool rebuild;
  int32_t max_colors = 0;  // 0 for no cap
  bool balance = false;
  int64_t rebuild_slice = 0;  // for tests: a rebuild of any size is spread, with this much work in each batch

  ColorPolicy policy() const { return {max_colors, balance}; }
};

// Some rows of a graph, compressed.
struct Csr {
  struct Row {
    const int32_t *first, *last;
    const int32_t* begin() const { return first; }
    const int32_t* end() const { return last; }
  };

  PinnedArray<uint64_t> starts;
  PinnedArray<int32_t> targets;
  size_t count = 0;

  size_t size() const { return count; }
  Row operator[](size_t at) const { return {targets.data() + starts[at], targets.data() + starts[at + 1]}; }

  // Makes room for rows of these lengths.
  template <class Length>
  void lay_out(Executor& executor, size_t rows, Length&& length) {
    starts.fit_transfer(executor, (count = rows) + 1)[0] = 0;
    for (size_t at = 0; at < rows; ++at) starts[at + 1] = starts[at] + length(at);
    targets.fit_transfer(executor, starts[rows]);
  }
};

class Backend {
 public:
  explicit Backend(std::unique_ptr<Executor> executor) : executor_(std::move(executor)) {
    counters_.grow(*executor_, kCounters);
    read_counters_.fit(*executor_, kCounters);
  }
  virtual ~Backend() = default;

  // The graph, at the addresses that kernels use. Its ids are below `vertex_count`.
  virtual Graph graph() const = 0;
  virtual size_t vertex_count() const = 0;

  // A remote graph has only the rows that it has fetched from the partitions. A device has nothing to fetch.
  virtual MissingRows missing_rows() { return {}; }
  // Fetches the rows that kernels have asked for, and tells whether there were any: they must then run again.
  virtual bool fetch_missing_rows() { return false; }
  // False once a remote graph has made so many round trips that it fetches no more for a search.
  virtual bool has_trips_left() const { return true; }
  // Fetches the rows of these vertices, as (vertex, anything).
  virtual void fetch_rows(const std::vector<Item>&) {}
  // Fetches the rows of all vertices that are constrained, or whose degree or color is `k` or more. False if they are
  // too many.
  virtual bool fetch_core(uint32_t) { return true; }

  Executor& executor() { return *executor_; }
  // After a change to them, `send_constraints` must come before the next launch.
  ConstraintTable& constraints() { return constraints_; }
  const ConstraintTable& constraints() const { return constraints_; }
  virtual void send_constraints() { constraints_.take_edits(); }

  template <class Kernel>
  void run(size_t count, const Kernel& kernel, bool whole_warps = false) {
    executor_->run(Launch<Kernel>{graph(), count, whole_warps, kernel});
  }

  // A few counters on the device, from 0, for the next launches.
  uint64_t* fresh_counters() {
    executor_->zero(counters_.data(), kCounters * sizeof(uint64_t));
    return counters_.data();
  }

  // Waits, and gives their values.
  const uint64_t* read_counters() {
    uint64_t* values = read_counters_.fit_transfer(*executor_, kCounters);
    executor_->copy(values, counters_.data(), kCounters * sizeof(uint64_t));
    executor_->wait();
    return values;
  }

  const uint64_t* last_counters() const { return read_counters_.data(); }

  // The items that `launch(appender)` lists, in any order. It must change nothing, as it runs again if it lacks room.
  // The appender's size is the first of the fresh counters.
  template <class T, class Launcher>
  std::vector<T> gather(PinnedArray<T>& room, Launcher&& launch) {
    for (size_t wanted = 0;;) {
      room.fit(*executor_, wanted);
      launch(Appender<T>{room.data(), fresh_counters(), room.size()});
      wanted = read_counters()[0];
      executor_->stats.bytes += std::min(wanted, room.size()) * sizeof(T);
      if (wanted <= room.size()) return {room.data(), room.data() + wanted};
    }
  }

  // Waits, and gives the degree and color of each vertex. They last until the next call.
  const VertexInfo* read_vertices(const std::vector<int32_t>& vertices) {
    if (vertices.empty()) return nullptr;
    std::copy(vertices.begin(), vertices.end(), asked_.fit_transfer(*executor_, vertices.size()));
    run(vertices.size(), ReadVertices{asked_.data(), infos_.fit_transfer(*executor_, vertices.size())});
    executor_->wait();
    return infos_.data();
  }

  // The same for their neighbors, in any order.
  const Csr& read_rows(const std::vector<int32_t>& vertices) {
    const VertexInfo* infos = read_vertices(vertices);
    rows_.lay_out(*executor_, vertices.size(), [&](size_t at) { return infos[at].degree; });
    run(vertices.size(), ReadRows{asked_.data(), rows_.starts.data(), rows_.targets.data(), nullptr, nullptr});
    if (!vertices.empty()) executor_->wait();
    return rows_;
  }

  // The same for whether each of the edges is there.
  const uint32_t* find_edges(const std::vector<Item>& edges) {
    uint32_t* found = found_.fit_transfer(*executor_, edges.size());
    if (edges.empty() || vertex_count() == 0) return std::fill_n(found, edges.size(), 0) - edges.size();
    run(edges.size(), FindEdges{uploads_.put(*executor_, edges.data(), edges.size()), found, vertex_count()});
    executor_->wait();
    return found;
  }

  // Whether neighbors differ in color, and exactly the vertices that exist have one. It reads the whole graph.
  bool is_proper() {
    run(vertex_count(), CountImproper{fresh_counters()});
    return read_counters()[0] == 0;
  }

  // The items are (vertex, color).
  void set_colors(const std::vector<Item>& colors) {
    if (!colors.empty()) run(colors.size(), SetColors{uploads_.put(*executor_, colors.data(), colors.size())});
  }

 private:
  static constexpr size_t kCounters = 3;

  std::unique_ptr<Executor> executor_;
  ConstraintTable constraints_;
  DeviceArray<uint64_t> counters_;
  PinnedArray<uint64_t> read_counters_;
  PinnedArray<int32_t> asked_;
  PinnedArray<VertexInfo> infos_;
  PinnedArray<uint32_t> found_;
  Csr rows_;
  UploadBuffer<Item> uploads_;
};

}  // namespace chroma
