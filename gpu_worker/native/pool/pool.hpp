// A pool, as gpu_worker/pool/in_process.py sees it: it owns the graph, takes events, and returns named deltas.
#pragma once

#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <vector>

#include "../declarations.hpp"
#include "columns.hpp"

namespace chroma {

// The most that one read of a snapshot returns, but for the rest of a hub's row.
constexpr size_t kVerticesPerRead = 1 << 16;
constexpr size_t kArcsPerRead = 1 << 18;

// A stored id or color takes memory by its value, so one that this machine could never hold is refused.
inline int64_t largest_value(int64_t bytes_for_each) {
  static const int64_t memory = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGE_SIZE);
  return std::min<int64_t>(memory / bytes_for_each, INT32_MAX - 1);
}
inline int64_t largest_id() { return largest_value(64); }
inline int64_t largest_color() { return largest_value(1024); }

class Stopwatch {
 public:
  double seconds() const { return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count(); }

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

class NativePool {
 public:
  virtual ~NativePool() = default;

  // Applies one batch. Without `recolors`, only the graph changes, and `set_colors` must follow.
  virtual void apply(const EventPieces& events, Time horizon, bool recolors, NamedColumns& out) = 0;
  virtual VertexRows clique() = 0;
  // As GraphWorker has them.
  virtual VertexRows witness() { return clique(); }
  virtual bool colors_every_id() const { return true; }
  virtual const Declarations& declarations() const = 0;

  // A snapshot. Each read returns the next rows, or none at the end, and `restarts` begins anew.
  virtual VertexRows read_vertices(bool restarts) = 0;
  virtual std::vector<TimedArc> read_arcs(bool restarts) = 0;
  virtual std::vector<LocalId> read_local_ids(bool restarts) = 0;
  virtual std::vector<PartitionCounter> counters() = 0;

  // These fill a new pool, in this order, and throw InvalidInput where the rows do not fit together. Local ids and
  // counters are only for a pool that is laid out as the stored one was, and has been given no batch.
  virtual void restore_local_ids(const std::vector<LocalId>& ids) = 0;
  virtual void restore_vertices(const VerticesView& vertices, int stored_partitions) = 0;
  virtual void restore_arcs(const ArcsView& arcs) = 0;
  // Only the names and colors count. The last color of a name wins, and names that are not there are passed over.
  virtual void set_colors(const VerticesView& vertices) = 0;
  virtual void finish_restore(const VerticesView& clique, const std::vector<PartitionCounter>& counters) = 0;
};

}  // namespace chroma
