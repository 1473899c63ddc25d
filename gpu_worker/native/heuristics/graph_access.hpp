// What the heuristics ask of a graph. One device answers with its own kernels, and partitions answer together.
#pragma once

#include <optional>
#include <vector>

#include "../kernels/claims.hpp"
#include "effort.hpp"

namespace chroma {

constexpr int32_t kNoVertex = -1;

struct CliqueCheck {
  std::vector<Item> broken;  // the clique's edges that the batch deleted, with the end to drop first
  bool can_grow = false;     // an edge has come that lets a vertex join
};

// A vertex whose turn it is to be probed. A hint has no color.
struct Turn {
  int32_t vertex;
  int32_t color;
  uint32_t degree;
};

// A planned look at up to `capacity` neighbors of a vertex.
struct ProbePlan {
  int32_t vertex;
  uint32_t degree;
  uint32_t capacity;
};

struct CliqueExtension {
  std::vector<int32_t> vertices;  // that join
  size_t candidates;
};

struct ShrinkResult {
  enum Status { kEmptied, kUnfinished, kFailed } status;
  int32_t obstacle = kNoVertex;
};

// A rebuild lowers the palette, or under a cap the overflow. That is its *cost*.
struct RebuildGoal {
  int32_t cost;         // the most that is worth adopting
  int32_t lower_bound;  // of the cost
  int32_t passes;       // of iterated greedy
  bool is_constrained;
  int64_t earned;  // the work that the changes since the last try have earned; 0 for a first load
  bool is_afresh;  // whether it begins with DSATUR; if not, the work of the passes goes into the local search
  int64_t search;  // the work for the local search
};

struct RebuildResult {
  bool is_adopted;
  int32_t cost;  // of what was adopted
  int64_t work;
  int64_t searched;  // of the goal's `search`, which `work` leaves out
};

// Some members of a color class, and the window of 64 colors to which they might move.
struct ClassSample {
  int32_t color;
  int32_t first;  // of the window
  size_t groups;  // of ids
  uint32_t seed;  // picks where they begin
};

struct BatchFacts {
  int64_t changes;  // to edges and to declarations
  int64_t deletes;  // among them
  int64_t edges;    // after them
  bool is_first_load;
  int32_t opener;  // the last vertex that had to open a color or overflow, or kNoVertex
  bool has_constrained_vertices;
  bool has_declarations;  // among the changes
};

// A number of colors that no coloring can beat. One that follows the graph by itself needs only `size`.
class LowerBound {
 public:
  virtual ~LowerBound() = default;

  virtual int32_t size() const = 0;
  virtual void update(const BatchFacts&) {}
  // As ColoringAccess::work_at.
  virtual void work_at(const Effort&, int64_t /* changes */) {}
  // Searches once more in the same batch.
  virtual void look_further(const BatchFacts&) {}
  // The vertex, or kNoVertex, could not be given a lower color.
  virtual void look_around(int32_t) {}
  virtual void archive(CounterArchive&, int64_t /* id_bound */) {}
};

class ColoringAccess {
 public:
  virtual ~ColoringAccess() = default;

  virtual int32_t palette() = 0;
  // The vertex ids that a pass over all of them would visit.
  virtual int64_t ids() = 0;

  // From now on it searches as deeply as this effort does, with what the changes would have earned it at the start.
  virtual void work_at(const Effort& effort, int64_t changes) = 0;

  // Moves the members of the highest class to lower ones, `obstacle` first. A failure leaves every color as it was.
  virtual ShrinkResult empty_top_class(int32_t obstacle, Budget& budget) = 0;
  virtual RebuildResult rebuild(RebuildGoal goal) = 0;

  // Begins a rebuild without constraints that later batches carry on, if this graph can do that.
  virtual bool begin_rebuild(int32_t /* goal */) { return false; }
  virtual bool is_rebuilding() const { return false; }
  // As SpreadRebuild::advance. Every batch must call it or `abandon_rebuild`, until it has given a result.
  virtual std::optional<RebuildResult> advance_rebuild(int64_t /* slice */, int64_t /* most_work */) { return {}; }
  virtual void abandon_rebuild() {}

  // Moves vertices until none has a claim to a better color, and returns how many then overflow. Those that the batch
  // has relieved also get a search, up to `search_ends` ends of edges; with `all`, every vertex counts as relieved.
  virtual int64_t grant_claims(int64_t search_ends, bool all) = 0;
  virtual std::vector<int64_t> class_sizes() = 0;
  virtual std::vector<FreeWindow> free_colors(ClassSample sample) = 0;
  // The items are (vertex, color), of members of the class `from`, so no two are neighbors.
  virtual void recolor(int32_t from, const std::vector<Item>& moves) = 0;
};

// What the search for a clique asks besides.
class GraphAccess : public ColoringAccess {
 public:
  virtual std::vector<uint32_t> degrees(const std::vector<int32_t>& vertices) = 0;
  // The graph must not be empty.
  virtual int32_t first_of_top_class() = 0;

  // Checks a clique, which is sorted like all of them, against the batch.
  virtual CliqueCheck check_clique(const std::vector<int32_t>& clique, bool may_grow) = 0;
  // The next members of the classes from `lowest_color` up, in about so many groups of ids. The first comes last.
  virtual std::vector<Turn> take_turns(int32_t lowest_color, size_t groups, Budget& budget) = 0;
  // The next turns begin with these, which were not used.
  virtual void give_back(const std::vector<Turn>& turns) = 0;
  // Adds greedily of the probe's candidates that are next to all of the clique.
  virtual CliqueExtension extend_clique(const std::vector<int32_t>& clique, ProbePlan probe) = 0;
  // A clique of more than `size` vertices that holds the vertex of a probe, or an empty one.
  virtual std::vector<int32_t> find_clique(const std::vector<ProbePlan>& probes, int32_t size, Budget& budget) = 0;
};

}  // namespace chroma
