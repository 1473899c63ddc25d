// Checks the structures that spread their upkeep over later changes: each against a plain one, and that no single step
// does much of it. It runs the check that its argument names.
#include <map>
#include <random>
#include <set>
#include <string>

#include "gpu_worker/native/cpu/cpu_device.hpp"
#include "gpu_worker/native/pool/expiry.hpp"
#include "gpu_worker/native/require.hpp"

using namespace chroma;

namespace {

std::mt19937_64 draw(1);

// A key is its own hash, so the keys decide where the slots crowd.
struct CountedSlot {
  static inline size_t hashed = 0;

  uint64_t key;

  bool empty() const { return !key; }
  uint64_t hash(const KeyedHash&) const { return ++hashed, key; }
};

void check_hash_table() {
  HashTable<CountedSlot> table;
  std::vector<uint64_t> keys;
  auto probe = [&](uint64_t key) -> auto& { return table.probe(key, [&](auto slot) { return slot.key == key; }); };
  for (int step = 0; step < 300000; ++step) {
    CountedSlot::hashed = 0;
    if (keys.empty() || draw() % 8 < (step < 140000 ? 7u : 1u)) {
      // Some crowd the last slot, and run on past it.
      keys.push_back(draw() | (step % 500 ? 1 : ~uint64_t{0} << 40));
      require(probe(keys.back()).empty(), "a key is there before it came");
      table.fill(probe(keys.back()), {keys.back()});
    } else {
      std::swap(keys[draw() % keys.size()], keys.back());
      require(probe(keys.back()).key == keys.back(), "a key is lost");
      table.erase(probe(keys.back()));
      require(probe(keys.back()).empty(), "a key is there after it went");
      keys.pop_back();
    }
    require(CountedSlot::hashed < 1000 && table.size() == keys.size(), "one change moves many slots");
    if (step % (step < 5000 ? 37 : 7001)) continue;
    std::vector<uint64_t> visited, expected = keys;
    for (size_t shares = 1 + draw() % 300, share = 0; share < shares; ++share) {
      table.visit_share(share, shares, [&](CountedSlot slot) { visited.push_back(slot.key); });
    }
    radix_sort(visited);
    radix_sort(expected);
    require(visited == expected, "the shares do not hold each key once");
  }
  require(table.bytes() < 1 << 14, "an empty table stays large");
}

// Arcs come, are renewed and go, at times that are rounded to `tick`. Some come late, and once the clock jumps.
void check_expiry(Time tick, int batch_size) {
  HashTable<TimedArc> table;
  Expiry expiry;
  std::set<std::pair<Time, Key>> by_time;
  auto probe = [&](Key key) -> auto& {
    return table.probe(Arc{key}.hash(table.keyed()), [&](const Arc& arc) { return arc.key == key; });
  };
  const Time lifetime = 250 * batch_size;
  size_t bytes = 0, most_listed = 0, most_held = 0;
  for (Time batch = 0, now = 0; batch < 500; ++batch) {
    if (batch == 450) now += lifetime / 2;
    for (int at = 0; at < batch_size; ++at) {
      Time time = (++now - (draw() % 200 ? 0 : Time(draw() % lifetime))) / tick * tick;
      TimedArc arc{{2 + draw() % (4 * lifetime) * 2}, time};
      TimedArc& slot = probe(arc.key);
      if (!slot.empty() && slot.time >= time) continue;
      if (!slot.empty()) {
        by_time.erase({slot.time, arc.key});
        table.erase(slot);
      }
      if (draw() % 10 == 0) continue;
      by_time.insert({time, arc.key});
      table.fill(probe(arc.key), arc);
      expiry.note(arc);
    }
    for (Key key : expiry.take_due(table, now - lifetime)) {
      TimedArc& slot = probe(key);
      if (slot.empty() || slot.time > now - lifetime) continue;
      by_time.erase({slot.time, key});
      table.erase(slot);
    }
    require(by_time.empty() || by_time.begin()->first > now - lifetime, "an arc has outlived its time");
    if (batch < 450) most_listed = std::max(most_listed, std::max(expiry.bytes(), bytes) - bytes);
    bytes = expiry.bytes();
    most_held = std::max(most_held, table.size());
  }
  bool is_spread = most_listed / sizeof(TimedArc) < most_held / 20;
  require(is_spread || tick > 1 || batch_size < 100, "one batch sweeps the whole table");
}

// A device, and the same graph as a set.
struct MirroredDevice {
  CpuDevice device{Threads(2, 16)};
  std::set<std::pair<int32_t, int32_t>> edges;
  size_t vertices;
  std::vector<int32_t> src = {}, dst = {};
  std::vector<uint8_t> inserts = {};

