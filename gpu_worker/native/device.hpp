// A backend that holds the whole graph in one memory, and runs the list kernels on it too.
#pragma once

#include "backend.hpp"
#include "rounds.hpp"

namespace chroma {

class Device : public Backend {
 public:
  using Backend::Backend;

  virtual void launch(Kernel kernel, const RoundParams& params) = 0;
  virtual void clear(List list) = 0;
  // Adds items from the host to a list, which grows to hold them.
  virtual void append(List list, const Item* items, size_t count) = 0;
  // Waits for the launches before it.
  virtual size_t size(List list) = 0;

  void repair(const AlgorithmOptions& algorithm, RoundParams params) final {
    algorithm.paper ? run_paper_rounds(*this, params, algorithm.itr_max) : run_lvcu_rounds(*this, params);
  }
};

}  // namespace chroma
