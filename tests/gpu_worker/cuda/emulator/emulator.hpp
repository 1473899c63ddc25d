// What kernels that g++ has built may ask of the emulator.
#pragma once

#include <typeinfo>

namespace emulator {

struct Dimension {
  unsigned x;
};

struct ThreadPosition {
  Dimension thread, block, block_size, grid_size;
};

ThreadPosition position();

// Another thread may run first. The access is then checked, as an atomic one.
void before_atomic(const void* address, unsigned long bytes);

// Waits until all lanes of `mask` make the call on the same source line. Returns the values that they brought, by lane.
enum class WarpCall { kSync, kBallot, kShuffle };
const unsigned long long* meet(WarpCall call, unsigned mask, int line, unsigned long long value);

struct Parameter {
  const std::type_info* type;
  unsigned long bytes;
};

struct Kernel {
  void (*run)(void** arguments);
  const Parameter* parameters;  // ends with a null type
};

}  // namespace emulator