  explicit MirroredDevice(size_t count) : vertices(count) {}

  void change(int32_t a, int32_t b, bool insert) {
    src.push_back(a), dst.push_back(b), inserts.push_back(insert);
    if (a != b) insert ? void(edges.insert(std::minmax(a, b))) : void(edges.erase(std::minmax(a, b)));
  }

  void apply() {
    device.load({src.data(), dst.data(), inserts.data(), src.size()}, vertices, false);
    device.update();
    src.clear(), dst.clear(), inserts.clear();
  }

  void check() {
    Graph graph = device.graph();
    size_t ends = 0;
    for (size_t id = 0; id < vertices; ++id) graph.neighbors(id).for_each([&](int32_t) { ++ends; });
    require(ends == 2 * edges.size() && size_t(device.edges()) == edges.size(), "the store has too many edges");
    for (auto [a, b] : edges) require(graph.has_edge(a, b) && graph.has_edge(b, a), "the store has lost an edge");
  }
};

// Two hubs gain and lose their leaves, with changes in the other direction among them.
void check_hubs() {
  constexpr int32_t kLeaves = 50000, kBatch = 100;
  MirroredDevice mirror(kLeaves + 2);
  int waits = 0, resizes = 0;
  for (bool insert : {true, false}) {
    for (int32_t first = 0; first < kLeaves; first += kBatch) {
      for (int32_t leaf = first; leaf < first + kBatch; ++leaf) {
        int32_t earlier = 2 + draw() % (leaf + 1);
        mirror.change(0, 2 + leaf, insert);
        mirror.change(2 + leaf, 1, insert);
        if (leaf % 8 == 0) mirror.change(draw() % 2, earlier, leaf % 64 ? insert : !insert);
      }
      int before = first || !insert ? mirror.device.graph().vertices[0].size_class : 0;
      mirror.apply();
      Vertex hub = mirror.device.graph().vertices[0];
      waits += !fits(hub.degree, hub.size_class) && hub.degree;
      if (hub.size_class == before || before < HubMoves::kSizeClass) continue;
      require(std::exchange(waits, 0) >= 4, "a hub's table is resized at once");
      ++resizes;
      mirror.check();
    }
    mirror.check();
  }
  require(resizes >= 5, "the hubs were too small");
  require(mirror.device.arena_slots() < 8 * kLeaves, "the hubs' old blocks were not given back");
}

// A graph thins out and fills again around a hub that never changes.
void check_compaction() {
  constexpr int32_t kVertices = 25000, kBatch = 100;
  MirroredDevice mirror(kVertices);
  std::vector<Item> edges;
  for (int32_t id = 1; id < kVertices; ++id) {
    if (id < 15000) mirror.change(0, id, true);
    for (int at = 0; at < 4; ++at) edges.push_back({id, int32_t(1 + draw() % (1 + draw() % (kVertices - 1)))});
  }
  std::shuffle(edges.begin(), edges.end(), draw);
  for (Item edge : edges) mirror.change(edge.vertex, edge.other, true);
  mirror.apply();
  size_t full = mirror.device.arena_slots(), least = full;
  int hub_moves = 0;
  for (bool insert : {false, true}) {
    for (size_t first = 0; first + kBatch < edges.size() / (insert ? 4 : 1); first += kBatch) {
      for (size_t at = first; at < first + kBatch; ++at) mirror.change(edges[at].vertex, edges[at].other, insert);
      std::vector<Vertex> before(mirror.device.graph().vertices, mirror.device.graph().vertices + kVertices);
      size_t slots = mirror.device.arena_slots();
      mirror.apply();
      const Vertex* after = mirror.device.graph().vertices;
      int moved = 0;
      for (int32_t id = 0; id < kVertices; ++id) moved += before[id].block != after[id].block;
      require(moved < 15 * kBatch, "one batch moves many blocks");
      hub_moves += before[0].block != after[0].block;
      if (mirror.device.arena_slots() < slots) mirror.check();
      least = std::min(least, mirror.device.arena_slots());
    }
  }
  mirror.check();
  require(hub_moves && least < full * 2 / 3, "the arena was not compacted");
}

}  // namespace

int main(int, char** arguments) {
  std::map<std::string, void (*)()> checks{
      {"hash_table", check_hash_table},
      {"expiry", [] { check_expiry(1, 500), check_expiry(5000, 100), check_expiry(1, 2); }},
      {"hubs", check_hubs},
      {"compaction", check_compaction},
  };
  checks.at(arguments[1])();
}
