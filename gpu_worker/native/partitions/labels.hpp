// A vertex's label: the community that label propagation has found for it, and the partition in which that belongs.
#pragma once

#include "../kernels/portable.hpp"
#include "../pool/free_ids.hpp"

namespace chroma {

// The community is in the high bits, which also break ties. The top bit is free.
using Label = uint32_t;

constexpr int kPartitionBits = 12;

inline int partition_of(Label label) { return static_cast<int>(label % (1 << kPartitionBits)); }

// Each vertex begins as a community of its own.
inline Label own_label(Id id, int partition) {
  return scramble(id) >> (kPartitionBits + 1) << kPartitionBits | partition;
}

}  // namespace chroma
