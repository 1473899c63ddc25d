// Runs kernels on threads, at once, in the host's memory.
#pragma once

#include <cstdlib>
#include <cstring>
#include <map>

#include "../executor.hpp"
#include "../pages.hpp"
#include "loops.hpp"
#include "threads.hpp"

namespace chroma {

class CpuExecutor final : public Executor {
 public:
  explicit CpuExecutor(Threads threads) : threads_(std::move(threads)) {}

  const Threads& threads() const { return threads_; }

  // Calls body(begin, end) for parts of `count` items. `cost` is an item's work, in directions of a change.
  template <class Body>
  void split(size_t count, size_t cost, Body&& body) {
    int threads = threads_.worth(count * cost);
    // Items differ widely in cost, so there are several parts for each thread.
    size_t parts = threads == 1 ? 1 : std::min<size_t>(count, 8 * threads);
    ++stats.launches;
    timed([&] {
      threads_.run(threads, static_cast<int>(parts),
                   [&](size_t part) { body(count * part / parts, count * (part + 1) / parts); });
    });
  }

  void* allocate(Memory, size_t bytes) override {
    if (bytes < kMinMappedBytes) return std::calloc(bytes, 1);
    try {
      Pages<uint8_t> pages(bytes);
      void* address = pages.data();
      mapped_.emplace(address, std::move(pages));
      return address;
    } catch (const std::bad_alloc&) {
      return nullptr;
    }
  }

  void release(Memory, void* address) noexcept override {
    if (!mapped_.erase(address)) std::free(address);
  }

  void copy(void* to, const void* from, size_t bytes) override { std::memcpy(to, from, bytes); }
  void zero(void* address, size_t bytes) override { std::memset(address, 0, bytes); }
  void refuse(const std::string&) override { throw std::bad_alloc(); }

 private:
  static constexpr size_t kMinMappedBytes = 1 << 21;
  static constexpr size_t kWholeWarpCost = 16;  // such an item goes on to further rows

  void enqueue(IndexedKernel kernel, const void* launch) override {
    switch (kernel) {
#define CHROMA_CASE(name)   \
  case IndexedKernel::name: \
    return run_now(*static_cast<const Launch<name>*>(launch));
      CHROMA_INDEXED_KERNELS(CHROMA_CASE)
#undef CHROMA_CASE
    }
  }

  template <class Kernel>
  void run_now(const Launch<Kernel>& launch) {
    split(launch.count, Kernel::kCost * (launch.whole_warps ? kWholeWarpCost : 1),
          [&](size_t begin, size_t end) { run_indexed(launch, begin, end); });
  }

  void synchronize() override {}

  Threads threads_;
  std::map<void*, Pages<uint8_t>> mapped_;
};

}  // namespace chroma
