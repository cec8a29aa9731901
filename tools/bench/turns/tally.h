// Counts what the instrumented runtime does to memory. One thread runs at a time.
#pragma once

#include <cstddef>
#include <cstdint>

namespace bench {

// Threads are numbered from 1. Until the first call, and after one with 0, nothing is watched.
void now_running(uint16_t thread);

// The program's own use of a block, which moves its lines but is not counted.
void program_touches(const void* at, size_t size, bool is_write);

void start_counting();

// Prints "<locks> <atomic updates>", then "<code address> <shared writes>" for each place.
void print_counts();

}  // namespace bench
