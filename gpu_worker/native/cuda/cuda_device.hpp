// Keeps the graph in the memory of a GPU, and runs the kernels there.
//
// A batch waits for the device once to make room for its update, once for each round, and once for its deltas. The
// heuristics add theirs.
#pragma once

#include <cstring>
#include <memory>

#include "../device.hpp"
#include "constraints.hpp"
#include "store.hpp"

namespace chroma::gpu {

class CudaDevice final : public Device {
 public:
  explicit CudaDevice(std::unique_ptr<Gpu> gpu) : Device(std::move(gpu)) {
    counters_.grow(*gpu_, 1);
    read_counters_.fit(*gpu_, 1);
    gpu_->wait();
  }

  // Takes all the device memory that the batch will need, before anything changes.
  void load(const Changes& changes, size_t vertex_count, bool aux) override {
    if (changes.size > kMaxChanges) gpu_->refuse("takes at most 1,073,741,824 changes in one batch");
    // A partition loads no changes for each round of conflict resolution.
    if (changes.size) gpu_->note_batch(changes.size);
    try {
      store_.reserve_vertices(vertex_count);
      if (aux) aux_.grow(*gpu_, vertex_count);
      scratch_.fit(*gpu_, changes.size, vertex_count, aux);
      upload(changes);
      plan();
      store_.reserve_units(plan_.wanted_units);
    } catch (const std::bad_alloc&) {
      scratch_ = {};
      throw BatchTooLarge();
    } catch (...) {
      scratch_ = {};
      throw;
    }
    first_unit_ = store_.take(vertex_count, plan_.wanted_units, plan_.freed_units);
  }

  void update() override {
    if (plan_.edits == 0) return;
    Update job = update_job();
    size_t directions = size_t{2} * plan_.edits;
    if (plan_.deletes) launch_counting(entry::delete_edges, directions, job);
    launch_counting(entry::move_blocks, size_t{plan_.moves} * kWarpLanes, job);
    if (plan_.edits > plan_.deletes) launch_counting(entry::insert_edges, directions, job);
    edges_ += plan_.edits - int64_t{2} * plan_.deletes;
    store_.trim();
  }

  void launch(Kernel kernel, const RoundParams& params) override {
    switch (kernel) {
#define CHROMA_CASE(name, list) \
  case Kernel::name:            \
    return launch_counting(entry::name, max_items(list) * (name::kScans ? kWarpLanes : 1), Round{work(params), batch_});
      CHROMA_KERNELS(CHROMA_CASE)
#undef CHROMA_CASE
    }
  }

  void clear(List list) override {
    if (max_items(list)) gpu_->zero(counters_.data()->sizes + list, sizeof(uint32_t));
    known_.sizes[list] = 0;
  }

  void append(List list, const Item* items, size_t count) override {
    if (count == 0) return;
    uint32_t start = counters().sizes[list];
    scratch_.lists[list].grow(*gpu_, start + count);
    scratch_.list_size = std::max(scratch_.list_size, start + count);
    const Item* sent = appended_.put(*gpu_, items, count);
    AppendJob job{scratch_.lists[list].data(), counters_.data()->sizes + list, sent, start,
                  static_cast<uint32_t>(count)};
    gpu_->launch(entry::append, count, job);
    known_.sizes[list] += job.count;
  }

  size_t size(List list) override { return counters().sizes[list]; }
  int64_t edges() override { return edges_; }

  void collect(std::vector<Delta>& deltas) override {
    size_t count = size(kTouched);
    if (count == 0) return;
    deltas_.fit_transfer(*gpu_, count);
    gpu_->launch(entry::collect, count, CollectJob{work({}), deltas_.data()});
    gpu_->wait();
    deltas.insert(deltas.end(), deltas_.data(), deltas_.data() + count);
  }

  void send_constraints() override { sent_constraints_.update(*this); }

  Graph graph() const override {
    Graph graph = store_.graph();
    graph.constraints = sent_constraints_.view(constraints().policy());
    return graph;
  }

  size_t vertex_count() const override { return store_.vertex_count(); }
  Changes changes() const override { return batch_; }
  size_t arena_slots() const override { return store_.used_slots(); }

  size_t bytes() const override {
    return store_.bytes() + constraints().bytes() +
           store_.vertex_count() * (sizeof(DegreeChange) + (aux_.size() ? sizeof(VertexAux) : 0));
  }

 private:
  // Both directions of each change have a 32-bit number.
  static constexpr size_t kMaxChanges = size_t{1} << 30;
  static constexpr size_t kChangeBytes = 2 * sizeof(int32_t) + sizeof(uint8_t);

