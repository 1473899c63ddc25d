// The search for a chain of moves that makes room for one vertex. It reads the graph, and changes nothing of it.
#pragma once

#include "indexed.hpp"
#include "lvcu.hpp"

namespace chroma {

constexpr int kMaxSearchDepth = 9;

struct ChainMove {
  int32_t vertex;
  int32_t color;
  uint32_t earlier;  // during the search: the move before this one in its bucket
};

// What the searches of one round may do.
struct SearchRules {
  int32_t limit;         // the colors below this are open
  int32_t depth;         // the most displacements in a row
  uint32_t pack_from;    // a searching vertex of this degree or more takes its lowest free color
  uint32_t must_place;   // the searching vertex needs an allowed color, and finding a free one costs it no budget
  const int32_t* waves;  // after a rebuild: a vertex may take the color of neighbors that were peeled off before it
};

// One depth-first search, by one team. A vertex without a free color takes the one that is cheapest to clear, and the
// neighbors that held it are placed again in the same way. Those on the path stay, so it never goes in circles.
// Without `kConstrained`, no vertex has constraints of its own; looking for them would take a tenth more time.
template <class Team, bool kConstrained>
class ChainSearch {
 public:
  CHROMA_INLINE ChainSearch(Team& team, const Graph& graph, const SearchRules& rules, const MissingRows& missing,
                            ChainMove* moves, uint16_t* buckets, uint32_t capacity, uint64_t* holders, uint32_t budget)
      : team_(team),
        graph_(graph),
        rules_(rules),
        missing_(missing),
        moves_(moves),
        buckets_(buckets),
        holders_(holders),
        capacity_(capacity),
        budget_(budget) {}

  CHROMA_INLINE uint32_t length() const { return length_; }
  CHROMA_INLINE uint32_t work() const { return work_; }
  CHROMA_INLINE bool is_exhausted() const { return is_exhausted_; }
  CHROMA_INLINE bool is_incomplete() const { return is_incomplete_; }

  // Shallow searches come first, because they move the fewest vertices. Taking `old_color` back spares a recoloring.
  CHROMA_INLINE bool place(int32_t vertex, int32_t old_color) {
    if (team_.leader()) moves_[0] = {vertex, kNoColor, kNoMove};
    // Only one that would otherwise overflow may move the held vertices.
    if constexpr (kConstrained) {
      ColorMask allowed = graph_.constraints.mask(vertex);
      moves_held_ = rules_.must_place && allowed.next(rules_.limit) >= allowed.limit;
    }
    for (int depth = rules_.depth ? 1 : 0; depth <= rules_.depth; ++depth) {
      was_cut_short_ = false;
      if (descend(depth, old_color)) {
        merge_repeated_moves();
        return true;
      }
      if (!was_cut_short_ || is_exhausted_ || is_incomplete_) break;
    }
    return false;
  }

 private:
  static constexpr int kBreadth = 3;  // the colors that it tries to clear at each step
  static constexpr uint32_t kMaxDisplaced = 48;
  // What a move costs beside the degree of the vertex. Ranking colors by moves alone, or by moves first, took a tenth
  // more colors: it prefers one hub, which has nowhere to go, to a dozen leaves, which go anywhere.
  static constexpr uint64_t kMoveCost = 12;
  static constexpr uint64_t kHeldCost = 1 << 10;
  static constexpr uint64_t kImmovable = kMaxDisplaced + 1;
  static constexpr uint32_t kNoMove = 0xFFFF;
  static constexpr uint64_t kNoOption = ~uint64_t{0};

  // A vertex that is clearing a color, and the moves of those that it has displaced.
  struct Frame {
    uint32_t move;
    uint32_t first, next, end;
    int32_t tried;
    int32_t options[kBreadth];
  };

  CHROMA_INLINE bool descend(int depth, int32_t old_color) {
    Frame frames[kMaxSearchDepth];
    length_ = 1;
    for (uint32_t level = 0, move = 0;;) {
      bool can_displace = level < static_cast<uint32_t>(depth);
      int32_t width = count_holders(move, frames, level, move == 0 && depth <= 1 && rules_.must_place);
      bool placed = width >= 0 && take_free_color(move, width);
      if (placed && move == 0 && rules_.must_place) work_ = 0;
      if (!placed && is_exhausted_) return false;
      if (!placed && width >= 0 && can_displace) {
        if (level == 0) reset_buckets();
        open_frame(frames[level++], move, move ? kNoColor : old_color);
      } else {
        was_cut_short_ |= !placed;
      }
      // Goes up until a frame has another vertex to place.
      for (;; --level) {
        if (level == 0) return placed;
        Frame& frame = frames[level - 1];
        if (placed ? ++frame.next < frame.end : try_next_option(frame)) break;
      }
      move = frames[level - 1].next;
    }
  }

  CHROMA_INLINE bool can_afford(uint32_t degree) const { return uint64_t{work_} + degree + 16 <= budget_; }

