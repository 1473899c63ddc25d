// The all-to-all exchange of messages among the partitions, one superstep at a time.
//
// A rank holds a run of consecutive partitions, and rank 0 also the gateway, through which the pool's input and output
// pass. An inbox is in the order of its senders however many ranks there are, so no result depends on that.
#pragma once

#include <array>
#include <cstring>
#include <deque>
#include <functional>
#include <string_view>
#include <utility>
#include <vector>

#include "bytes.hpp"

namespace chroma {

// A superstep can carry two kinds of message, one on each channel.
enum Channel { kMain, kExtra, kChannels };

struct Ranks {
  int size = 1;
  int rank = 0;
  // Sends each rank its part of the bytes, which lie in their order, and returns the part from each. All ranks call it
  // together. The parts last until the next call.
  std::function<std::vector<std::string_view>(const Bytes&, const std::vector<size_t>& sizes)> swap;
};

// The inbox and the outboxes of a partition, or of the gateway.
class Endpoint {
 public:
  explicit Endpoint(int partitions) : partitions_(partitions) {}

  int gateway() const { return partitions_; }
  int64_t bytes_sent() const { return bytes_sent_; }
  int64_t bytes_received() const { return bytes_received_; }

  CHROMA_INLINE Bytes& outbox(int to, Channel channel = kMain) {
    if (places_.empty() || !places_[to]) open_outbox(to);
    return outboxes_[places_[to] - 1].channels[channel];
  }

  template <class T>
  CHROMA_INLINE void send(int to, const T& message, Channel channel = kMain) {
    outbox(to, channel).push(message);
  }

  // Sends a message to every rank, which reads it with Exchange::shared.
  template <class T>
  void share(const T& message, Channel channel = kMain) {
    shared_[channel].push(message);
  }

  // The messages of the last superstep. They last until the next.
  template <class T>
  Span<T> read(Channel channel = kMain) const {
    return Span<T>(inbox_[channel]);
  }

  // Calls visit(sender, first, count) for the messages on kMain from each sender.
  template <class T, class Visit>
  void for_each_sender(Visit&& visit) const {
    for (size_t at = 0; at < senders_.size(); ++at) {
      size_t end = at + 1 < senders_.size() ? senders_[at + 1].start : inbox_[kMain].size();
      visit(senders_[at].address, senders_[at].start / sizeof(T), (end - senders_[at].start) / sizeof(T));
    }
  }

  // Sends each request's sender the reply in the same place.
  template <class Request, class Reply>
  void answer(const std::vector<Reply>& replies) {
    for_each_sender<Request>(
        [&](int to, size_t first, size_t count) { outbox(to).append(replies.data() + first, count); });
  }

  // Calls visit(i, reply) for the replies to requests that went to `asked[i]`, in that order.
  template <class Reply, class Visit>
  void read_replies(const std::vector<uint16_t>& asked, Visit&& visit) {
    if (asked.empty()) return;
    cursors_.resize(partitions_);
    for_each_sender<Reply>([&](int from, size_t first, size_t) { cursors_[from] = static_cast<uint32_t>(first); });
    Span<Reply> replies = read<Reply>();
    for (size_t at = 0; at < asked.size(); ++at) visit(at, replies[cursors_[asked[at]]++]);
  }

 private:
  friend class Exchange;
  using Box = std::array<Bytes, kChannels>;

  struct Outbox {
    int to;
    Box channels;
  };

  struct Sender {
    int address;
    size_t start;  // in the inbox of kMain
  };

  // Only the outboxes in use take memory and time, as there may be thousands of partitions.
  CHROMA_RARE void open_outbox(int to) {
    places_.resize(partitions_ + 1);
    if (used_ == outboxes_.size()) outboxes_.emplace_back();
    outboxes_[used_].to = to;
    places_[to] = static_cast<uint16_t>(++used_);
  }

  int partitions_;
  Box inbox_, shared_;
  std::vector<Sender> senders_;
  std::vector<Outbox> outboxes_;
  size_t used_ = 0;
  std::vector<uint16_t> places_;  // by address: its outbox, counted from 1
  std::vector<uint32_t> cursors_;
  int64_t bytes_sent_ = 0;
  int64_t bytes_received_ = 0;
};

class Exchange {
 public:
  Exchange(int partitions, Ranks ranks) : partitions_(partitions), ranks_(std::move(ranks)) {
    while (first_ < partitions && rank_of(first_) < ranks_.rank) ++first_;
    for (last_ = first_; last_ < partitions && rank_of(last_) == ranks_.rank;) ++last_;
    for (int address = first_; address < last_ + (ranks_.rank == 0); ++address) endpoints_.emplace_back(partitions);
  }

  // The partitions of this rank.
  int first() const { return first_; }
  int last() const { return last_; }
  Endpoint& endpoint(int address) { return address == partitions_ ? endpoints_.back() : endpoints_[address - first_]; }
  size_t bytes_delivered() const { return bytes_delivered_; }

