// Runs a grid on fibers, one for each lane, and switches between them at random.
//
// Kernels are compiled with -fsanitize=thread but linked to this file instead of ThreadSanitizer. So every load and
// store calls a hook at the end of this file, where another lane may take over and the access is checked.
#include <cxxabi.h>
#include <ucontext.h>

#include <algorithm>
#include <numeric>
#include <random>
#include <string>
#include <vector>

#include "emulator.hpp"
#include "memory.hpp"

namespace emulator {
namespace {

constexpr unsigned kLanes = 32;
constexpr unsigned kResidentWarps = 16;
// A test's timeout could not stop a launch, which holds the GIL.
constexpr uint64_t kMaxAccesses = uint64_t{1} << 28;

struct Meeting {
  WarpCall call;
  unsigned mask;
  int line;
  bool operator==(const Meeting& other) const = default;
};

struct Lane {
  void* resume[5];
  bool started;
  bool waiting;
  ThreadPosition position;
  Accessor accessor;
  Meeting meeting;
  unsigned long long brought;
  unsigned long long received[kLanes];
  alignas(16) char stack[1 << 16];
};

Memory memory;
Lane lanes[kResidentWarps * kLanes];
std::vector<Lane*> runnable;
Lane* running;
void* scheduler[5];
unsigned burst;     // accesses that the running lane may still make
uint64_t accesses;  // of this launch
const Kernel* kernel;
void** arguments;
std::string failure;

// swapcontext would make a system call at each switch.
__attribute__((noinline)) void jump(void** to) { __builtin_longjmp(to, 1); }

__attribute__((noinline)) void yield() {
  if (!__builtin_setjmp(running->resume)) jump(scheduler);
}

void lane_main() {
  for (;; yield()) kernel->run(arguments);
}

__attribute__((noinline)) void resume(Lane& lane) {
  static ucontext_t context;
  running = &lane;
  if (__builtin_setjmp(scheduler)) return;
  if (lane.started) jump(lane.resume);
  lane.started = true;
  getcontext(&context);
  context.uc_stack = {.ss_sp = lane.stack, .ss_flags = 0, .ss_size = sizeof lane.stack};
  makecontext(&context, lane_main, 0);
  setcontext(&context);
}

std::string name_of(const Lane& lane) {
  return "thread " + std::to_string(lane.position.thread.x) + " of block " + std::to_string(lane.position.block.x);
}

// The lane is never resumed.
void fail(const char* fault) {
  failure = fault + (", in " + name_of(*running));
  yield();
}

void access(const void* pointer, size_t bytes, size_t alignment, Access kind) {
  auto address = reinterpret_cast<uintptr_t>(pointer);
  if (!running || address - reinterpret_cast<uintptr_t>(running->stack) < sizeof running->stack) return;
  if (burst-- == 0) {
    runnable.push_back(running);
    yield();
  }
  if (++accesses > kMaxAccesses) fail("a loop that does not end");
  if (address % alignment) fail("a misaligned access");
  if (const char* fault = memory.check(address, bytes, kind, running->accessor)) fail(fault);
}

void run_resident(std::mt19937_64& random) {
  while (!runnable.empty() && failure.empty()) {
    uint64_t dice = random();
    std::swap(runnable[(dice >> 8) % runnable.size()], runnable.back());
    Lane* lane = runnable.back();
    runnable.pop_back();
    burst = (1u << dice % 8) - 1;
    resume(*lane);
  }
  running = nullptr;
  Lane* stuck = std::find_if(std::begin(lanes), std::end(lanes), [](const Lane& lane) { return lane.waiting; });
  if (failure.empty() && stuck != std::end(lanes)) {
    failure = name_of(*stuck) + " waits in a warp call on line " + std::to_string(stuck->meeting.line) +
              " that some lanes of its mask never reach";
  }
}

// The kernels have no barrier for a block, so its warps need not be resident together.
void run_grid(unsigned blocks, unsigned block_size, uint64_t seed) {
  std::mt19937_64 random(seed);
  std::vector<unsigned> warps(size_t{blocks} * block_size / kLanes);
  std::iota(warps.begin(), warps.end(), 0);
  std::shuffle(warps.begin(), warps.end(), random);
  for (size_t first = 0; first < warps.size() && failure.empty(); first += kResidentWarps) {
    for (size_t at = 0; at < std::min<size_t>(kResidentWarps, warps.size() - first) * kLanes; ++at) {
      unsigned warp = warps[first + at / kLanes], thread = warp * kLanes + at % kLanes;
      lanes[at].position = {{thread % block_size}, {thread / block_size}, {block_size}, {blocks}};
      lanes[at].accessor = {warp + 1, static_cast<uint32_t>(at % kLanes), 0};
      runnable.push_back(&lanes[at]);
    }
    run_resident(random);
  }
  if (failure.empty()) return;
  runnable.clear();
  for (Lane& lane : lanes) lane.started = lane.waiting = false;
}

}  // namespace

ThreadPosition position() { return running->position; }

void before_atomic(const void* address, unsigned long bytes) { access(address, bytes, bytes, kAtomicWrite); }

const unsigned long long* meet(WarpCall call, unsigned mask, int line, unsigned long long value) {
  Lane& own = *running;
  Lane* warp = &own - own.accessor.lane;
  if (!(mask >> own.accessor.lane & 1)) fail("a warp call by a lane outside its mask");
  own.meeting = {call, mask, line};
  own.brought = value;
  own.waiting = true;
  bool complete = true;
  for (unsigned left = mask; left && complete; left &= left - 1) {
    const Lane& lane = warp[__builtin_ctz(left)];
    complete = lane.waiting && lane.meeting == own.meeting;
  }
  if (complete) {
    unsigned long long values[kLanes];
    for (unsigned at = 0; at < kLanes; ++at) values[at] = warp[at].brought;
    for (unsigned left = mask; left; left &= left - 1) {
      Lane& lane = warp[__builtin_ctz(left)];
      std::copy_n(values, kLanes, lane.received);
      lane.waiting = false;
      lane.accessor.epoch += call == WarpCall::kSync && mask == ~0u;
      runnable.push_back(&lane);
    }
  }
  yield();
  return own.received;
}

extern "C" {

void* emulator_allocate(size_t bytes, bool pinned) { return memory.allocate(bytes, pinned); }
void emulator_release(void* address) { memory.release(address); }
uint64_t emulator_pinned_traffic() { return memory.pinned_traffic; }

// Such as "int of 4 bytes; ".
const char* emulator_parameters(const Kernel* described) {
  static std::string text;
  text.clear();
  for (const Parameter* parameter = described->parameters; parameter->type; ++parameter) {
    char* name = abi::__cxa_demangle(parameter->type->name(), nullptr, nullptr, nullptr);
    text += name + (" of " + std::to_string(parameter->bytes) + " bytes; ");
    std::free(name);
  }
  return text.c_str();
}

// Returns what went wrong, or an empty text.
const char* emulator_launch(const Kernel* launched, void** values, unsigned blocks, unsigned block_size,
                            uint64_t seed) {
  kernel = launched;
  arguments = values;
  accesses = 0;
  failure.clear();
  memory.start_launch();
  run_grid(blocks, block_size, seed);
  return failure.c_str();
}

#define EMULATOR_HOOKS(bytes, alignment)                                                    \
  void __tsan_read##bytes(void* at) { access(at, bytes, alignment, kRead); }                \
  void __tsan_write##bytes(void* at) { access(at, bytes, alignment, kWrite); }              \
  void __tsan_volatile_read##bytes(void* at) { access(at, bytes, alignment, kAtomicRead); } \
  void __tsan_volatile_write##bytes(void* at) { access(at, bytes, alignment, kAtomicWrite); }
EMULATOR_HOOKS(1, 1)
EMULATOR_HOOKS(2, 2)
EMULATOR_HOOKS(4, 4)
EMULATOR_HOOKS(8, 8)
EMULATOR_HOOKS(16, 8)
void __tsan_read_range(void* at, size_t bytes) { access(at, bytes, 1, kRead); }
void __tsan_write_range(void* at, size_t bytes) { access(at, bytes, 1, kWrite); }
void __tsan_init() {}

}  // extern "C"
}  // namespace emulator
