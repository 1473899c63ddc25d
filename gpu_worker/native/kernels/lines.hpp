// Reads a line of slots at once: in portable code, and with the vector instructions that every x86-64 or every AArch64
// CPU has. cpu/vector_paths.hpp has those that only some have.
//
// A line has `width` slots, 0, 4, 8 or 16, and is aligned to its size. Each kind of `Lines` has two functions:
//
//   matches(line, width, value)  one bit for each slot that holds `value`
//   list(line, width, ids)       writes each slot that is not 0, less 1, in order, and returns the end of those. It may
//                                write anything to the rest of 16 places
#pragma once

#include "portable.hpp"

#if defined(__x86_64__) && !defined(__CUDACC_RTC__)
#define CHROMA_X86
#include <emmintrin.h>
#elif defined(__aarch64__) && defined(__AARCH64EL__) && !defined(__CUDACC_RTC__)
#define CHROMA_NEON
#include <arm_neon.h>
#endif

namespace chroma {

struct PortableLines {
  static CHROMA_INLINE uint32_t matches(const uint32_t* line, uint32_t width, uint32_t value) {
    uint32_t found = 0;
    for (uint32_t at = 0; at < width; ++at) found |= uint32_t{line[at] == value} << at;
    return found;
  }

  static CHROMA_INLINE int32_t* list(const uint32_t* line, uint32_t width, int32_t* ids) {
    for (uint32_t at = 0; at < width; ++at) {
      uint32_t slot = line[at];
      *ids = static_cast<int32_t>(slot - 1);
      ids += slot != 0;
    }
    return ids;
  }
};

// The four slots from `at`. A narrow line is read repeatedly instead of branching on its width, which the CPU could not
// predict.
CHROMA_INLINE const uint32_t* quarter_of(const uint32_t* line, uint32_t width, uint32_t at) {
  return line + (at & (width - (width != 0)) & 12);
}

#if defined(CHROMA_X86)

// SSE2 cannot shuffle by a mask, so it lists as the portable code does.
struct Sse2Lines : PortableLines {
  static CHROMA_INLINE uint32_t matches(const uint32_t* line, uint32_t width, uint32_t value) {
    __m128i wanted = _mm_set1_epi32(static_cast<int>(value));
    auto equal = [&](uint32_t at) {
      return _mm_cmpeq_epi32(_mm_load_si128(reinterpret_cast<const __m128i*>(quarter_of(line, width, at))), wanted);
    };
    __m128i packed = _mm_packs_epi16(_mm_packs_epi32(equal(0), equal(4)), _mm_packs_epi32(equal(8), equal(12)));
    return static_cast<uint32_t>(_mm_movemask_epi8(packed)) & ((1u << width) - 1);
  }
};
using BaselineLines = Sse2Lines;

#elif defined(CHROMA_NEON)

// For each set of four lanes, as bits: the bytes of those lanes, in order.
struct LaneBytes {
  uint8_t of[16][16] = {};

  constexpr LaneBytes() {
    for (int lanes = 0; lanes < 16; ++lanes) {
      for (int byte = 0, kept = 0; byte < 16; ++byte) {
        if (lanes >> byte / 4 & 1) of[lanes][kept++] = static_cast<uint8_t>(byte);
      }
    }
  }
};

struct NeonLines {
  static CHROMA_INLINE uint32_t matches(const uint32_t* line, uint32_t width, uint32_t value) {
    auto equal = [&](uint32_t at) {
      return vreinterpretq_u16_u32(vceqq_u32(vld1q_u32(quarter_of(line, width, at)), vdupq_n_u32(value)));
    };
    // NEON has no instruction that takes a bit of each lane, so each lane gets its own bit, and they are summed.
    const uint16x8_t bits = {1, 2, 4, 8, 16, 32, 64, 128};
    uint16x8_t low = vandq_u16(vuzp1q_u16(equal(0), equal(4)), bits);
    uint16x8_t high = vandq_u16(vuzp1q_u16(equal(8), equal(12)), bits);
    return vaddvq_u16(vsliq_n_u16(low, high, 8)) & ((1u << width) - 1);
  }

  static CHROMA_INLINE int32_t* list(const uint32_t* line, uint32_t width, int32_t* ids) {
    uint32_t held = ~matches(line, width, 0) & ((1u << width) - 1);
    for (uint32_t at = 0; at < 16; at += 4, held >>= 4) {
      uint32x4_t slots = vsubq_u32(vld1q_u32(quarter_of(line, width, at)), vdupq_n_u32(1));
      vst1q_s32(ids, vreinterpretq_s32_u8(vqtbl1q_u8(vreinterpretq_u8_u32(slots), vld1q_u8(kBytes.of[held & 15]))));
      ids += count_bits(held & 15);
    }
    return ids;
  }

  static constexpr LaneBytes kBytes{};
};
using BaselineLines = NeonLines;

#else
using BaselineLines = PortableLines;
#endif

}  // namespace chroma
