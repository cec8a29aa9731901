// How a harness speaks to the checker, which runs it on symbolic values along every path.
// The checker itself requires that every access stays inside a declared region, a stack slot or a
// global and is aligned, and that no undefined value is used.
#pragma once

#include <cstddef>
#include <cstdint>

extern "C" {
// Every value up to `most`. A counterexample lists it, and whatever is shown, by name.
uint64_t proof_any(const char* name, uint64_t most = UINT64_MAX) noexcept;
void proof_show(const char* name, uint64_t value) noexcept;

// Memory with any contents, at any non-null aligned address, apart from the other regions.
void* proof_region(const char* name, size_t size, size_t alignment) noexcept;

// The same at an address of the checker's choosing, as stack slots and globals are.
void* proof_object(const char* name, size_t size) noexcept;

// An arbitrary function, a different one for each `which`.
uint64_t proof_ghost(unsigned which, uint64_t argument) noexcept;

void proof_assume(bool holds) noexcept;

// Assumes `holds(context, i)`, of memory as it is now, for every i below `count`.
void proof_each(const void* array, size_t count, size_t stride,
                bool (*holds)(const void* context, size_t index), const void* context) noexcept;

void proof_require(bool holds, const char* claim) noexcept;

// Some input must make `holds` true here, or the proof is refused as vacuous.
void proof_possible(bool holds, const char* event) noexcept;

// Ends this path.
[[noreturn]] void proof_stop() noexcept;

// proof_footprint requires that each access to a region between proof_begin and proof_end lies in
// one range permitted since.
void proof_begin() noexcept;
void proof_end() noexcept;
void proof_permit(const void* start, size_t size, bool writable) noexcept;
void proof_footprint(const char* claim) noexcept;

// Runs the action, and then undoes its stores to regions, so that a harness can foresee a choice.
void proof_foresee(void (*action)(void* context), void* context) noexcept;

// Gives all of an object any contents.
void proof_forget(const void* object) noexcept;

// From here on nothing may write to the object; or nothing may touch it, or give it up again.
void proof_freeze(const void* object) noexcept;
void proof_give_up(const void* object) noexcept;

// The library's function with that symbol.
void* proof_function(const char* symbol) noexcept;

// Gives every call of a function to a stand-in, which takes `this` first and may leave off the last
// parameters. The name is as "Cache::try_put", and covers every copy and overload. To a stand-in,
// proof_body() is the function. A call for which it does not run that is one that the proof relies
// on, and needs a proof of the same stand-in, or an entry in proofs/assumed.toml; unless all that
// the stand-in does is to require false, which shows that there is no such call.
void proof_replace(const char* function, const void* stand_in) noexcept;
void* proof_body() noexcept;

// The next call of that function is the one whose stand-in is being proved.
void proof_subject(const char* function) noexcept;
bool proof_is_subject() noexcept;

// Cuts a function's loop, counted from 0 in the order of the source. The invariant is to be shown,
// or else is `given`. It may read the function's variables, of which one in memory gives its
// address. When it is given, it may also choose the value of one that the loop changes.
void proof_loop(const char* function, unsigned loop, void (*invariant)(bool given)) noexcept;
uint64_t proof_local(const char* variable) noexcept;
void proof_set_local(const char* variable, uint64_t value) noexcept;

// Is called before each atomic step, and again when it is done. Null ends that.
void proof_on_atomic(void (*hook)(const void* address, int order, bool done)) noexcept;
}
