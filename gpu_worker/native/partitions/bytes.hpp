// Byte buffers for messages, and a typed view of them.
#pragma once

#include <algorithm>
#include <cstring>
#include <memory>
#include <string_view>
#include <utility>

#include "../kernels/portable.hpp"

namespace chroma {

// A growing buffer. A std::vector calls memmove to append a few bytes, which took a fifth of a batch's time.
class Bytes {
 public:
  const uint8_t* data() const { return data_.get(); }
  size_t size() const { return size_; }

  template <class T>
  CHROMA_INLINE void push(const T& value) {
    if (size_ + sizeof(T) > capacity_) grow(size_ + sizeof(T));
    std::memcpy(data_.get() + size_, &value, sizeof(T));
    size_ += sizeof(T);
  }

  template <class T>
  CHROMA_INLINE void append(const T* values, size_t count) {
    size_t bytes = count * sizeof(T);
    if (bytes == 0) return;
    if (size_ + bytes > capacity_) grow(size_ + bytes);
    std::memcpy(data_.get() + size_, values, bytes);
    size_ += bytes;
  }

  // Appends a name that lies in a buffer that ends at `end`. A copy of a fixed size needs no call.
  CHROMA_INLINE void append_short(std::string_view name, const char* end) {
    constexpr size_t kFixed = 16;
    if (name.size() > kFixed || end - name.data() < ptrdiff_t{kFixed} || size_ + kFixed > capacity_) {
      return append(name.data(), name.size());
    }
    std::memcpy(data_.get() + size_, name.data(), kFixed);
    size_ += name.size();
  }

  // One huge batch should not leave its buffers behind for good.
  void clear() {
    if (capacity_ > size_t{1} << 20) *this = {};
    size_ = 0;
  }

 private:
  CHROMA_RARE void grow(size_t size) {
    capacity_ = std::max(size, 2 * capacity_);
    std::unique_ptr<uint8_t[]> old = std::exchange(data_, std::unique_ptr<uint8_t[]>(new uint8_t[capacity_]));
    std::copy_n(old.get(), size_, data_.get());
  }

  std::unique_ptr<uint8_t[]> data_;
  size_t size_ = 0;
  size_t capacity_ = 0;
};

// Bytes, read as messages of one type.
template <class T>
class Span {
 public:
  explicit Span(const Bytes& bytes)
      : first_(reinterpret_cast<const T*>(bytes.data())), size_(bytes.size() / sizeof(T)) {}

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  const T* begin() const { return first_; }
  const T* end() const { return first_ + size_; }
  const T& operator[](size_t at) const { return first_[at]; }

 private:
  const T* first_;
  size_t size_;
};

}  // namespace chroma
