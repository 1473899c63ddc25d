// The pool of several partitions. Rank 0 is given the calls, and the other ranks follow its commands.
#pragma once

#include <algorithm>
#include <vector>

#include "../heuristics/clique.hpp"
#include "../heuristics/heuristics.hpp"
#include "label_propagation.hpp"
#include "partition_access.hpp"
#include "snapshots.hpp"

namespace chroma {

struct PartitionStats {
  SubgraphCounts counts;
  int64_t edges;
  int64_t moved_in;
  int64_t rounds;  // of conflict resolution, in which it had colors to look at
  int64_t steps;
  int64_t bytes_sent;
  int64_t bytes_received;
  int64_t graph_bytes;
};

class PartitionedPool final : public NativePool {
 public:
  PartitionedPool(std::unique_ptr<Partitions> partitions, AlgorithmOptions algorithm, int64_t max_core_ends)
      : owned_(std::move(partitions)),
        algorithm_(algorithm),
        searches_(partitions_, conflicts_, algorithm, max_core_ends) {
    partitions_.constraints().policy = algorithm.policy();
  }

  Partitions& partitions() { return partitions_; }
  const Declarations& declarations() const override { return partitions_.constraints().declarations; }

  // On every rank but 0, until Ranks::swap throws.
  void follow() {
    for (;;) {
      partitions_.step();
      execute(partitions_.shared<Command>()[0]);
    }
  }

  void apply(const EventPieces& events, Time horizon, bool recolors, NamedColumns& out) override {
    router_.scatter(events);
    out_ = &out;
    command({kApply, recolors, static_cast<int64_t>(count_events(events)), horizon});
    out_ = nullptr;
  }

  VertexRows clique() override { return named_rows({kReadClique}); }
  VertexRows read_vertices(bool restarts) override { return named_rows({kReadVertices, restarts}); }
  std::vector<TimedArc> read_arcs(bool restarts) override { return answers<TimedArc>({kReadArcs, restarts}); }
  std::vector<LocalId> read_local_ids(bool restarts) override { return answers<LocalId>({kReadLocalIds, restarts}); }
  std::vector<PartitionStats> stats() { return answers<PartitionStats>({kReadStats}); }

  std::vector<PartitionCounter> counters() override {
    std::vector<PartitionCounter> counters = answers<PartitionCounter>({kReadCounters});
    CounterArchive saved;
    archive(saved);
    for (int64_t value : saved.values()) counters.push_back({kAllPartitions, value});
    return counters;
  }

  void restore_local_ids(const std::vector<LocalId>& ids) override {
    for (LocalId local : ids) {
      require(local.partition >= 0 && local.partition < partitions_.count(), "a partition is out of range");
      partitions_.gateway().send(local.partition, local);
    }
    command({kRestoreLocalIds});
  }

  void restore_vertices(const VerticesView& vertices, int stored_partitions) override {
    send_named_rows(partitions_, vertices);
    command({kRestoreVertices, false, stored_partitions});
  }

  void restore_arcs(const ArcsView& arcs) override {
    snapshots_.scatter(arcs);
    command({kRestoreArcs});
  }

  void set_colors(const VerticesView& vertices) override {
    send_named_rows(partitions_, vertices);
    command({kSetColors});
  }

  void finish_restore(const VerticesView& clique, const std::vector<PartitionCounter>& counters) override {
    send_named_rows(partitions_, clique);
    for (PartitionCounter counter : counters) partitions_.gateway().share(counter, kExtra);
    command({kFinishRestore});
  }

 private:
  static constexpr int64_t kAllPartitions = -1;

  enum Opcode : int32_t {
    kApply,
    kReadClique,
    kReadVertices,
    kReadArcs,
    kReadLocalIds,
    kReadCounters,
    kReadStats,
    kRestoreLocalIds,
    kRestoreVertices,
    kRestoreArcs,
    kSetColors,
    kFinishRestore,
  };

