// One partition's side of the protocol: Algorithm 4 of Khanda et al. (2022), and then conflict resolution.
//
// The paper holds that a batch needs no exchange. With three partitions, a ghost two hops away can be on a border
// elsewhere and change in the same batch. So owners always send their new colors, and the losers of any conflict are
// recolored, until nobody has changed anything. docs/partitions.md says why that ends, and is proper.
#pragma once

#include <algorithm>
#include <vector>

#include "exchange.hpp"
#include "second_layer.hpp"
#include "subgraph.hpp"

namespace chroma {

class Partition {
 public:
  Partition(int self, PartitionLayout layout, AlgorithmOptions algorithm, OpenDevice open_device, Endpoint& endpoint)
      : self_(self),
        layout_(layout),
        algorithm_(algorithm),
        endpoint_(endpoint),
        graph_(self, layout, std::move(open_device)) {}

  Subgraph& graph() { return graph_; }

  void handle(const Command& command) {
    if (broken_ || (!endpoint_.has_messages() && !in_batch_ && command.opcode != Opcode::kSendStats)) return;
    if (command.opcode != Opcode::kShare) read_subscriptions();
    if (command.opcode == Opcode::kResolve) return settle(command);
    read_colors();
    switch (command.opcode) {
      case Opcode::kChange:
        return change(command);
      case Opcode::kShare:
        return second_layer_.share();
      case Opcode::kCopy:
        take_edges(command);
        return refresh(command);
      case Opcode::kRecolor:
        return recolor(command.params);
      case Opcode::kSendRows:
      case Opcode::kSendBoundaryRows:
        return send_rows(command.opcode == Opcode::kSendBoundaryRows);
      case Opcode::kSendStats:
        return send_stats();
      default:
        return;
    }
  }

 private:
  // Vertices still in conflict after these rounds are left without colors, for the coordinator to color one at a time.
  static constexpr int32_t kMaxRounds = 8;

  void read_subscriptions() {
    graph_.for_each_held(
        endpoint_.read<Subscription>(kSubscriptions), [&](const Subscription& subscription, int32_t vertex) {
          uint64_t sender = uint64_t{1} << subscription.sender;
          graph_[vertex].copies =
              (graph_[vertex].copies & ~sender) | (subscription.kind == Subscription::kCopy ? sender : 0);
        });
  }

  // The coordinator's colors, for owned vertices from itself and for ghosts from their owners. They are proper.
  void read_colors() {
    graph_.for_each_held(endpoint_.read<Item>(kColors), [&](Item message, int32_t vertex) {
      graph_.store().set_color(vertex, message.other);
      tell_copies(vertex, message.other);
    });
  }

  void change(const Command& command) {
    in_batch_ = true;
    if (graph_.is_sparse()) {
      second_layer_.renumber();
      graph_.renumber();
    }
    if (!take_edges(command)) {
      broken_ = true;
      return endpoint_.send(endpoint_.coordinator(), kStatus, Status::kNoOpChange);
    }
    if (layout_.ghost_layers == 2) return second_layer_.follow(endpoint_.read<Edge>(kEdges));
    refresh(command);
    if (command.recolor) recolor(command.params);
  }

  bool take_edges(const Command& command) {
    Span<Edge> edges = endpoint_.read<Edge>(kEdges);
    if (edges.size() == 0) return true;
    graph_.stage(edges, [&](const Edge& edge, int32_t src, int32_t dst) {
      // The other end's owner makes a ghost of it in this very superstep, too soon to subscribe.
      if (edge.insert & (edge.src_owner != edge.dst_owner)) {
        if (edge.src_owner == self_) graph_[src].copies |= uint64_t{1} << edge.dst_owner;
        if (edge.dst_owner == self_) graph_[dst].copies |= uint64_t{1} << edge.src_owner;
      }
      if (!command.recolor) return;
      if (edge.insert & (edge.src_color == edge.dst_color) & (edge.src_color >= 0)) conflicts_.push_back({src, dst});
      if (algorithm_.paper && !edge.insert) deleted_.push_back({src, dst});
    });
    return graph_.commit();
  }

  void refresh(const Command& command) {
    graph_.refresh([&](int32_t vertex, int region_before) {
      const Local& local = graph_[vertex];
      if (!graph_.owns(vertex) && (local.region == 0 || (local.region == 4 && region_before == 0))) {
        endpoint_.send(local.owner, kSubscriptions,
                       Subscription{local.id, self_, local.region ? Subscription::kCopy : Subscription::kDrop});
      }
      bool needs_color = region_before == 0 && local.region && graph_.color(vertex) == kNoColor;
      if (command.recolor && needs_color && !graph_.is_read_only(vertex)) suspect(vertex, vertex);
    });
    in_batch_ = command.recolor;
  }

  // What lies within R3 goes last, so that R4 stands still while several partitions color R2.
  void suspect(int32_t a, int32_t b) { suspects_[graph_[a].region == 3 && graph_[b].region == 3].push_back({a, b}); }

