// A processor's memory and its one queue of work, as the host sees them, and arrays in that memory.
#pragma once

#include <algorithm>
#include <chrono>
#include <new>
#include <string>
#include <utility>

#include "kernels/kernels.hpp"

namespace chroma {

enum class Memory {
  kDevice,   // starts as zeros
  kPinned,   // the host's, which kernels read and write in place of a copy
  kScratch,  // the device's if it has room, or else pinned: a batch that has begun is slow rather than lost
};

// What an executor has done so far.
struct ExecutorStats {
  uint64_t waits = 0;
  uint64_t launches = 0;
  uint64_t bytes = 0;         // that have crossed between the host and the device
  double kernel_seconds = 0;  // for which the host has run or awaited kernels, if it `is_timed`
};

// Copies, fills and launches join the queue in order. The host must `wait` before it reads what they write, or writes
// what they read.
class Executor {
 public:
  virtual ~Executor() = default;

  // Null when there is no room. `memory` is kDevice or kPinned.
  virtual void* allocate(Memory memory, size_t bytes) = 0;
  // Waits first.
  virtual void release(Memory memory, void* address) noexcept = 0;
  virtual void copy(void* to, const void* from, size_t bytes) = 0;
  virtual void zero(void* address, size_t bytes) = 0;
  // Throws the error that tells the user why a batch does not fit.
  virtual void refuse(const std::string& reason) = 0;

  template <class Kernel>
  void run(const Launch<Kernel>& launch) {
    if (launch.count) enqueue(id_of(launch.kernel), &launch);
  }

  void wait() {
    synchronize();
    ++stats.waits;
  }

  // Adds the time that `body` takes to the kernels'. The clock would cost a tiny batch a third of its time.
  template <class Body>
  void timed(Body&& body) {
    if (!is_timed) return body();
    auto start = std::chrono::steady_clock::now();
    body();
    stats.kernel_seconds += std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  }

  ExecutorStats stats;
  bool is_timed = false;

 private:
  virtual void enqueue(IndexedKernel kernel, const void* launch) = 0;
  virtual void synchronize() = 0;
};

template <class T, Memory kMemory>
class Array {
 public:
  Array() = default;
  Array(Array&& other) noexcept { swap(other); }
  Array& operator=(Array&& other) noexcept {
    Array(std::move(other)).swap(*this);
    return *this;
  }
  ~Array() {
    if (data_) executor_->release(memory_, data_);
  }

  // An array of `size` items, or an empty one if there is no room.
  static Array attempt(Executor& executor, size_t size) {
    Array array;
    array.executor_ = &executor;
    array.data_ = static_cast<T*>(executor.allocate(array.memory_, size * sizeof(T)));
    if (!array.data_ && kMemory == Memory::kScratch) {
      array.data_ = static_cast<T*>(executor.allocate(array.memory_ = Memory::kPinned, size * sizeof(T)));
      if (array.data_) executor.zero(array.data_, size * sizeof(T));
    }
    array.size_ = array.data_ ? size : 0;
    return array;
  }

  // An array of `wished` items, or of `needed` if memory is short.
  static Array make(Executor& executor, size_t needed, size_t wished) {
    Array array = attempt(executor, wished);
    if (!array.data_ && needed < wished) array = attempt(executor, needed);
    if (array.data_) return array;
    if (kMemory == Memory::kDevice) {
      size_t mebibytes = (needed * sizeof(T) >> 20) + 1;
      executor.refuse("is out of memory: the batch needs another " + std::to_string(mebibytes) + " MiB");
    }
    throw std::bad_alloc();
  }

  T* data() const { return data_; }
  size_t size() const { return size_; }
  T& operator[](size_t at) const { return data_[at]; }

  // Makes room for `size` items, and keeps the contents.
  void grow(Executor& executor, size_t size) {
    if (size <= size_) return;
    Array larger = make(executor, size, std::max(size, size_ + size_ / 2));
    if (size_) executor.copy(larger.data_, data_, size_ * sizeof(T));
    swap(larger);
  }

  // Makes room for `size` items, and may drop the contents. A huge first load does not leave its arrays behind, but
  // allocation is slow, so they outlast a few small batches.
  T* fit(Executor& executor, size_t size) {
    oversized_uses_ = size_ > 8 * size + (1 << 18) ? oversized_uses_ + 1 : 0;
    if (size <= size_ && oversized_uses_ < 64) return data_;
    size_t wished = size > size_ ? std::max(size, size_ + size_ / 2) : size;
    *this = {};
    if (size) *this = make(executor, size, wished);
    return data_;
  }

  // The same, for `size` items that will all cross between the host and the device.
  T* fit_transfer(Executor& executor, size_t size) {
    executor.stats.bytes += size * sizeof(T);
    return fit(executor, size);
  }

 private:
  void swap(Array& other) noexcept {
    std::swap(executor_, other.executor_);
    std::swap(memory_, other.memory_);
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
    std::swap(oversized_uses_, other.oversized_uses_);
  }

  Executor* executor_ = nullptr;
  Memory memory_ = kMemory == Memory::kPinned ? Memory::kPinned : Memory::kDevice;
  T* data_ = nullptr;
  size_t size_ = 0;
  int oversized_uses_ = 0;
};

template <class T>
using DeviceArray = Array<T, Memory::kDevice>;
template <class T>
using PinnedArray = Array<T, Memory::kPinned>;
template <class T>
using ScratchArray = Array<T, Memory::kScratch>;

// Pinned room for what the host hands to a kernel. No part is used again before the host has waited for that kernel.
template <class T>
class UploadBuffer {
 public:
  // A copy of the items. The launch that reads it must come before the next wait.
  const T* put(Executor& executor, const T* items, size_t count) {
    if (executor.stats.waits != waits_) used_ = 0;
    size_t size = used_ + count;
    if (used_ && size > room_.size()) {
      executor.wait();
      used_ = 0;
    }
    if (used_ == 0) room_.fit(executor, size);
    waits_ = executor.stats.waits;
    executor.stats.bytes += count * sizeof(T);
    std::copy_n(items, count, room_.data() + used_);
    return room_.data() + std::exchange(used_, used_ + count);
  }

 private:
  PinnedArray<T> room_;
  size_t used_ = 0;
  uint64_t waits_ = 0;
};

}  // namespace chroma
