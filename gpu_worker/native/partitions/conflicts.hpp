// The partitions' list kernels, and conflict resolution: Algorithm 4 of Khanda et al. (2022), and a closing loop.
//
// The paper holds that a batch needs no exchange. With three partitions, a ghost two hops away can be on a border
// elsewhere and change in the same batch. So owners always send their new colors, and the losers of any conflict are
// recolored, until nobody has changed anything. docs/partitions.md says why that ends, and is proper.
#pragma once

#include <algorithm>
#include <vector>

#include "update.hpp"

namespace chroma {

// How a partition stands once the colors have settled.
struct Standing {
  int32_t is_unsettled;
  int32_t palette;
  int64_t pending;       // owned vertices that still need a color
  int64_t pending_ends;  // the sum of their degrees
  int64_t work;          // of its searches since the last time
  int64_t changes;       // of its colors since then
};

class ConflictResolution {
 public:
  static constexpr int32_t kAnyPalette = INT32_MAX;

  ConflictResolution(Partitions& partitions, AlgorithmOptions algorithm)
      : partitions_(partitions), algorithm_(algorithm) {}

  // As of the last `settle` or `spread`: of all partitions together, and which has the most ends pending.
  const Standing& total() const { return total_; }
  int neediest() const { return neediest_; }
  int64_t rounds(const Partition& partition) { return states_[partition].rounds; }
  // Each with its color before the batch as `old_color`. A shrink adds those that must leave the top class.
  std::vector<Delta>& pending(const Partition& partition) { return states_[partition].pending; }
  void charge(const Partition& partition, int64_t work) { states_[partition].work += work; }

  // The log of the partition has been emptied.
  void begin(const Partition& partition) {
    states_[partition].announced = 0;
    states_[partition].pending.clear();
  }

  // Recolors what the batch has left new or in conflict, from the palette.
  void repair(GraphUpdate& update, int32_t palette, size_t changes) {
    partitions_.each([&](Partition& partition) { recolor(partition, update, palette); }, 16 * changes);
    settle(palette, kAnyPalette, partitions_.layout().resolves_conflicts);
  }

  // Sends the new colors to the ghosts, and recolors the losers with colors below `palette`, until none has changed. A
  // vertex whose color is `limit` or more stays pending if it was.
  void settle(int32_t palette, int32_t limit = kAnyPalette, bool resolves = true) {
    total_.work = total_.changes = 0;
    for (int round = 0;; ++round) {
      partitions_.step([&](Partition& partition) { announce(partition, limit); });
      sum_up();
      if (!total_.is_unsettled) return;
      partitions_.each([&](Partition& partition) {
        std::vector<Item> ghosts = overwrite_ghosts(partition);
        if (resolves && !ghosts.empty()) challenge(partition, ghosts, round < kMaxRounds ? palette : 0);
      });
      if (!resolves) return;
    }
  }

  // The same in one superstep, for colors that are known to be proper.
  void spread() { settle(0, kAnyPalette, false); }

 private:
  // Vertices still in conflict after these rounds are left pending.
  static constexpr int kMaxRounds = 8;

  struct ResolutionState {
    size_t announced = 0;  // of the log
    std::vector<Delta> pending;
    std::vector<Delta> guesses;  // ghosts that it colored as their owners should have
    int64_t work = 0;
    int64_t rounds = 0;
  };

  void recolor(Partition& partition, GraphUpdate& update, int32_t palette) {
    Subgraph& graph = partition.graph;
    LocalBatch& batch = update.batch(partition);
    // What lies within R3 goes last, so that R4 stands still while several partitions color R2.
    std::vector<Item> suspects[2], deleted;
    auto suspect = [&](int32_t a, int32_t b) {
      suspects[graph[a].region == 3 && graph[b].region == 3].push_back({a, b});
    };
    for (auto [a, b] : batch.inserted) {
      if (graph[a].color != graph[b].color || graph[a].color == kNoColor) continue;
      if (!update.decides_conflicts() || graph.owns(a) == graph.owns(b)) suspect(a, b);
    }
    for (int32_t vertex : batch.arrivals) {
      if (graph[vertex].color == kNoColor && !graph.is_read_only(vertex)) suspect(vertex, vertex);
    }
    for (int32_t loser : batch.losers) {
      graph.set_color(loser, kNoColor);
      suspect(loser, loser);
    }
    if (algorithm_.paper) {
      std::copy_if(batch.deleted.begin(), batch.deleted.end(), std::back_inserter(deleted),
                   [&](Item edge) { return graph[edge.vertex].region && graph[edge.other].region; });
    }
    for (const std::vector<Item>& some : suspects) {
      if (!some.empty() || !deleted.empty())
        run_kernels(partition, algorithm_, palette, some, std::exchange(deleted, {}));
    }
  }

