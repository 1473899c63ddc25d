// Numbers a partition's vertices from 0, so that its memory follows what it holds and not the whole graph.
#pragma once

#include <vector>

#include "../hash_table.hpp"

namespace chroma {

class LocalIds {
 public:
  static constexpr int32_t kAbsent = -1;

  // Local ids are below this.
  size_t count() const { return slots_.size() + free_.size(); }
  size_t unused() const { return free_.size(); }
  size_t bytes() const { return slots_.bytes() + free_.size() * sizeof(int32_t); }

  void prefetch(int32_t id) const { slots_.prefetch(slots_.keyed()(id)); }
  int32_t find(int32_t id) const { return probe(id).local_plus_one - 1; }

  // `id` must be absent.
  int32_t add(int32_t id) {
    int32_t local = free_.empty() ? static_cast<int32_t>(count()) : free_.back();
    if (!free_.empty()) free_.pop_back();
    slots_.fill(probe(id), {id, local + 1});
    return local;
  }

  // `id` must be there.
  void remove(int32_t id) {
    free_.push_back(find(id));
    slots_.erase(probe(id));
  }

 private:
  struct IdSlot {
    int32_t id;
    int32_t local_plus_one;

    bool empty() const { return !local_plus_one; }
    uint64_t hash(const KeyedHash& keyed) const { return keyed(id); }
  };

  IdSlot& probe(int32_t id) const {
    return slots_.probe(slots_.keyed()(id), [&](IdSlot slot) { return slot.id == id; });
  }

  HashTable<IdSlot> slots_;
  std::vector<int32_t> free_;
};

}  // namespace chroma
