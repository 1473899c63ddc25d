// Carries the mail between the partitions and the coordinator, one step at a time.
//
// A rank holds a run of consecutive partitions, and rank 0 also the coordinator. Mail for other ranks is packed into
// one parcel for each. An inbox is in the order of its senders however many ranks there are, so no result depends on
// that.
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
  // Replaces the parcel for each other rank by the parcel from it. All ranks call it together.
  std::function<void(std::vector<Bytes>&)> swap;
};

// The inbox and the outboxes of a partition, or of the coordinator.
class Desk {
 public:
  explicit Desk(int partitions) : outboxes_(partitions + 1) {}

  int coordinator() const { return static_cast<int>(outboxes_.size()) - 1; }
  int64_t bytes_sent() const { return bytes_sent_; }
  int64_t bytes_received() const { return bytes_received_; }
  bool has_mail() const { return has_mail_; }

  template <class T>
  void send(int to, Topic topic, const T& message) {
    outboxes_[to][topic].append(&message);
    has_sent_ = true;
  }

  template <class T>
  void send_all(int to, Topic topic, const std::vector<T>& messages) {
    outboxes_[to][topic].append(messages.data(), messages.size());
    has_sent_ = true;
  }

  // They last until the next step.
  template <class T>
  Letters<T> read(Topic topic) const {
    return Letters<T>(inbox_[topic]);
  }

 private:
  friend class Post;
  using Box = std::array<Bytes, kTopics>;

  Box inbox_;
  std::vector<Box> outboxes_;
  bool has_mail_ = false;
  bool has_sent_ = false;
  int64_t bytes_sent_ = 0;
  int64_t bytes_received_ = 0;
};

class Post {
 public:
  Post(int partitions, Ranks ranks) : partitions_(partitions), ranks_(std::move(ranks)) {
    for (int address = 0; address <= partitions; ++address) desks_.emplace_back(partitions);
  }

  Desk& desk(int address) { return desks_[address]; }
  bool is_here(int address) const { return rank_of(address) == ranks_.rank; }
  size_t bytes_delivered() const { return bytes_delivered_; }

  // Delivers what has been sent, and returns rank 0's command.
  Command deliver(Command command) {
    bytes_delivered_ = 0;
    for (Desk& desk : desks_) {
      if (!std::exchange(desk.has_mail_, false)) continue;
      for (Bytes& bytes : desk.inbox_) bytes.clear();
    }
    parcels_.resize(ranks_.size);
    if (ranks_.size > 1) swap_parcels(command);
    for (int rank = 0; rank < ranks_.size; ++rank) {
      if (rank != ranks_.rank) {
        unpack(parcels_[rank], rank == 0 ? &command : nullptr);
        continue;
      }
      take_outgoing(true, [&](int to, int topic, Bytes& bytes) { receive(to, topic, bytes.data(), bytes.size()); });
    }
    for (Desk& desk : desks_) desk.has_sent_ = false;
    return command;
  }

 private:
  struct Label {
    uint32_t to;
    uint32_t topic;
    uint64_t bytes;
  };

  int rank_of(int address) const { return address == partitions_ ? 0 : address * ranks_.size / partitions_; }

  template <class Take>
  void take_outgoing(bool for_here, Take&& take) {
    for (Desk& desk : desks_) {
      for (int to = 0; desk.has_sent_ && to <= partitions_; ++to) {
        for (int topic = 0; topic < kTopics; ++topic) {
          Bytes& bytes = desk.outboxes_[to][topic];
          if (bytes.size() == 0 || is_here(to) != for_here) continue;
          if (topic != kFigures) desk.bytes_sent_ += bytes.size();
          take(to, topic, bytes);
          bytes.clear();
        }
      }
    }
  }

  void swap_parcels(const Command& command) {
    for (Bytes& parcel : parcels_) parcel.append(&command);
    take_outgoing(false, [&](uint32_t to, uint32_t topic, Bytes& bytes) {
      Label label{to, topic, bytes.size()};
      parcels_[rank_of(to)].append(&label);
      parcels_[rank_of(to)].append(bytes.data(), bytes.size());
    });
    ranks_.swap(parcels_);
    parcels_[ranks_.rank].clear();
  }

  void unpack(Bytes& parcel, Command* command) {
    if (command) std::memcpy(command, parcel.data(), sizeof(Command));
    Label label;
    for (size_t at = sizeof(Command); at < parcel.size(); at += sizeof(Label) + label.bytes) {
      std::memcpy(&label, parcel.data() + at, sizeof(Label));
      receive(label.to, label.topic, parcel.data() + at + sizeof(Label), label.bytes);
    }
    parcel.clear();
  }

  void receive(int to, int topic, const uint8_t* bytes, size_t size) {
    desks_[to].inbox_[topic].append(bytes, size);
    desks_[to].has_mail_ = true;
    desks_[to].bytes_received_ += size;
    bytes_delivered_ += size;
  }

  int partitions_;
  Ranks ranks_;
  std::vector<Desk> desks_;
  std::vector<Bytes> parcels_;
  size_t bytes_delivered_ = 0;
};

}  // namespace chroma
