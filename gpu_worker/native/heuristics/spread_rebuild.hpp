// A rebuild that is too large for one batch. Each batch gives it a slice of counted work, with which it builds a second
// coloring from the graph's own rows, and keeps that proper as edges come. In the end the graph switches over to it.
//
// It copies no row for later, so all that a snapshot must keep is about one value for each id.
#pragma once

#include <numeric>
#include <optional>
#include <vector>

#include "../deltas.hpp"
#include "coloring.hpp"
#include "few_changes.hpp"
#include "planned_coloring.hpp"
#include "saturation_queue.hpp"

namespace chroma {

class SpreadRebuild {
 public:
  // DSATUR must do with `goal` colors, which is from 1 to PlannedColoring::kMaxPalette.
  SpreadRebuild(Backend& backend, HostColoring& coloring, int32_t goal)
      : backend_(backend), coloring_(coloring), goal_(goal), queue_(std::in_place, goal, goal) {
    cover();
  }

  // Must see every batch, once its edges are in the graph.
  void follow(const Changes& changes) {
    cover();
    plan_.follow(changes);
  }

  // Works for about `slice`, and gives the result once there is one. It must see every change of color, so nothing but
  // this may recolor between the call and the end of the batch. It gives up when it has spent `most_work` in all.
  std::optional<RebuildResult> advance(int64_t slice, int64_t most_work) {
    if (step_ >= kKeep) follow_colors();
    bool was_ready = step_ == kSwitch;
    slice_ = slice;
    for (end_ = work_ + slice; can_gain() && work_ < most_work;) {
      bool is_settled = plan_.waiting().next(0) == BitTree::kNone;
      // A large switch gets a batch of its own.
      if (is_settled && step_ == kSwitch)
        return was_ready || left() >= kSwitchCost * differing_ ? std::optional(switch_over()) : none();
      if (left() <= 0) return none();
      is_settled ? take_step() : settle_waiting();
    }
    return RebuildResult{false, 0, core_work(), 0};
  }

  int32_t goal() const { return goal_; }

  void archive(CounterArchive& archive) {
    cover();
    archive.keep(step_, kReadDegrees, kSwitch);
    archive.keep(cursor_, 0, static_cast<int64_t>(ids()));
    archive.keep(work_);
    archive.keep(core_ends_);
    archive.keep(differing_, 0, static_cast<int64_t>(ids()));
    archive.keep(eased_, 0, static_cast<int64_t>(ids()));
    plan_.archive(archive);
    if (archive.is_loading()) refill_queue();
    if (step_ == kSaturate) queue_->archive(archive);
    if (archive.is_loading()) check_plan();
  }

 private:
  // The steps in their order. All but kSaturate and kSwitch are passes over the ids.
  enum RebuildStep : int32_t {
    kReadDegrees,
    kSort,      // the vertices whose degree is the goal or more
    kSaturate,  // DSATUR on those
    kKeep,      // each vertex is planned to keep its color, where the plan allows that
    kFill,      // the others get a class
    kEase,      // those that can take a planned color ahead of the switch do so; repeated while that helps
    kSwitch,
  };

  static constexpr size_t kMaxRound = 1 << 12;  // the vertices in one round trip
  // DSATUR takes one vertex a round at first, and later one more for each this many that it has taken.
  static constexpr size_t kTakenPerWidth = 64;
  // Work is counted in neighbors read. These take about as long as so many of those.
  static constexpr int64_t kRowCost = 8, kRaiseCost = 8, kSwitchCost = 8, kSaturateFactor = 4, kEaseFactor = 3;

  static std::optional<RebuildResult> none() { return {}; }
  size_t ids() const { return backend_.vertex_count(); }
  int64_t left() const { return end_ - work_; }

  // The work by which the next try is priced. Like a rebuild in one batch, it counts only the reading of the core.
  int64_t core_work() const { return static_cast<int64_t>(ids()) + core_ends_; }