  void run_kernels(Partition& partition, const AlgorithmOptions& algorithm, int32_t palette,
                   const std::vector<Item>& suspects, const std::vector<Item>& deleted) {
    Device& device = partition.graph.device_for_lists();
    device.append(kSuspects, suspects.data(), suspects.size());
    device.append(kDeleted, deleted.data(), deleted.size());
    device.repair(algorithm, {palette, 0, 0, true});
    for (const Delta& delta : partition.graph.collect()) {
      if (!partition.graph.owns(delta.vertex)) states_[partition].guesses.push_back(delta);
    }
  }

  void announce(Partition& partition, int32_t limit) {
    Subgraph& graph = partition.graph;
    ResolutionState& state = states_[partition];
    const std::vector<Delta>& log = graph.coloring().log();
    std::vector<int32_t> changed;
    for (; state.announced < log.size(); ++state.announced) {
      const Delta& delta = log[state.announced];
      changed.push_back(delta.vertex);
      if (delta.new_color == kNoColor) state.pending.push_back(delta);
    }
    Standing standing{0, graph.coloring().palette(), 0, 0, std::exchange(state.work, 0), int64_t(changed.size())};
    sort_unique(changed);
    partitions_.tell_holders(partition, changed,
                             [&](int32_t vertex) { return Item{graph[vertex].id, graph[vertex].color}; });
    standing.is_unsettled = !changed.empty() || !state.guesses.empty();

    auto is_done = [&](const Delta& delta) {
      const Local& local = graph[delta.vertex];
      return !local.region || (local.color != kNoColor && local.color < limit);
    };
    state.pending.erase(std::remove_if(state.pending.begin(), state.pending.end(), is_done), state.pending.end());
    keep_first_of_each(state.pending);
    standing.pending = static_cast<int64_t>(state.pending.size());
    for (const Delta& delta : state.pending) standing.pending_ends += graph[delta.vertex].degree;
    partition.endpoint.share(standing, kExtra);
  }

  void sum_up() {
    Span<Standing> all = partitions_.shared<Standing>(kExtra);
    total_ = {0, 0, 0, 0, total_.work, total_.changes};
    neediest_ = 0;
    for (size_t at = 0; at < all.size(); ++at) {
      total_.is_unsettled |= all[at].is_unsettled;
      total_.palette = std::max(total_.palette, all[at].palette);
      total_.pending += all[at].pending;
      total_.pending_ends += all[at].pending_ends;
      total_.work += all[at].work;
      total_.changes += all[at].changes;
      if (all[at].pending_ends >= all[neediest_].pending_ends) neediest_ = static_cast<int>(at);
    }
  }

  // Returns the ghosts whose new colors could be in conflict, with those colors.
  std::vector<Item> overwrite_ghosts(Partition& partition) {
    Subgraph& graph = partition.graph;
    ResolutionState& state = states_[partition];
    std::vector<Item> ghosts;
    auto overwrite = [&](int32_t ghost, int32_t color) {
      graph.set_color(ghost, color);
      ghosts.push_back({ghost, color});
    };
    // A guess is wrong unless the owner confirms it.
    for (; !state.guesses.empty(); state.guesses.pop_back())
      overwrite(state.guesses.back().vertex, state.guesses.back().old_color);
    partitions_.read_as_holder(partition, overwrite);
    state.rounds += !ghosts.empty();
    auto is_harmless = [&](Item ghost) {
      return ghost.other == kNoColor || ghost.other != graph[ghost.vertex].color || !graph[ghost.vertex].cut;
    };
    ghosts.erase(std::remove_if(ghosts.begin(), ghosts.end(), is_harmless), ghosts.end());
    return ghosts;
  }

  // Takes the color from the owned vertices that lose it to these ghosts, and gives them one below `palette` if it can.
  void challenge(Partition& partition, const std::vector<Item>& ghosts, int32_t palette) {
    Device& device = partition.graph.device_for_lists();
    device.append(kContested, ghosts.data(), ghosts.size());
    device.launch(Kernel::Challenge, {});
    std::vector<Item> losers;
    for (const Delta& loser : partition.graph.collect()) losers.push_back({loser.vertex, loser.vertex});
    AlgorithmOptions losers_only = algorithm_;
    losers_only.itr_max = 0;
    if (!losers.empty() && palette) run_kernels(partition, losers_only, palette, losers, {});
  }

  Partitions& partitions_;
  AlgorithmOptions algorithm_;
  PerPartition<ResolutionState> states_{partitions_};
  Standing total_{};
  int neediest_ = 0;
};

}  // namespace chroma
