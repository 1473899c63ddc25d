// A partition's device, as the protocol uses it: in short turns, between which the host may read rows and write colors.
#pragma once

#include <memory>
#include <utility>
#include <vector>

#include "../device.hpp"

namespace chroma {

// A list of edges, by local ids.
struct LocalEdges {
  std::vector<int32_t> src, dst;

  void add(int32_t a, int32_t b) {
    src.push_back(a);
    dst.push_back(b);
  }
};

// A device, with a copy of its colors on the host. Each call that is given a list empties it.
class LocalGraph {
 public:
  explicit LocalGraph(std::unique_ptr<Device> device) : device_(std::move(device)) {}

  int64_t edges() const { return device_->edges(); }
  size_t bytes() const { return device_->bytes() + colors_.size() * sizeof(int32_t); }
  const int32_t& color(int32_t vertex) const { return colors_[vertex]; }
  const VertexInfo* read_vertices(const std::vector<int32_t>& vertices) { return device_->read_vertices(vertices); }

  // Calls visit(vertex, row) with the neighbors of each vertex.
  template <class Visit>
  void read_rows(const std::vector<int32_t>& vertices, Visit&& visit) {
    const Csr& rows = device_->read_rows(vertices);
    for (size_t at = 0; at < vertices.size(); ++at) visit(vertices[at], rows[at]);
  }

  // Inserts, and then deletes: apart, the count of edges tells whether every change took effect, which this returns.
  bool change(LocalEdges& inserts, LocalEdges& deletes, size_t vertex_count) {
    colors_.resize(vertex_count, kNoColor);
    bool all_inserted = apply(inserts, true);
    bool all_deleted = apply(deletes, false);
    collect();
    return all_inserted && all_deleted;
  }

  // Sets a color on the host. The device learns of it before its next kernel.
  void set_color(int32_t vertex, int32_t color) {
    colors_[vertex] = color;
    host_writes_.push_back({vertex, color});
  }

  // Gives vertices their ids and regions. The items are those of SetId and SetRegion.
  void label(std::vector<Item>& ids, std::vector<Item>& regions) {
    if (regions.empty()) return;
    begin();
    run(Kernel::SetId, kFrontier, ids);
    run(Kernel::SetRegion, kContested, regions);
    collect();
  }

  // Runs the algorithm's rounds. A vertex that found no color is left without one.
  const std::vector<Delta>& recolor(const AlgorithmOptions& algorithm, RoundParams params, std::vector<Item>& suspects,
                                    std::vector<Item>& deleted) {
    begin();
    hand_over(kSuspects, suspects);
    hand_over(kDeleted, deleted);
    params.partitioned = true;
    device_->repair(algorithm, params);
    collect();
    for (Delta& delta : touched_) {
      if (delta.new_color < kNoColor) set_color(delta.vertex, delta.new_color = kNoColor);
    }
    return touched_;
  }

  // The owned vertices that have lost their colors to these ghosts, given with theirs.
  const std::vector<Delta>& challenge(std::vector<Item>& ghosts) {
    begin();
    run(Kernel::Challenge, kContested, ghosts);
    collect();
    return touched_;
  }

 private:
  bool apply(LocalEdges& changed, bool insert) {
    int64_t count = static_cast<int64_t>(changed.src.size());
    if (count == 0) return true;
    int64_t expected = edges() + (insert ? count : -count);
    flags_.assign(count, insert);
    begin({changed.src.data(), changed.dst.data(), flags_.data(), changed.src.size()});
    device_->update();
    changed.src.clear();
    changed.dst.clear();
    return edges() == expected;
  }

  void begin(const Changes& changes = {}) {
    for (Item& write : host_writes_) write.other = colors_[write.vertex];  // a vertex may have been set twice
    device_->set_colors(host_writes_);
    host_writes_.clear();
    device_->load(changes, colors_.size(), true);
  }

  void hand_over(List list, std::vector<Item>& items) {
    device_->append(list, items.data(), items.size());
    items.clear();
  }

  void run(Kernel kernel, List list, std::vector<Item>& items) {
    hand_over(list, items);
    device_->launch(kernel, {});
  }

  void collect() {
    touched_.clear();
    device_->collect(touched_);
    for (const Delta& delta : touched_) colors_[delta.vertex] = delta.new_color;
  }

  std::unique_ptr<Device> device_;
  std::vector<int32_t> colors_;
  std::vector<uint8_t> flags_;
  std::vector<Item> host_writes_;
  std::vector<Delta> touched_;
};

}  // namespace chroma
