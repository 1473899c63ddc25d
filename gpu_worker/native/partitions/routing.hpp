// Takes a batch's events from the gateway to the partitions that keep their edges.
//
// Each partition gets a slice of the batch as it lies in memory, and asks the directory about the names in it. Slices
// and inboxes are both in the order of the partitions, so every partition sees its events in the order of the batch.
#pragma once

#include <vector>

#include "balance.hpp"

namespace chroma {

// Events whose ends have been looked up.
struct Slice {
  int32_t first_event = 0;
  std::vector<VertexAddress> ends;  // two for each event
  std::vector<int8_t> ops;
  std::vector<Time> times;
  std::vector<VertexEvent> vertex_events = {};  // without their vertices, which are among the ends
};

// Sends each event to the keeper of its edge: the owner of its lower id. All may keep an edge of a deleted vertex.
inline void send_to_keepers(Partitions& partitions, Partition& partition, const Slice& slice) {
  auto send = [&](int to, const IdEvent& event, size_t at) {
    partition.endpoint.send(to, event);
    if (partitions.kind().timed) partition.endpoint.send(to, slice.times[at], kExtra);
  };
  for (size_t at = 0; at < slice.ops.size(); ++at) {
    VertexAddress src = slice.ends[2 * at], dst = slice.ends[2 * at + 1];
    uint16_t op = slice.ops[at];
    if (src.id == kNoId || op == kInsertVertex) continue;
    if (op == kDeleteVertex) {
      for (int to = 0; to < partitions.count(); ++to) send(to, {src.id, slice.first_event + int32_t(at), op, 0}, at);
    } else if (dst.id != kNoId && dst.id != src.id) {
      bool rises = src.id < dst.id;
      send(rises ? src.owner : dst.owner, {src.id, dst.id, op, uint16_t(rises ? dst.owner : src.owner)}, at);
    }
  }
}

class Router {
 public:
  explicit Router(Partitions& partitions) : partitions_(partitions) {}

  // The ids that this batch has given out in the partition's share of the directory, rising.
  const std::vector<Id>& created(const Partition& partition) { return scratch_[partition].created; }

  // On rank 0, before the superstep that begins the batch. It only copies bytes.
  void scatter(const EventPieces& events) {
    size_t count = count_events(events);
    require(count < INT32_MAX, "partitions take at most 2,147,483,646 events in one batch");
    EventCursor cursor(events);
    for (size_t to = 0, first = 0; first < count; ++to) {
      cursor.take(count * (to + 1) / partitions_.count() - first, run_);
      for (const EventsView& piece : run_) {
        Bytes& numbers = partitions_.gateway().outbox(static_cast<int>(to));
        Bytes& text = partitions_.gateway().outbox(static_cast<int>(to), kExtra);
        numbers.push(PieceHeader{static_cast<int32_t>(first), static_cast<uint32_t>(piece.size)});
        if (piece.time) numbers.append(piece.time, piece.size);
        for (const StringsView<int32_t>& column : {piece.src, piece.dst}) {
          numbers.append(column.offsets, piece.size + 1);
          text.append(column.text + column.offsets[0], column.offsets[piece.size] - column.offsets[0]);
        }
        text.append(piece.op, piece.size);
        first += piece.size;
      }
    }
  }

  // Leaves the events in their keepers' inboxes, and returns those of vertices, which every rank gets.
  std::vector<VertexEvent> route() {
    partitions_.step([&](Partition& partition) {
      ask_for_names(partition);
      partition.endpoint.share(partition.load());
    });
    loads_.assign(partitions_.shared<int64_t>().begin(), partitions_.shared<int64_t>().end());
    partitions_.step([&](Partition& partition) { look_up_names(partition); });
    bool has_arrivals = !partitions_.shared<bool>().empty();
    partitions_.each([&](Partition& partition) {
      RoutingState& scratch = scratch_[partition];
      scratch.slice.ends.resize(scratch.homes.size());
      partition.endpoint.read_replies<VertexAddress>(
          scratch.homes, [&](size_t at, VertexAddress end) { scratch.slice.ends[at] = end; });
      if (has_arrivals) vote(partition);
    });
    if (has_arrivals) {
      partitions_.step();
      partitions_.step([&](Partition& partition) { place_arrivals(partition); });
    }
    partitions_.step([&](Partition& partition) {
      RoutingState& scratch = scratch_[partition];
      auto place = [&](size_t at, int32_t owner) { scratch.slice.ends[scratch.arrivals[at]].owner = owner; };
      if (has_arrivals) partition.endpoint.read_replies<int32_t>(scratch.homes, place);
      send_to_keepers(partitions_, partition, scratch.slice);
      share_vertex_events(partition, scratch.slice);
    });
    return read_vertex_events();
  }

