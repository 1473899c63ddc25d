// What each `effort` buys. docs/coloring.md has the measured trade-off.
#pragma once

#include "budget.hpp"

namespace chroma {

struct Effort {
  int depth;  // the longest chain of vertices that one search displaces
  Allowance search;
  Allowance shrink;
  Allowance clique;
  int64_t rebuild_per_change;  // the work that each change earns towards the next rebuild; 0 for no rebuilds
  int32_t palette_per_gain;    // a rebuild must save one color or overflow, and one more for each this many
  int polish_passes;           // of iterated greedy, after DSATUR
  Allowance core_search;       // of the local search on the core, which never spends more than the savings in one batch
  int64_t first_load_search;   // what that may spend on a first load, after all that the efforts below have spent
  int64_t rebuild_savings = 0;  // the most work that is kept for a rebuild that is likely to succeed
};

constexpr int32_t kAnyGain = INT32_MAX;

constexpr Effort kEfforts[] = {
    {0, {0, 0}, {16, 1 << 16}, {8, 1 << 14}, 0, kAnyGain, 0, {0, 0}, 0},
    {2, {16, 1 << 14}, {16, 1 << 16}, {16, 1 << 16}, 2, 8, 0, {0, 0}, 0},
    {3, {24, 1 << 15}, {16, 1 << 16}, {32, 1 << 16}, 3, 12, 0, {0, 0}, 0},
    {4, {32, 1 << 16}, {16, 1 << 16}, {48, 1 << 17}, 4, 16, 0, {384, 1 << 19}, 1 << 19},
    {5, {64, 1 << 17}, {32, 1 << 17}, {96, 1 << 18}, 8, 24, 0, {384, 1 << 19}, 0},
    {6, {128, 1 << 18}, {96, 1 << 18}, {192, 1 << 19}, 16, 32, 2, {384, 1 << 20}, 1 << 19},
    {7, {512, 1 << 19}, {256, 1 << 19}, {256, 1 << 20}, 48, kAnyGain, 4, {512, 1 << 20}, 1 << 19},
    {8, {1024, 1 << 20}, {512, 1 << 20}, {512, 1 << 21}, 128, kAnyGain, 8, {768, 1 << 21}, 1 << 20},
    {9, {4096, 1 << 22}, {2048, 1 << 22}, {1024, 1 << 22}, 256, kAnyGain, 16, {1024, 1 << 22}, 1 << 21},
    {9, {4096, 1 << 22}, {2048, 1 << 22}, {1024, 1 << 23}, 256, kAnyGain, 16, {1 << 13, 1 << 25}, 1 << 30},
    {9, {4096, 1 << 22}, {2048, 1 << 22}, {1024, 1 << 24}, 256, kAnyGain, 16, {1 << 15, 1 << 27}, int64_t{7} << 30},
};

}  // namespace chroma
