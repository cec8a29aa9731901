// new in a program that has a new-handler, or that replaces malloc or some of the operators.
#include <new>

#include "api/libc_names.h"
#include "process.h"

namespace temper {
namespace {

constexpr const char* kReplaceable[] = {"malloc",
                                        "free",
                                        "_Znwm",
                                        "_Znam",
                                        "_ZnwmSt11align_val_t",
                                        "_ZnamSt11align_val_t",
                                        "_ZdlPv",
                                        "_ZdaPv",
                                        "_ZdlPvSt11align_val_t",
                                        "_ZdaPvSt11align_val_t"};

enum Route : uint8_t { kUnknown, kDirect, kForward };
uint8_t& route() { return *static_cast<uint8_t*>(proof_function("_ZN12_GLOBAL__N_15routeE")); }

size_t size, alignment;  // 0 for the forms that have none
bool is_array, is_direct, is_nothrow;

// Since the new-handler last ran.
size_t tries;
uintptr_t last_answer;
bool has_handler, was_asked, was_forwarded;

uintptr_t answer() { return tries++, last_answer = proof_any("the answer"); }

bool cannot_be_asked() {
  const bool overflows =
      !is_direct && alignment != 0 && max<size_t>(size, 1) > SIZE_MAX - alignment;
  return (alignment & (alignment - 1)) != 0 || overflows;
}

bool has_failed() { return last_answer == 0 && (tries != 0 || cannot_be_asked()); }

uintptr_t from_heap(void*, void* thread, size_t bytes, size_t aligned_to, Kind kind) {
  proof_require(is_direct && last_answer == 0 && thread == &this_thread && bytes == size &&
                    aligned_to == max<size_t>(alignment, 1) &&
                    kind == (is_array ? Kind::kNewArray : Kind::kNew),
                "the heap is asked for the block, unless the program has replaced something");
  return answer();
}

uintptr_t from_malloc(size_t bytes) {
  proof_require(alignment == 0 && bytes == max<size_t>(size, 1), "malloc is asked for the block");
  return answer();
}

uintptr_t from_aligned_alloc(size_t aligned_to, size_t bytes) {
  const size_t least = max<size_t>(size, 1);
  proof_require(aligned_to == alignment && (bytes & (alignment - 1)) == 0 && bytes >= least &&
                    bytes - least < alignment,
                "aligned_alloc is asked for the least multiple of the alignment that fits");
  return answer();
}

uintptr_t forwarded(size_t bytes, size_t aligned_to) {
  proof_require(bytes == size && aligned_to == alignment, "the call is passed on as it came");
  return was_forwarded = true, answer();
}

template <class Function>
void* definition(Function* function) {
  return reinterpret_cast<void*>(function);
}

void* as_the_program_has_it(void* function) {
  proof_require(!is_direct && !is_nothrow, "only a throwing form calls on the program's");
  if (function == proof_function(is_array ? "_Znwm" : "malloc")) {
    return is_array ? definition(+[](size_t bytes) { return forwarded(bytes, 0); })
                    : definition(from_malloc);
  }
  proof_require(function == proof_function(is_array ? "_ZnwmSt11align_val_t" : "aligned_alloc"),
                "it falls back on the function that the standard names");
  return is_array ? definition(forwarded) : definition(from_aligned_alloc);
}

void run_handler() {
  proof_require(has_failed(), "the new-handler runs only when memory is out");
  tries = 0, was_asked = false;
}

void* call_new() {
  const std::nothrow_t tag;
  const std::align_val_t given{alignment};
  if (is_nothrow && alignment != 0) {
    return is_array ? operator new[](size, given, tag) : operator new(size, given, tag);
  }
  if (alignment != 0) return is_array ? operator new[](size, given) : operator new(size, given);
  if (is_nothrow) return is_array ? operator new[](size, tag) : operator new(size, tag);
  return is_array ? operator new[](size) : operator new(size);
}

uintptr_t caught(size_t bytes, size_t aligned_to, bool array) {
  proof_require(is_nothrow && array == is_array, "a nothrow form calls its own throwing one");
  proof_require(!is_direct || (has_failed() && was_asked && has_handler),
                "that is needed only for a new-handler, or the program's own operators");
  return forwarded(bytes, aligned_to);
}

}  // namespace

// The case's bits say whether the form is for an array, aligned, and nothrow.
PROOF cxx_new(size_t which) {
  any_process(true);
  is_array = (which & 1) != 0, is_nothrow = (which & 4) != 0, size = proof_any("size");
  if ((which & 2) != 0) alignment = proof_any("alignment"), proof_assume(alignment != 0);
  is_direct = any_bool("nothing is replaced"), route() = is_direct ? kDirect : kForward;
  replace("find_route", +[] { return proof_require(false, "the route is found once"), false; });
  replace("Heap::allocate_aligned", from_heap);
  replace(
      "Heap::allocate", +[](void* self, void* thread, size_t bytes, Kind kind) {
        return from_heap(self, thread, bytes, 1, kind);
      });
  replace("as_linked", as_the_program_has_it);
  replace(
      "_ZSt15get_new_handlerv", +[] {
        was_asked = true, has_handler = any_bool("there is a new-handler");
        return has_handler ? run_handler : nullptr;
      });
  replace(
      "_ZSt17__throw_bad_allocv", +[] {
        proof_require(has_failed() && was_asked && !has_handler && !is_nothrow,
                      "new throws only when memory is out, and there is no new-handler");
        proof_possible(true, "it throws"), proof_stop();
      });
  (which & 2) != 0
      ? replace(
            "try_new",
            +[](void*, bool array, size_t bytes, size_t to) { return caught(bytes, to, array); })
      : replace(
            "try_new", +[](void*, bool array, size_t bytes) { return caught(bytes, 0, array); });
  proof_loop("new_slow", 0, [](bool given) {
    holds(given, last_answer == 0 && !was_asked && !was_forwarded, "each turn has its handler run");
    if (given) tries = 0;
  });
  const uintptr_t block = as_address(call_new());
  proof_require(block == last_answer, "new gives the last answer");
  proof_require(
      block != 0 || was_forwarded || (is_nothrow && has_failed() && was_asked && !has_handler),
      "only a nothrow form gives null, when memory is out and there is no new-handler");
  proof_require(was_forwarded || is_direct || !(is_nothrow || is_array),
                "a form that the program may have replaced is not passed by");
}

// Whichever of the ten functions the program has replaced.
PROOF cxx_route(size_t /*only*/) {
  static size_t replaced, releases, forwards;
  static bool has_plugin;
  any_process(true);
  replaced = any_bits("the replaced ones", std::size(kReplaceable));
  has_plugin = any_bool("a plugin is bound to the C++ library's");
  const auto known = route() = static_cast<uint8_t>(any_below("route", 3));
  replace(
      "take_cxx_names", +[] {
        proof_require(replaced == 0, "names are taken only for a library that serves them all");
        return !has_plugin;
      });
  replace(
      "as_linked", +[](void* function) {
        for (size_t i = 0; i < std::size(kReplaceable); i++) {
          const bool is_replaced = (replaced >> i & 1) != 0 || (route() != kUnknown && i == 1);
          if (function == proof_function(kReplaceable[i]) && is_replaced) {
            return definition(+[](void*) { forwards++; });
          }
        }
        return function;
      });
  replace("Heap::release", +[] { releases++; });
  replace("free", +[] { forwards++; });
  const bool direct = known == kUnknown ? replaced == 0 && !has_plugin : known == kDirect;
  call<void>("_ZdlPv", proof_any("block"));
  proof_require(route() == (direct ? kDirect : kForward),
                "the route is direct just if all is its own");
  proof_require(releases == direct && forwards == !direct, "and delete takes it");
  proof_require(is_own_malloc(proof_function("malloc")) && !is_own_malloc(proof_function("calloc")),
                "it knows its own malloc");
}

}  // namespace temper
