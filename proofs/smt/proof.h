// How a harness speaks to the checker, which runs it on symbolic values along every path.
// The checker itself requires that every access stays inside a declared region, a stack slot or a
// global and is aligned, and that no undefined value is used.
#pragma once

#include <cstddef>
#include <cstdint>

extern "C" {
// Every value up to `most`. A counterexample lists it, and whatever is shown, by name.
[[clang::nomerge]] uint64_t proof_any(const char* name, uint64_t most = UINT64_MAX) noexcept;
[[clang::nomerge]] void proof_show(const char* name, uint64_t value) noexcept;

// Memory with any contents, at any non-null aligned address, apart from the other regions.
[[clang::nomerge]] void* proof_region(const char* name, size_t size, size_t alignment) noexcept;

// The same at an address of the checker's choosing, as stack slots and globals are.
[[clang::nomerge]] void* proof_object(const char* name, size_t size) noexcept;

// An arbitrary function, a different one for each `which`.
[[clang::nomerge]] uint64_t proof_ghost(unsigned which, uint64_t argument) noexcept;

void proof_assume(bool holds) noexcept;

// Assumes `holds(context, i)`, of memory as it is now, for every i below `count`.
[[clang::nomerge]] void proof_each(const void* array, size_t count, size_t stride,
                                   bool (*holds)(const void* context, size_t index),
                                   const void* context) noexcept;

[[clang::nomerge]] void proof_require(bool holds, const char* claim) noexcept;

// Some input must make `holds` true here, or the proof is refused as vacuous.
[[clang::nomerge]] void proof_possible(bool holds, const char* event) noexcept;

// Ends this path.
[[noreturn]] void proof_stop() noexcept;

// proof_footprint requires that each access to a region between proof_begin and proof_end lies in
// one range permitted since.
void proof_begin() noexcept;
void proof_end() noexcept;
[[clang::nomerge]] void proof_permit(const void* start, size_t size, bool writable) noexcept;
[[clang::nomerge]] void proof_footprint(const char* claim) noexcept;

// Undoes the stores to regions since proof_begin, so that a harness can foresee a choice.
void proof_rewind() noexcept;
}
