// A partition's share of the directory, which says of each name what its id is and who owns it.
//
// A fixed hash of a name picks its home, the partition that keeps its entry, and its id tells the same. Ownership is
// thus free to follow the communities. This is the distributed directory of Zoltan.
#pragma once

#include <cstring>
#include <string_view>
#include <vector>

#include "../pool/vertex_dictionary.hpp"
#include "subgraph.hpp"

namespace chroma {

struct VertexAddress {
  Id id;  // kNoId for a name that is not there
  int32_t owner;
};

// Stored ids depend on it, so it never changes.
inline int home_of_name(std::string_view name, int partitions) {
  constexpr uint64_t kMultiplier = 0x9E3779B97F4A7C15;
  uint64_t hash = 0;
  for (; name.size() >= 8; name.remove_prefix(8)) {
    uint64_t word;
    std::memcpy(&word, name.data(), 8);
    hash = (hash ^ word) * kMultiplier;
    hash ^= hash >> 32;
  }
  uint64_t rest = 0;
  for (unsigned char byte : name) rest = rest << 8 | byte;
  hash = (hash ^ rest) * kMultiplier;
  hash = (hash ^ hash >> 32) * kMultiplier;
  return static_cast<int>((hash >> 32) * partitions >> 32);
}

inline int home_of_id(Id id, int partitions) { return static_cast<int>(static_cast<uint32_t>(id) % partitions); }

class Directory {
 public:
  Directory(int self, int partitions) : self_(self), partitions_(partitions) {}

  size_t bytes() const { return dictionary_.bytes(); }
  uint32_t& owner(Id id) { return dictionary_.owner(index_of(id)); }
  void prefetch_entry(Id id) const { dictionary_.prefetch_vertex(index_of(id)); }

  // Calls visit(i, address, whether it is new) for each query. A new vertex has no owner yet.
  template <class Query, class Visit>
  void look_up(size_t count, Query&& query, Visit&& visit) {
    dictionary_.look_up(count, query, [&](size_t at, Id index, bool is_new) {
      if (index == kNoId) return visit(at, VertexAddress{kNoId, kNoOwner}, false);
      int64_t id = int64_t{index} * partitions_ + self_;
      if (id >= INT32_MAX) throw std::length_error("more than 2^31 vertices at once");
      if (is_new) dictionary_.owner(index) = kNoOwner;
      visit(at, VertexAddress{static_cast<Id>(id), static_cast<int32_t>(dictionary_.owner(index))}, is_new);
    });
  }

  void restore(Id id, std::string_view name, int64_t largest_index) {
    require(id >= 0 && home_of_id(id, partitions_) == self_ && index_of(id) <= largest_index,
            "a vertex id is out of range");
    dictionary_.restore(index_of(id), name);
  }

  Strings names(std::vector<Id> ids) const {
    for (Id& id : ids) id = index_of(id);
    Strings names;
    dictionary_.append_names(ids.data(), ids.size(), names);
    return names;
  }

  void release(std::vector<Id> ids) {
    for (Id& id : ids) id = index_of(id);
    dictionary_.release(ids);
  }

 private:
  Id index_of(Id id) const { return static_cast<Id>(static_cast<uint32_t>(id) / partitions_); }

  int self_;
  int partitions_;
  VertexDictionary dictionary_;
};

}  // namespace chroma
