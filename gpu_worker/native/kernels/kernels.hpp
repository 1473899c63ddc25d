// Every coloring kernel, with the list that it runs over. Each device builds its entry points from this table.
#pragma once

#include "lvcu.hpp"
#include "paper.hpp"
#include "regions.hpp"

#define CHROMA_KERNELS(KERNEL)        \
  KERNEL(Detect, kSuspects)           \
  KERNEL(Claim, kFrontier)            \
  KERNEL(Settle, kContested)          \
  KERNEL(NoteDeletion, kChanges)      \
  KERNEL(ProcessDeletion, kDeleted)   \
  KERNEL(ProcessInsertion, kSuspects) \
  KERNEL(ChooseInWindow, kFrontier)   \
  KERNEL(AcceptOffer, kFrontier)      \
  KERNEL(VisitNeighbors, kContested)  \
  KERNEL(ClearTouched, kTouched)      \
  KERNEL(SetId, kFrontier)            \
  KERNEL(SetRegion, kContested)       \
  KERNEL(Challenge, kContested)

namespace chroma {

enum class Kernel {
#define CHROMA_NAME(name, list) name,
  CHROMA_KERNELS(CHROMA_NAME)
#undef CHROMA_NAME
};

}  // namespace chroma
