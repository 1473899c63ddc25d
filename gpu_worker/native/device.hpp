// A backend that holds the whole graph in one memory, and runs the list kernels on it too.
#pragma once

#include "backend.hpp"
#include "rounds.hpp"

namespace chroma {

class Device : public Backend {
 public:
  using Backend::Backend;

  // Starts a batch over the ids below `vertex_count`, with all lists empty. `aux` asks for Work::aux, and for lists
  // that can hold every vertex; without it, no list grows past two items a change.
  virtual void load(const Changes& changes, size_t vertex_count, bool aux) = 0;
  // The loaded batch, at the addresses that kernels use.
  virtual Changes changes() const = 0;
  // Changes the graph by the loaded batch, and lists kSuspects.
  virtual void update() = 0;
  // Waits, and appends each vertex of kTouched with its color now, in any order.
  virtual void collect(std::vector<Delta>& deltas) = 0;

  virtual int64_t edges() = 0;
  // The memory that the graph holds, and the part of that which its arena has handed out.
  virtual size_t bytes() const = 0;
  virtual size_t arena_slots() const = 0;

  virtual void launch(Kernel kernel, const RoundParams& params) = 0;
  virtual void clear(List list) = 0;
  // Adds items from the host to a list, which grows to hold them.
  virtual void append(List list, const Item* items, size_t count) = 0;
  // Waits for the launches before it.
  virtual size_t size(List list) = 0;

  // Updates, and runs the algorithm's kernels until no conflict is left. Vertices may be left pending.
  void repair(const AlgorithmOptions& algorithm, RoundParams params) {
    algorithm.paper ? run_paper_rounds(*this, params, algorithm.itr_max) : run_lvcu_rounds(*this, params);
  }
};

}  // namespace chroma
