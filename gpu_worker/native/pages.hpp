// A zero-filled array in its own mapping, for tables that are read at random.
//
// Large ones get huge pages, without which nearly every access also misses the TLB. They grow by remapping, so that
// growth neither copies nor holds two copies, and memory that is never touched is never resident.
#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>
#include <type_traits>
#include <utility>

namespace chroma {

template <class T>
class Pages {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  Pages() = default;
  explicit Pages(size_t size) { grow(size); }
  Pages(Pages&& other) noexcept { swap(other); }
  Pages& operator=(Pages&& other) noexcept {
    Pages(std::move(other)).swap(*this);
    return *this;
  }
  ~Pages() {
    if (data_) munmap(data_, bytes_);
  }

  T* data() const { return data_; }
  T& operator[](size_t index) const { return data_[index]; }
  size_t size() const { return bytes_ / sizeof(T); }

  // Makes room for at least `size` items, and by half as many again as it had. Keeps the contents, but may move them.
  void grow(size_t size) {
    if (size <= this->size()) return;
    size_t bytes = std::max(size * sizeof(T), bytes_ + bytes_ / 2);
    bytes = round_up(bytes, bytes >= kHugePage ? kHugePage : kPage);
    T* larger = static_cast<T*>(map(bytes));
    if (data_) move_to(larger, bytes);
#ifdef MADV_HUGEPAGE
    if (bytes >= kHugePage) madvise(larger, bytes, MADV_HUGEPAGE);
#endif
    data_ = larger;
    bytes_ = bytes;
  }

  // Gives the whole pages among these items back to the system. What they held is lost.
  void discard(size_t begin, size_t end) {
    size_t first = round_up(begin * sizeof(T), kPage), last = end * sizeof(T) / kPage * kPage;
    if (first < last) madvise(reinterpret_cast<char*>(data_) + first, last - first, MADV_DONTNEED);
  }

  void swap(Pages& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(bytes_, other.bytes_);
  }

 private:
  static constexpr size_t kPage = size_t{1} << 16;  // a multiple of every common page size
  static constexpr size_t kHugePage = size_t{1} << 21;

  static size_t round_up(size_t bytes, size_t unit) { return (bytes + unit - 1) / unit * unit; }

  // Huge pages need an aligned address, which older kernels do not pick by themselves.
  static void* map(size_t bytes) {
    size_t slack = bytes >= kHugePage ? kHugePage : 0;
    void* mapped = mmap(nullptr, bytes + slack, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED) throw std::bad_alloc();
    if (!slack) return mapped;
    char* start = static_cast<char*>(mapped);
    size_t lead = round_up(reinterpret_cast<uintptr_t>(start), kHugePage) - reinterpret_cast<uintptr_t>(start);
    if (lead) munmap(start, lead);
    munmap(start + lead + bytes, slack - lead);
    return start + lead;
  }

  void move_to(T* larger, [[maybe_unused]] size_t bytes) {
// ThreadSanitizer does not follow a remapping, and would blame accesses to whatever is mapped there next.
#if defined(MREMAP_FIXED) && !defined(__SANITIZE_THREAD__)
    if (mremap(data_, bytes_, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, larger) == MAP_FAILED) {
      munmap(larger, bytes);
      throw std::bad_alloc();
    }
#else
    std::memcpy(static_cast<void*>(larger), data_, bytes_);
    munmap(data_, bytes_);
#endif
  }

  T* data_ = nullptr;
  size_t bytes_ = 0;
};

}  // namespace chroma
