// Drives the native core through seeded streams on four threads, for the sanitizers to watch: one device, the
// pools, and their snapshots. It prints the number of batches.
#include <cstdio>
#include <random>
#include <set>
#include <string>

#include "gpu_worker/native/cpu/cpu_device.hpp"
#include "gpu_worker/native/partitions/partitioned_pool.hpp"
#include "gpu_worker/native/pool/single_pool.hpp"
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
  for (int32_t id = 0; id < kReadOnly; ++id) engine.device().graph().vertices[id].ghost = kReadOnlyGhost;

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

std::unique_ptr<NativePool> open_pool(AlgorithmOptions algorithm, PartitionLayout layout, GraphKind kind,
                                      std::optional<Model> model) {
  if (model) return std::make_unique<SinglePool>(*model, algorithm, kind);
  if (layout.partitions == 1)
    return std::make_unique<SinglePool>(std::make_unique<NativeEngine>(open_device(), algorithm), kind);
  auto partitions =
      std::make_unique<Partitions>(layout, kind, Ranks{}, Threads(4, 16), [](int, int) { return open_device(); });
  return std::make_unique<PartitionedPool>(std::move(partitions), algorithm, INT64_MAX);
}

VerticesView view_of(const VertexRows& rows) {
  StringsView<int64_t> names{rows.names.offsets.data(), reinterpret_cast<const char*>(rows.names.text.data()),
                             rows.names.text.size()};
  return {rows.id.data(), rows.color.data(), rows.owner.data(), names, rows.id.size()};
}

// Each part of these small snapshots takes one read.
void copy_snapshot(NativePool& from, NativePool& to, int partitions) {
  to.restore_local_ids(from.read_local_ids(true));
  to.restore_vertices(view_of(from.read_vertices(true)), partitions);
  std::vector<Id> src, dst;
  std::vector<Time> times;
  for (bool restarts = true;; restarts = false) {
    std::vector<TimedArc> arcs = from.read_arcs(restarts);
    if (arcs.empty()) break;
    for (const TimedArc& arc : arcs)
      src.push_back(src_of(arc.key)), dst.push_back(dst_of(arc.key)), times.push_back(arc.time);
  }
  to.restore_arcs({src.data(), dst.data(), times.data(), src.size()});
  to.finish_restore(view_of(from.clique()), from.counters());
}

// Names of every length come and go, around hubs. A second pool starts from a snapshot, and must keep in step.
// With `declares`, vertices get constraints instead.
void churn_pool(AlgorithmOptions algorithm, PartitionLayout layout, GraphKind kind, bool declares = false,
                std::optional<Model> model = {}) {
  std::mt19937 random(layout.partitions);
  std::unique_ptr<NativePool> first = open_pool(algorithm, layout, kind, model), second;
  for (Time now = 0; now < 11000; ++batches) {
    std::vector<char> texts[2];  // without spare capacity, so that a read past the end is seen
    std::vector<int32_t> offsets[2] = {{0}, {0}};
    std::vector<int8_t> ops(1 + random() % 500);
    std::vector<Time> times;
    for (int8_t& op : ops) {
      op = random() % (now < 8000 ? 200 : 4) == 0 ? kDeleteVertex : random() % 4 == 0 ? kDelete : kInsert;
      if (declares && random() % 10 == 0) op = kInsertVertex;
      times.push_back(++now - random() % 1000);
      for (int end : {0, 1}) {
        uint32_t number = random() % (1 + random() % 700);
        std::string name = std::string(number % 60, 'x') + std::to_string(number);
        const char* constraints[] = {";", "2;", ";1", "0;0 3 4", ";1 2 90"};
        if (model == Model::kShared) name.insert(0, end ? "R:" : "L:");
        if (model == Model::kEdge && op == kInsertVertex) name += std::string(1, '\0') + "x1";
        if (op == kInsertVertex && end == 1) name = constraints[random() % 5];
        texts[end].insert(texts[end].end(), name.begin(), name.end());
        offsets[end].push_back(static_cast<int32_t>(texts[end].size()));
      }
    }
    for (std::vector<char>& text : texts) text.shrink_to_fit();
    auto column = [&](int end) {
      return StringsView<int32_t>{offsets[end].data(), texts[end].data(), texts[end].size()};
    };
    EventPieces events{{column(0), column(1), ops.data(), kind.timed ? times.data() : nullptr, ops.size()}};
    NamedColumns expected, got;
    first->apply(events, now - 3000, true, expected);
    if (second) {
      second->apply(events, now - 3000, true, got);
      require(got.names.text == expected.names.text && got.colored.new_color == expected.colored.new_color,
              "a restored pool differs");
    } else if (now > 4000 && !declares) {
      copy_snapshot(*first, *(second = open_pool(algorithm, layout, kind, model)), layout.partitions);
    }
  }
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
  search_around_read_only_vertices();
  for (GraphKind kind : {GraphKind{false, false}, {true, false}, {false, true}, {true, true}}) {
    churn_pool(usual, {1, 1, true}, kind);
    churn_pool(usual, {5, 1, true}, kind);
  }
  churn_pool({false, 0, 1, true, 0, false, 20000}, {1, 1, true}, {false, true});  // its rebuilds are spread
  churn_pool(usual, {3, 2, true}, {false, true});
  for (int32_t cap : {0, 5}) {
    for (int partitions : {1, 3})
      churn_pool({false, 0, 3, true, cap, true}, {partitions, 1, true}, {false, true}, true);
  }
#ifndef __SANITIZE_THREAD__  // a model has one thread
  for (Model model : {Model::kDistance2, Model::kShared, Model::kEdge}) {
    churn_pool({false, 0, 1, true}, {1, 1, true}, {false, true}, false, model);
    churn_pool({false, 0, 1, true, 8, true}, {1, 1, true}, {true, true}, true, model);
  }
#endif
  for (int ghost_layers : {1, 2}) churn_pool(paper, {4, ghost_layers, true}, {false, false});
  std::printf("%d\n", Threads::threads_started > 0 ? batches : 0);
}
