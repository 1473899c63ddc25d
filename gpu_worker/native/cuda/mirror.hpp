// The host's cache of a graph on the GPU: every color, and the blocks that were fetched since the graph last changed.
#pragma once

#include <algorithm>
#include <vector>

#include "../device.hpp"
#include "../pages.hpp"
#include "store.hpp"

namespace chroma::gpu {

class Mirror {
 public:
  // `trip_bytes` could be copied in the time of one round trip to the device.
  Mirror(Gpu& gpu, DeviceStore& store, size_t trip_bytes) : gpu_(gpu), store_(store), trip_bytes_(trip_bytes) {}

  Graph graph() const { return {vertices_.data(), arena_.data()}; }
  void grow(size_t vertex_count) { vertices_.grow(vertex_count + 1); }

  // The graph has changed. A vertex without a block counts as not fetched.
  void forget() {
    for (int32_t id : fetched_) place(id, 0, 0, 0);
    for (size_t id = 0; id < copied_vertices_; ++id) place(id, 0, 0, 0);
    if (top_ > kKeptSlots) arena_ = Pages<uint32_t>(kLineSlots);
    fetched_ = {};
    copied_vertices_ = spent_bytes_ = 0;
    top_ = kLineSlots;
  }

  void fetch(const int32_t* ids, size_t count) {
    if (copied_vertices_) return;
    auto is_missing = [&](int32_t id) { return vertices_[id].size_class == 0; };
    size_t missing = std::count_if(ids, ids + count, is_missing);
    if (missing == 0) return;
    // Once the trips have cost as much as a copy of the whole graph, make the copy: that is within twice the best.
    spent_bytes_ += trip_bytes_ + missing * trip_bytes_ / kVerticesPerTrip;
    if (spent_bytes_ > store_.bytes()) return fetch_all();
    requests_.fit(gpu_, missing);
    Request* request = requests_.data();
    for (size_t at = 0; at < count; ++at) {
      if (is_missing(ids[at])) request++->vertex = ids[at];
    }
    size_t slots = ask(missing);
    if (slots > reply_.size()) {
      reply_.fit(gpu_, slots);
      ask(missing);
    }
    std::for_each(requests_.data(), request, [&](const Request& answered) { adopt(answered); });
  }

  void fetch_all() {
    size_t count = store_.vertex_count();
    if (copied_vertices_ == count) return;
    // The host's colors and locks are newer than the device's, so the vertices cannot be copied over.
    std::vector<Vertex> records(count);
    top_ = store_.used_slots();
    arena_.grow(top_);
    gpu_.copy(records.data(), store_.graph().vertices, count * sizeof(Vertex));
    gpu_.copy(arena_.data(), store_.graph().arena, top_ * sizeof(uint32_t));
    gpu_.wait();
    for (size_t id = 0; id < count; ++id) place(id, records[id].block, records[id].size_class, records[id].degree);
    copied_vertices_ = count;
  }

 private:
  static constexpr size_t kKeptSlots = size_t{1} << 22;
  static constexpr size_t kVerticesPerTrip = 1024;  // that take as long to fetch as the trip itself

  void place(size_t id, size_t unit, uint32_t size_class, uint32_t degree) {
    vertices_[id].block = static_cast<uint32_t>(unit);
    vertices_[id].size_class = static_cast<uint8_t>(size_class);
    vertices_[id].degree = degree;
  }

  // Returns the size of the whole reply.
  size_t ask(size_t count) {
    Fetch job{store_.graph(),        requests_.data(), reply_.data(),
              store_.fresh_cursor(), reply_.size(),    static_cast<uint32_t>(count)};
    gpu_.launch(entry::fetch, count * kWarpLanes, job);
    gpu_.wait();
    size_t slots = 0;
    for (size_t at = 0; at < count; ++at) slots += slots_of(requests_.data()[at].size_class);
    return slots;
  }

  void adopt(const Request& request) {
    size_t size = slots_of(request.size_class);
    arena_.grow(top_ + size);
    for (size_t at = 0; at < size; ++at) {
      FetchedSlot fetched = reply_.data()[request.first_slot + at];
      arena_[top_ + at] = fetched.slot;
      if (fetched.slot) vertices_[fetched.slot - 1].degree = fetched.degree;
    }
    place(request.vertex, size ? top_ / kUnitSlots : 0, request.size_class, request.degree);
    fetched_.push_back(request.vertex);
    top_ += size;
  }

  Gpu& gpu_;
  DeviceStore& store_;
  size_t trip_bytes_;
  Pages<Vertex> vertices_{1};
  Pages<uint32_t> arena_{kLineSlots};
  size_t top_ = kLineSlots;
  std::vector<int32_t> fetched_;
  size_t copied_vertices_ = 0;
  size_t spent_bytes_ = 0;
  PinnedArray<Request> requests_;
  PinnedArray<FetchedSlot> reply_;
};

}  // namespace chroma::gpu
