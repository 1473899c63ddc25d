// What the coordinator and the partitions tell each other. All ids in a message are those of the whole graph.
#pragma once

#include <cstdint>

#include "../kernels/work.hpp"

namespace chroma {

// A set of partitions is one word.
constexpr int kMaxPartitions = 64;

template <class Visit>
void for_each_partition(uint64_t set, Visit&& visit) {
  for (; set; set &= set - 1) visit(lowest_bit(set));
}

struct PartitionLayout {
  int partitions;
  int ghost_layers;
  bool resolves_conflicts;  // only a test of conflict resolution turns it off
};

// What every partition does with the messages of a superstep.
enum class Opcode : int32_t {
  kChange,            // apply the edges; with one ghost layer, also recolor
  kShare,             // two layers: pass edges on to those who watch their ends
  kCopy,              // two layers: apply these
  kRecolor,           // two layers
  kResolve,           // one round of conflict resolution
  kSetColors,         // take the coordinator's colors, and pass them on
  kSendRows,          // tell the coordinator the neighbors of these vertices
  kSendBoundaryRows,  // the same, but only if most of them are in other partitions
  kSendStats,
  kNothing,
};

struct Command {
  Opcode opcode;
  bool recolor = false;  // if not, the graph changes but no color does
  int32_t round = 0;     // of conflict resolution
  RoundParams params{};
};

enum MessageType {
  kEdges,          // Edge
  kSubscriptions,  // Subscription
  kColors,         // Item: a vertex and its color
  kRows,           // RowRequest; in reply, as int32_t, each vertex and then its neighbors
  kStatus,         // Status
  kStats,          // PartitionStats
  kMessageTypes,
};

// An edge change, with all that it takes to make a ghost of either end. In a conflict, `src` has the lower rank.
struct Edge {
  int32_t src, dst;
  int32_t src_color, dst_color;
  uint8_t src_owner, dst_owner;
  uint16_t insert;
};

// A request to a ghost's owner. A partition that copies a vertex gets its colors; one that watches it, its edges too.
struct Subscription {
  enum Kind : uint16_t { kCopy, kDrop, kWatch, kUnwatch };
  int32_t vertex;
  uint16_t sender;
  Kind kind;
};

struct RowRequest {
  int32_t vertex;
};

enum class Status : uint8_t {
  kUnsettled,   // conflict resolution needs another round
  kNoOpChange,  // an insert found its edge there, or a delete did not
};

struct PartitionStats {
  int64_t regions[4];
  int64_t vertices;  // owned
  int64_t edges;
  int64_t cut;
  int64_t rounds;  // of conflict resolution, in which it had colors to look at
  int64_t bytes_sent;
  int64_t bytes_received;
  int64_t graph_bytes;
};

}  // namespace chroma
