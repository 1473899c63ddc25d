// Reads, on one device, the colors that are free for some members of a class.
#pragma once

#include <vector>

#include "coloring.hpp"

namespace chroma {

inline std::vector<FreeWindow> sample_class(Backend& backend, HostColoring& coloring, ClassSample sample) {
  auto start = static_cast<int32_t>(uint64_t{scramble(sample.seed)} * backend.vertex_count() >> 32);
  std::vector<Item> members = coloring.find_members({{start, sample.color}, {0, sample.color}}, sample.groups).items;
  if (members.empty()) return {};
  keep_first_of_each(members);
  Executor& executor = backend.executor();
  PinnedArray<int32_t> vertices;
  PinnedArray<FreeWindow> found;
  std::transform(members.begin(), members.end(), vertices.fit_transfer(executor, members.size()),
                 [](Item member) { return member.vertex; });
  backend.run(members.size(),
              ReadFreeColors{vertices.data(), found.fit_transfer(executor, members.size()), sample.first});
  executor.wait();
  return {found.data(), found.data() + members.size()};
}

}  // namespace chroma
