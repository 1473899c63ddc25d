// Goes round the members of the high color classes, from the top one down, a few at a time.
#pragma once

#include <vector>

#include "coloring.hpp"
#include "graph_access.hpp"

namespace chroma {

class ClassWalk {
 public:
  // The next members of the classes from `lowest` to `palette` - 1, at most once around. The first comes last.
  std::vector<Turn> take(Backend& backend, HostColoring& coloring, int32_t lowest, int32_t palette, size_t groups,
                         Budget& budget) {
    if (next_.other < lowest || next_.other >= palette) next_ = {0, palette - 1};
    std::vector<Item> ranges{next_};
    for (int32_t color = next_.other; static_cast<int32_t>(ranges.size()) < palette - lowest;) {
      ranges.push_back({0, color = color > lowest ? color - 1 : palette - 1});
    }
    HostColoring::ClassMembers members = coloring.find_members(ranges, groups);
    budget.spend(members.groups * HostColoring::kGroup);

    std::vector<Turn> turns;
    std::vector<int32_t> vertices;
    for (auto member = members.items.rbegin(); member != members.items.rend(); ++member) {
      if (member->other == next_.other && member->vertex < next_.vertex) continue;
      turns.push_back({member->vertex, member->other, 0});
      vertices.push_back(member->vertex);
    }
    const VertexInfo* infos = backend.read_vertices(vertices);
    for (size_t at = 0; at < turns.size(); ++at) turns[at].degree = infos[at].degree;
    next_ = members.next.vertex == kNoVertex ? Item{0, next_.other} : members.next;
    return turns;
  }

  void resume_at(int32_t vertex, int32_t color) { next_ = {vertex, color}; }

  void archive(CounterArchive& archive) {
    archive.keep(next_.vertex);
    archive.keep(next_.other);
  }

 private:
  Item next_{0, 0};  // a vertex and a color
};

}  // namespace chroma
