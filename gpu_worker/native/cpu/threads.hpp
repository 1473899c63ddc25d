// Shares out tasks among the calling thread and some helpers.
//
// A batch is many short launches, and waking a thread takes as long as one of them. So a helper spins between launches,
// sleeps between batches, and ends if no batch comes: an idle engine holds no thread. The caller takes whatever no
// helper has taken, so it never waits for one to start.
#pragma once

#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>

namespace chroma {

class Threads {
 public:
  // `grain` is about the work that takes as long as handing work to a helper.
  Threads(int maximum, size_t grain) : maximum_(maximum), grain_(grain) {}

  // Or woken, by this process so far. Tests read it, to be sure that their work was large enough to be shared.
  static inline std::atomic<uint64_t> threads_started{0};

  int maximum() const { return maximum_; }

  // How many threads to use. Using n costs n grains and divides the work by n, which is best at the square root.
  int worth(size_t work) const {
    if (work < 4 * grain_ || maximum_ == 1) return 1;
    return static_cast<int>(std::min<double>(maximum_, std::sqrt(static_cast<double>(work / grain_))));
  }

  // Calls body(0) to body(tasks - 1), on about so many threads. They must not throw, or wait for each other.
  template <class Body>
  void run(int threads, int tasks, Body body) const {
    if (threads == 1) {
      for (int task = 0; task < tasks; ++task) body(task);
      return;
    }
    // A fork leaves the helpers behind.
    if (queue_->process != getpid()) queue_ = std::make_shared<TaskQueue>();
    TaskQueue& queue = *queue_;
    queue.body = &body;
    queue.call = [](void* function, int task) { (*static_cast<Body*>(function))(task); };
    queue.unfinished = queue.tasks = tasks;
    queue.unclaimed = tasks;
    int helpers = queue.helpers;
    for (int awake = helpers - queue.sleepers; awake < std::min(helpers, threads - 1); ++awake) wake_helper();
    for (; helpers < threads - 1; ++helpers) start_helper();
    while (queue.run_one()) continue;
    while (queue.unfinished) std::this_thread::yield();
  }

 private:
  static constexpr std::chrono::microseconds kMaxSpin{500};
  static constexpr std::chrono::milliseconds kMaxSleep{100};

  struct TaskQueue {
    void (*call)(void*, int) = nullptr;
    void* body = nullptr;
    int tasks = 0;
    std::atomic<int> unclaimed{0}, unfinished{0}, helpers{0}, sleepers{0};
    std::mutex mutex;
    std::condition_variable wake_up;
    pid_t process = getpid();

    // A task that is claimed keeps its launch from ending, so the other fields are then that launch's.
    bool run_one() {
      int left = unclaimed;
      while (left && !unclaimed.compare_exchange_weak(left, left - 1)) continue;
      if (!left) return false;
      call(body, tasks - left);
      --unfinished;
      return true;
    }

    void spin() {
      using Clock = std::chrono::steady_clock;
      for (auto busy = Clock::now(); Clock::now() - busy < kMaxSpin; std::this_thread::yield()) {
        while (run_one()) busy = Clock::now();
      }
    }

    // False if nobody woke it. A call that it just misses costs only its help with one launch.
    bool sleep() {
      std::unique_lock<std::mutex> lock(mutex);
      ++sleepers;
      bool was_woken = wake_up.wait_for(lock, kMaxSleep) == std::cv_status::no_timeout;
      --sleepers;
      return was_woken;
    }
  };

  void wake_helper() const {
    queue_->wake_up.notify_one();
    ++threads_started;
  }

  void start_helper() const {
    ++queue_->helpers;
    try {
      std::thread([queue = queue_] {
        do {
          queue->spin();
        } while (queue->sleep());
        --queue->helpers;
      }).detach();
      ++threads_started;
    } catch (const std::system_error&) {
      --queue_->helpers;
    }
  }

  int maximum_;
  size_t grain_;
  mutable std::shared_ptr<TaskQueue> queue_ = std::make_shared<TaskQueue>();
};

}  // namespace chroma
