// The configuration of the library under test, as the library itself reports it. Reading it at run
// time lets one executable test every preset.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

namespace suite {

constexpr size_t KiB = 1024;
constexpr size_t MiB = KiB * KiB;
constexpr size_t GiB = KiB * MiB;

// Keys are dotted, as in "hardening.canaries". Sizes come back in bytes.
bool enabled(const char* key);
size_t number(const char* key);
std::string choice(const char* key);

const std::vector<size_t>& slot_sizes();
size_t canary_bytes();
bool aborts_on_misuse();

// The slot that serves a request, or 0 if a large block does.
size_t slot_for(size_t request);

// Whether the request's class is dealt out in lanes. False may be wrong, for an unusual plan.
bool surely_has_lanes(size_t request);

// How a report names the home of a request: "48-byte class" or "large block".
std::string home_of(size_t request);

// The most that fits a slot.
inline size_t capacity_of(size_t slot) { return slot - canary_bytes(); }

// Requests spread over the classes, requests above them all, and both together.
std::vector<size_t> small_requests();
std::vector<size_t> large_requests();
std::vector<size_t> all_requests();

}  // namespace suite
