// Chooses, at run time, the vector instructions of the CPU's two inner loops: the update, and listing a block's
// neighbors. Every path gives the same results.
#pragma once

#include <algorithm>
#include <atomic>
#include <vector>

#include "../kernels/store.hpp"

#ifdef CHROMA_X86
#include "wide_lines.hpp"
#endif

namespace chroma {

enum class VectorPath { kPortable, kSse2, kAvx2, kAvx512, kNeon };

// Those that this CPU and its operating system can run, the widest last.
inline std::vector<VectorPath> usable_vector_paths() {
  std::vector<VectorPath> paths{VectorPath::kPortable};
#if defined(CHROMA_X86)
  paths.push_back(VectorPath::kSse2);
  __builtin_cpu_init();  // this may run before the constructor that would
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi") || !__builtin_cpu_supports("bmi2"))
    return paths;
  paths.push_back(VectorPath::kAvx2);
  if (__builtin_cpu_supports("avx512f")) paths.push_back(VectorPath::kAvx512);
#elif defined(CHROMA_NEON)
  paths.push_back(VectorPath::kNeon);
#endif
  return paths;
}

// The path of this process. It must be a usable one, and may change at any time.
inline std::atomic<VectorPath> vector_path{usable_vector_paths().back()};

// `flatten` inlines the body, which builds it with the instructions of the function around it.
#ifdef CHROMA_X86
template <class Body>
CHROMA_AVX2 __attribute__((flatten)) auto with_avx2(Body body) {
  return body(Avx2Lines{});
}

template <class Body>
CHROMA_AVX512 __attribute__((flatten)) auto with_avx512(Body body) {
  return body(Avx512Lines{});
}
#endif

// Returns body(the `Lines` of the chosen path).
template <class Body>
CHROMA_INLINE auto with_vector_path(Body body) {
  VectorPath path = vector_path.load(std::memory_order_relaxed);
#ifdef CHROMA_X86
  if (path == VectorPath::kAvx512) return with_avx512(body);
  if (path == VectorPath::kAvx2) return with_avx2(body);
#endif
  return path == VectorPath::kPortable ? body(PortableLines{}) : body(BaselineLines{});
}

// Writes the neighbors that these slots of a block hold, and returns how many. `ids` needs room for `count` rounded up
// to whole lines, and for one line at least.
CHROMA_RARE uint32_t list_neighbors(const uint32_t* slots, uint32_t count, int32_t* ids) {
  return with_vector_path([=](auto lines) {
    int32_t* end = lines.list(slots, std::min(count, kLineSlots), ids);
    for (uint32_t at = kLineSlots; at < count; at += kLineSlots) end = lines.list(slots + at, kLineSlots, end);
    return static_cast<uint32_t>(end - ids);
  });
}

}  // namespace chroma
