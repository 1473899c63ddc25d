// The partitions of one rank. All ranks move in steps: the mail is delivered, and every partition obeys one command.
#pragma once

#include <exception>
#include <memory>
#include <vector>

#include "../cpu/threads.hpp"
#include "partition.hpp"

namespace chroma {

class Crew {
 public:
  // About the bytes of mail that take as long as starting a thread.
  static constexpr size_t kGrain = 1 << 14;

  Crew(Layout layout, Algorithm algorithm, Ranks ranks, Threads threads)
      : layout_(layout), algorithm_(algorithm), post_(layout.partitions, std::move(ranks)), threads_(threads) {}

  Crew(const Crew&) = delete;

  const Layout& layout() const { return layout_; }
  Desk& coordinators_desk() { return post_.desk(layout_.partitions); }
  Partition& partition(size_t index) { return *partitions_.at(index); }

  // The partitions that live on this rank. Each must be added, in this order.
  std::vector<int> numbers() const {
    std::vector<int> numbers;
    for (int number = 0; number < layout_.partitions; ++number) {
      if (post_.is_here(number)) numbers.push_back(number);
    }
    return numbers;
  }

  void add(int number, OpenDevice open_device) {
    partitions_.push_back(
        std::make_unique<Partition>(number, layout_, algorithm_, std::move(open_device), post_.desk(number)));
  }

  // On rank 0.
  void step(const Command& command) { obey(post_.deliver(command)); }

  // On every other rank, until Ranks::swap throws.
  void follow() {
    for (;;) obey(post_.deliver({Order::kNothing}));
  }

 private:
  void obey(const Command& command) {
    size_t threads = std::min<size_t>(threads_.worth(post_.bytes_delivered()), partitions_.size());
    if (threads <= 1) {
      for (auto& partition : partitions_) partition->obey(command);
      return;
    }
    std::vector<std::exception_ptr> errors(threads);
    Threads::run(static_cast<int>(threads), [&](size_t thread) {
      try {
        for (size_t at = thread; at < partitions_.size(); at += threads) partitions_[at]->obey(command);
      } catch (...) {
        errors[thread] = std::current_exception();
      }
    });
    for (const std::exception_ptr& error : errors) {
      if (error) std::rethrow_exception(error);
    }
  }

  Layout layout_;
  Algorithm algorithm_;
  Post post_;
  Threads threads_;
  std::vector<std::unique_ptr<Partition>> partitions_;
};

}  // namespace chroma
