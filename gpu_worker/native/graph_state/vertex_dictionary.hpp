// The vertex dictionary: names to dense ids and back.
//
// A lookup reads a slot and then the vertex, which holds a short name inline and the degree beside it. So two cache
// misses serve all that an event needs of one end, and the caller can prefetch each.
#pragma once

#include <cstring>
#include <string_view>
#include <vector>

#include "../hash_table.hpp"
#include "free_ids.hpp"

namespace chroma {

constexpr size_t kInlineBytes = 24;

// A name as an event spells it, ready for lookup. It does not own its text.
struct HashedName {
  uint64_t words[3];  // the last part of up to kInlineBytes, padded with zeros: all of a short name
  std::string_view text;
  uint64_t hash;  // the top 32 bits, never all zero
};

// A vertex's name and degree. Whoever holds one must `discard` it, since it lives in raw pages.
struct NamedVertex {
  union {
    uint64_t words[3];
    char* long_name;
  };
  uint32_t size;
  uint32_t degree;  // in arcs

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

struct RemovedVertex {
  NamedVertex vertex;
  Id id;
  size_t batch;
};

// The vertices that went during one call, in order. Their ids may have other names by the time the pool answers.
struct RemovedVertices {
  RemovedVertices() = default;
  RemovedVertices(RemovedVertices&&) = default;
  ~RemovedVertices() {
    for (RemovedVertex& entry : entries) entry.vertex.discard();
  }

  std::vector<RemovedVertex> entries;
};

// The parts of an Arrow large_string column.
struct Strings {
  std::vector<int64_t> offsets{0};
  std::vector<uint8_t> text;
};

class VertexDictionary {
 public:
  ~VertexDictionary() {
    slots_.for_each([&](NameSlot slot) { vertices_[slot.id].discard(); });
  }

  size_t size() const { return slots_.size(); }
  size_t id_bound() const { return ids_.bound(); }
  bool has(Id id) const { return ids_.taken(id); }
  uint32_t& degree(Id id) { return vertices_[id].degree; }

  // Hashes a name. `readable` bytes from its start may be read, which lets a short one be loaded without a branch.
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

  void prefetch_slot(const HashedName& name) const { slots_.prefetch(name.hash); }
  void prefetch_vertex(Id id) const { prefetch(&vertices_[id]); }
  void prefetch_long_name(Id id) const { prefetch(vertices_[id].name().data()); }

  // The id that the name most likely has, going by its hash alone.
  Id guess(const HashedName& name) const {
    const NameSlot& slot = slots_.probe(name.hash, [&](NameSlot slot) { return slot.tag == name.hash >> 32; });
    return slot.empty() ? kNoId : slot.id;
  }

  bool has_name(Id id, const HashedName& name) const { return vertices_[id].has_name(name); }

  Id find(const HashedName& name) const {
    const NameSlot& slot = probe(name);
    return slot.empty() ? kNoId : slot.id;
  }

  Id add(const HashedName& name) {
    Id id = ids_.lowest();
    cover(id);
    assign(id, name);
    return id;
  }

  // Makes room for the id, whose degree may then be counted before it has a name.
  void cover(Id id) {
    ids_.cover(id);
    vertices_.grow(ids_.bound());
  }

  // Neither the id nor the name may be in use.
  void assign(Id id, const HashedName& name) {
    NameSlot& place = probe(name);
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

  // Frees the ids, which may repeat, and hands their names on to `removed_vertices`.
  void release(const std::vector<Id>& ids, size_t batch, RemovedVertices& removed_vertices) {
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
          removed_vertices.entries.push_back({vertices_[id], id, batch});
          vertices_[id].size = 0;
          ids_.give_back(id);
        });
  }

  // Undoes a removal for `append_names`, or does it again.
  void exchange(RemovedVertex& entry) { std::swap(vertices_[entry.id], entry.vertex); }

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
    return slots_.probe(name.hash,
                        [&](NameSlot slot) { return slot.tag == name.hash >> 32 && has_name(slot.id, name); });
  }

  HashTable<NameSlot> slots_;
  Pages<NamedVertex> vertices_;
  FreeIds ids_;
};

}  // namespace chroma