  // What holds nothing from one batch to the next.
  struct Scratch {
    PinnedArray<uint8_t> staged_changes;
    DeviceArray<uint8_t> changes;
    DeviceArray<uint32_t> latest;
    DeviceArray<Edit> edits;
    DeviceArray<DegreeChange> degree_changes;
    DeviceArray<Move> moves;
    DeviceArray<Item> lists[kLists];
    size_t latest_size = 0;
    size_t list_size = 0;

    void fit(Gpu& gpu, size_t count, size_t vertex_count, bool aux) {
      for (latest_size = 1; latest_size < 2 * count;) latest_size *= 2;
      list_size = std::max(2 * count, aux ? vertex_count : 0);
      staged_changes.fit_transfer(gpu, count * kChangeBytes);
      changes.fit(gpu, count * kChangeBytes);
      latest.fit(gpu, latest_size);
      edits.fit(gpu, count);
      degree_changes.fit(gpu, vertex_count);
      moves.fit(gpu, std::min(2 * count, vertex_count));
      for (DeviceArray<Item>& list : lists) list.fit(gpu, list_size);
    }
  };

  // The three columns go up in one copy. `plan` waits for it, so the pinned buffer is free again by the next batch.
  void upload(const Changes& changes) {
    batch_ = {};
    if (changes.size == 0) return;
    size_t column = changes.size * sizeof(int32_t);
    uint8_t* staged = scratch_.staged_changes.data();
    std::memcpy(staged, changes.src, column);
    std::memcpy(staged + column, changes.dst, column);
    std::memcpy(staged + 2 * column, changes.insert, changes.size);
    uint8_t* bytes = scratch_.changes.data();
    gpu_->copy(bytes, staged, changes.size * kChangeBytes);
    batch_ = {reinterpret_cast<int32_t*>(bytes), reinterpret_cast<int32_t*>(bytes + column), bytes + 2 * column,
              changes.size};
  }

  void plan() {
    gpu_->zero(counters_.data(), sizeof(Counters));
    known_ = {};
    is_known_ = true;
    Update job = update_job();
    launch_counting(entry::keep_last, batch_.size, job);
    launch_counting(entry::find_edits, batch_.size ? scratch_.latest_size : 0, job);
    launch_counting(entry::plan_blocks, size_t{2} * batch_.size, job);
    plan_ = counters();
  }

  Work work(const RoundParams& params) const {
    Work work{};
    work.graph = graph();
    work.aux = aux_.data();
    for (int list = 0; list < kLists; ++list) work.lists[list] = scratch_.lists[list].data();
    work.sizes = counters_.data()->sizes;
    work.params = params;
    return work;
  }

  Update update_job() const {
    return {work({}),
            batch_,
            counters_.data(),
            scratch_.latest.data(),
            scratch_.edits.data(),
            scratch_.degree_changes.data(),
            scratch_.moves.data(),
            static_cast<uint32_t>(scratch_.latest_size - 1),
            first_unit_};
  }

  // Launches a kernel that may change the counters.
  template <class Argument>
  void launch_counting(EntryPoint<Argument> entry, size_t threads, const Argument& argument) {
    gpu_->launch(entry, threads, argument);
    is_known_ &= threads == 0;
  }

  const Counters& counters() {
    if (is_known_) return known_;
    gpu_->copy(read_counters_.fit_transfer(*gpu_, 1), counters_.data(), sizeof(Counters));
    gpu_->wait();
    is_known_ = true;
    return known_ = *read_counters_.data();
  }

  // Without waiting for the exact size.
  size_t max_items(List list) const {
    return list == kChanges ? batch_.size : is_known_ ? known_.sizes[list] : scratch_.list_size;
  }

  Gpu* gpu_ = static_cast<Gpu*>(&executor());
  DeviceStore store_{*gpu_};
  DeviceConstraints sent_constraints_;
  DeviceArray<VertexAux> aux_;
  Scratch scratch_;
  Changes batch_{};
  uint32_t first_unit_ = 0;  // of the batch's new blocks
  int64_t edges_ = 0;

  DeviceArray<Counters> counters_;
  PinnedArray<Counters> read_counters_;
  Counters plan_{};
  Counters known_{};
  bool is_known_ = true;  // no kernel has changed the counters since `known_` was read

  PinnedArray<Delta> deltas_;
  UploadBuffer<Item> appended_;
};

}  // namespace chroma::gpu