  // A holder's entry: the cost of moving it in the high half, and a count in the low.
  CHROMA_INLINE uint64_t weight(int32_t holder) const {
    const Vertex& vertex = graph_.vertices[holder];
    uint64_t cost = (vertex.degree < 1 << 24 ? vertex.degree : 1 << 24) + kMoveCost;
    if (kConstrained && graph_.constraints.is_constrained(holder)) {
      Tenure tenure = graph_.constraints.tenure(holder, vertex.color());
      if (tenure == Tenure::kPinned || (tenure == Tenure::kHeld && !moves_held_)) return kImmovable;
      if (tenure == Tenure::kHeld) cost += kHeldCost;
    }
    return cost << 32 | (vertex.ghost ? kImmovable : 1);
  }

  // Sums up the neighbors of a move's vertex by color, as the chain leaves them. Returns for how many colors it has, or
  // -1 if it could not.
  CHROMA_INLINE int32_t count_holders(uint32_t move, const Frame* path, uint32_t level, bool is_free_of_charge) {
    team_.sync();
    int32_t vertex = moves_[move].vertex;
    uint32_t degree = graph_.vertices[vertex].degree;
    is_exhausted_ |= !can_afford(degree);
    if (is_exhausted_ && !is_free_of_charge) return -1;
    if (missing_.includes(graph_, vertex, team_.leader())) {
      is_incomplete_ = true;
      return -1;
    }
    if (!is_exhausted_) work_ += degree + 16;

    ColorMask mask{nullptr, 0, rules_.limit};
    if constexpr (kConstrained) {
      int32_t color = move == 0 && rules_.must_place ? kNoColor : graph_.vertices[vertex].color();
      mask = graph_.constraints.mask_to_move(vertex, color, rules_.limit);
    }
    // Without a list there is a free color up to the degree, so a leaf need not go through a large palette.
    uint32_t width =
        !mask.list_size && (degree | 63) < static_cast<uint32_t>(mask.limit) ? (degree | 63) + 1 : rules_.limit;
    team_.share_out(width, [&](uint32_t color) { holders_[color] = 0; });
    if (mask.list_size) {
      team_.share_out(width, [&](uint32_t color) { holders_[color] = mask.has(color) ? 0 : kImmovable; });
    }
    team_.sync();
    auto add = [&](int32_t color, uint64_t amount) {
      if (static_cast<uint32_t>(color) < width) team_.add(holders_ + color, amount);
    };
    Block row = graph_.neighbors(vertex);
    if (const int32_t* waves = rules_.waves) {
      team_.scan(row, [&](int32_t neighbor) {
        add(graph_.vertices[neighbor].color(), uint64_t{waves[neighbor] >= waves[vertex]} << 32 | 1);
      });
    } else {
      team_.scan(row, [&](int32_t neighbor) {
        uint32_t last = level ? last_move(neighbor) : kNoMove;
        if (last == kNoMove) return add(graph_.vertices[neighbor].color(), weight(neighbor));
        bool is_on_path = false;
        for (uint32_t step = 0; step < level; ++step) is_on_path |= path[step].move == last;
        add(moves_[last].color, is_on_path ? kImmovable : weight(neighbor));
      });
    }
    team_.sync();
    return static_cast<int32_t>(width);
  }

  CHROMA_INLINE bool take_free_color(uint32_t move, int32_t width) {
    int32_t vertex = moves_[move].vertex;
    bool packs = move == 0 && graph_.vertices[vertex].degree >= rules_.pack_from;
    for (int32_t first = 0; first < width; first += 64) {
      uint64_t free = 0;
      team_.share_out(width - first < 64 ? width - first : 64,
                      [&](uint32_t at) { free |= uint64_t{static_cast<uint32_t>(holders_[first + at]) == 0} << at; });
      if (!(free = team_.merge(free))) continue;
      set_color(move,
                first + pick_color(free, (packs ? 0 : graph_.constraints.policy.spread(rules_.limit)) - first, vertex));
      return true;
    }
    if (!rules_.waves) return false;
    // The peeling guarantees a color whose holders all went before this vertex. It takes the one with the fewest.
    auto evictions = [&](int32_t color) { return holders_[color] >> 32 ? kNoOption : holders_[color] << 32 | color; };
    set_color(move, static_cast<int32_t>(lowest_key(0, evictions)));
    return true;
  }

  // The lowest key of a color, from `start` up.
  template <class Key>
  CHROMA_INLINE uint64_t lowest_key(uint64_t start, Key&& key_of) {
    uint64_t lowest = kNoOption;
    team_.share_out(rules_.limit, [&](uint32_t color) {
      uint64_t key = key_of(static_cast<int32_t>(color));
      lowest = key >= start && key < lowest ? key : lowest;
    });
    return team_.min(lowest);
  }

  // Finds the colors that are cheapest to clear.
  CHROMA_INLINE void open_frame(Frame& frame, uint32_t move, int32_t old_color) {
    frame.move = move;
    frame.first = length_;
    frame.tried = 0;
    uint32_t room = capacity_ - length_ < kMaxDisplaced ? capacity_ - length_ : kMaxDisplaced;
    auto cost = [&](int32_t color) {
      uint64_t holders = holders_[color], own_move = color == old_color ? 0 : kMoveCost;
      return static_cast<uint32_t>(holders) > room ? kNoOption : ((holders >> 32) + own_move) << 32 | color;
    };
    uint64_t key = 0;
    for (int32_t& option : frame.options) {
      if (key != kNoOption) key = lowest_key(key + 1, cost);
      option = static_cast<int32_t>(key);  // kNoColor, once there are no more
    }
  }

