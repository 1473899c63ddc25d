// The check of what comes from a file or from another machine.
#pragma once

#include <stdexcept>

namespace chroma {

struct InvalidInput : std::invalid_argument {
  using invalid_argument::invalid_argument;
};

inline void require(bool condition, const char* complaint) {
  if (!condition) throw InvalidInput(complaint);
}

}  // namespace chroma
