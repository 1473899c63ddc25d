// The partitions of one rank. In each superstep, messages are delivered and every partition handles one command.
#pragma once

#include <exception>
#include <memory>
#include <vector>

#include "../cpu/threads.hpp"
#include "partition.hpp"

namespace chroma {

class RankWorker {
 public:
  // About the bytes of messages that take as long as starting a thread.
  static constexpr size_t kGrain = 1 << 14;

  RankWorker(PartitionLayout layout, AlgorithmOptions algorithm, Ranks ranks, Threads threads)
      : layout_(layout), algorithm_(algorithm), exchange_(layout.partitions, std::move(ranks)), threads_(threads) {}

  RankWorker(const RankWorker&) = delete;

  const PartitionLayout& layout() const { return layout_; }
  Endpoint& coordinator_endpoint() { return exchange_.endpoint(layout_.partitions); }
  const Threads& threads() const { return threads_; }
  Partition& partition(size_t index) { return *partitions_.at(index); }

  // The partitions that live on this rank. Each must be added, in this order.
  std::vector<int> numbers() const {
    std::vector<int> numbers;
    for (int number = 0; number < layout_.partitions; ++number) {
      if (exchange_.is_here(number)) numbers.push_back(number);
    }
    return numbers;
  }

  void add(int number, OpenDevice open_device) {
    partitions_.push_back(
        std::make_unique<Partition>(number, layout_, algorithm_, std::move(open_device), exchange_.endpoint(number)));
  }

  // On rank 0.
  void superstep(const Command& command) { handle(exchange_.deliver(command)); }

  // On every other rank, until Ranks::swap throws.
  void follow() {
    for (;;) handle(exchange_.deliver({Opcode::kNothing}));
  }

 private:
  void handle(const Command& command) {
    size_t threads = std::min<size_t>(threads_.worth(exchange_.bytes_delivered()), partitions_.size());
    if (threads <= 1) {
      for (auto& partition : partitions_) partition->handle(command);
      return;
    }
    std::vector<std::exception_ptr> errors(threads);
    threads_.run(static_cast<int>(threads), static_cast<int>(threads), [&](size_t thread) {
      try {
        for (size_t at = thread; at < partitions_.size(); at += threads) partitions_[at]->handle(command);
      } catch (...) {
        errors[thread] = std::current_exception();
      }
    });
    for (const std::exception_ptr& error : errors) {
      if (error) std::rethrow_exception(error);
    }
  }

  PartitionLayout layout_;
  AlgorithmOptions algorithm_;
  Exchange exchange_;
  Threads threads_;
  std::vector<std::unique_ptr<Partition>> partitions_;
};

}  // namespace chroma