  // Takes back all that the frame's last option moved. Gives its vertex the next one, and displaces the holders.
  CHROMA_INLINE bool try_next_option(Frame& frame) {
    for (;;) {
      truncate(frame.next = frame.first);
      int32_t color = frame.tried < kBreadth ? frame.options[frame.tried++] : kNoColor;
      set_color(frame.move, color);
      if (color == kNoColor) return false;

      auto holds_it = [&](int32_t neighbor) {
        uint32_t last = last_move(neighbor);
        return (last == kNoMove ? graph_.vertices[neighbor].color() : moves_[last].color) == color;
      };
      uint64_t lacks_rows = 0;
      ChainMove* displaced = moves_ + frame.first;
      team_.sync();
      Block row = graph_.neighbors(moves_[frame.move].vertex);
      uint32_t count = team_.filter(row, holds_it, [&](uint32_t at, int32_t neighbor) {
        displaced[at] = {neighbor, kNoColor, kNoMove};
        lacks_rows |= can_afford(graph_.vertices[neighbor].degree) && missing_.includes(graph_, neighbor);
      });
      // Going on to the other options asks for more rows in one round trip.
      if (team_.merge(lacks_rows)) {
        is_incomplete_ = true;
        continue;
      }
      if (team_.leader()) sort_by_rank(displaced, count);
      extend(frame.end = frame.first + count);
      return true;
    }
  }

  CHROMA_INLINE uint32_t bucket_of(int32_t vertex) const { return vertex * kFibonacciHash >> 20 & (capacity_ - 1); }

  CHROMA_INLINE uint32_t last_move(int32_t vertex) const {
    uint32_t at = buckets_[bucket_of(vertex)];
    while (at != kNoMove && moves_[at].vertex != vertex) at = moves_[at].earlier;
    return at;
  }

  // Empties the table but for the first move. A search that finds a free color at once never needs it.
  CHROMA_INLINE void reset_buckets() {
    team_.share_out(capacity_ / 2, [&](uint32_t at) { buckets_[2 * at] = buckets_[2 * at + 1] = kNoMove; });
    team_.sync();
    length_ = 0;
    extend(1);
  }

  CHROMA_INLINE void extend(uint32_t length) {
    for (uint32_t at = length_; at < length && team_.leader(); ++at) {
      uint16_t& bucket = buckets_[bucket_of(moves_[at].vertex)];
      moves_[at].earlier = bucket;
      bucket = static_cast<uint16_t>(at);
    }
    length_ = length;
  }

  CHROMA_INLINE void truncate(uint32_t length) {
    team_.sync();
    for (uint32_t at = length_; at-- > length && team_.leader();) {
      buckets_[bucket_of(moves_[at].vertex)] = static_cast<uint16_t>(moves_[at].earlier);
    }
    length_ = length;
  }

  // Leaves only the last move of a vertex that was displaced more than once.
  CHROMA_INLINE void merge_repeated_moves() {
    if (length_ == 1) return;
    team_.sync();
    team_.share_out(length_, [&](uint32_t at) {
      if (last_move(moves_[at].vertex) != at) moves_[at].color = kNoColor;
    });
    team_.sync();
    uint32_t kept = 0;
    for (uint32_t at = 0; at < length_ && team_.leader(); ++at) {
      if (moves_[at].color != kNoColor) moves_[kept++] = moves_[at];
    }
    length_ = static_cast<uint32_t>(team_.merge(kept));
  }

  // The hardest goes first, so that a hopeless option is given up soon.
  CHROMA_INLINE void sort_by_rank(ChainMove* displaced, uint32_t count) const {
    for (uint32_t sorted = 1; sorted < count; ++sorted) {
      int32_t vertex = displaced[sorted].vertex;
      uint32_t at = sorted;
      for (; at && outranks(graph_, vertex, displaced[at - 1].vertex); --at) {
        displaced[at].vertex = displaced[at - 1].vertex;
      }
      displaced[at].vertex = vertex;
    }
  }

  CHROMA_INLINE void set_color(uint32_t move, int32_t color) {
    team_.sync();
    if (team_.leader()) moves_[move].color = color;
  }

  Team& team_;
  const Graph& graph_;
  const SearchRules& rules_;
  const MissingRows& missing_;
  ChainMove* moves_;
  uint16_t* buckets_;  // a hash table of the moves, by vertex, in which the last comes first
  uint64_t* holders_;
  uint32_t capacity_;
  uint32_t budget_;
  uint32_t length_ = 0;
  uint32_t work_ = 0;
  bool moves_held_ = false;
  bool was_cut_short_ = false;  // by its depth, so a deeper search could do better
  bool is_exhausted_ = false;
  bool is_incomplete_ = false;
};

}  // namespace chroma
