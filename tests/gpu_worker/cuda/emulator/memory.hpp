// The memory that a kernel may touch, with a check of every access against the others of the same launch.
//
// A GPU orders nothing within a launch but the accesses of one thread, and those of one warp across __syncwarp. Two
// other accesses to a word race if one writes and they are not both atomic or volatile. What a race yields is up to
// caches that no interleaving shows, so it is reported whether or not it did harm this time.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <map>
#include <memory>

namespace emulator {

enum Access { kRead, kWrite, kAtomicRead, kAtomicWrite, kAccesses };

struct Accessor {
  uint32_t warp;  // from 1
  uint32_t lane : 6;
  uint32_t epoch : 26;  // the __syncwarp calls that it has passed
};

class Memory {
 public:
  uint64_t pinned_traffic = 0;

  void* allocate(size_t bytes, bool pinned) {
    void* address = nullptr;
    if (posix_memalign(&address, 256, bytes)) return nullptr;
    std::memset(address, 0xA5, bytes);
    auto* words = static_cast<Word*>(std::calloc(bytes / 4 + 1, sizeof(Word)));
    auto start = reinterpret_cast<uintptr_t>(address);
    allocations_.emplace(start + bytes, Allocation{start, pinned, {words, std::free}});
    return address;
  }

  void release(void* address) {
    allocations_.erase(allocations_.upper_bound(reinterpret_cast<uintptr_t>(address)));
    std::free(address);
  }

  void start_launch() { ++launch_; }

  // What is wrong with the access, or null.
  const char* check(uintptr_t address, size_t bytes, Access access, Accessor who) {
    auto found = allocations_.upper_bound(address);
    if (found == allocations_.end() || address < found->second.start || address + bytes > found->first) {
      return "an access outside every allocation";
    }
    Allocation& allocation = found->second;
    if (allocation.pinned) pinned_traffic += bytes;
    size_t offset = address - allocation.start;
    for (size_t at = offset / 4; at <= (offset + bytes - 1) / 4; ++at) {
      if (!note(allocation.words[at], access, who)) return "a data race";
    }
    return nullptr;
  }

 private:
  static constexpr uint32_t kManyWarps = UINT32_MAX;
  static constexpr uint32_t kManyLanes = 63;

  struct Word {
    uint32_t launch;
    Accessor last[kAccesses];
  };

  struct Allocation {
    uintptr_t start;
    bool pinned;
    std::unique_ptr<Word[], void (*)(void*)> words;
  };

  static bool precedes(Accessor first, Accessor second) {
    return first.warp == 0 || (first.warp == second.warp && (first.lane == second.lane || first.epoch != second.epoch));
  }

  bool note(Word& word, Access access, Accessor who) const {
    if (word.launch != launch_) word = {launch_, {}};
    for (int other = 0; other < kAccesses; ++other) {
      bool writes = (other | access) & kWrite;
      bool both_atomic = other >= kAtomicRead && access >= kAtomicRead;
      if (writes && !both_atomic && !precedes(word.last[other], who)) return false;
    }
    Accessor& last = word.last[access];
    if (precedes(last, who)) {
      last = who;
    } else {
      last = {last.warp == who.warp ? who.warp : kManyWarps, kManyLanes, who.epoch};
    }
    return true;
  }

  std::map<uintptr_t, Allocation> allocations_;  // by their ends
  uint32_t launch_ = 0;
};

}  // namespace emulator