  struct Command {
    Opcode opcode;
    int32_t flag = 0;   // `recolors`, or `restarts`
    int64_t count = 0;  // of events, or of stored partitions
    Time horizon = 0;
  };

  // What each partition shares at the end of a batch.
  struct PartitionSummary {
    int64_t vertices;
    int64_t ends;
    int64_t load;
    int32_t can_sweep;
    int32_t wants_to_sweep;
  };

  // 64 colors from `first`, and which of them a partition uses.
  struct UsedColors {
    int64_t first;
    uint64_t bits;
  };

  // What the gateway has sent before goes with it.
  void command(const Command& command) {
    partitions_.gateway().share(command);
    partitions_.step();
    execute(command);
  }

  template <class T>
  std::vector<T> answers(const Command& question) {
    command(question);
    Span<T> answers = partitions_.gateway().read<T>();
    return {answers.begin(), answers.end()};
  }

  VertexRows named_rows(const Command& question) {
    command(question);
    VertexRows rows;
    read_named_rows(partitions_.gateway(), rows.id, rows.color, rows.owner, rows.names);
    return rows;
  }

  void execute(Command command) {
    switch (command.opcode) {
      case kApply:
        return apply_batch(command);
      case kReadClique:
        return send_clique();
      case kReadVertices:
        return snapshots_.read_vertices(command.flag);
      case kReadArcs:
        return snapshots_.read_arcs(command.flag);
      case kReadLocalIds:
        return snapshots_.read_local_ids(command.flag);
      case kReadCounters:
        return send_counters();
      case kReadStats:
        return send_stats();
      case kRestoreLocalIds:
        return snapshots_.restore_local_ids();
      case kRestoreVertices:
        return snapshots_.restore_vertices(static_cast<int>(command.count));
      case kRestoreArcs:
        return snapshots_.restore_arcs();
      case kSetColors:
        snapshots_.set_colors();
        conflicts_.spread();
        return clear_logs();
      case kFinishRestore:
        return finish_restore();
    }
  }

  void apply_batch(const Command& command) {
    int64_t first_step = partitions_.steps() - 1;
    partitions_.each([&](Partition& partition) {
      if (command.flag && partition.graph.is_sparse()) partition.graph.renumber();
    });
    UpdateCounts counts = update_.run(command.horizon, router_.route());
    int64_t changes = counts.inserted + counts.deleted + counts.redeclared;
    Stopwatch stopwatch;
    command.flag ? color(changes, counts) : give_stand_in_colors();
    double color_seconds = stopwatch.seconds();

    partitions_.step(
        [&](Partition& partition) {
          if (command.flag) propagation_.note(partition, changes);
          std::vector<Delta>& log = partition.graph.coloring().log();
          merge_deltas(log);
          for (const Delta& delta : log)
            send_to_home(partitions_, partition, partition.graph[delta.vertex].id, delta.old_color, delta.new_color);
          summarize(partition);
        },
        16 * changes);
    bool sweeps = read_summaries() && command.flag;
    partitions_.step([&](Partition& partition) {
      release(partition, name_rows(partition));
      if (sweeps) propagation_.send_label_loads(partition);
    });
    if (out_) append_batch(command.count, counts, color_seconds);
    if (sweeps) propagation_.run(loads_, changes);
    clear_logs();
    batch_steps_ += partitions_.steps() - first_step;
  }

  void color(int64_t changes, const UpdateCounts& counts) {
    int32_t palette = conflicts_.total().palette;
    bool has_constrained_vertices = declarations().constrain_any();
    ColorPolicy& policy = partitions_.constraints().policy;
    policy.first_unused = has_constrained_vertices ? first_unused_ : kNoLimit;
    if (changes) conflicts_.repair(update_, policy.limit(palette), changes);
    if (palette == 0) searches_.work_at(kEfforts[0], changes);  // the heuristics go on from there
    int32_t opener = searches_.place_pending(policy.limit(std::max(palette, conflicts_.total().palette)), changes);
    int64_t edges = edges_ + counts.inserted - counts.deleted;
    overflow_ = heuristics_.run(
        {changes, counts.deleted, edges, palette == 0, opener, has_constrained_vertices, counts.redeclared > 0});
  }

