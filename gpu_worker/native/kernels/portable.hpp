// The few primitives that differ between g++ and NVRTC. Everything in kernels/ is built by both.
#pragma once

#ifdef __CUDACC_RTC__
#define CHROMA_INLINE __device__ __forceinline__
#define CHROMA_RARE __device__ __noinline__
#else
#include <cstdint>
#define CHROMA_INLINE inline __attribute__((always_inline))
#define CHROMA_RARE inline __attribute__((noinline))
#endif

namespace chroma {

#ifdef __CUDACC_RTC__
// NVRTC has no standard headers, and CUDA's atomics take `unsigned long long` but not `unsigned long`.
using int32_t = int;
using int64_t = long long;
using uint8_t = unsigned char;
using uint16_t = unsigned short;
using uint32_t = unsigned int;
using uint64_t = unsigned long long;

template <class T>
CHROMA_INLINE T load_relaxed(const T* at) {
  return *static_cast<const volatile T*>(at);
}
template <class T>
CHROMA_INLINE void store_relaxed(T* at, T value) {
  *static_cast<volatile T*>(at) = value;
}
template <class T>
CHROMA_INLINE T fetch_add(T* at, T value) {
  return atomicAdd(at, value);
}
CHROMA_INLINE int32_t exchange(int32_t* at, int32_t value) { return atomicExch(at, value); }
template <class T>
CHROMA_INLINE T fetch_max(T* at, T value) {
  return atomicMax(at, value);
}
CHROMA_INLINE uint16_t fetch_max(uint16_t* at, uint16_t value) {
  for (uint16_t seen = 0;;) {
    uint16_t found = atomicCAS(at, seen, value);
    if (found == seen || found >= value) return found;
    seen = found;
  }
}
CHROMA_INLINE int lowest_bit(uint64_t bits) { return __ffsll(static_cast<long long>(bits)) - 1; }
CHROMA_INLINE int count_bits(uint64_t bits) { return __popcll(bits); }
#else
template <class T>
CHROMA_INLINE T load_relaxed(const T* at) {
  return __atomic_load_n(at, __ATOMIC_RELAXED);
}
template <class T>
CHROMA_INLINE void store_relaxed(T* at, T value) {
  __atomic_store_n(at, value, __ATOMIC_RELAXED);
}
template <class T>
CHROMA_INLINE T fetch_add(T* at, T value) {
  return __atomic_fetch_add(at, value, __ATOMIC_RELAXED);
}
CHROMA_INLINE int32_t exchange(int32_t* at, int32_t value) { return __atomic_exchange_n(at, value, __ATOMIC_RELAXED); }
template <class T>
CHROMA_INLINE T fetch_max(T* at, T value) {
  T seen = load_relaxed(at);
  while (seen < value && !__atomic_compare_exchange_n(at, &seen, value, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
  }
  return seen;
}
CHROMA_INLINE int lowest_bit(uint64_t bits) { return __builtin_ctzll(bits); }
CHROMA_INLINE int count_bits(uint64_t bits) { return __builtin_popcountll(bits); }
#endif

// 2^32 over the golden ratio. The high bits of a product with it are a cheap hash.
constexpr uint32_t kFibonacciHash = 0x9E3779B1u;

// A bijection that hides any pattern in vertex ids.
CHROMA_INLINE uint32_t scramble(uint32_t value) {
  value *= kFibonacciHash;
  value ^= value >> 15;
  value *= 0x85EBCA77u;
  return value ^ (value >> 16);
}

// The lowest `count` bits, for any count.
CHROMA_INLINE uint64_t low_bits(int32_t count) {
  return count <= 0 ? 0 : count >= 64 ? ~uint64_t{0} : (uint64_t{1} << count) - 1;
}

}  // namespace chroma
