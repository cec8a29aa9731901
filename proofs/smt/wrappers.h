// A wrapper between a program and the C library, with whatever the heap knows of two pointers.
#pragma once

#define TEMPER_CHECKED_COPIES 1
#include "api/copies/names.h"
#include "contracts.h"

namespace temper {

using copies::Name;

// What the heap knows of the two pointers of a call.
struct Side {
  explicit Side(const char* name) : pointer(proof_any(name) >> 8) {
    found.what = static_cast<Located::What>(any_below("what is there", Located::kGuard + 1));
    found.start = any_bits("its start", 56);
    found.usable = any_bits("its usable bytes", 56);
    proof_assume(found.what != Located::kLive || found.start <= pointer);
  }

  [[nodiscard]] size_t room() const {
    if (found.what == Located::kForeign) return SIZE_MAX;
    return found.what == Located::kLive ? excess(found.start + found.usable, pointer) : 0;
  }

  uintptr_t pointer;
  Located found;
};

inline const Side *to, *from;
// The bytes that the call, as the program made it, writes or depends on.
inline size_t written, read, read_of_target;
inline uintptr_t arguments[7], answer;
inline size_t calls;
inline Name wrapped;

inline const Side& side_of(uintptr_t pointer) {
  proof_require(pointer == to->pointer || pointer == from->pointer, "its own pointers are checked");
  return pointer == to->pointer ? *to : *from;
}

inline bool may_write() { return !Plan::checked_writes || written <= to->room(); }
inline bool may_read() {
  return !Plan::checked_reads || (read <= from->room() && read_of_target <= to->room());
}

template <class... Arguments>
struct Next {
  template <class Result>
  static Result call(Arguments... given) {
    size_t at = 0;
    proof_require((... && (static_cast<Arguments>(arguments[at++]) == given)),
                  "the call is passed on as it came");
    proof_require(may_write() && may_read(), "no call that leaves its blocks is passed on");
    calls++;
    return static_cast<Result>(answer);
  }
};

inline void* next;

template <class Result, class... Arguments>
void require_wrapper(Name name, size_t writes, size_t reads, Arguments... given) {
  wrapped = name, written = writes, read = reads;
  size_t at = 0;
  ((arguments[at++] = static_cast<uintptr_t>(given)), ...);
  next = reinterpret_cast<void*>(&Next<Arguments...>::template call<Result>);
  void* const wrapper = proof_function(copies::kNames[copies::index_of(name)].text);
  if constexpr (std::is_void_v<Result>) {
    reinterpret_cast<void (*)(Arguments...)>(wrapper)(given...);
  } else {
    const Result result = reinterpret_cast<Result (*)(Arguments...)>(wrapper)(given...);
    proof_require(result == static_cast<Result>(answer), "its result is passed back");
  }
  proof_require(calls == 1, "it is passed on once");
}

// For a stand-in of known_definition(), which runs as it is once the definitions have been found.
inline void* defined_as(Name name, void* function) {
  copies::definitions.thawed().next[copies::index_of(name)].store<kRelaxed>(function);
  return body<void*>(name);
}

inline void* own_definition(Name name) {
  proof_require(name == wrapped, "the function of its own name is called");
  return defined_as(name, next);
}

inline void stand_in_for_the_heap() {
  replace("Heap::locate", +[](void*, uintptr_t pointer) { return side_of(pointer).found; });
  replace(
      "Heap::known_room", +[](void*, uintptr_t pointer) {
        return min(proof_any("known room"), side_of(pointer).room());
      });
  replace("copies::shift_short", +[] { return false; });
  replace(
      "Process::report", +[] {
        proof_require(!may_write() || !may_read(), "no sound call is refused");
        proof_stop();
      });
}

}  // namespace temper