  // A new vertex needs a delta to keep its name. `set_colors` will give it its true color.
  void give_stand_in_colors() {
    partitions_.each([&](Partition& partition) {
      for (int32_t vertex : update_.batch(partition).arrivals) {
        if (partition.graph.owns(vertex) && partition.graph[vertex].color == kNoColor)
          partition.graph.set_color(vertex, 0);
      }
    });
  }

  void summarize(Partition& partition) {
    const SubgraphCounts& counts = partition.graph.counts();
    partition.endpoint.share(PartitionSummary{counts.vertices, counts.ends, partition.load(),
                                              propagation_.is_paid(partition), propagation_.is_called_for(partition)});
    const HostColoring& coloring = partition.graph.coloring();
    for (int32_t first = 0; first < coloring.palette(); first += 64) {
      UsedColors used{first, 0};
      for (int32_t bit = 0; bit < std::min(64, coloring.palette() - first); ++bit)
        used.bits |= uint64_t{coloring.class_size(first + bit) != 0} << bit;
      partition.endpoint.share(used, kExtra);
    }
  }

  // Returns whether any partition will sweep.
  bool read_summaries() {
    Span<PartitionSummary> summaries = partitions_.shared<PartitionSummary>();
    int64_t ends = vertices_ = colors_ = 0;
    loads_.clear();
    for (const PartitionSummary& summary : summaries) {
      vertices_ += summary.vertices;
      ends += summary.ends;
      loads_.push_back(summary.load);
    }
    edges_ = ends / 2;
    std::vector<uint64_t> words;
    for (auto [first, bits] : partitions_.shared<UsedColors>(kExtra)) {
      words.resize(std::max<size_t>(words.size(), first / 64 + 1));
      words[first / 64] |= bits;
    }
    for (uint64_t bits : words) colors_ += count_bits(bits);
    words.push_back(0);
    auto open = std::find_if(words.begin(), words.end(), [](uint64_t bits) { return ~bits; });
    first_unused_ = static_cast<int32_t>(64 * (open - words.begin()) + lowest_bit(~*open));
    Balance balance(loads_, 1);
    for (int at = 0; at < partitions_.count(); ++at) {
      if (summaries[at].can_sweep && (summaries[at].wants_to_sweep || balance.is_overloaded(at))) return true;
    }
    return false;
  }

  // Frees the names of the vertices that have gone, and of the new ones that never came to exist.
  void release(Partition& home, const std::vector<NamedRow>& deltas) {
    std::vector<Id> gone;
    auto delta = deltas.begin();
    for (Id id : router_.created(home)) {
      while (delta != deltas.end() && delta->id < id) ++delta;
      if (delta == deltas.end() || delta->id != id) gone.push_back(id);
    }
    for (const NamedRow& row : deltas) {
      if (row.values[1] == kNoColor) gone.push_back(row.id);
    }
    home.directory.release(std::move(gone));
  }

  void append_batch(int64_t events, const UpdateCounts& counts, double color_seconds) {
    ColoredBatches& colored = out_->colored;
    read_named_rows(partitions_.gateway(), colored.vertex, colored.old_color, colored.new_color, out_->names);
    colored.ends.push_back(static_cast<int64_t>(colored.vertex.size()));
    colored.append_stats({vertices_, edges_, colors_, conflicts_.total().palette, clique_.size(), overflow_});
    out_->ignored.push_back(events - counts.effective_events);
    out_->inserted.push_back(counts.inserted);
    out_->deleted.push_back(counts.deleted);
    out_->color_seconds += color_seconds;
  }

  void clear_logs() {
    partitions_.each([&](Partition& partition) {
      partition.graph.coloring().clear_log();
      partition.graph.claims().clear();
      conflicts_.begin(partition);
    });
  }

