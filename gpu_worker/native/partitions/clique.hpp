// The clique's probes, where the vertices are. No row leaves its owner.
//
// The owner of a probe's vertex asks the owners of its neighbors which of them qualify, and picks the candidates. Their
// owners each send their rows of the small matrix among them, and the first owner searches that.
#pragma once

#include <algorithm>
#include <map>
#include <vector>

#include "../heuristics/max_clique.hpp"
#include "update.hpp"

namespace chroma {

class PartitionProbes {
 public:
  PartitionProbes(Partitions& partitions, GraphUpdate& update) : partitions_(partitions), update_(update) {}

  std::vector<uint32_t> degrees(const std::vector<Id>& ids) {
    std::vector<uint32_t> degrees(ids.size());
    if (ids.empty()) return degrees;
    partitions_.step([&](Partition& partition) {
      for (size_t at = 0; at < ids.size(); ++at) {
        int32_t vertex = partition.graph.find_owned(ids[at]);
        if (vertex != kNoId) partition.endpoint.share(Item{int32_t(at), int32_t(partition.graph[vertex].degree)});
      }
    });
    for (auto [at, degree] : partitions_.shared<Item>()) degrees[at] = degree;
    return degrees;
  }

  // The ids may be in any order, and repeat.
  bool is_clique(const std::vector<Id>& ids) {
    partitions_.step([&](Partition& partition) {
      for (size_t at = 0; at < ids.size(); ++at) {
        int32_t vertex = partition.graph.find_owned(ids[at]);
        if (vertex == kNoId) continue;
        if (!next_to_all(partition.graph, {ids.begin(), ids.begin() + at}, {vertex}).empty())
          partition.endpoint.share(true);
      }
    });
    return partitions_.shared<bool>().size() == ids.size();
  }

  CliqueCheck check(const std::vector<Id>& clique, bool may_grow) {
    uint64_t filter[kFilterBits / 64] = {};
    for (Id member : clique) filter[member % kFilterBits / 64] |= uint64_t{1} << member % 64;
    auto holds = [&](uint32_t id) {
      return filter[id % kFilterBits / 64] >> id % 64 & 1 && std::binary_search(clique.begin(), clique.end(), Id(id));
    };
    partitions_.step([&](Partition& partition) {
      std::vector<int32_t> joining;
      for (Key flip : update_.batch(partition).flips) {
        bool holds_lower = holds(lower_of(flip)), holds_higher = holds(higher_of(flip));
        if (!(flip & 1) && holds_lower && holds_higher) partition.endpoint.share(Item{lower_of(flip), higher_of(flip)});
        if (!(flip & 1) || !may_grow || holds_lower == holds_higher) continue;
        int32_t vertex = partition.graph.find_owned(holds_lower ? higher_of(flip) : lower_of(flip));
        if (vertex != kNoId) joining.push_back(vertex);
      }
      sort_unique(joining);
      if (!next_to_all(partition.graph, clique, std::move(joining)).empty()) partition.endpoint.share(true, kExtra);
    });
    CliqueCheck check{{partitions_.shared<Item>().begin(), partitions_.shared<Item>().end()},
                      !partitions_.shared<bool>(kExtra).empty()};
    if (check.broken.empty()) return check;
    std::vector<uint32_t> known = degrees(clique);
    auto degree = [&](Id id) { return known[std::lower_bound(clique.begin(), clique.end(), id) - clique.begin()]; };
    for (Item& edge : check.broken) {
      if (degree(edge.vertex) > degree(edge.other)) std::swap(edge.vertex, edge.other);
    }
    return check;
  }

  CliqueExtension extend(const std::vector<Id>& clique, ProbePlan probe) {
    run({probe}, clique, 0, [&](Partition& partition, uint32_t, MaxClique& graph, const Candidate* candidates) {
      for (int32_t number : graph.greedy()) partition.endpoint.share(candidates[number].id);
    });
    return {{partitions_.shared<Id>().begin(), partitions_.shared<Id>().end()}, candidates_.size()};
  }

