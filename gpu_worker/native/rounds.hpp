// The loops that launch the kernels, for any device. Each applies the loaded batch and leaves no conflict behind, but
// may leave vertices pending for the host to color.
#pragma once

#include "kernels/kernels.hpp"

namespace chroma {

template <class Device>
void run_lvcu_rounds(Device& device, RoundParams params) {
  // A frontier that outlasts these rounds is a dense subgraph, which is quicker to color one vertex at a time.
  constexpr int32_t kMaxRounds = 16;
  device.update();
  device.launch(Kernel::Detect, params);
  do {
    device.launch(Kernel::Claim, params);
    device.clear(kFrontier);
    device.launch(Kernel::Settle, params);
    device.clear(kContested);
  } while (++params.round < kMaxRounds && device.size(kFrontier));
}

template <class Device>
void run_paper_rounds(Device& device, RoundParams params, int32_t itr_max) {
  // With ties broken by id, a path numbered in order settles one vertex a round, which would take quadratic time.
  constexpr int32_t kMaxRounds = 64;
  device.launch(Kernel::NoteDeletion, params);
  device.update();
  device.launch(Kernel::ProcessDeletion, params);
  device.launch(Kernel::ProcessInsertion, params);
  do {
    params.update_neighbors = params.round < itr_max;
    device.launch(Kernel::ChooseInWindow, params);
    device.launch(Kernel::AcceptOffer, params);
    device.clear(kFrontier);
    device.launch(Kernel::VisitNeighbors, params);
    device.clear(kContested);
  } while (++params.round - itr_max < kMaxRounds && device.size(kFrontier));
  device.launch(Kernel::AcceptOffer, params);
  device.launch(Kernel::ClearTouched, params);
}

}  // namespace chroma
