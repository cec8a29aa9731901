// What the harnesses share: the specification's words for a class, and the form of a contract.
#pragma once

#include "api/instance.h"
#include "proof.h"

// The checker runs an entry point once for each case, which is usually a class.
#define PROOF extern "C" void

namespace temper {

template <class Function>
void replace(const char* function, Function* stand_in) {
  proof_replace(function, reinterpret_cast<const void*>(stand_in));
}

// A reference is passed as a pointer.
template <class Result = void, class... Arguments>
Result body(Arguments... arguments) {
  return reinterpret_cast<Result (*)(Arguments...)>(proof_body())(arguments...);
}

template <class Result, class... Arguments>
Result call(const char* symbol, Arguments... arguments) {
  return reinterpret_cast<Result (*)(Arguments...)>(proof_function(symbol))(arguments...);
}

template <class Action>
void foresee(Action action) {
  proof_foresee([](void* closure) { (*static_cast<Action*>(closure))(); }, &action);
}

inline void holds(bool given, bool condition, const char* claim) {
  given ? proof_assume(condition) : proof_require(condition, claim);
}

// One text serves both the proof of a function, and every proof that calls it.
struct Contract {
  void needs(bool condition, const char* claim) const { holds(proving, condition, claim); }
  void gives(bool condition, const char* claim) const { holds(!proving, condition, claim); }

  bool proving = proof_is_subject();
};

using OneCache = Cache<Plan, Process>;
using OneState = State<Plan, Process>;
using OneThread = ProcessHeap::OneThread;

constexpr size_t kAllArenas = Plan::arenas + Plan::busy_arenas;
constexpr size_t kAddresses = size_t{1} << 56;
constexpr bool kHasCanary = Plan::canaries && Plan::exact_canaries;  // after a large block
constexpr size_t kCanaryBytes = Plan::canaries ? 8 : 0;
constexpr size_t kSegmentBytes = size_t{1} << Plan::segment_shift;

constexpr size_t capacity(const ClassPlan& c) { return c.size - kCanaryBytes; }

// The fewest pages that hold a large block, in bytes.
inline size_t pages_for(size_t size, size_t page) {
  const size_t needed = max<size_t>(size + (kHasCanary && !Plan::large_guards ? 8 : 0), 1);
  return (needed + page - 1) & ~(page - 1);
}

// A lock's contract. Its hooks take the lock's invariant as given, and show that it is restored.
// A thread that is excused has the whole heap to itself, during a fork; no caller's proof is of
// that.
inline struct {
  void (*on_acquire)(const void* mutex);
  void (*on_release)(const void* mutex);
  bool (*on_try)(const void* mutex);  // says whether the lock is free, and so is taken
  bool is_mine, is_excused, was_free;
} locking;

inline bool mutex_acquire(void* mutex) {
  const Contract contract;
  if (!contract.proving) return locking.on_acquire(mutex), true;
  const bool taken = body<bool>(mutex);
  contract.gives(taken == locking.is_mine && taken != locking.is_excused,
                 "a lock is held once it is acquired");
  return taken;
}

inline bool mutex_try_acquire(void* mutex) {
  const Contract contract;
  if (!contract.proving) return locking.on_try(mutex);
  const bool taken = body<bool>(mutex);
  contract.gives(taken == locking.is_mine && taken == locking.was_free,
                 "a try takes a lock just if it is free, and says so");
  return taken;
}

inline void mutex_release(void* mutex) {
  const Contract contract;
  if (!contract.proving) return locking.on_release(mutex);
  body(mutex);
  contract.gives(!locking.is_mine, "a release frees the lock");
}

inline void rely_on_locks(void (*on_acquire)(const void*), void (*on_release)(const void*)) {
  locking.on_acquire = on_acquire, locking.on_release = on_release;
  replace("Mutex::acquire", mutex_acquire), replace("Mutex::release", mutex_release);
}

inline void rely_on_tries(bool (*on_try)(const void*)) {
  locking.on_try = on_try, replace("Mutex::try_acquire", mutex_try_acquire);
}

inline void let_every_lock_be_free() {
  rely_on_locks([](const void*) {}, [](const void*) {});
}

// Only a plan that samples every block keeps the stacks of large ones.
inline void keep_no_large_stacks() {
  if (Plan::sample_interval == 1) replace("SamplePaths::record_large", +[] {});
}

inline bool any_bool(const char* name) { return proof_any(name, 1) != 0; }
inline size_t any_below(const char* name, size_t bound) { return proof_any(name, bound - 1); }
inline size_t any_bits(const char* name, size_t bits) { return any_below(name, 1UL << bits); }

// Any size for which this is the smallest class that fits. Past the last class: any that is left.
inline size_t any_size_of_class(size_t index) {
  if (index < Plan::class_count && Plan::classes[index].is_twin) index--;
  const size_t least = index == 0 ? 0 : capacity(Plan::classes[index - 1]) + 1;
  const size_t most = index < Plan::class_count ? capacity(Plan::classes[index]) : SIZE_MAX;
  const size_t size = least + proof_any("size above the class's least", most - least);
  proof_show("size", size);
  return size;
}

inline Kind any_kind(const char* name) { return static_cast<Kind>(1 + any_below(name, 3)); }

template <class T>
T& any_object(const char* name, size_t bytes = sizeof(T)) {
  return *static_cast<T*>(proof_object(name, bytes));
}

// A loop's variable that the compiler keeps in memory.
template <class T>
T& in_memory(const char* variable) {
  return *static_cast<T*>(as_pointer(proof_local(variable)));
}

// For a footprint: all objects that were made before this one.
inline void permit_all_before(const void* object) {
  proof_permit(nullptr, as_address(object), true);
}

// The proof of a contract by which any answer will do.
template <class Result, class... Arguments>
Result only_reads(Arguments... arguments) {
  proof_begin();
  const auto result = body<Result>(arguments...);
  proof_end(), proof_permit(nullptr, SIZE_MAX, false);
  return proof_footprint("it only reads"), result;
}

inline bool is_within(Range range, Range outer) {
  const size_t offset = range.start - outer.start;
  return offset <= outer.bytes && range.bytes <= outer.bytes - offset;
}

// Those bits of a bitmap's word whose index is below `end`.
inline uint64_t bits_below(size_t end, size_t word) {
  if (end / 64 != word) return end / 64 > word ? UINT64_MAX : 0;
  return (uint64_t{1} << end % 64) - 1;
}

inline uint8_t& byte_at(uintptr_t address) { return *static_cast<uint8_t*>(as_pointer(address)); }

inline bool operator==(const Slot& a, const Slot& b) {
  return a.address == b.address && a.cell == b.cell;
}

}  // namespace temper