  // The goal holds for DSATUR alone. Later edges raise the plan's palette as they do the graph's.
  bool can_gain() const {
    return plan_.palette() < coloring_.palette() &&
           plan_.palette() <= (step_ <= kSaturate ? goal_ : PlannedColoring::kMaxPalette);
  }

  void cover() {
    plan_.cover(ids());
    if (queue_) queue_->cover(ids());
  }

  void follow_colors() {
    std::vector<Delta> deltas = coloring_.log();
    merge_deltas(deltas);
    for (const Delta& delta : deltas) plan_.wait(delta.vertex);
  }

  void take_step() {
    if (step_ == kSaturate) return queue_->taken() < queue_->size() ? saturate() : name_classes();
    if (cursor_ == ids()) return finish_pass();
    std::vector<int32_t> vertices(std::min({ids() - cursor_, 4 * kMaxRound, static_cast<size_t>(left())}));
    std::iota(vertices.begin(), vertices.end(), static_cast<int32_t>(cursor_));
    size_t done = step_ == kReadDegrees ? read_degrees(vertices) : step_ == kSort ? sort(vertices) : compare(vertices);
    cursor_ += done;
    work_ += static_cast<int64_t>(done);
  }

  void finish_pass() {
    cursor_ = 0;
    if (step_ == kReadDegrees) queue_->finish_counting();
    bool eases = step_ >= kFill && kSwitchCost * differing_ > slice_ && (step_ == kFill || eased_ > differing_ / 4);
    step_ = eases ? kEase : step_ >= kFill ? kSwitch : static_cast<RebuildStep>(step_ + 1);
    if (step_ != kSwitch) differing_ = eased_ = 0;
  }

  size_t read_degrees(const std::vector<int32_t>& vertices) {
    const VertexInfo* infos = backend_.read_vertices(vertices);
    for (size_t at = 0; at < vertices.size(); ++at) {
      plan_.note_degree(vertices[at], infos[at].degree);
      queue_->count(plan_.degree(vertices[at]));
    }
    return vertices.size();
  }

  size_t sort(const std::vector<int32_t>& vertices) {
    for (int32_t vertex : vertices) queue_->add(vertex, plan_.degree(vertex));
    return vertices.size();
  }

  // Some vertices with their colors and rows, which last until the next are read.
  struct RoundOfRows {
    std::vector<int32_t> vertices, colors;
    const Csr* rows;
    size_t passed;  // of the candidates
  };

  // Reads the rows of the first candidates that are `wanted`, as far as the slice pays for them, and of at least one.
  template <class Wanted>
  RoundOfRows read_round(const std::vector<int32_t>& candidates, int64_t factor, Wanted&& wanted) {
    const VertexInfo* infos = backend_.read_vertices(candidates);
    RoundOfRows round{};
    for (size_t& at = round.passed; at < candidates.size() && left() > 0 && round.vertices.size() < kMaxRound; ++at) {
      if (!wanted(candidates[at], infos[at].color)) continue;
      round.vertices.push_back(candidates[at]);
      round.colors.push_back(infos[at].color);
      work_ += factor * (kRowCost + infos[at].degree) + plan_.palette() / 16;
    }
    round.rows = &backend_.read_rows(round.vertices);
    return round;
  }

  RoundOfRows read_round(const std::vector<int32_t>& candidates, int64_t factor) {
    return read_round(candidates, factor, [](int32_t, int32_t) { return true; });
  }

  // Calls visit(vertex, its color, its row).
  template <class Visit>
  void for_each(const RoundOfRows& round, Visit&& visit) {
    constexpr size_t kAhead = 2;
    for (size_t at = 0; at < round.vertices.size(); ++at) {
      if (at + kAhead < round.vertices.size()) plan_.prefetch_row((*round.rows)[at + kAhead]);
      visit(round.vertices[at], round.colors[at], (*round.rows)[at]);
    }
  }

