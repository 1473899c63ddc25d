// The interface between the engine and the place where the graph lives.
#pragma once

#include <cstddef>
#include <new>
#include <vector>

#include "rounds.hpp"

namespace chroma {

// The host has no memory for a batch, which has changed nothing.
struct BatchTooLarge : std::bad_alloc {};

struct AlgorithmOptions {
  bool paper;
  int32_t itr_max;  // of lvcu-paper
  int effort;       // of lvcu; 0 for lvcu-paper
  bool rebuild;
};

// One device, or the partitions behind their coordinator.
class Backend {
 public:
  virtual ~Backend() = default;

  // Starts a batch over the ids below `vertex_count`, with all lists empty. `aux` asks for Work::aux, and for
  // lists that can hold every vertex; without it, no list grows past two items a change.
  virtual void load(const Changes& changes, size_t vertex_count, bool aux) = 0;
  // Runs apply_change for both directions of the loaded changes.
  virtual void update() = 0;
  // Does that, and runs the algorithm's kernels until no conflict is left. Vertices may be left pending.
  virtual void repair(const AlgorithmOptions& algorithm, RoundParams params) = 0;

  // These wait for the launches before them.
  // Appends each vertex of kTouched with its color now, in any order.
  virtual void collect(std::vector<Delta>& deltas) = 0;
  virtual int64_t edges() = 0;

  // The heuristics that run on the host see the graph through this one, from `collect` to the end of the batch. All its
  // colors are current. A vertex's block and degree, and its neighbors' degrees, are current once it has been fetched.
  virtual Graph host_graph() = 0;
  virtual void fetch(const int32_t* vertices, size_t count) = 0;
  // Makes all degrees current, and fetches the vertices of degree `k` or more. False if they are too many for the host.
  virtual bool fetch_core(uint32_t k) = 0;
  // Whether a fetch is a round trip to other processes, so that the heuristics should prefetch. If so, all degrees are
  // always current, and a vertex has a block in `host_graph` exactly when it has been fetched.
  virtual bool is_remote() const { return false; }
  // Ends a batch: the host has written to the colors of these vertices, which may repeat, in `host_graph`.
  virtual void publish(const Delta* deltas, size_t count) = 0;

  // The memory that the graph holds.
  virtual size_t bytes() const = 0;
};

// Holds a graph in one memory, and runs kernels on it.
class Device : public Backend {
 public:
  virtual void launch(Kernel kernel, const RoundParams& params) = 0;
  virtual void clear(List list) = 0;
  // Adds items from the host to a list, which grows to hold them.
  virtual void append(List list, const Item* items, size_t count) = 0;
  // Waits for the launches before it.
  virtual size_t size(List list) = 0;
  virtual void fetch_all() = 0;

  void repair(const AlgorithmOptions& algorithm, RoundParams params) final {
    algorithm.paper ? run_paper_rounds(*this, params, algorithm.itr_max) : run_lvcu_rounds(*this, params);
  }

  bool fetch_core(uint32_t) final {
    fetch_all();
    return true;
  }
};

}  // namespace chroma