  void send_clique() {
    partitions_.step([&](Partition& partition) {
      for (Id id : clique_.members()) {
        int32_t vertex = partition.graph.find_owned(id);
        if (vertex != kNoId) send_to_home(partitions_, partition, id, partition.graph[vertex].color, partition.number);
      }
    });
    partitions_.step([&](Partition& partition) { name_rows(partition); });
  }

  void send_counters() {
    partitions_.step([&](Partition& partition) {
      CounterArchive saved;
      archive(partition, saved);
      for (int64_t value : saved.values())
        partition.endpoint.send(partition.endpoint.gateway(), PartitionCounter{partition.number, value});
    });
  }

  void send_stats() {
    partitions_.step([&](Partition& partition) {
      Endpoint& endpoint = partition.endpoint;
      size_t bytes = partition.graph.bytes() + partition.directory.bytes() + partition.arcs->bytes();
      // Asking must not change the answer.
      int64_t sent = endpoint.bytes_sent() - stats_sent_ * int64_t{sizeof(PartitionStats)};
      endpoint.send(endpoint.gateway(), PartitionStats{partition.graph.counts(), partition.graph.edges(),
                                                       propagation_.moved_in(partition), conflicts_.rounds(partition),
                                                       batch_steps_, sent, endpoint.bytes_received(), int64_t(bytes)});
    });
    ++stats_sent_;
  }

  void finish_restore() {
    Span<PartitionCounter> shared = partitions_.shared<PartitionCounter>(kExtra);
    std::vector<PartitionCounter> counters(shared.begin(), shared.end());
    std::vector<Id> clique = snapshots_.finish_restore();
    require(probes_.is_clique(clique), "the clique is not one");
    clique_.adopt(std::move(clique));
    heuristics_.adopt();
    conflicts_.spread();
    partitions_.step([&](Partition& partition) { summarize(partition); });
    read_summaries();
    if (counters.empty()) return;

    auto stored_for = [&](int64_t partition) {
      std::vector<int64_t> values;
      for (PartitionCounter counter : counters) {
        if (counter.partition == partition) values.push_back(counter.value);
      }
      return CounterArchive(std::move(values));
    };
    CounterArchive common = stored_for(kAllPartitions);
    archive(common);
    partitions_.each([&](Partition& partition) {
      CounterArchive own = stored_for(partition.number);
      archive(partition, own);
    });
  }

  void archive(CounterArchive& archive) {
    heuristics_.archive(archive, INT32_MAX);
    searches_.archive(archive);
    heuristics_.archive_constraints(archive);
  }

  void archive(const Partition& partition, CounterArchive& archive) {
    searches_.archive(partition, archive);
    access_.archive(partition, archive);
    propagation_.archive(partition, archive);
  }

  std::unique_ptr<Partitions> owned_;
  Partitions& partitions_ = *owned_;
  AlgorithmOptions algorithm_;

  // As of the last batch.
  int64_t vertices_ = 0, edges_ = 0, colors_ = 0, overflow_ = 0;
  int32_t first_unused_ = 0;
  std::vector<int64_t> loads_;

  Router router_{partitions_};
  GraphUpdate update_{partitions_, !algorithm_.paper && partitions_.layout().ghost_layers == 1};
  ConflictResolution conflicts_{partitions_, algorithm_};
  PartitionSearches searches_;
  PartitionProbes probes_{partitions_, update_};
  PartitionAccess access_{partitions_, conflicts_, searches_, probes_, vertices_};
  Clique clique_{access_, kEfforts[algorithm_.effort]};
  Heuristics heuristics_{access_, clique_, algorithm_, kEfforts[algorithm_.effort]};
  LabelPropagation propagation_{partitions_};
  PartitionSnapshots snapshots_{partitions_, update_};

  NamedColumns* out_ = nullptr;  // on rank 0, during `apply`
  int64_t batch_steps_ = 0;
  int64_t stats_sent_ = 0;
};

}  // namespace chroma
