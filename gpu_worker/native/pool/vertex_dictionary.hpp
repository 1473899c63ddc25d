// The vertex dictionary: names to dense ids and back.
//
// A lookup reads a slot and then the vertex, which holds a short name inline and its owner beside it. The time goes to
// those two cache misses, so names pass through a tile at a time, and each step prefetches for the next.
#pragma once

#include <cstring>
#include <string_view>
#include <vector>

#include "../hash_table.hpp"
#include "../require.hpp"
#include "columns.hpp"
#include "free_ids.hpp"

namespace chroma {

constexpr size_t kInlineBytes = 24;

// A name as an event spells it, ready for lookup. It does not own its text.
struct HashedName {
  uint64_t words[3];  // the last part of up to kInlineBytes, padded with zeros: all of a short name
  std::string_view text;
  uint64_t hash;  // the top 32 bits, never all zero
};

// A vertex's name. Whoever holds one must `discard` it, since it lives in raw pages.
struct NamedVertex {
  union {
    uint64_t words[3];
    char* long_name;
  };
  uint32_t size;
  uint32_t owner;  // with partitions

  bool is_long() const { return size > kInlineBytes; }
  std::string_view name() const { return {is_long() ? long_name : reinterpret_cast<const char*>(words), size}; }

  bool has_name(const HashedName& other) const {
    if (is_long()) return name() == other.text;
    return !((size ^ other.text.size()) | (words[0] ^ other.words[0]) | (words[1] ^ other.words[1]) |
             (words[2] ^ other.words[2]));
  }

  void discard() {
    if (is_long()) delete[] long_name;
  }
};

// A name in a buffer, of which `readable` bytes from its start may be read. That lets a short one be loaded without a
// branch.
struct NameQuery {
  std::string_view text;
  size_t readable;
  bool creates;  // it gets an id if it has none
};

class VertexDictionary {
 public:
  ~VertexDictionary() {
    slots_.for_each([&](NameSlot slot) { vertices_[slot.id].discard(); });
  }

  size_t id_bound() const { return ids_.bound(); }
  size_t bytes() const { return slots_.bytes() + id_bound() * sizeof(NamedVertex); }
  bool has(Id id) const { return ids_.taken(id); }
  std::string_view name(Id id) const { return vertices_[id].name(); }
  uint32_t& owner(Id id) { return vertices_[id].owner; }
  void prefetch_vertex(Id id) const { prefetch(&vertices_[id]); }

  // Calls visit(i, id or kNoId, whether it is new) for query(0) to query(count - 1), in order. A new name takes the
  // lowest free id.
  template <class Query, class Visit>
  void look_up(size_t count, Query&& query, Visit&& visit) {
    HashedName names[kTile];
    bool creates[kTile];
    Id ids[kTile];
    for (size_t first = 0; first < count; first += kTile) {
      size_t size = std::min(count - first, kTile), longest = 0;
      for (size_t i = 0; i < size; ++i) {
        NameQuery asked = query(first + i);
        hash_name(names[i], asked.text, asked.readable);
        creates[i] = asked.creates;
        slots_.prefetch(names[i].hash);
        longest = std::max(longest, asked.text.size());
      }
      for (size_t i = 0; i < size; ++i) {
        if ((ids[i] = guess(names[i])) != kNoId) prefetch_vertex(ids[i]);
      }
      for (size_t i = 0; longest > kInlineBytes && i < size; ++i) {
        if (ids[i] != kNoId) prefetch(vertices_[ids[i]].name().data());
      }
      for (size_t i = 0; i < size; ++i) {
        bool is_new = false;
        if (ids[i] == kNoId || !vertices_[ids[i]].has_name(names[i])) {
          NameSlot& slot = probe(names[i]);
          is_new = slot.empty() && creates[i];
          ids[i] = is_new ? ids_.lowest() : slot.empty() ? kNoId : slot.id;
          if (is_new) assign(ids[i], names[i], slot);
        }
        visit(first + i, ids[i], is_new);
      }
    }
  }

  // Gives a stored vertex the id that it had.
  void restore(Id id, std::string_view text) {
    HashedName name;
    hash_name(name, text, text.size());
    NameSlot& slot = probe(name);
    require(slot.empty() && !has(id), "a vertex is there twice");
    ids_.cover(id);
    assign(id, name, slot);
  }

