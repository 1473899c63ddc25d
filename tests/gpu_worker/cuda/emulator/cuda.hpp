// The part of CUDA C++ that the kernels use, for g++. An overload that CUDA lacks is missing here too.
#pragma once

#include <utility>

#include "emulator.hpp"

#define __CUDACC_RTC__
#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__ inline

#define threadIdx emulator::position().thread
#define blockIdx emulator::position().block
#define blockDim emulator::position().block_size
#define gridDim emulator::position().grid_size

namespace emulator {

// Threads are switched only in calls to the emulator, so the two steps here are one.
template <class T, class Change>
__attribute__((no_sanitize("thread"), noinline)) T atomically(T* address, T operand, T expected, Change change) {
  before_atomic(address, sizeof(T));
  T old = *address;
  *address = change(old, operand, expected);
  return old;
}

// The emulator's own memory is no device memory.
__attribute__((no_sanitize("thread"), noinline)) inline unsigned long long of_lane(const unsigned long long* values,
                                                                                   unsigned lane) {
  return values[lane];
}

template <auto kKernel>
struct Launcher;

template <class... Types, void (*kKernel)(Types...)>
struct Launcher<kKernel> {
  static constexpr Parameter kParameters[] = {{&typeid(Types), sizeof(Types)}..., {nullptr, 0}};

  template <std::size_t... kAt>
  __attribute__((no_sanitize("thread"))) static void call(void** arguments, std::index_sequence<kAt...>) {
    kKernel(*static_cast<Types*>(arguments[kAt])...);
  }
  static void run(void** arguments) { call(arguments, std::index_sequence_for<Types...>()); }
};

}  // namespace emulator

#define EMULATOR_EXPORT(name)                                                      \
  extern "C" const emulator::Kernel emulated_##name{emulator::Launcher<name>::run, \
                                                    emulator::Launcher<name>::kParameters};

#define EMULATOR_ATOMICS(T)                                                                                    \
  inline T atomicAdd(T* at, T value) {                                                                         \
    return emulator::atomically<T>(at, value, 0, [](T old, T added, T) { return old + added; });               \
  }                                                                                                            \
  inline T atomicExch(T* at, T value) {                                                                        \
    return emulator::atomically<T>(at, value, 0, [](T, T given, T) { return given; });                         \
  }                                                                                                            \
  inline T atomicMax(T* at, T value) {                                                                         \
    return emulator::atomically<T>(at, value, 0, [](T old, T given, T) { return old < given ? given : old; }); \
  }                                                                                                            \
  inline T atomicCAS(T* at, T expected, T value) {                                                             \
    return emulator::atomically<T>(at, value, expected,                                                        \
                                   [](T old, T given, T want) { return old == want ? given : old; });          \
  }
EMULATOR_ATOMICS(int)
EMULATOR_ATOMICS(unsigned int)
EMULATOR_ATOMICS(unsigned long long)

inline unsigned short atomicCAS(unsigned short* at, unsigned short expected, unsigned short value) {
  using T = unsigned short;
  return emulator::atomically<T>(at, value, expected, [](T old, T given, T want) { return old == want ? given : old; });
}

inline int __ffsll(long long bits) { return __builtin_ffsll(bits); }
inline int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }

inline void __syncwarp(unsigned mask, int line = __builtin_LINE()) {
  emulator::meet(emulator::WarpCall::kSync, mask, line, 0);
}

inline unsigned __ballot_sync(unsigned mask, int predicate, int line = __builtin_LINE()) {
  const unsigned long long* votes = emulator::meet(emulator::WarpCall::kBallot, mask, line, predicate != 0);
  unsigned ballot = 0;
  for (unsigned lane = 0; lane < 32; ++lane) ballot |= emulator::of_lane(votes, lane) << lane;
  return ballot & mask;
}

inline unsigned long long __shfl_xor_sync(unsigned mask, unsigned long long value, int distance, int = 32,
                                          int line = __builtin_LINE()) {
  return emulator::of_lane(emulator::meet(emulator::WarpCall::kShuffle, mask, line, value),
                           threadIdx.x % 32 ^ distance);
}