  // What all have shared in the last superstep, in the order of the partitions.
  template <class T>
  Span<T> shared(Channel channel = kMain) const {
    return Span<T>(shared_[channel]);
  }

  void deliver() {
    bytes_delivered_ = 0;
    for (Bytes& bytes : shared_) bytes.clear();
    for (Endpoint& endpoint : endpoints_) {
      for (Bytes& bytes : endpoint.inbox_) bytes.clear();
      endpoint.senders_.clear();
    }
    std::vector<std::string_view> incoming = ranks_.size > 1 ? swap() : std::vector<std::string_view>();
    for (int rank = 0; rank < ranks_.size; ++rank) {
      if (rank != ranks_.rank) unpack(incoming[rank]);
      if (rank == ranks_.rank)
        for_each_parcel([&](Parcel parcel, const Bytes& bytes) {
          if (parcel.to == kEveryone || rank_of(parcel.to) == rank) receive(parcel, bytes.data());
        });
    }
    for (Endpoint& endpoint : endpoints_) empty_outboxes(endpoint);
  }

 private:
  static constexpr uint16_t kEveryone = UINT16_MAX;

  // The header of the messages that go one way on one channel.
  struct Parcel {
    uint16_t from, to;
    uint32_t channel;
    uint64_t bytes;
  };

  int rank_of(int address) const { return address == partitions_ ? 0 : address * ranks_.size / partitions_; }

  template <class Visit>
  void for_each_parcel(Visit&& visit) {
    for (size_t at = 0; at < endpoints_.size(); ++at) {
      Endpoint& endpoint = endpoints_[at];
      int from = first_ + static_cast<int>(at) < last_ ? first_ + static_cast<int>(at) : partitions_;
      auto visit_box = [&](int to, const Endpoint::Box& box) {
        for (uint32_t channel = 0; channel < kChannels; ++channel) {
          if (box[channel].size())
            visit(Parcel{uint16_t(from), uint16_t(to), channel, box[channel].size()}, box[channel]);
        }
      };
      visit_box(kEveryone, endpoint.shared_);
      for (size_t used = 0; used < endpoint.used_; ++used)
        visit_box(endpoint.outboxes_[used].to, endpoint.outboxes_[used].channels);
    }
  }

  std::vector<std::string_view> swap() {
    std::vector<std::vector<std::pair<Parcel, const Bytes*>>> parcels(ranks_.size);
    for_each_parcel([&](Parcel parcel, const Bytes& bytes) {
      if (parcel.to != kEveryone) return parcels[rank_of(parcel.to)].push_back({parcel, &bytes});
      for (auto& of_rank : parcels) of_rank.push_back({parcel, &bytes});
    });
    parcels[ranks_.rank].clear();
    std::vector<size_t> sizes;
    outgoing_.clear();
    for (const auto& of_rank : parcels) {
      size_t start = outgoing_.size();
      for (const auto& [parcel, bytes] : of_rank) {
        outgoing_.push(parcel);
        outgoing_.append(bytes->data(), bytes->size());
      }
      sizes.push_back(outgoing_.size() - start);
    }
    return ranks_.swap(outgoing_, sizes);
  }

  void unpack(std::string_view bytes) {
    for (Parcel parcel; !bytes.empty(); bytes.remove_prefix(sizeof(Parcel) + parcel.bytes)) {
      std::memcpy(&parcel, bytes.data(), sizeof(Parcel));
      receive(parcel, reinterpret_cast<const uint8_t*>(bytes.data()) + sizeof(Parcel));
    }
  }

  void receive(const Parcel& parcel, const uint8_t* bytes) {
    if (parcel.to == kEveryone) return shared_[parcel.channel].append(bytes, parcel.bytes);
    Endpoint& to = endpoint(parcel.to);
    if (parcel.channel == kMain) to.senders_.push_back({parcel.from, to.inbox_[kMain].size()});
    to.inbox_[parcel.channel].append(bytes, parcel.bytes);
    to.bytes_received_ += parcel.bytes;
    bytes_delivered_ += parcel.bytes;
  }

  static void empty_outboxes(Endpoint& endpoint) {
    for (Bytes& bytes : endpoint.shared_) bytes.clear();
    for (; endpoint.used_; --endpoint.used_) {
      Endpoint::Outbox& outbox = endpoint.outboxes_[endpoint.used_ - 1];
      endpoint.places_[outbox.to] = 0;
      for (Bytes& bytes : outbox.channels) {
        endpoint.bytes_sent_ += bytes.size();
        bytes.clear();
      }
    }
  }

  int partitions_;
  Ranks ranks_;
  int first_ = 0, last_ = 0;
  std::deque<Endpoint> endpoints_;
  Endpoint::Box shared_;
  Bytes outgoing_;
  size_t bytes_delivered_ = 0;
};

}  // namespace chroma