  void saturate() {
    size_t width = std::min(1 + queue_->taken() / kTakenPerWidth, kMaxRound);
    for_each(read_round(queue_->first(width), kSaturateFactor), [&](int32_t vertex, int32_t, Csr::Row row) {
      queue_->take(vertex);
      core_ends_ += row.end() - row.begin();
      plan_.place(vertex, row, false);
      work_ += kRaiseCost * static_cast<int64_t>(queue_->saturate(row, plan_.class_of(vertex)));
    });
  }

  // By a sample of the vertices, where they are many.
  void name_classes() {
    std::vector<int32_t> sample, classes, colors;
    for (size_t at = 0; at < queue_->size(); at += 1 + queue_->size() / (16 * kMaxRound)) {
      sample.push_back(queue_->vertex(at));
    }
    const VertexInfo* infos = backend_.read_vertices(sample);
    for (size_t at = 0; at < sample.size(); ++at) {
      if (infos[at].color == kNoColor) continue;
      classes.push_back(plan_.class_of(sample[at]));
      colors.push_back(infos[at].color);
    }
    plan_.rename(names_by_overlap(classes, colors, plan_.palette()));
    work_ += kRowCost * static_cast<int64_t>(sample.size());
    queue_.reset();
    step_ = kKeep;
  }

  // A part of the passes from kKeep on, which look at the vertices whose planned color is not the one they have.
  size_t compare(const std::vector<int32_t>& vertices) {
    RoundOfRows round = read_round(vertices, step_ == kEase ? kEaseFactor : 1, [&](int32_t vertex, int32_t color) {
      if (color != kNoColor && color != plan_.color_of(vertex)) return true;
      if (may_differ_.contains(vertex)) may_differ_.erase(vertex);
      return false;
    });
    if (step_ == kEase) {
      ease(round);
    } else {
      for_each(round, [&](int32_t vertex, int32_t color, Csr::Row row) {
        step_ == kKeep ? void(plan_.try_color(vertex, row, color)) : settle(vertex, color, row);
        differing_ += color != plan_.color_of(vertex);
      });
    }
    return round.passed;
  }

  void settle_waiting() {
    std::vector<int32_t> vertices;
    for (size_t at = 0; vertices.size() < kMaxRound && (at = plan_.waiting().next(at)) != BitTree::kNone; ++at) {
      vertices.push_back(static_cast<int32_t>(at));
    }
    for_each(read_round(vertices, 2), [&](int32_t vertex, int32_t color, Csr::Row row) { settle(vertex, color, row); });
  }

  // Leaves the vertex with a class if it exists, and once the classes have names, with that of its color if it can.
  void settle(int32_t vertex, int32_t color, Csr::Row row) {
    plan_.stop_waiting(vertex);
    if (color == kNoColor) return plan_.clear(vertex);
    if (step_ >= kKeep && plan_.try_color(vertex, row, color)) return;
    if (plan_.color_of(vertex) == kNoColor) plan_.place(vertex, row, true);
    may_differ_.insert(vertex);
  }

  // Moves each vertex to a color that no neighbor has or is planned to have, if there is one. Two neighbors that both
  // move then differ, as they do in the plan.
  void ease(const RoundOfRows& round) {
    const int32_t* first = round.rows->targets.data();
    const VertexInfo* neighbors = backend_.read_vertices({first, first + round.rows->starts[round.vertices.size()]});
    std::vector<Delta> deltas;
    std::vector<int32_t> barred_for(coloring_.palette() + 1, kNoVertex);  // by color + 1
    for_each(round, [&](int32_t vertex, int32_t color, Csr::Row row) {
      if (plan_.try_color(vertex, row, color)) return void(++eased_);
      for (const int32_t& neighbor : row) {
        barred_for[neighbors[&neighbor - first].color + 1] = barred_for[plan_.color_of(neighbor) + 1] = vertex;
      }
      int32_t free = 0;
      while (free < plan_.palette() && barred_for[free + 1] == vertex) ++free;
      if (!plan_.try_color(vertex, row, free)) return void(++differing_);
      deltas.push_back({vertex, color, free});
      ++eased_;
    });
    coloring_.apply(deltas);
  }

