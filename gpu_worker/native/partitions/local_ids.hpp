// Numbers a partition's vertices from 0, so that its memory follows what it holds and not the whole graph.
#pragma once

#include <algorithm>

#include "../hash_table.hpp"
#include "../pool/free_ids.hpp"

namespace chroma {

class LocalIds {
 public:
  // Local ids are below this.
  size_t count() const { return count_; }
  size_t used() const { return slots_.size(); }
  size_t bytes() const { return slots_.bytes(); }

  CHROMA_INLINE void prefetch(Id id) const { slots_.prefetch(slots_.keyed()(id)); }
  // The local id, or kNoId.
  CHROMA_INLINE int32_t find(Id id) const { return probe(id).local_plus_one - 1; }

  // Gives an id that is absent the lowest free local id.
  int32_t add(Id id) { return assign(id, free_.lowest()); }

  // Appends a local id, as a snapshot lists them. It stays free if `id` is kNoId.
  void append(Id id) {
    free_.cover(count_++);
    if (id != kNoId) assign(id, static_cast<int32_t>(count_ - 1));
  }

  // `id` must be there.
  void remove(Id id) {
    IdSlot& slot = probe(id);
    free_.give_back(slot.local_plus_one - 1);
    slots_.erase(slot);
  }

 private:
  struct IdSlot {
    Id id;
    int32_t local_plus_one;

    bool empty() const { return !local_plus_one; }
    uint64_t hash(const KeyedHash& keyed) const { return keyed(id); }
  };

  int32_t assign(Id id, int32_t local) {
    free_.take(local);
    count_ = std::max<size_t>(count_, local + size_t{1});
    slots_.fill(probe(id), {id, local + 1});
    return local;
  }

  CHROMA_INLINE IdSlot& probe(Id id) const {
    return slots_.probe(slots_.keyed()(id), [&](IdSlot slot) { return slot.id == id; });
  }

  HashTable<IdSlot> slots_;
  FreeIds free_;
  size_t count_ = 0;
};

}  // namespace chroma
