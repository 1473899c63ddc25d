// NumPy arrays, as the bindings take and give them.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <vector>

namespace chroma {

template <class T>
using Column = nanobind::ndarray<const T, nanobind::ndim<1>, nanobind::c_contig, nanobind::device::cpu>;

// Turns a vector into a NumPy array, which takes over its memory.
template <class T, class Shown = T>
nanobind::ndarray<nanobind::numpy, Shown, nanobind::ndim<1>> to_numpy(std::vector<T>& values) {
  values.reserve(1);  // NumPy takes a null pointer as a request to allocate
  auto* owned = new std::vector<T>(std::move(values));
  nanobind::capsule owner(owned, [](void* vector) noexcept { delete static_cast<std::vector<T>*>(vector); });
  return {owned->data(), {owned->size()}, owner};
}

}  // namespace chroma
