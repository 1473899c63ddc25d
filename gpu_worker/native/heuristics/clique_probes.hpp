// Launches the clique's kernels on one device, and searches the small graphs that they cut out of neighborhoods.
#pragma once

#include <algorithm>
#include <vector>

#include "../backend.hpp"
#include "graph_access.hpp"
#include "max_clique.hpp"

namespace chroma {

class CliqueProbes {
 public:
  explicit CliqueProbes(Backend& backend) : backend_(backend) {}

  CliqueCheck check(const std::vector<int32_t>& clique, Changes changes, bool may_grow) {
    CliqueView view = on_device(clique);
    std::vector<Item> broken = backend_.gather(broken_, [&](Appender<Item> list) {
      CheckClique check{changes, view, list, may_grow ? list.size + 1 : nullptr};
      backend_.run((changes.size + CheckClique::kChanges - 1) / CheckClique::kChanges, check);
    });
    return {std::move(broken), backend_.last_counters()[1] != 0};
  }

  CliqueExtension extend(const std::vector<int32_t>& clique, ProbePlan probe) {
    plan({probe});
    run(on_device(clique), 0, 0);
    std::vector<int32_t> joining = graph(0).greedy();
    for (int32_t& number : joining) number = candidate(0, number);
    return {std::move(joining), count(0)};
  }

  // The largest clique that it finds above `size`, or an empty one. None can be larger than `palette`.
  std::vector<int32_t> find(const std::vector<ProbePlan>& probes, size_t size, size_t palette, Budget& budget) {
    plan(probes);
    run({}, static_cast<uint32_t>(size), static_cast<uint32_t>(size));
    for (size_t probe = 0; probe < probes.size(); ++probe) budget.spend(count(probe) * count(probe) / 2);
    std::vector<int32_t> best;
    for (size_t probe = 0; probe < probes.size() && size < palette; ++probe) {
      if (count(probe) < size) continue;
      std::vector<int32_t> found = graph(probe).find(size - 1, budget);
      if (found.empty()) continue;
      for (int32_t& member : found) member = candidate(probe, member);
      found.push_back(probes[probe].vertex);
      size = (best = std::move(found)).size();
    }
    return best;
  }

 private:
  size_t size() const { return probes_.size(); }

  CliqueView on_device(const std::vector<int32_t>& clique) {
    if (clique != uploaded_) {
      std::vector<uint32_t> words(CliqueView::kFilterWords);
      for (int32_t member : clique) words[member % CliqueView::kFilterBits / 32] |= 1u << member % 32;
      words.insert(words.end(), clique.begin(), clique.end());
      Executor& executor = backend_.executor();
      clique_words_.fit(executor, words.size());
      backend_.run(words.size(), CopyWords{uploads_.put(executor, words.data(), words.size()), clique_words_.data()});
      uploaded_ = clique;
    }
    return {clique_words_.data(), static_cast<uint32_t>(clique.size())};
  }

  void plan(const std::vector<ProbePlan>& probes) {
    probes_.clear();
    end_ = {};
    for (auto [vertex, degree, capacity] : probes) {
      probes_.push_back({vertex, capacity, end_.first_candidate, end_.first_word, end_.first_key});
      end_.first_candidate += capacity;
      end_.first_word += capacity * (capacity / 64 + 1);
      end_.first_key += uint64_t{degree} + capacity;
    }
  }

  // Runs all probes, in one round trip. A candidate is next to all of `base`, and has at least `min_degree` neighbors.
  void run(CliqueView base, uint32_t min_degree, uint32_t min_count) {
    Executor& executor = backend_.executor();
    std::copy(probes_.begin(), probes_.end(), sent_.fit_transfer(executor, size()));
    ChooseCandidates choose{sent_.data(),
                            base,
                            min_degree,
                            min_count,
                            keys_.fit(executor, end_.first_key),
                            rows_.fit(executor, end_.first_candidate),
                            candidates_.fit(executor, end_.first_candidate),
                            counts_.fit_transfer(executor, size())};
    uint64_t* words = words_.fit(executor, end_.first_word);
    backend_.run(size(), choose, true);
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

  Backend& backend_;
  std::vector<CliqueProbe> probes_;
  CliqueProbe end_{};  // the places after the last probe's
  PinnedArray<CliqueProbe> sent_;
  PinnedArray<int32_t> candidates_;
  PinnedArray<uint32_t> counts_;
  PinnedArray<uint64_t> words_;
  ScratchArray<uint64_t> keys_;
  ScratchArray<MatrixRow> rows_;

  std::vector<int32_t> uploaded_;  // the clique that `clique_words_` holds
  ScratchArray<uint32_t> clique_words_;
  UploadBuffer<uint32_t> uploads_;
  PinnedArray<Item> broken_;
};

}  // namespace chroma
