// Finds the communities by label propagation, under a balance cap (after PuLP, Slota et al. 2014).
//
// Each partition sweeps over its own vertices, a slice at a time, and only as fast as the changes pay for. A vertex
// takes the label that most of its neighbors have. That costs a message, where a move costs all its edges, and a label
// changes several times before a community has formed. So vertices follow their labels only once that saves enough of
// the cut. A partition rests when its labels have settled, until its cut or the balance has drifted.
#pragma once

#include <algorithm>
#include <vector>

#include "balance.hpp"
#include "moves.hpp"

namespace chroma {

class LabelPropagation {
 public:
  explicit LabelPropagation(Partitions& partitions) : partitions_(partitions) {}

  int64_t moved_in(const Partition& partition) { return sweeps_[partition].moved_in; }

  void note(const Partition& partition, int64_t changes) {
    Sweep& sweep = sweeps_[partition];
    sweep.credit = std::min(sweep.credit, kMinSlice) + changes * kWorkPerChange / partitions_.count();
    sweep.changes_since_rest += changes;
  }

  bool is_paid(const Partition& partition) { return sweeps_[partition].credit >= kMinSlice; }

  // Whether a sweep is under way or called for, whatever the balance.
  bool is_called_for(const Partition& partition) {
    const Sweep& sweep = sweeps_[partition];
    return sweep.is_under_way || cut_share(partition) > sweep.resting_share + sweep.resting_share / 8 ||
           sweep.changes_since_rest / partitions_.count() > partition.graph.counts().ends / 4;
  }

  // In the superstep before `run`.
  void send_label_loads(Partition& partition) {
    for (int to = 0; to < partitions_.count(); ++to) {
      if (int64_t load = partition.graph.label_loads()[to]) partition.endpoint.send(to, load);
    }
  }

  // Sweeps a slice in each partition where that is paid and called for. No color changes.
  void run(const std::vector<int64_t>& loads, size_t changes) {
    partitions_.step([&](Partition& partition) {
      Span<int64_t> shares = partition.endpoint.read<int64_t>();
      partition.endpoint.share(std::accumulate(shares.begin(), shares.end(), int64_t{0}));
    });
    std::vector<int64_t> label_loads(partitions_.shared<int64_t>().begin(), partitions_.shared<int64_t>().end());
    size_t work = 32 * changes;
    partitions_.step([&](Partition& partition) { announce(partition, loads, label_loads); }, work);

    bool has_moves = !partitions_.shared<bool>(kExtra).empty();
    partitions_.each([&](Partition& partition) {
      std::vector<Item>& moves = sweeps_[partition].moves;
      size_t leaving = moves.size();
      partitions_.read_as_holder(partition, [&](int32_t ghost, int32_t word) {
        partition.graph[ghost].label = word & ~kMoves;
        if (word & kMoves) moves.push_back({ghost, partition_of(word)});
      });
      if (has_moves) hand_over(partition, moves, leaving);
    });
    if (has_moves) take_over(partitions_, [&](Partition& partition) { ++sweeps_[partition].moved_in; }, work);
  }

  void archive(const Partition& partition, CounterArchive& archive) {
    Sweep& sweep = sweeps_[partition];
    archive.keep(sweep.credit, -(int64_t{1} << 40));
    archive.keep(sweep.is_under_way);
    archive.keep(sweep.has_settled);
    archive.keep(sweep.cursor);
    archive.keep(sweep.gain);
    archive.keep(sweep.disagreement);
    archive.keep(sweep.moved_ends);
    archive.keep(sweep.resting_share, 0, kWhole);
    archive.keep(sweep.changes_since_rest);
  }

 private:
  // Work is counted in neighbors read.
  static constexpr int64_t kWorkPerChange = 112;
  static constexpr int64_t kWorkPerMovedEdge = 4;
  static constexpr int64_t kMinSlice = 1 << 10;
  static constexpr int64_t kMaxSlice = 1 << 21;
  static constexpr int64_t kWhole = 1 << 20;  // of a share
  // The ends that moves must take out of the cut, for each hundred that they move: while labels change, and after.
  static constexpr int64_t kEarlyYield = 55;
  static constexpr int64_t kSettledYield = 20;
  static constexpr int32_t kMoves = INT32_MIN;  // beside a label: the vertex moves there now