 private:
  struct PieceHeader {
    int32_t first_event;
    uint32_t events;
  };

  // A new vertex, and a partition that has one of its neighbors.
  struct Vote {
    Id vertex;
    int32_t partition;
  };

  // A VertexEvent, whose list goes on kExtra.
  struct SharedVertexEvent {
    int32_t number;
    VertexAddress vertex;
    int32_t declares;
    int32_t start;
    uint32_t list_size;
  };

  struct RoutingState {
    Slice slice;
    std::vector<uint16_t> homes;     // that were asked
    std::vector<uint32_t> arrivals;  // the ends that have no owner yet
    std::vector<Id> created;
    std::vector<VertexAddress> replies;
  };

  // A question is the name's size, doubled, and one more if it may be given an id. Its text goes on kExtra.
  void ask_for_names(Partition& partition) {
    RoutingState& scratch = scratch_[partition];
    Slice& slice = scratch.slice;
    slice.ops.clear();
    slice.times.clear();
    slice.vertex_events.clear();
    scratch.homes.clear();
    Span<char> numbers = partition.endpoint.read<char>();
    const char* text = partition.endpoint.read<char>(kExtra).begin();
    for (const char* at = numbers.begin(); at < numbers.end();) {
      auto [first_event, events] = *reinterpret_cast<const PieceHeader*>(at);
      if (at == numbers.begin()) slice.first_event = first_event;
      const auto* times = reinterpret_cast<const Time*>(at + sizeof(PieceHeader));
      const auto* src = reinterpret_cast<const int32_t*>(times + partitions_.kind().timed * events);
      const int32_t* offsets[] = {src, src + events + 1};
      const char* texts[] = {text, text + src[events] - src[0]};
      const char* ops = texts[1] + offsets[1][events] - offsets[1][0];
      if (partitions_.kind().timed) slice.times.insert(slice.times.end(), times, times + events);
      slice.ops.insert(slice.ops.end(), ops, ops + events);
      for (uint32_t end = 0; end < 2 * events; ++end) {
        std::string_view name(texts[end % 2], offsets[end % 2][end / 2 + 1] - offsets[end % 2][end / 2]);
        texts[end % 2] += name.size();
        int8_t op = ops[end / 2];
        if (op >= kDeleteVertex && end % 2) {
          slice.vertex_events.push_back({first_event + int32_t(end / 2), kNoId, 0, op == kInsertVertex});
          if (op == kInsertVertex) slice.vertex_events.back().parse(name);
          name = name.substr(0, 0);
        }
        int home = home_of_name(name, partitions_.count());
        scratch.homes.push_back(static_cast<uint16_t>(home));
        partition.endpoint.send(home, static_cast<uint32_t>(2 * name.size() + creates(op, end % 2)));
        partition.endpoint.outbox(home, kExtra).append_short(name, partition.endpoint.read<char>(kExtra).end());
      }
      at = reinterpret_cast<const char*>(offsets[1] + events + 1);
      text = ops + events;
    }
  }

  static void share_vertex_events(Partition& partition, const Slice& slice) {
    for (const VertexEvent& event : slice.vertex_events) {
      VertexAddress vertex = slice.ends[2 * size_t(event.number - slice.first_event)];
      if (vertex.id == kNoId) continue;
      partition.endpoint.share(
          SharedVertexEvent{event.number, vertex, event.declares, event.start, uint32_t(event.allowed.size())});
      for (int32_t color : event.allowed) partition.endpoint.share(color, kExtra);
    }
  }

