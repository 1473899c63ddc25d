// Runs a piece of work on several threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <system_error>
#include <thread>
#include <vector>

namespace chroma {

// A limit on threads. They are started for each piece of work, so an idle engine holds none and survives a fork.
class Threads {
 public:
  // `grain` is about the number of items that take as long as starting a thread.
  Threads(int maximum, size_t grain) : maximum_(maximum), grain_(grain) {}

  // By this process so far. Tests read it, to be sure that their work was large enough to be shared.
  static inline std::atomic<uint64_t> threads_started{0};

  int maximum() const { return maximum_; }

  // How many threads to use. Starting n costs n grains and divides the work by n, which is best at the square root.
  int worth(size_t items) const {
    if (items < 4 * grain_) return 1;
    return static_cast<int>(std::min<double>(maximum_, std::sqrt(static_cast<double>(items / grain_))));
  }

  // Calls body(0) to body(count - 1). They must not throw, or wait for each other.
  template <class Body>
  static void run(int count, Body&& body) {
    std::vector<std::thread> started;
    started.reserve(count - 1);
    for (int index = 1; index < count; ++index) {
      try {
        started.emplace_back(body, index);
        ++threads_started;
      } catch (const std::system_error&) {
        body(index);
      }
    }
    body(0);
    for (std::thread& thread : started) thread.join();
  }

 private:
  int maximum_;
  size_t grain_;
};

}  // namespace chroma