  struct Sweep {
    int64_t credit = 0;
    bool is_under_way = false;
    bool has_settled = false;  // the last sweep gained little
    int32_t cursor = 0;
    // So far in this sweep, in ends of edges: that have come to share a label, that do not, and that have moved.
    int64_t gain = 0, disagreement = 0, moved_ends = 0;
    int64_t resting_share = 0;  // of the ends that the last sweep left cut
    int64_t changes_since_rest = 0;
    int64_t moved_in = 0;
    std::vector<Item> moves;  // of this slice, as (vertex, its new owner)
  };

  struct LabelChoice {
    Label label;
    int64_t votes;
  };

  static int64_t cut_share(const Partition& partition) {
    return partition.graph.counts().cut * kWhole / std::max<int64_t>(partition.graph.counts().ends, 1);
  }

  // Tells the holders of the new labels and of the moves, and on kExtra the homes of the vertices that move.
  void announce(Partition& partition, const std::vector<int64_t>& loads, const std::vector<int64_t>& label_loads) {
    Subgraph& graph = partition.graph;
    Sweep& sweep = sweeps_[partition];
    sweep.moves.clear();
    if (!is_paid(partition)) return;
    int64_t rivals = (partitions_.count() + 2) / 3;
    Balance balance(loads, rivals), label_balance(label_loads, rivals);
    bool is_overloaded = balance.is_overloaded(partition.number);
    if (!is_called_for(partition) && !is_overloaded) return;

    std::vector<int32_t> changed, strays;
    int64_t yield = relabel(partition, next_slice(partition, is_overloaded), label_balance, changed, strays);
    if (is_overloaded || yield >= (sweep.has_settled ? kSettledYield : kEarlyYield))
      choose_moves(partition, strays, balance);
    if (static_cast<size_t>(sweep.cursor) >= graph.count()) end_sweep(partition);

    for (auto [vertex, owner] : sweep.moves) {
      graph[vertex].is_marked = true;
      changed.push_back(vertex);
      partition.endpoint.send(home_of_id(graph[vertex].id, partitions_.count()), VertexAddress{graph[vertex].id, owner},
                              kExtra);
    }
    if (!sweep.moves.empty()) sort_unique(changed);
    partitions_.tell_holders(partition, changed, [&](int32_t vertex) {
      return Item{graph[vertex].id, static_cast<int32_t>(graph[vertex].label) | (graph[vertex].is_marked ? kMoves : 0)};
    });
    for (Item move : sweep.moves) graph[move.vertex].is_marked = false;
    if (!sweep.moves.empty()) partition.endpoint.share(true, kExtra);
  }

  // It passes over the vertices that are at home among most of their neighbors, once the partition mostly is.
  std::vector<int32_t> next_slice(Partition& partition, bool is_overloaded) {
    Subgraph& graph = partition.graph;
    Sweep& sweep = sweeps_[partition];
    bool takes_all = is_overloaded || 8 * graph.label_loads()[partition.number] < 7 * partition.load();
    // Neighbors that change at once may only swap labels, so a slice is at most half of the vertices.
    size_t most = graph.counts().vertices / 2 + 1, passed = 0;
    std::vector<int32_t> slice;
    // Looking must leave half of the credit for moving.
    int64_t left = std::min(sweep.credit / 2, kMaxSlice);
    for (sweep.credit -= left; left > 0 && passed < most && static_cast<size_t>(sweep.cursor) < graph.count();
         ++sweep.cursor) {
      const Local& local = graph[sweep.cursor];
      left -= sweep.cursor % 4 == 0;
      if (!local.region || !graph.owns(sweep.cursor)) continue;
      ++passed;
      if (!takes_all && 2 * local.cut < local.degree && partition_of(local.label) == partition.number) continue;
      slice.push_back(sweep.cursor);
      left -= 1 + local.degree;
    }
    sweep.credit += left;
    sweep.is_under_way = true;
    return slice;
  }

