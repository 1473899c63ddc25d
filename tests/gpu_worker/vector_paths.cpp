// Prints, for the portable path and for the one under test, a hash of the deltas of a seeded stream. That one is NEON
// when this is built for AArch64. Otherwise it is AVX-512, whose instructions SIMDe supplies as functions.
#include <cstdio>
#include <random>

#ifdef __x86_64__
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>
#define CHROMA_AVX2
#define CHROMA_AVX512
#ifndef _mm512_maskz_loadu_epi32  // SIMDe has it from version 0.8 on
#define _mm512_maskz_loadu_epi32(lanes, address) _mm512_maskz_mov_epi32(lanes, _mm512_loadu_si512(address))
#endif
#endif

#include "gpu_worker/native/cpu/cpu_device.hpp"
#include "gpu_worker/native/validate.hpp"

using namespace chroma;

namespace {

// The graph swells and ebbs, with blocks of every width.
uint64_t hash_of_deltas() {
  std::mt19937 random(1);
  NativeEngine engine(std::make_unique<CpuDevice>(Threads(1, 1)), {false, 0, 3, true});
  std::vector<Item> edges;
  uint64_t hash = 0;
  for (int batch = 0; batch < 30; ++batch) {
    std::vector<int32_t> src, dst;
    std::vector<uint8_t> inserts;
    for (int at = 0; at < 300; ++at) {
      inserts.push_back(edges.empty() || random() % 8 < (batch < 18 ? 7u : 1u));
      if (inserts.back()) {
        int32_t bound = 2 << random() % 10, a = random() % bound, b = random() % 1000;
        edges.push_back({a, b});
      } else {
        std::swap(edges[random() % edges.size()], edges.back());
      }
      src.push_back(edges.back().vertex);
      dst.push_back(edges.back().other);
      if (!inserts.back()) edges.pop_back();
    }
    ColoredBatches out;
    engine.apply({src.data(), dst.data(), inserts.data(), src.size()}, out);
    validate(engine);
    for (size_t at = 0; at < out.vertex.size(); ++at) hash = (hash * 1009 + out.vertex[at]) * 67 + out.new_color[at];
  }
  return hash;
}

}  // namespace

int main() {
#ifdef __x86_64__
  VectorPath tested = VectorPath::kAvx512;
#else
  VectorPath tested = vector_path;
  require(tested == VectorPath::kNeon, "NEON is not chosen");
#endif
  for (VectorPath path : {VectorPath::kPortable, tested}) {
    vector_path = path;
    std::printf("%llu\n", static_cast<unsigned long long>(hash_of_deltas()));
  }
}
