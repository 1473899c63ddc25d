// A stable sort by an integer key, in linear time.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace chroma {

// `key` gives an integer that is not negative. Bits that no key uses are skipped.
template <class T, class Key>
void radix_sort(std::vector<T>& items, Key key) {
  constexpr int kDigitBits = 11;
  if (items.size() < 2) return;
  if (items.size() < 512) {
    return std::stable_sort(items.begin(), items.end(), [&](const T& a, const T& b) { return key(a) < key(b); });
  }
  uint64_t used = 0;
  for (const T& item : items) used |= key(item);
  std::vector<T> sorted(items.size());
  for (int shift = 0; shift < 64 && used >> shift; shift += kDigitBits) {
    shift += __builtin_ctzll(used >> shift);
    auto digit = [&](const T& item) { return static_cast<uint64_t>(key(item)) >> shift & ((1 << kDigitBits) - 1); };
    std::array<size_t, (1 << kDigitBits) + 1> starts{};
    for (const T& item : items) ++starts[digit(item) + 1];
    for (size_t at = 1; at < starts.size(); ++at) starts[at] += starts[at - 1];
    for (const T& item : items) sorted[starts[digit(item)]++] = item;
    items.swap(sorted);
  }
}

template <class Integer>
void radix_sort(std::vector<Integer>& numbers) {
  radix_sort(numbers, [](Integer number) { return number; });
}

template <class Integer>
void sort_unique(std::vector<Integer>& numbers) {
  radix_sort(numbers);
  numbers.erase(std::unique(numbers.begin(), numbers.end()), numbers.end());
}

// Sorts by `vertex`, and keeps the first item of each.
template <class T>
void keep_first_of_each(std::vector<T>& items) {
  radix_sort(items, [](const T& item) { return item.vertex; });
  auto is_same = [](const T& a, const T& b) { return a.vertex == b.vertex; };
  items.erase(std::unique(items.begin(), items.end(), is_same), items.end());
}

}  // namespace chroma
