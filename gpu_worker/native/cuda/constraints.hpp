// The device's copy of the constraint table. Only what has changed crosses the bus.
#pragma once

#include "../backend.hpp"

namespace chroma::gpu {

class DeviceConstraints {
 public:
  Constraints view(const ColorPolicy& policy) const {
    return {places_.data(), reinterpret_cast<const int32_t*>(words_.data()), count_, policy};
  }

  void update(Backend& backend) {
    ConstraintTable& table = backend.constraints();
    auto [vertices, first_word] = table.take_edits();
    if (vertices.empty()) return;
    Executor& executor = backend.executor();
    places_.grow(executor, table.places().size());
    words_.grow(executor, table.words().size());
    count_ = static_cast<uint32_t>(table.places().size());

    sort_unique(vertices);
    std::vector<Item> places;
    for (int32_t vertex : vertices) places.push_back({vertex, static_cast<int32_t>(table.places()[vertex])});
    backend.run(places.size(), SetWords{sent_places_.put(executor, places.data(), places.size()), places_.data()});
    if (size_t count = table.words().size() - first_word) {
      const auto* words = reinterpret_cast<const uint32_t*>(table.words().data()) + first_word;
      backend.run(count, CopyWords{sent_words_.put(executor, words, count), words_.data() + first_word});
    }
  }

 private:
  DeviceArray<uint32_t> places_;
  DeviceArray<uint32_t> words_;
  uint32_t count_ = 0;
  UploadBuffer<Item> sent_places_;
  UploadBuffer<uint32_t> sent_words_;
};

}  // namespace chroma::gpu
