// The wipe and the zero check, for a range of any length and with each width of vector.
#include "contracts.h"

namespace temper {
namespace {

enum Case : uint8_t { kCheck, kCheckOfZeros, kWipe };
Case the_case;

// Where the loop has come to: a granule, no further than the end.
Range done(bool given) {
  if (given) proof_set_local("at", the_bytes.start + 16 * any_bits("granules done", 52));
  const Range range = between(the_bytes.start, proof_local("at"));
  holds(given, range.bytes <= the_bytes.bytes && range.bytes % 16 == 0, "it stays in the range");
  return range;
}

void holds_of_what_was_seen(bool given, bool is_clear) {
  const Range range = done(given);
  holds(given, !is_clear || is_zero_where_watched(range), "each byte that it passed was seen");
  holds(given, is_clear || the_case != kCheckOfZeros, "zeros are not taken for anything else");
}

size_t vector_bytes;

void long_check(bool given) {
  const auto* seen = static_cast<const uint64_t*>(as_pointer(proof_local("seen")));
  uint64_t all = 0;
  for (size_t i = 0; i < vector_bytes / sizeof all; i++) all |= seen[i];
  holds_of_what_was_seen(given, all == 0);
}

template <class Width>
void widen() {
  vector_bytes = sizeof(typename Width::Vector);
  proof_require(vector_bytes == sizeof(Wide::Vector) ? Linux::has_wide_vectors()
                                                     : Linux::has_widest_vectors(),
                "vectors are no wider than the CPU's");
}

template <class Width>
bool check_with(Range range) {
  widen<Width>();
  const bool zero = body<bool>(range);
  return vector_bytes = sizeof(Narrow::Vector), zero;
}

template <class Width>
void wipe_with(Range range) {
  widen<Width>();
  body(range);
}

void clear_step(uintptr_t at) {
  const Contract contract;
  const Range step = {at, 8 * vector_bytes};
  needs_granules(contract, step);
  contract.proving ? body(at) : void(__builtin_memset(as_pointer(at), 0, step.bytes));
  contract.gives(is_zero_where_watched(step), "a step misses no byte");
}

template <class Width>
void one_step() {
  vector_bytes = sizeof(typename Width::Vector);
  the_bytes = {as_address(proof_region("the step", 8 * vector_bytes, 16)), 8 * vector_bytes};
  watched_address = the_bytes.start + any_below("byte", the_bytes.bytes);
  replace("LongBytes::clear_if_dirty", clear_step);
  proof_subject("LongBytes::clear_if_dirty");
  LongBytes<Width>::clear_if_dirty(the_bytes.start);
}

void short_check(bool given) {
  const auto* seen = static_cast<const uint64_t*>(as_pointer(proof_local("seen")));
  holds_of_what_was_seen(given, (seen[0] | seen[1]) == 0);
}

void long_wipe(bool given) {
  holds(given, is_zero_where_watched(done(given)), "each byte that it passed is zero");
}

}  // namespace

PROOF vector_step(size_t width) {
  width == 0 ? one_step<Narrow>() : width == 1 ? one_step<Wide>() : one_step<Widest>();
}

// The memory is just the range, so nothing else is touched.
PROOF vectors(size_t which) {
  the_case = static_cast<Case>(which / 3);
  Linux::has_wide_vectors_ = which % 3 != 0;
  Linux::has_widest_vectors_ = which % 3 == 2;
  const size_t bytes = 16 * any_bits("granules", 52);
  the_bytes = {as_address(proof_region("the range", bytes, 16)), bytes};
  watched_address = the_bytes.start + any_bits("byte", 56);

  rely_on_vectors();
  replace("is_zero_wide", check_with<Wide>);
  replace("is_zero_widest", check_with<Widest>);
  replace("wipe_wide", wipe_with<Wide>);
  replace("wipe_widest", wipe_with<Widest>);
  replace("LongBytes::clear_if_dirty", clear_step);
  vector_bytes = sizeof(Narrow::Vector);
  proof_loop("LongBytes::is_zero", 0, long_check);
  proof_loop("Linux::is_zero", 0, short_check);
  proof_loop("LongBytes::wipe", 0, long_wipe);
  if (the_case == kWipe) return proof_subject("Linux::wipe"), Linux::wipe(the_bytes);
  if (the_case == kCheckOfZeros) __builtin_memset(as_pointer(the_bytes.start), 0, bytes);
  proof_subject("Linux::is_zero");
  const bool zero = Linux::is_zero(the_bytes);
  proof_require(zero || the_case != kCheckOfZeros, "a range of zeros passes");
}

}  // namespace temper