  // Frees the ids, which may repeat.
  void release(const std::vector<Id>& ids) {
    auto hash_of = [&](Id id) {
      HashedName name;
      hash_name(name, vertices_[id].name(), std::max<size_t>(vertices_[id].size, kInlineBytes));
      return name.hash;
    };
    for_each_prefetched(
        ids.size(), [&](size_t i) { prefetch_vertex(ids[i]); }, [&](size_t i) { slots_.prefetch(hash_of(ids[i])); },
        [&](size_t i) {
          Id id = ids[i];
          if (!has(id)) return;
          slots_.erase(slots_.probe(hash_of(id), [&](NameSlot slot) { return slot.id == id; }));
          vertices_[id].discard();
          vertices_[id].size = 0;
          ids_.give_back(id);
        });
    size_t bound = id_bound();
    ids_.trim();
    vertices_.discard(id_bound(), bound);
  }

  void append_names(const Id* ids, size_t count, Strings& names) const {
    size_t end = names.text.size();
    for_each_prefetched(
        count, [&](size_t i) { prefetch_vertex(ids[i]); },
        [&](size_t i) {
          const NamedVertex& vertex = vertices_[ids[i]];
          size_t room = end + vertex.size + kInlineBytes;
          if (room > names.text.size()) names.text.resize(room + std::min<size_t>(count - i, 4096) * 8);
          if (vertex.is_long()) {
            std::memcpy(&names.text[end], vertex.long_name, vertex.size);
          } else {
            std::memcpy(&names.text[end], vertex.words, kInlineBytes);  // a fixed size needs no call
          }
          names.offsets.push_back(end += vertex.size);
        });
    names.text.resize(end);
  }

 private:
  static constexpr size_t kTile = 512;

  struct NameSlot {
    uint32_t tag;
    Id id;

    bool empty() const { return !tag; }
    uint64_t hash(const KeyedHash&) const { return uint64_t{tag} << 32; }
  };

  static void load_padded(uint64_t (&words)[3], std::string_view text, size_t readable) {
    static constexpr uint64_t kOnesThenZeros[6] = {~uint64_t{0}, ~uint64_t{0}, ~uint64_t{0}, 0, 0, 0};
    if (readable < kInlineBytes) {
      std::memset(words, 0, kInlineBytes);
      text.copy(reinterpret_cast<char*>(words), text.size());
      return;
    }
    const char* masks = reinterpret_cast<const char*>(kOnesThenZeros) + kInlineBytes - text.size();
    for (size_t i = 0; i < 3; ++i) {
      uint64_t word, mask;
      std::memcpy(&word, text.data() + 8 * i, 8);
      std::memcpy(&mask, masks + 8 * i, 8);
      words[i] = word & mask;
    }
  }

  NameSlot& probe(const HashedName& name) const {
    return slots_.probe(
        name.hash, [&](NameSlot slot) { return slot.tag == name.hash >> 32 && vertices_[slot.id].has_name(name); });
  }

  void hash_name(HashedName& name, std::string_view text, size_t readable) const {
    name.text = text;
    uint64_t state = text.size();
    for (; text.size() > kInlineBytes; text.remove_prefix(kInlineBytes), readable -= kInlineBytes) {
      std::memcpy(name.words, text.data(), kInlineBytes);
      state = slots_.keyed().absorb(state, name.words);
    }
    load_padded(name.words, text, readable);
    name.hash = (slots_.keyed()(slots_.keyed().absorb(state, name.words)) >> 32 | 1) << 32;
  }

  // The id that the name most likely has, going by its hash alone.
  Id guess(const HashedName& name) const {
    const NameSlot& slot = slots_.probe(name.hash, [&](NameSlot slot) { return slot.tag == name.hash >> 32; });
    return slot.empty() ? kNoId : slot.id;
  }

  void assign(Id id, const HashedName& name, NameSlot& place) {
    vertices_.grow(ids_.bound());
    NamedVertex& vertex = vertices_[id];
    if (name.text.size() > kInlineBytes) {
      vertex.long_name = new char[name.text.size()];
      name.text.copy(vertex.long_name, name.text.size());
    } else {
      std::memcpy(vertex.words, name.words, kInlineBytes);
    }
    vertex.size = static_cast<uint32_t>(name.text.size());
    ids_.take(id);
    slots_.fill(place, {static_cast<uint32_t>(name.hash >> 32), id});
  }

  HashTable<NameSlot> slots_;
  Pages<NamedVertex> vertices_;
  FreeIds ids_;
};

}  // namespace chroma
