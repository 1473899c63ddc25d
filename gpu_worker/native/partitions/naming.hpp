// Gives rows their vertices' names, on the way from the owners through the directory to the gateway.
#pragma once

#include <vector>

#include "partitions.hpp"

namespace chroma {

// A row about a vertex. Its name, where it has one, goes on kExtra.
struct NamedRow {
  Id id;
  int32_t values[2];
  uint32_t name_size;
};

inline void send_to_home(Partitions& partitions, Partition& partition, Id id, int32_t first, int32_t second) {
  partition.endpoint.send(home_of_id(id, partitions.count()), NamedRow{id, {first, second}, 0});
}

// Passes the rows that have come on to the gateway, named and sorted by id, and returns them.
inline std::vector<NamedRow> name_rows(Partition& home) {
  Span<NamedRow> received = home.endpoint.read<NamedRow>();
  if (received.empty()) return {};
  std::vector<NamedRow> rows(received.begin(), received.end());
  radix_sort(rows, [](const NamedRow& row) { return row.id; });
  std::vector<Id> ids(rows.size());
  std::transform(rows.begin(), rows.end(), ids.begin(), [](const NamedRow& row) { return row.id; });
  Strings names = home.directory.names(std::move(ids));
  for (size_t at = 0; at < rows.size(); ++at)
    rows[at].name_size = static_cast<uint32_t>(names.offsets[at + 1] - names.offsets[at]);
  home.endpoint.outbox(home.endpoint.gateway()).append(rows.data(), rows.size());
  home.endpoint.outbox(home.endpoint.gateway(), kExtra).append(names.text.data(), names.text.size());
  return rows;
}

// Appends the rows in the gateway's inbox to their columns.
inline void read_named_rows(const Endpoint& gateway, std::vector<Id>& ids, std::vector<int32_t>& first,
                            std::vector<int32_t>& second, Strings& names) {
  for (const NamedRow& row : gateway.read<NamedRow>()) {
    ids.push_back(row.id);
    first.push_back(row.values[0]);
    second.push_back(row.values[1]);
    names.offsets.push_back(names.offsets.back() + row.name_size);
  }
  Span<uint8_t> text = gateway.read<uint8_t>(kExtra);
  names.text.insert(names.text.end(), text.begin(), text.end());
}

// The other way: sends each vertex to its home, with its color and its owner.
inline void send_named_rows(Partitions& partitions, const VerticesView& vertices) {
  for (size_t at = 0; at < vertices.size; ++at) {
    std::string_view name = vertices.names[at];
    int home = home_of_name(name, partitions.count());
    partitions.gateway().send(
        home, NamedRow{vertices.id[at], {vertices.color[at], vertices.owner[at]}, uint32_t(name.size())});
    partitions.gateway().outbox(home, kExtra).append(name.data(), name.size());
  }
}

// Calls visit(row, address, whether it is new) for each of those that have come to a home.
template <class Visit>
void look_up_named_rows(Partition& home, bool creates, Visit&& visit) {
  Span<NamedRow> rows = home.endpoint.read<NamedRow>();
  Span<char> text = home.endpoint.read<char>(kExtra);
  const char* next = text.begin();
  auto query = [&](size_t at) {
    const char* name = std::exchange(next, next + rows[at].name_size);
    return NameQuery{{name, rows[at].name_size}, size_t(text.end() - name), creates};
  };
  home.directory.look_up(rows.size(), query,
                         [&](size_t at, VertexAddress address, bool is_new) { visit(rows[at], address, is_new); });
}

}  // namespace chroma
