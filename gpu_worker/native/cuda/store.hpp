// The memory of the graph store on the device.
//
// Blocks are cut from the top of a zeroed arena, which takes one addition however many threads ask. A block that is
// given up stays where it is until the arena is full. Growing would copy the arena anyway, so that copy takes only the
// live blocks along, into an arena half as large again as they need.
#pragma once

#include "gpu.hpp"

namespace chroma::gpu {

class DeviceStore {
 public:
  explicit DeviceStore(Gpu& gpu) : gpu_(gpu) {
    arena_.grow(gpu, kFirstUnit * kUnitSlots);
    cursor_.grow(gpu, 1);
  }

  Graph graph() const { return {vertices_.data(), arena_.data()}; }
  size_t vertex_count() const { return vertex_count_; }
  size_t used_slots() const { return top_ * kUnitSlots; }
  size_t bytes() const { return vertex_count_ * sizeof(Vertex) + used_slots() * sizeof(uint32_t); }

  // If these two throw, the graph is as it was.
  void reserve_vertices(size_t count) { vertices_.grow(gpu_, count); }

  void reserve_units(uint64_t wanted) {
    if (top_ + wanted <= capacity()) return;
    uint64_t needed = live_ + wanted;
    if (needed > kMaxUnits) gpu_.refuse("cannot address more than 64 GiB of neighbors");
    // With no room to spare at all, every batch would copy the graph.
    uint64_t minimum = std::min(needed + needed / 32, kMaxUnits);
    move_to(DeviceArray<uint32_t>::make(gpu_, minimum * kUnitSlots, roomy(needed) * kUnitSlots));
  }

  // Hands out what was reserved. Returns the first of the units.
  uint32_t take(size_t vertex_count, uint64_t wanted, uint64_t freed) {
    vertex_count_ = vertex_count;
    live_ += wanted - freed;
    top_ += wanted;
    return static_cast<uint32_t>(top_ - wanted);
  }

  // Gives memory back after deletions.
  void trim() {
    if (capacity() <= 2 * roomy(live_)) return;
    auto smaller = DeviceArray<uint32_t>::attempt(gpu_, roomy(live_) * kUnitSlots);
    if (smaller.size()) move_to(std::move(smaller));
  }

 private:
  static constexpr uint64_t kFirstUnit = kLineSlots / kUnitSlots;
  static constexpr uint64_t kMaxUnits = uint64_t{1} << 32;

  uint64_t capacity() const { return arena_.size() / kUnitSlots; }

  // A copy visits every vertex, so the spare room that pays for it grows with the vertices too.
  uint64_t roomy(uint64_t units) const { return std::min(units + units / 2 + vertex_count_ / 8 + 256, kMaxUnits); }

  void move_to(DeviceArray<uint32_t> arena) {
    gpu_.zero(cursor_.data(), sizeof(uint64_t));
    Compaction job{graph(), arena.data(), cursor_.data(), kFirstUnit, static_cast<uint32_t>(vertex_count_)};
    gpu_.launch(entry::compact, vertex_count_ * kWarpLanes, job);
    arena_ = std::move(arena);
    top_ = live_;
  }

  Gpu& gpu_;
  DeviceArray<Vertex> vertices_;
  DeviceArray<uint32_t> arena_;
  DeviceArray<uint64_t> cursor_;
  size_t vertex_count_ = 0;
  uint64_t top_ = kFirstUnit;
  uint64_t live_ = kFirstUnit;
};

}  // namespace chroma::gpu
