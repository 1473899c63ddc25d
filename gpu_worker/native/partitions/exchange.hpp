// The all-to-all exchange of messages between the partitions and the coordinator, one superstep at a time.
//
// A rank holds a run of consecutive partitions, and rank 0 also the coordinator. Messages for other ranks are packed
// into one buffer for each. An inbox is in the order of its senders however many ranks there are, so no result depends
// on that.
#pragma once

#include <array>
#include <cstring>
#include <functional>
#include <utility>
#include <vector>

#include "bytes.hpp"
#include "messages.hpp"

namespace chroma {

struct Ranks {
  int size = 1;
  int rank = 0;
  // Replaces the buffer for each other rank by the buffer from it. All ranks call it together.
  std::function<void(std::vector<Bytes>&)> swap;
};

// The inbox and the outboxes of a partition, or of the coordinator.
class Endpoint {
 public:
  explicit Endpoint(int partitions) : outboxes_(partitions + 1) {}

  int coordinator() const { return static_cast<int>(outboxes_.size()) - 1; }
  int64_t bytes_sent() const { return bytes_sent_; }
  int64_t bytes_received() const { return bytes_received_; }
  bool has_messages() const { return has_messages_; }

  template <class T>
  void send(int to, MessageType type, const T& message) {
    outboxes_[to][type].append(&message);
    has_sent_ = true;
  }

  template <class T>
  void send_all(int to, MessageType type, const std::vector<T>& messages) {
    outboxes_[to][type].append(messages.data(), messages.size());
    has_sent_ = true;
  }

  // The messages of one type. They last until the next superstep.
  template <class T>
  Span<T> read(MessageType type) const {
    return Span<T>(inbox_[type]);
  }

 private:
  friend class Exchange;
  using Box = std::array<Bytes, kMessageTypes>;

  Box inbox_;
  std::vector<Box> outboxes_;
  bool has_messages_ = false;
  bool has_sent_ = false;
  int64_t bytes_sent_ = 0;
  int64_t bytes_received_ = 0;
};

class Exchange {
 public:
  Exchange(int partitions, Ranks ranks) : partitions_(partitions), ranks_(std::move(ranks)) {
    for (int address = 0; address <= partitions; ++address) endpoints_.emplace_back(partitions);
  }

  Endpoint& endpoint(int address) { return endpoints_[address]; }
  bool is_here(int address) const { return rank_of(address) == ranks_.rank; }
  size_t bytes_delivered() const { return bytes_delivered_; }

  // Delivers what has been sent, and returns rank 0's command.
  Command deliver(Command command) {
    bytes_delivered_ = 0;
    for (Endpoint& endpoint : endpoints_) {
      if (!std::exchange(endpoint.has_messages_, false)) continue;
      for (Bytes& bytes : endpoint.inbox_) bytes.clear();
    }
    buffers_.resize(ranks_.size);
    if (ranks_.size > 1) swap_buffers(command);
    for (int rank = 0; rank < ranks_.size; ++rank) {
      if (rank != ranks_.rank) {
        unpack(buffers_[rank], rank == 0 ? &command : nullptr);
        continue;
      }
      take_outgoing(true, [&](int to, int type, Bytes& bytes) { receive(to, type, bytes.data(), bytes.size()); });
    }
    for (Endpoint& endpoint : endpoints_) endpoint.has_sent_ = false;
    return command;
  }

 private:
  struct BufferHeader {
    uint32_t to;
    uint32_t type;
    uint64_t bytes;
  };

  int rank_of(int address) const { return address == partitions_ ? 0 : address * ranks_.size / partitions_; }

  template <class Take>
  void take_outgoing(bool for_here, Take&& take) {
    for (Endpoint& endpoint : endpoints_) {
      for (int to = 0; endpoint.has_sent_ && to <= partitions_; ++to) {
        for (int type = 0; type < kMessageTypes; ++type) {
          Bytes& bytes = endpoint.outboxes_[to][type];
          if (bytes.size() == 0 || is_here(to) != for_here) continue;
          if (type != kStats) endpoint.bytes_sent_ += bytes.size();
          take(to, type, bytes);
          bytes.clear();
        }
      }
    }
  }

  void swap_buffers(const Command& command) {
    for (Bytes& buffer : buffers_) buffer.append(&command);
    take_outgoing(false, [&](uint32_t to, uint32_t type, Bytes& bytes) {
      BufferHeader header{to, type, bytes.size()};
      buffers_[rank_of(to)].append(&header);
      buffers_[rank_of(to)].append(bytes.data(), bytes.size());
    });
    ranks_.swap(buffers_);
    buffers_[ranks_.rank].clear();
  }

  void unpack(Bytes& buffer, Command* command) {
    if (command) std::memcpy(command, buffer.data(), sizeof(Command));
    BufferHeader header;
    for (size_t at = sizeof(Command); at < buffer.size(); at += sizeof(BufferHeader) + header.bytes) {
      std::memcpy(&header, buffer.data() + at, sizeof(BufferHeader));
      receive(header.to, header.type, buffer.data() + at + sizeof(BufferHeader), header.bytes);
    }
    buffer.clear();
  }

  void receive(int to, int type, const uint8_t* bytes, size_t size) {
    endpoints_[to].inbox_[type].append(bytes, size);
    endpoints_[to].has_messages_ = true;
    endpoints_[to].bytes_received_ += size;
    bytes_delivered_ += size;
  }

  int partitions_;
  Ranks ranks_;
  std::vector<Endpoint> endpoints_;
  std::vector<Bytes> buffers_;
  size_t bytes_delivered_ = 0;
};

}  // namespace chroma
