// One GPU as the host's C++ sees it, and arrays in its memory. gpu_worker/cuda/gpu.py does the work.
#pragma once

#include <algorithm>
#include <cstddef>
#include <new>
#include <string>
#include <utility>

#include "arguments.hpp"

namespace chroma::gpu {

template <class Argument>
struct EntryPoint {
  const char* name;
};

namespace entry {
#define CHROMA_ENTRY(name, list) constexpr EntryPoint<Round> name{"chroma_" #name};
CHROMA_KERNELS(CHROMA_ENTRY)
#undef CHROMA_ENTRY
#define CHROMA_ENTRY(name, Argument) constexpr EntryPoint<Argument> name{"chroma_" #name};
CHROMA_STORE_KERNELS(CHROMA_ENTRY)
#undef CHROMA_ENTRY
}  // namespace entry

enum class Memory { kDevice, kPinned };

// A GPU with one queue, which copies, fills and launches join in order. The host must `wait` before it reads what they
// write, or writes what they read.
class Gpu {
 public:
  virtual ~Gpu() = default;

  // Null when there is no room.
  virtual void* allocate(Memory memory, size_t bytes) = 0;
  // Waits first.
  virtual void release(Memory memory, void* address) noexcept = 0;
  virtual void copy(void* to, const void* from, size_t bytes) = 0;
  virtual void zero(void* address, size_t bytes) = 0;
  // Throws the error that tells the user why a batch does not fit.
  virtual void refuse(const std::string& reason) = 0;

  // `threads` is how many could find work. Fewer may be started.
  template <class Argument>
  void launch(EntryPoint<Argument> entry, size_t threads, const Argument& argument) {
    if (threads) enqueue(entry.name, threads, &argument, sizeof argument);
  }

  void wait() {
    synchronize();
    ++waits_;
  }
  uint64_t waits() const { return waits_; }

 private:
  virtual void enqueue(const char* name, size_t threads, const void* argument, size_t bytes) = 0;
  virtual void synchronize() = 0;

  uint64_t waits_ = 0;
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
    if (data_) gpu_->release(kMemory, data_);
  }

  // An array of `size` items, or an empty one if there is no room. Device memory starts as zeros.
  static Array attempt(Gpu& gpu, size_t size) {
    Array array;
    array.gpu_ = &gpu;
    array.data_ = static_cast<T*>(gpu.allocate(kMemory, size * sizeof(T)));
    array.size_ = array.data_ ? size : 0;
    if (array.data_ && kMemory == Memory::kDevice) gpu.zero(array.data_, size * sizeof(T));
    return array;
  }

  // An array of `wished` items, or of `needed` if memory is short.
  static Array make(Gpu& gpu, size_t needed, size_t wished) {
    Array array = attempt(gpu, wished);
    if (!array.data_ && needed < wished) array = attempt(gpu, needed);
    if (array.data_) return array;
    if (kMemory == Memory::kDevice) {
      gpu.refuse("is out of memory: the batch needs another " + std::to_string((needed * sizeof(T) >> 20) + 1) +
                 " MiB");
    }
    throw std::bad_alloc();
  }

  T* data() const { return data_; }
  size_t size() const { return size_; }

  // Makes room for `size` items, and keeps the contents.
  void grow(Gpu& gpu, size_t size) {
    if (size <= size_) return;
    Array larger = make(gpu, size, std::max(size, size_ + size_ / 2));
    if (size_) gpu.copy(larger.data_, data_, size_ * sizeof(T));
    swap(larger);
  }

  // Makes room for `size` items, and may drop the contents. A huge first load does not leave its arrays behind, but
  // allocation is slow, so they outlast a few small batches.
  void fit(Gpu& gpu, size_t size) {
    oversized_uses_ = size_ > 8 * size + (1 << 18) ? oversized_uses_ + 1 : 0;
    if (size <= size_ && oversized_uses_ < 64) return;
    size_t wished = size > size_ ? std::max(size, size_ + size_ / 2) : size;
    *this = {};
    if (size) *this = make(gpu, size, wished);
  }

 private:
  void swap(Array& other) noexcept {
    std::swap(gpu_, other.gpu_);
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
    std::swap(oversized_uses_, other.oversized_uses_);
  }

  Gpu* gpu_ = nullptr;
  T* data_ = nullptr;
  size_t size_ = 0;
  int oversized_uses_ = 0;
};

template <class T>
using DeviceArray = Array<T, Memory::kDevice>;
template <class T>
using PinnedArray = Array<T, Memory::kPinned>;

// Pinned room for what the host hands to a kernel. No part is used again before the host has waited for that kernel.
template <class T>
class UploadBuffer {
 public:
  // The launch that reads the room must come before the next wait.
  T* take(Gpu& gpu, size_t count) {
    if (gpu.waits() != waits_) used_ = 0;
    size_t size = used_ + count;
    if (used_ && size > room_.size()) {
      gpu.wait();
      used_ = 0;
    }
    if (used_ == 0) room_.fit(gpu, size);
    waits_ = gpu.waits();
    return room_.data() + std::exchange(used_, used_ + count);
  }

 private:
  PinnedArray<T> room_;
  size_t used_ = 0;
  uint64_t waits_ = 0;
};

}  // namespace chroma::gpu