  void recolor(const RoundParams& params) {
    for (Item conflict : conflicts_) {
      // One layer does not show a ghost's degree, so the coordinator has put the loser of a cut edge first.
      bool is_decided =
          !algorithm_.paper && layout_.ghost_layers == 1 && graph_.owns(conflict.vertex) != graph_.owns(conflict.other);
      if (!is_decided) {
        suspect(conflict.vertex, conflict.other);
      } else if (graph_.owns(conflict.vertex) && graph_[conflict.vertex].region) {
        graph_.store().set_color(conflict.vertex, kNoColor);
        suspect(conflict.vertex, conflict.vertex);
      }
    }
    conflicts_.clear();
    auto is_gone = [&](Item edge) { return !graph_[edge.vertex].region || !graph_[edge.other].region; };
    deleted_.erase(std::remove_if(deleted_.begin(), deleted_.end(), is_gone), deleted_.end());
    for (std::vector<Item>& suspects : suspects_) {
      suspects.erase(std::remove_if(suspects.begin(), suspects.end(), is_gone), suspects.end());
      if (!suspects.empty() || !deleted_.empty())
        announce(graph_.store().recolor(algorithm_, params, suspects, deleted_));
    }
    in_batch_ = !guesses_.empty();
  }

  void settle(const Command& command) {
    in_batch_ = false;
    std::vector<Item> ghosts;
    auto overwrite = [&](int32_t ghost, int32_t color) {
      graph_.store().set_color(ghost, color);
      ghosts.push_back({ghost, color});
    };
    // A guess is wrong unless the owner confirms it.
    for (; !guesses_.empty(); guesses_.pop_back()) overwrite(guesses_.back().vertex, guesses_.back().old_color);
    graph_.for_each_held(endpoint_.read<Item>(kColors),
                         [&](Item message, int32_t ghost) { overwrite(ghost, message.other); });
    rounds_ += !ghosts.empty();
    auto is_harmless = [&](Item ghost) {
      return ghost.other == kNoColor || ghost.other != graph_.color(ghost.vertex) || !graph_[ghost.vertex].cut;
    };
    ghosts.erase(std::remove_if(ghosts.begin(), ghosts.end(), is_harmless), ghosts.end());
    if (ghosts.empty() || !layout_.resolves_conflicts) return;

    const std::vector<Delta>& losers = graph_.store().challenge(ghosts);
    if (losers.empty() || command.round >= kMaxRounds) return announce(losers);
    for (const Delta& loser : losers) suspects_[0].push_back({loser.vertex, loser.vertex});
    AlgorithmOptions losers_only = algorithm_;
    losers_only.itr_max = 0;
    announce(graph_.store().recolor(losers_only, command.params, suspects_[0], deleted_));
  }

  void announce(const std::vector<Delta>& deltas) {
    bool unsettled = false;
    for (const Delta& delta : deltas) {
      if (graph_.owns(delta.vertex)) {
        endpoint_.send(endpoint_.coordinator(), kColors, Item{graph_[delta.vertex].id, delta.new_color});
        tell_copies(delta.vertex, delta.new_color);
      } else {
        guesses_.push_back(delta);
      }
      unsettled |= graph_[delta.vertex].copies || !graph_.owns(delta.vertex);
    }
    if (unsettled) endpoint_.send(endpoint_.coordinator(), kStatus, Status::kUnsettled);
  }

  void tell_copies(int32_t vertex, int32_t color) {
    for_each_partition(graph_[vertex].copies,
                       [&](int to) { endpoint_.send(to, kColors, Item{graph_[vertex].id, color}); });
  }

  void send_rows(bool only_boundary) {
    std::vector<int32_t> vertices;
    graph_.for_each_held(endpoint_.read<RowRequest>(kRows), [&](RowRequest, int32_t vertex) {
      if (!only_boundary || 2 * graph_[vertex].cut >= graph_[vertex].degree) vertices.push_back(vertex);
    });
    std::vector<int32_t> rows;
    graph_.store().read_rows(vertices, [&](int32_t vertex, Csr::Row row) {
      rows.push_back(vertex);
      for (int32_t neighbor : row) rows.push_back(neighbor);
    });
    // In a loop of its own, the cache misses overlap.
    for (int32_t& vertex : rows) vertex = graph_[vertex].id;
    endpoint_.send_all(endpoint_.coordinator(), kRows, rows);
  }

  void send_stats() {
    PartitionStats stats = graph_.stats();
    stats.rounds = rounds_;
    stats.bytes_sent = endpoint_.bytes_sent();
    stats.bytes_received = endpoint_.bytes_received();
    stats.graph_bytes += second_layer_.bytes();
    endpoint_.send(endpoint_.coordinator(), kStats, stats);
  }

  uint16_t self_;
  PartitionLayout layout_;
  AlgorithmOptions algorithm_;
  Endpoint& endpoint_;
  Subgraph graph_;
  SecondLayer second_layer_{self_, graph_, endpoint_};
  bool in_batch_ = false;  // it has work to do in the next superstep, with or without messages
  bool broken_ = false;    // its counts are wrong, so it does nothing more
  int64_t rounds_ = 0;
  std::vector<Item> conflicts_, deleted_;
  std::vector<Item> suspects_[2];  // the early, and the late
  std::vector<Delta> guesses_;     // ghosts that it colored as their owners should have
};

}  // namespace chroma