  std::vector<VertexEvent> read_vertex_events() const {
    std::vector<VertexEvent> events;
    const int32_t* list = partitions_.shared<int32_t>(kExtra).begin();
    for (auto [number, vertex, declares, start, list_size] : partitions_.shared<SharedVertexEvent>()) {
      events.push_back({number, vertex.id, vertex.owner, declares != 0, start, ColorList(list, list + list_size)});
      list += list_size;
    }
    return events;
  }

  void look_up_names(Partition& partition) {
    RoutingState& scratch = scratch_[partition];
    Span<uint32_t> questions = partition.endpoint.read<uint32_t>();
    Span<char> text = partition.endpoint.read<char>(kExtra);
    const char* next = text.begin();
    scratch.created.clear();
    scratch.replies.resize(questions.size());
    partition.directory.look_up(
        questions.size(),
        [&](size_t at) {
          const char* name = std::exchange(next, next + questions[at] / 2);
          return NameQuery{{name, questions[at] / 2}, size_t(text.end() - name), questions[at] % 2 != 0};
        },
        [&](size_t at, VertexAddress address, bool is_new) {
          scratch.replies[at] = address;
          if (is_new) scratch.created.push_back(address.id);
        });
    partition.endpoint.answer<uint32_t>(scratch.replies);
    if (!scratch.created.empty()) partition.endpoint.share(true);
  }

  // Two new neighbors vote for the same partition, by a hash.
  void vote(Partition& partition) {
    RoutingState& scratch = scratch_[partition];
    const std::vector<VertexAddress>& ends = scratch.slice.ends;
    scratch.homes.clear();
    scratch.arrivals.clear();
    for (uint32_t at = 0; at < ends.size(); ++at) {
      VertexAddress own = ends[at], other = ends[at ^ 1];
      if (own.id == kNoId || own.owner != kNoOwner) continue;
      Id lower = scratch.slice.ops[at / 2] == kInsertVertex ? own.id : std::min(own.id, other.id);
      int32_t choice = other.owner != kNoOwner ? other.owner : scramble(lower) % partitions_.count();
      scratch.arrivals.push_back(at);
      scratch.homes.push_back(static_cast<uint16_t>(home_of_id(own.id, partitions_.count())));
      partition.endpoint.send(scratch.homes.back(), Vote{own.id, choice});
    }
  }

  // Of the partitions with room, the one with the most of these sorted votes, and then the lightest. -1 if there is
  // none.
  static int most_voted(const Vote* first, const Vote* end, const Balance& balance, int64_t load) {
    int best = -1;
    std::pair<int64_t, int64_t> best_score{0, 0};
    for (const Vote* last = first; first < end; first = last) {
      while (last < end && last->partition == first->partition) ++last;
      std::pair<int64_t, int64_t> score{last - first, -balance.load(first->partition)};
      if (score > best_score && balance.has_room(first->partition, load))
        std::tie(best, best_score) = std::pair(first->partition, score);
    }
    return best;
  }

  // A new vertex joins the partition that holds most of its neighbors.
  void place_arrivals(Partition& partition) {
    Span<Vote> received = partition.endpoint.read<Vote>();
    if (received.empty()) return;
    std::vector<Vote> sorted(received.begin(), received.end());
    radix_sort(sorted, [](Vote vote) { return uint64_t(vote.vertex) << kPartitionBits | vote.partition; });
    Balance balance(loads_, partitions_.count());
    balance.expect(kVertexLoad * created(partition).size() + sorted.size());
    for (size_t first = 0, last = 0; first < sorted.size(); first = last) {
      while (last < sorted.size() && sorted[last].vertex == sorted[first].vertex) ++last;
      int64_t load = kVertexLoad + (last - first);
      int owner = most_voted(&sorted[first], &sorted[first] + (last - first), balance, load);
      if (owner < 0) owner = balance.lightest(partition.number);
      balance.place(owner, load);
      partition.directory.owner(sorted[first].vertex) = owner;
    }
    std::vector<int32_t> owners;
    for (Vote vote : received) owners.push_back(partition.directory.owner(vote.vertex));
    partition.endpoint.answer<Vote>(owners);
  }

  Partitions& partitions_;
  PerPartition<RoutingState> scratch_{partitions_};
  std::vector<int64_t> loads_;
  EventPieces run_;
};

}  // namespace chroma