  std::vector<Id> find(const std::vector<ProbePlan>& probes, uint32_t size, Budget& budget) {
    int64_t share = budget.left() / static_cast<int64_t>(std::min<size_t>(probes.size(), partitions_.count()));
    partitions_.each([&](Partition& partition) { searches_[partition] = {share, size}; });
    run(probes, {}, size, [&](Partition& partition, uint32_t probe, MaxClique& graph, const Candidate* candidates) {
      LocalSearch& search = searches_[partition];
      Budget own(search.work);
      std::vector<int32_t> found = graph.find(search.size - 1, own);
      search.work = own.left();
      partition.endpoint.share(own.spent(), kExtra);
      if (found.empty()) return;
      search.size = found.size() + 1;
      for (int32_t number : found) partition.endpoint.share(Item{candidates[number].id, int32_t(probe)});
      partition.endpoint.share(Item{probes[probe].vertex, int32_t(probe)});
    });
    std::vector<int64_t> counts(probes.size());
    for (const Candidate& candidate : candidates_) budget.spend(counts[candidate.probe]++);
    for (int64_t work : partitions_.shared<int64_t>(kExtra)) budget.spend(work);
    std::map<int32_t, std::vector<Id>> cliques;
    for (auto [id, probe] : partitions_.shared<Item>()) cliques[probe].push_back(id);
    std::vector<Id> best;
    for (auto& [probe, clique] : cliques) {
      if (clique.size() > best.size()) best = std::move(clique);
    }
    return best;
  }

 private:
  static constexpr uint32_t kFilterBits = 1 << 14;

  struct Qualified {
    uint64_t key;  // as ChooseCandidates ranks them
    uint64_t probe;
  };

  struct Candidate {
    Id id;
    uint32_t probe;
    int32_t searcher;  // the owner of the probe's vertex
  };

  struct LocalSearch {
    int64_t work;
    size_t size;  // to beat
  };

  // Those of the owned vertices that are next to every one of `clique`.
  static std::vector<int32_t> next_to_all(Subgraph& graph, const std::vector<Id>& clique,
                                          std::vector<int32_t> vertices) {
    auto is_too_small = [&](int32_t vertex) { return graph[vertex].degree < clique.size(); };
    vertices.erase(std::remove_if(vertices.begin(), vertices.end(), is_too_small), vertices.end());
    // A few members rule out most, so each round trip asks about more of them.
    for (size_t first = 0, count = 2; first < clique.size() && !vertices.empty(); first += count, count *= 4) {
      count = std::min(count, clique.size() - first);
      std::vector<Item> edges(count * vertices.size());
      for (size_t at = 0; at < count; ++at) {
        int32_t member = graph.find(clique[first + at]);
        if (member == kNoId) return {};
        for (size_t row = 0; row < vertices.size(); ++row) edges[row * count + at] = {vertices[row], member};
      }
      const uint32_t* found = graph.device().find_edges(edges);
      size_t kept = 0;
      for (size_t row = 0; row < vertices.size(); ++row, found += count) {
        if (std::find(found, found + count, 0) == found + count) vertices[kept++] = vertices[row];
      }
      vertices.resize(kept);
    }
    return vertices;
  }

  // Takes five supersteps. A candidate is next to all of `base`, and it takes `size` of them and of their neighbors.
  // In the last, it calls search(partition, probe, the graph among its candidates, those candidates).
  template <class Search>
  void run(const std::vector<ProbePlan>& probes, const std::vector<Id>& base, uint32_t size, Search&& search) {
    partitions_.step([&](Partition& partition) { ask_neighbors(partition, probes); });
    partitions_.step([&](Partition& partition) { qualify(partition, base, size); });
    partitions_.step([&](Partition& partition) { choose(partition, probes, size); });
    candidates_.assign(partitions_.shared<Candidate>().begin(), partitions_.shared<Candidate>().end());
    partitions_.step([&](Partition& partition) {
      for_each_probe([&](size_t first, size_t count) { send_matrix_rows(partition, first, count); });
    });
    partitions_.step([&](Partition& partition) {
      std::vector<const uint64_t*> rows(candidates_.size());
      Span<uint64_t> words = partition.endpoint.read<uint64_t>();
      for (const uint64_t* row = words.begin(); row < words.end(); row += 1 + (*row >> 32))
        rows[uint32_t(*row)] = row + 1;
      for_each_probe([&](size_t first, size_t count) {
        if (candidates_[first].searcher != partition.number) return;
        size_t stride = count / 64 + 1;
        std::vector<uint64_t> matrix(count * stride);
        for (size_t row = 0; row < count; ++row) std::copy_n(rows[first + row], row / 64 + 1, &matrix[row * stride]);
        MaxClique graph(count, matrix.data(), stride);
        search(partition, candidates_[first].probe, graph, &candidates_[first]);
      });
    });
  }

