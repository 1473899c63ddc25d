// The vertices that an `insert_vertex` has declared, with their constraints, by their ids in the whole graph.
#pragma once

#include <algorithm>
#include <charconv>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "hash_table.hpp"
#include "kernels/constraints.hpp"
#include "radix_sort.hpp"
#include "require.hpp"

namespace chroma {

using ColorList = std::vector<int32_t>;  // rising; empty for any color

// An `insert_vertex` with its constraints, or a `delete_vertex`.
struct VertexEvent {
  int32_t number;  // in its batch
  int32_t vertex;
  int32_t owner;  // with partitions
  bool declares;
  int32_t start = kNoColor;
  ColorList allowed = {};

  // Reads `COLOR;ALLOWED`, as schemas/events.py describes it.
  void parse(std::string_view text) {
    size_t split = text.find(';');
    require(split != text.npos, kMalformed);
    if (split) start = parse_color(text.substr(0, split));
    for (text.remove_prefix(split + 1); !text.empty(); text.remove_prefix(std::min(split + 1, text.size()))) {
      split = std::min(text.find(' '), text.size());
      allowed.push_back(parse_color(text.substr(0, split)));
    }
    sort_unique(allowed);
  }

 private:
  static constexpr const char* kMalformed = "the constraints of an insert_vertex are malformed";

  static int32_t parse_color(std::string_view text) {
    int32_t color = kNoColor;
    const char* end = std::from_chars(text.data(), text.data() + text.size(), color).ptr;
    require(end == text.data() + text.size() && color >= 0 && color < kMaxGivenColors, kMalformed);
    return color;
  }
};

// A vertex whose declaration a batch has changed.
struct Redeclared {
  int32_t vertex;
  int32_t owner;
  bool starts_anew;  // it was deleted and declared again
};

struct DeclarationChanges {
  std::vector<Redeclared> vertices;  // each once, rising
  std::vector<int32_t> events;       // the numbers of those that were not ignored
};

class Declarations {
 public:
  struct Declaration {
    int32_t vertex_plus_one;
    int32_t start;
    const ColorList* allowed;

    bool empty() const { return !vertex_plus_one; }
    uint64_t hash(const KeyedHash& keyed) const { return keyed(vertex_plus_one); }
    bool is_constrained() const { return start != kNoColor || !allowed->empty(); }
  };

  bool empty() const { return slots_.size() == 0; }
  bool constrain_any() const { return constrained_ != 0; }
  size_t bytes() const { return empty() ? 0 : slots_.bytes(); }

  // Null for a vertex that is not declared. It lasts until the next change.
  const Declaration* find(int32_t vertex) const {
    const Declaration* slot = empty() ? nullptr : &probe(vertex);
    return slot && !slot->empty() ? slot : nullptr;
  }

  // The text that `VertexEvent::parse` reads, or none for a vertex that is not declared.
  std::string text_of(int32_t vertex) const {
    const Declaration* found = find(vertex);
    if (!found) return "";
    std::string text = found->start == kNoColor ? ";" : std::to_string(found->start) + ";";
    for (int32_t color : *found->allowed) text += (text.back() == ';' ? "" : " ") + std::to_string(color);
    return text;
  }

  DeclarationChanges apply(const std::vector<VertexEvent>& events) {
    DeclarationChanges changes;
    std::vector<int32_t> deleted;
    for (const VertexEvent& event : events) {
      if (!event.declares) deleted.push_back(event.vertex);
      if (!(event.declares ? declare(event) : forget(event.vertex))) continue;
      changes.events.push_back(event.number);
      changes.vertices.push_back({event.vertex, event.owner, false});
    }
    if (changes.vertices.empty()) return changes;
    keep_first_of_each(changes.vertices);
    sort_unique(deleted);
    for (Redeclared& changed : changes.vertices) {
      changed.starts_anew = find(changed.vertex) && std::binary_search(deleted.begin(), deleted.end(), changed.vertex);
    }
    return changes;
  }

 private:
  Declaration& probe(int32_t vertex) const {
    return slots_.probe(slots_.keyed()(vertex + 1),
                        [&](const Declaration& slot) { return slot.vertex_plus_one == vertex + 1; });
  }

  // The list is replaced, but a vertex keeps the first starting color that it was given.
  bool declare(const VertexEvent& event) {
    const Declaration* old = find(event.vertex);
    int32_t start = old && old->start != kNoColor ? old->start : event.start;
    if (old && old->start == start && *old->allowed == event.allowed) return false;
    forget(event.vertex);
    auto list = lists_.try_emplace(event.allowed, 0).first;
    ++list->second;
    Declaration declaration{event.vertex + 1, start, &list->first};
    constrained_ += declaration.is_constrained();
    slots_.fill(probe(event.vertex), declaration);
    return true;
  }

  bool forget(int32_t vertex) {
    const Declaration* old = find(vertex);
    if (!old) return false;
    constrained_ -= old->is_constrained();
    if (auto list = lists_.find(*old->allowed); --list->second == 0) lists_.erase(list);
    slots_.erase(probe(vertex));
    return true;
  }

  HashTable<Declaration> slots_;
  std::map<ColorList, int64_t> lists_;  // each once, with the number of vertices that have it
  int64_t constrained_ = 0;
};

// The events of a batch that count as not ignored, of two lists of their numbers.
inline int64_t count_effective(std::vector<int32_t> events, const std::vector<int32_t>& others) {
  events.insert(events.end(), others.begin(), others.end());
  sort_unique(events);
  return static_cast<int64_t>(events.size());
}

}  // namespace chroma