  RebuildResult switch_over() {
    std::vector<int32_t> vertices;
    std::vector<Delta> deltas;
    coloring_.log().reserve(coloring_.mark() + differing_ + differing_ / 2);
    for (size_t next = may_differ_.next(0); next != BitTree::kNone; vertices.clear(), deltas.clear()) {
      for (; next != BitTree::kNone && vertices.size() < 4 * kMaxRound; next = may_differ_.next(next + 1)) {
        vertices.push_back(static_cast<int32_t>(next));
      }
      const VertexInfo* infos = backend_.read_vertices(vertices);
      for (size_t at = 0; at < vertices.size(); ++at) {
        int32_t color = infos[at].color, planned = plan_.color_of(vertices[at]);
        if (color != kNoColor && color != planned) deltas.push_back({vertices[at], color, planned});
      }
      coloring_.apply(deltas);
    }
    return {true, coloring_.palette(), core_work(), 0};
  }

  // The queue's order follows from the degrees that the plan has noted.
  void refill_queue() {
    if (step_ > kSaturate) return queue_.reset();
    for (size_t id = 0; id < ids(); ++id) {
      require(step_ > kReadDegrees || id < cursor_ || !plan_.degree(id), "a stored rebuild is ahead of itself");
      queue_->count(plan_.degree(id));
    }
    if (step_ == kReadDegrees) return;
    queue_->finish_counting();
    for (size_t id = 0; id < (step_ == kSort ? cursor_ : ids()); ++id) queue_->add(id, plan_.degree(id));
  }

  // A stored plan is trusted no more than a stored coloring.
  void check_plan() {
    size_t filled = step_ < kFill ? 0 : step_ == kFill ? cursor_ : ids();
    for (size_t start = 0; start < ids(); start += kMaxRound) {
      std::vector<int32_t> vertices(std::min(ids() - start, kMaxRound));
      std::iota(vertices.begin(), vertices.end(), static_cast<int32_t>(start));
      const VertexInfo* infos = backend_.read_vertices(vertices);
      for (size_t at = 0; at < vertices.size(); ++at) {
        int32_t vertex = vertices[at], planned = plan_.color_of(vertex);
        if (infos[at].color == kNoColor || infos[at].color == planned) continue;
        require(planned != kNoColor || start + at >= filled || plan_.waiting().contains(vertex),
                "a stored rebuild leaves a vertex out");
        may_differ_.insert(vertex);
      }
      const Csr& rows = backend_.read_rows(vertices);
      for (size_t at = 0; at < vertices.size(); ++at) {
        int32_t own = plan_.class_of(vertices[at]);
        auto is_alike = [&](int32_t neighbor) { return plan_.class_of(neighbor) == own; };
        require(own == PlannedColoring::kNoClass || std::none_of(rows[at].begin(), rows[at].end(), is_alike),
                "a stored rebuild is not proper");
      }
    }
  }

  Backend& backend_;
  HostColoring& coloring_;
  int32_t goal_;
  RebuildStep step_ = kReadDegrees;
  size_t cursor_ = 0;  // of the pass under way
  int64_t work_ = 0;
  int64_t core_ends_ = 0;        // of the rows that DSATUR has read
  int64_t slice_ = 0, end_ = 0;  // of this batch's work
  int64_t differing_ = 0;        // the vertices that this pass has left with another color than is planned
  int64_t eased_ = 0;            // and those that it has spared the switch
  PlannedColoring plan_;
  std::optional<SaturationQueue> queue_;  // up to kSaturate
  BitTree may_differ_;  // all that kFill has passed and that differ from the plan, unless they wait, and some more
};

}  // namespace chroma
