// The tables of all kernels, from which each device builds its entry points.
#pragma once

#include "claims.hpp"
#include "clique.hpp"
#include "lvcu.hpp"
#include "paper.hpp"
#include "peel.hpp"
#include "regions.hpp"
#include "search.hpp"
#include "transfer.hpp"

// The list kernels, each with the list that it runs over.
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

#define CHROMA_INDEXED_KERNELS(KERNEL) \
  KERNEL(ReadVertices)                 \
  KERNEL(ReadRows)                     \
  KERNEL(FindEdges)                    \
  KERNEL(CountImproper)                \
  KERNEL(SetColors)                    \
  KERNEL(FindMembers)                  \
  KERNEL(SetWords)                     \
  KERNEL(CopyWords)                    \
  KERNEL(Propose)                      \
  KERNEL(ProposeConstrained)           \
  KERNEL(ProposeClaim)                 \
  KERNEL(Reserve)                      \
  KERNEL(CheckChains)                  \
  KERNEL(Commit)                       \
  KERNEL(FindClaimants)                \
  KERNEL(FindOverflowAround)           \
  KERNEL(ReadFreeColors)               \
  KERNEL(CheckClique)                  \
  KERNEL(ChooseCandidates)             \
  KERNEL(FillMatrix)                   \
  KERNEL(PeelLowDegrees)               \
  KERNEL(CountNeighborsLeft)           \
  KERNEL(PeelWave)                     \
  KERNEL(ListCore)                     \
  KERNEL(NumberCore)                   \
  KERNEL(FindHighColors)               \
  KERNEL(FindConflicts)

namespace chroma {

enum class Kernel {
#define CHROMA_NAME(name, list) name,
  CHROMA_KERNELS(CHROMA_NAME)
#undef CHROMA_NAME
};

enum class IndexedKernel {
#define CHROMA_NAME(name) name,
  CHROMA_INDEXED_KERNELS(CHROMA_NAME)
#undef CHROMA_NAME
};

#define CHROMA_ID(name) \
  CHROMA_INLINE IndexedKernel id_of(const name&) { return IndexedKernel::name; }
CHROMA_INDEXED_KERNELS(CHROMA_ID)
#undef CHROMA_ID

}  // namespace chroma