  template <class Visit>
  void for_each_probe(Visit&& visit) const {
    for (size_t first = 0, last = 0; first < candidates_.size(); first = last) {
      while (last < candidates_.size() && candidates_[last].probe == candidates_[first].probe) ++last;
      visit(first, last - first);
    }
  }

  // Sends (id, probe).
  static void ask_neighbors(Partition& partition, const std::vector<ProbePlan>& probes) {
    Subgraph& graph = partition.graph;
    std::vector<int32_t> centers, numbers;
    for (size_t at = 0; at < probes.size(); ++at) {
      int32_t vertex = graph.find_owned(probes[at].vertex);
      if (vertex == kNoId) continue;
      centers.push_back(vertex);
      numbers.push_back(static_cast<int32_t>(at));
    }
    auto number = numbers.begin();
    graph.read_rows(centers, [&](int32_t, Csr::Row row) {
      for (int32_t neighbor : row) partition.endpoint.send(graph[neighbor].owner, Item{graph[neighbor].id, *number});
      ++number;
    });
  }

  // With a base, there is only one probe.
  static void qualify(Partition& partition, const std::vector<Id>& base, uint32_t min_degree) {
    Subgraph& graph = partition.graph;
    Span<Item> asked = partition.endpoint.read<Item>();
    partition.endpoint.for_each_sender<Item>([&](int from, size_t first, size_t count) {
      auto answer = [&](int32_t vertex, uint64_t probe) {
        partition.endpoint.send(from,
                                Qualified{ChooseCandidates::key_of(graph[vertex].id, graph[vertex].degree), probe});
      };
      std::vector<int32_t> vertices;
      graph.find_all(
          count, [&](size_t at) { return asked[first + at].vertex; },
          [&](size_t at, int32_t vertex) {
            if (graph[vertex].degree < min_degree) return;
            base.empty() ? answer(vertex, asked[first + at].other) : vertices.push_back(vertex);
          });
      for (int32_t vertex : next_to_all(graph, base, std::move(vertices))) answer(vertex, 0);
    });
  }

  static void choose(Partition& partition, const std::vector<ProbePlan>& probes, uint32_t min_count) {
    std::map<uint64_t, std::vector<uint64_t>> keys;
    for (Qualified qualified : partition.endpoint.read<Qualified>()) keys[qualified.probe].push_back(qualified.key);
    for (auto& [probe, own] : keys) {
      size_t count = std::min<size_t>(own.size(), probes[probe].capacity);
      if (count < min_count) continue;
      std::partial_sort(own.begin(), own.begin() + count, own.end(), std::greater<>());
      for (size_t at = 0; at < count; ++at) {
        partition.endpoint.share(Candidate{ChooseCandidates::vertex_of(own[at]), uint32_t(probe), partition.number});
      }
    }
  }

  // A row is a word with its length and its place among all candidates, and then a bit for each earlier one of its
  // probe.
  void send_matrix_rows(Partition& partition, size_t first, size_t count) const {
    Subgraph& graph = partition.graph;
    std::vector<Item> held, edges;  // (local id, number)
    for (size_t at = 0; at < count; ++at) {
      int32_t vertex = graph.find(candidates_[first + at].id);
      if (vertex == kNoId) continue;
      for (size_t earlier = 0; graph.owns(vertex) && earlier < held.size(); ++earlier)
        edges.push_back({vertex, held[earlier].vertex});
      held.push_back({vertex, static_cast<int32_t>(at)});
    }
    const uint32_t* found = edges.empty() ? nullptr : graph.device().find_edges(edges);
    std::vector<uint64_t> row;
    for (size_t at = 0; at < held.size(); ++at) {
      if (!graph.owns(held[at].vertex)) continue;
      uint64_t words = held[at].other / 64 + 1;
      row.assign(1 + words, 0);
      row[0] = words << 32 | (first + held[at].other);
      for (size_t earlier = 0; earlier < at; ++earlier)
        row[1 + held[earlier].other / 64] |= uint64_t{*found++} << held[earlier].other % 64;
      partition.endpoint.outbox(candidates_[first].searcher).append(row.data(), row.size());
    }
  }

  Partitions& partitions_;
  GraphUpdate& update_;
  std::vector<Candidate> candidates_;  // of the last run, probe by probe, each in the order of its rank
  PerPartition<LocalSearch> searches_{partitions_};
};

}  // namespace chroma