  // Lists the vertices whose label has changed, and those whose label is of another partition. Returns the ends that
  // following all labels would take out of the cut, for each hundred that would move.
  int64_t relabel(Partition& partition, const std::vector<int32_t>& slice, Balance& balance,
                  std::vector<int32_t>& changed, std::vector<int32_t>& strays) {
    Subgraph& graph = partition.graph;
    Sweep& sweep = sweeps_[partition];
    std::vector<Label> around;
    int64_t saved = 0, stray_ends = 0;
    graph.read_rows(slice, [&](int32_t vertex, Csr::Row row) {
      const Local& local = graph[vertex];
      around.resize(local.degree);
      std::transform(row.begin(), row.end(), around.begin(), [&](int32_t neighbor) { return graph[neighbor].label; });
      int64_t load = kVertexLoad + local.degree, before = std::count(around.begin(), around.end(), local.label);
      LabelChoice choice = 2 * before > local.degree && !balance.is_overloaded(partition_of(local.label))
                               ? LabelChoice{local.label, before}
                               : choose_label(local, around, before, balance);
      if (choice.label != local.label) {
        balance.move(partition_of(local.label), partition_of(choice.label), load);
        graph.set_label(vertex, choice.label);
        changed.push_back(vertex);
      }
      sweep.gain += std::max<int64_t>(choice.votes - before, 0);
      sweep.disagreement += local.degree - choice.votes;
      int home = partition_of(choice.label);
      for (Label label : around) saved += partition_of(label) == home;
      saved -= local.degree - local.cut;
      if (home == partition.number) return;
      strays.push_back(vertex);
      stray_ends += local.degree;
    });
    return 100 * saved / std::max<int64_t>(stray_ends, 1);
  }

  // The commonest label whose partition has room. A tie goes to the higher label, which so spreads through a community
  // in a few sweeps; by chance alone, one label would take dozens to win.
  static LabelChoice choose_label(const Local& local, std::vector<Label>& around, int64_t own_votes,
                                  const Balance& balance) {
    int from = partition_of(local.label);
    int64_t load = kVertexLoad + local.degree;
    bool must_go = balance.is_overloaded(from) && balance.load(balance.lightest(from)) + load < balance.load(from);
    uint64_t best = must_go ? 0 : uint64_t(own_votes) << 32 | local.label;
    auto offer = [&](Label label, uint64_t votes) {
      uint64_t score = votes << 32 | label;
      if (score > best && (partition_of(label) == from ? !must_go : balance.has_room(partition_of(label), load)))
        best = score;
    };
    if (around.size() <= 32) {
      for (Label label : around) offer(label, std::count(around.begin(), around.end(), label));
    } else {
      radix_sort(around);
      for (size_t first = 0, last = 0; first < around.size(); first = last) {
        while (last < around.size() && around[last] == around[first]) ++last;
        offer(around[first], last - first);
      }
    }
    if (must_go && !best) return {own_label(local.id, balance.lightest(from)), 0};
    return {static_cast<Label>(best), static_cast<int64_t>(best >> 32)};
  }

  void choose_moves(Partition& partition, const std::vector<int32_t>& strays, Balance& balance) {
    Sweep& sweep = sweeps_[partition];
    for (int32_t vertex : strays) {
      const Local& local = partition.graph[vertex];
      int to = partition_of(local.label);
      int64_t load = kVertexLoad + local.degree;
      if (sweep.credit < 0) return;
      if (!balance.has_room(to, load)) continue;
      balance.move(partition.number, to, load);
      sweep.moves.push_back({vertex, to});
      sweep.moved_ends += local.degree;
      sweep.credit -= kWorkPerMovedEdge * local.degree;
    }
  }

  void end_sweep(Partition& partition) {
    Sweep& sweep = sweeps_[partition];
    int64_t little = std::max(sweep.disagreement, partition.graph.counts().cut) / 50;
    bool had_settled = std::exchange(sweep.has_settled, sweep.gain <= little);
    sweep.is_under_way = !(had_settled && sweep.has_settled) || sweep.moved_ends > little;
    sweep.cursor = 0;
    sweep.gain = sweep.disagreement = sweep.moved_ends = sweep.changes_since_rest = 0;
    sweep.resting_share = cut_share(partition);
  }

  Partitions& partitions_;
  PerPartition<Sweep> sweeps_{partitions_};
};

}  // namespace chroma
