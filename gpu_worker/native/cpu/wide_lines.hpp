// Reads a line of slots with AVX2 or AVX-512, as kernels/lines.hpp describes. Only a CPU that has them may call these.
#pragma once

#include "../kernels/lines.hpp"

// A test on a CPU without AVX-512 defines the two macros, and brings the instructions as functions.
#ifndef CHROMA_AVX512
#include <immintrin.h>
#define CHROMA_AVX2 __attribute__((target("avx2,bmi,bmi2,popcnt")))
#define CHROMA_AVX512 __attribute__((target("avx512f,avx2,bmi,bmi2,popcnt")))
#endif

namespace chroma {

// For each set of eight lanes, as bits: the numbers of those lanes, in order, a byte each.
struct LaneNumbers {
  uint64_t of[256] = {};

  constexpr LaneNumbers() {
    for (int lanes = 0; lanes < 256; ++lanes) {
      for (int lane = 7; lane >= 0; --lane) {
        if (lanes >> lane & 1) of[lanes] = of[lanes] << 8 | lane;
      }
    }
  }
};

class Avx2Lines {
 public:
  static CHROMA_AVX2 uint32_t matches(const uint32_t* line, uint32_t width, uint32_t value) {
    return (equal(half_of(line, width, 0), value) | equal(half_of(line, width, 8), value) << 8) & ((1u << width) - 1);
  }

  static CHROMA_AVX2 int32_t* list(const uint32_t* line, uint32_t width, int32_t* ids) {
    __m256i low = half_of(line, width, 0), high = half_of(line, width, 8);
    uint32_t held = ~(equal(low, 0) | equal(high, 0) << 8) & ((1u << width) - 1);
    return keep(high, held >> 8, keep(low, held & 255, ids));
  }

 private:
  static constexpr LaneNumbers kLanes{};

  static CHROMA_AVX2 __m256i half_of(const uint32_t* line, uint32_t width, uint32_t at) {
    return _mm256_loadu2_m128i(reinterpret_cast<const __m128i*>(quarter_of(line, width, at + 4)),
                               reinterpret_cast<const __m128i*>(quarter_of(line, width, at)));
  }

  static CHROMA_AVX2 uint32_t equal(__m256i slots, uint32_t value) {
    __m256i same = _mm256_cmpeq_epi32(slots, _mm256_set1_epi32(static_cast<int>(value)));
    return static_cast<uint32_t>(_mm256_movemask_ps(_mm256_castsi256_ps(same)));
  }

  static CHROMA_AVX2 int32_t* keep(__m256i slots, uint32_t lanes, int32_t* ids) {
    __m256i order = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(static_cast<long long>(kLanes.of[lanes])));
    __m256i kept = _mm256_sub_epi32(_mm256_permutevar8x32_epi32(slots, order), _mm256_set1_epi32(1));
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(ids), kept);
    return ids + count_bits(lanes);
  }
};

// It loads the cache line that holds the slots, and masks the rest out: a load across two would wait for both.
class Avx512Lines {
 public:
  static CHROMA_AVX512 uint32_t matches(const uint32_t* line, uint32_t width, uint32_t value) {
    __m512i wanted = _mm512_set1_epi32(static_cast<int>(value));
    return uint32_t{_mm512_mask_cmpeq_epi32_mask(lanes_of(line, width), load(line, width), wanted)} >> first_lane(line);
  }

  // It compresses in a register, as compressing into memory is very slow on AMD's Zen 4.
  static CHROMA_AVX512 int32_t* list(const uint32_t* line, uint32_t width, int32_t* ids) {
    __m512i slots = load(line, width);
    uint16_t held = _mm512_test_epi32_mask(slots, slots);
    _mm512_storeu_si512(ids, _mm512_maskz_compress_epi32(held, _mm512_sub_epi32(slots, _mm512_set1_epi32(1))));
    return ids + count_bits(held);
  }

 private:
  static uint32_t first_lane(const uint32_t* line) { return reinterpret_cast<uintptr_t>(line) / sizeof(uint32_t) % 16; }

  static uint16_t lanes_of(const uint32_t* line, uint32_t width) {
    return static_cast<uint16_t>(((1u << width) - 1) << first_lane(line));
  }

  static CHROMA_AVX512 __m512i load(const uint32_t* line, uint32_t width) {
    return _mm512_maskz_loadu_epi32(lanes_of(line, width), line - first_lane(line));
  }
};

}  // namespace chroma
