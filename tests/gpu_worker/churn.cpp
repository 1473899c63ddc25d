// Drives the native core through seeded streams on four threads, for the sanitizers to watch: one device, the
// partitions, and the graph state. It prints the number of batches.
#include <cstdio>
#include <random>
#include <set>
#include <string>

#include "gpu_worker/native/cpu/cpu_device.hpp"
#include "gpu_worker/native/graph_state/graph_state.hpp"
#include "gpu_worker/native/partitions/coordinator.hpp"
#include "gpu_worker/native/validate.hpp"

using namespace chroma;

namespace {

int batches = 0;

// Builds a graph with hubs in ever larger batches, and tears it down again. Every change takes effect.
void build_and_tear_down(NativeEngine& engine, uint32_t vertices, int edges) {
  std::mt19937 random(vertices);
  std::set<std::pair<int32_t, int32_t>> seen;
  std::vector<int32_t> src, dst;
  for (int at = 0; at < edges; ++at) {
    int32_t a = random() % (1 + random() % vertices), b = random() % vertices;
    if (a == b || !seen.insert(std::minmax(a, b)).second) continue;
    src.push_back(a);
    dst.push_back(b);
  }
  for (uint8_t insert : {1, 0}) {
    std::vector<uint8_t> inserts(src.size(), insert);
    for (size_t start = 0, size = 0; start < src.size(); start += size, ++batches) {
      size = std::min<size_t>(size * 3 + 1, src.size() - start);
      ColoredBatches out;
      engine.apply({&src[start], &dst[start], inserts.data(), size}, out);
      validate(engine);
    }
  }
}

std::unique_ptr<Device> open_device() { return std::make_unique<CpuDevice>(Threads(4, 16)); }

// The first quarter of the vertices stand for a partition's ghosts, while the edges among the others come and go.
void search_around_read_only_vertices() {
  constexpr int32_t kVertices = 400, kReadOnly = 100;
  std::mt19937 random(1);
  NativeEngine engine(open_device(), {false, 0, 6, false});
  std::vector<int32_t> src(4000), dst(4000);
  std::vector<uint8_t> inserts(4000, 1);
  for (size_t at = 0; at < src.size(); ++at) src[at] = random() % kVertices, dst[at] = random() % kVertices;
  ColoredBatches first, later;
  engine.apply({src.data(), dst.data(), inserts.data(), src.size()}, first);
  for (int32_t id = 0; id < kReadOnly; ++id) engine.device().graph().vertices[id].read_only = 1;

  for (int32_t& id : src) id = kReadOnly + random() % (kVertices - kReadOnly);
  for (int32_t& id : dst) id = kReadOnly + random() % (kVertices - kReadOnly);
  for (uint8_t insert : {1, 0}) {
    inserts.assign(100, insert);
    for (size_t at = 0; at < src.size(); at += 100) engine.apply({&src[at], &dst[at], inserts.data(), 100}, later);
    validate(engine);
  }
  require(later.vertex.size() > 1000, "the searches had nothing to do");
  require(*std::min_element(later.vertex.begin(), later.vertex.end()) >= kReadOnly, "a read-only vertex was moved");
}

void churn_partitions(AlgorithmOptions algorithm, PartitionLayout layout) {
  RankWorker rank_worker(layout, algorithm, {}, Threads(4, 16));
  for (int number : rank_worker.numbers()) rank_worker.add(number, open_device);
  NativeEngine engine(std::make_unique<Coordinator>(rank_worker, INT64_MAX), algorithm);
  build_and_tear_down(engine, 700, 3000);
}

// Names of every length come and go. A second graph state follows by the records, and a third starts from a snapshot.
template <class Slot>
void churn_graph_state(bool directed) {
  std::mt19937 random(directed);
  GraphState<Slot> first(directed, 900), follower(directed, 900), restored(directed, 900);
  auto restore = [](GraphState<Slot>& graph_state, const GraphRecord& record) {
    const ArcRows& arcs = record.arcs;
    const char* text = reinterpret_cast<const char*>(record.names.text.data());
    graph_state.restore({record.ids.data(),
                         {record.names.offsets.data(), text, record.names.text.size()},
                         record.ids.size(),
                         arcs.src.data(),
                         arcs.dst.data(),
                         reinterpret_cast<const bool*>(arcs.present.data()),
                         arcs.time.data(),
                         arcs.src.size(),
                         record.event_time});
  };
  for (Time now = 0; now < 20'000; batches += 2) {
    std::vector<char> texts[2];  // without spare capacity, so that a read past the end is seen
    std::vector<int32_t> offsets[2] = {{0}, {0}};
    std::vector<int8_t> ops(1 + random() % 700);
    std::vector<Time> times;
    for (int8_t& op : ops) {
      op = random() % 50 == 0 ? kDeleteVertex : random() % 3 == 0 ? kDelete : kInsert;
      times.push_back(++now - random() % 1000);
      for (int end : {0, 1}) {
        uint32_t number = random() % (now < 10'000 ? 2000 : 40);
        std::string name = std::string(number % 60, 'x') + std::to_string(number);
        texts[end].insert(texts[end].end(), name.begin(), name.end());
        offsets[end].push_back(static_cast<int32_t>(texts[end].size()));
      }
    }
    for (std::vector<char>& text : texts) text.shrink_to_fit();
    auto column = [&](int end) {
      return StringsView<int32_t>{offsets[end].data(), texts[end].data(), texts[end].size()};
    };
    int64_t ends[] = {static_cast<int64_t>(ops.size() / 2), static_cast<int64_t>(ops.size())};
    AppliedColumns applied = first.apply({{column(0), column(1), ops.data(), times.data(), ops.size()}}, ends, 2);
    first.names(applied.changes.src.data(), applied.changes.src.size(), applied.ends.data(), 2,
                {&applied.removed_vertices});
    restore(follower, applied.record);
    require(first.edges() == follower.edges(), "the records give another graph");
  }
  restore(restored, first.snapshot());
  require(first.edges() == restored.edges() && !first.edges().empty(), "the snapshot gives another graph");
}

}  // namespace

int main() {
  AlgorithmOptions usual{false, 0, 3, true}, thorough{false, 0, 6, true}, paper{true, 2, 0, false};
  for (AlgorithmOptions algorithm : {usual, thorough, paper}) {
    for (uint32_t vertices : {30u, 110u, 1000u}) {
      NativeEngine engine(open_device(), algorithm);
      build_and_tear_down(engine, vertices, 8000);
    }
  }
  for (AlgorithmOptions algorithm : {usual, paper}) {
    for (int ghost_layers : {1, 2}) churn_partitions(algorithm, {5, ghost_layers, true});
  }
  search_around_read_only_vertices();
  for (bool directed : {false, true}) {
    churn_graph_state<Arc>(directed);
    churn_graph_state<TimedArc>(directed);
  }
  std::printf("%d\n", Threads::threads_started > 0 ? batches : 0);
}
