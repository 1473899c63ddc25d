// Cuts small graphs out of the neighborhoods of some vertices, on the device, for the host to search for cliques.
#pragma once

#include <algorithm>
#include <vector>

#include "../backend.hpp"
#include "max_clique.hpp"

namespace chroma {

class CliqueProbes {
 public:
  explicit CliqueProbes(Backend& backend) : backend_(backend) {}

  size_t size() const { return probes_.size(); }
  int32_t vertex(size_t probe) const { return probes_[probe].vertex; }
  void clear() {
    probes_.clear();
    end_ = {};
  }

  // Plans a look at up to `capacity` neighbors of a vertex.
  void add(int32_t vertex, uint32_t degree, uint32_t capacity) {
    probes_.push_back({vertex, capacity, end_.first_candidate, end_.first_word, end_.first_key});
    end_.first_candidate += capacity;
    end_.first_word += capacity * (capacity / 64 + 1);
    end_.first_key += uint64_t{degree} + capacity;
  }

  // Runs all probes, in one round trip. A candidate is next to all of `base`, and has at least `min_degree` neighbors.
  void run(CliqueView base, uint32_t min_degree, uint32_t min_count) {
    Executor& executor = backend_.executor();
    std::copy(probes_.begin(), probes_.end(), sent_.fit_transfer(executor, size()));
    ChooseCandidates choose{sent_.data(),
                            base,
                            min_degree,
                            min_count,
                            backend_.missing_rows(),
                            keys_.fit(executor, end_.first_key),
                            rows_.fit(executor, end_.first_candidate),
                            candidates_.fit(executor, end_.first_candidate),
                            counts_.fit_transfer(executor, size())};
    uint64_t* words = words_.fit(executor, end_.first_word);
    do {
      backend_.run(size(), choose, true);
    } while (backend_.fetch_missing_rows());
    backend_.run(end_.first_candidate, FillMatrix{rows_.data(), words}, true);
    executor.wait();
    for (size_t probe = 0; probe < size(); ++probe) {
      executor.stats.bytes += count(probe) * (sizeof(int32_t) + (count(probe) / 128 + 1) * sizeof(uint64_t));
    }
  }

  // A probe's candidates, the highest ranked first.
  size_t count(size_t probe) const { return counts_[probe]; }
  int32_t candidate(size_t probe, size_t number) const { return candidates_[probes_[probe].first_candidate + number]; }

  // The graph among them.
  MaxClique graph(size_t probe) const {
    return {count(probe), words_.data() + probes_[probe].first_word, probes_[probe].capacity / 64 + size_t{1}};
  }

 private:
  Backend& backend_;
  std::vector<CliqueProbe> probes_;
  CliqueProbe end_{};  // the places after the last probe's
  PinnedArray<CliqueProbe> sent_;
  PinnedArray<int32_t> candidates_;
  PinnedArray<uint32_t> counts_;
  PinnedArray<uint64_t> words_;
  ScratchArray<uint64_t> keys_;
  ScratchArray<MatrixRow> rows_;
};

}  // namespace chroma
