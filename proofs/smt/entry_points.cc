// The C and C++ entry points, for all arguments: what each asks of the heap, and what it answers.
#include <cerrno>
#include <new>

#include "api/libc_names.h"
#include "api/way_out.h"
#include "world.h"

extern "C" {
void* TEMPER_SYMBOL(malloc)(size_t) noexcept;
void* TEMPER_SYMBOL(calloc)(size_t, size_t) noexcept;
void* TEMPER_SYMBOL(realloc)(void*, size_t) noexcept;
void* TEMPER_SYMBOL(reallocarray)(void*, size_t, size_t) noexcept;
int TEMPER_SYMBOL(posix_memalign)(void**, size_t, size_t) noexcept;
void* TEMPER_SYMBOL(aligned_alloc)(size_t, size_t) noexcept;
void* TEMPER_SYMBOL(memalign)(size_t, size_t) noexcept;
void* TEMPER_SYMBOL(valloc)(size_t) noexcept;
void* TEMPER_SYMBOL(pvalloc)(size_t) noexcept;
void TEMPER_SYMBOL(free)(void*) noexcept;
void TEMPER_SYMBOL(free_sized)(void*, size_t) noexcept;
void TEMPER_SYMBOL(free_aligned_sized)(void*, size_t, size_t) noexcept;
size_t TEMPER_SYMBOL(malloc_usable_size)(void*) noexcept;
size_t TEMPER_SYMBOL(malloc_object_size)(const void*) noexcept;
}

namespace temper {
namespace {

enum class Asks : uint8_t { kNothing, kBlock, kZeroed, kRelease, kResize, kUsable, kLeft };

struct Request {
  Asks asks;
  void* block = nullptr;
  size_t size = 0;
  size_t alignment = 1;
  Kind kind = Kind::kMalloc;
  bool sized = false;
} wanted;

size_t requests;
uintptr_t answer;
int error_number;
size_t kernel_page;

void* serve(Asks asks, void* block, size_t size, size_t alignment, Kind kind) {
  proof_require(asks == wanted.asks && block == wanted.block, "the heap gets the right call");
  proof_require(size == wanted.size, "the heap is asked for the right size");
  proof_require(
      is_power_of_two(alignment) && max<size_t>(alignment, 16) == max<size_t>(wanted.alignment, 16),
      "the heap is asked for the right alignment");
  proof_require(kind == wanted.kind, "the heap is told the right kind");
  requests++;
  if (answer == 0 && asks != Asks::kRelease && asks < Asks::kUsable) error_number = ENOMEM;
  return as_pointer(answer);
}

// No block is as long as a claim that is cut short.
void release(void* /*heap*/, void* /*thread*/, void* block, Claim claim) {
  constexpr size_t kBeyondAnyBlock = size_t{1} << 60;
  proof_require(claim.sized() == wanted.sized, "a size is claimed just where one was given");
  const bool both_absurd = wanted.size >= kBeyondAnyBlock && claim.size() >= kBeyondAnyBlock;
  serve(Asks::kRelease, block, !claim.sized() || both_absurd ? wanted.size : claim.size(), 1,
        claim.kind());
}

void stand_in_for_the_heap() {
  answer = proof_any("the heap's answer");
  error_number = static_cast<int>(any_bits("errno", 12));
  kernel_page = size_t{4096} << any_below("page shift", __builtin_ctzl(Plan::page_size) - 11);
  this_thread.realloc_only_copies = false;
  if (kHasWayOut) replace("WayOut::libc_heap", +[]() -> void* { return nullptr; });
  replace("__errno_location", +[] { return &error_number; });
  replace("Linux::page_size", +[] { return kernel_page; });
  replace(
      "Heap::allocate", +[](void*, void*, size_t size, Kind kind) {
        return serve(Asks::kBlock, nullptr, size, 1, kind);
      });
  replace(
      "Heap::allocate_zeroed", +[](void*, void*, size_t size) {
        return serve(Asks::kZeroed, nullptr, size, 1, Kind::kMalloc);
      });
  replace(
      "Heap::allocate_aligned", +[](void*, void*, size_t size, size_t alignment, Kind kind) {
        return serve(Asks::kBlock, nullptr, size, alignment, kind);
      });
  replace("Heap::release", release);
  replace(
      "Heap::reallocate", +[](void*, void*, void* block, size_t size) {
        return serve(Asks::kResize, block, size, 1, Kind::kMalloc);
      });
  replace(
      "Heap::usable_size", +[](void*, void* block) {
        return as_address(serve(Asks::kUsable, block, 0, 1, Kind::kMalloc));
      });
  replace(
      "Heap::object_size", +[](void*, void* block) {
        return as_address(serve(Asks::kLeft, block, 0, 1, Kind::kMalloc));
      });
}

// A call that is refused with an error asks the heap nothing.
template <class Call>
void require_call(Request request, int error, Call call) {
  wanted = error != 0 ? Request{Asks::kNothing} : request;
  const int before = error_number;
  const uintptr_t result = call();
  const bool asks = wanted.asks != Asks::kNothing, answers = asks && wanted.asks != Asks::kRelease;
  proof_require(requests == (asks ? 1 : 0), "the heap is asked once, if at all");
  proof_require(result == (answers ? answer : 0), "the heap's answer is passed on");
  const bool ran_out = answers && answer == 0 && wanted.asks < Asks::kUsable;
  proof_require(error_number == (error != 0 ? error
                                 : ran_out  ? ENOMEM
                                            : before),
                "errno names a failure, and otherwise stays");
}

Request resizing(void* block, size_t size) {
  if (block == nullptr) return {Asks::kBlock, nullptr, size};
  return {size == 0 ? Asks::kRelease : Asks::kResize, block, size};
}

// The least power of two that is no less, or 0.
size_t any_power_above(size_t number) {
  const size_t power = size_t{1} << any_below("logarithm of the alignment", 64);
  if (number > size_t{1} << 63) return 0;
  proof_assume(power >= number && (power == 1 || power / 2 < number));
  return power;
}

void require_posix_memalign(size_t alignment, size_t size) {
  const bool valid = is_power_of_two(alignment) && alignment >= sizeof(void*);
  wanted = {valid ? Asks::kBlock : Asks::kNothing, nullptr, size, alignment};
  void* const old = as_pointer(proof_any("the old result"));
  void* result = old;
  const int before = error_number, error = TEMPER_SYMBOL(posix_memalign)(&result, alignment, size);
  proof_require(error == (!valid ? EINVAL : answer == 0 ? ENOMEM : 0), "it returns its error");
  proof_require(result == (error == 0 ? as_pointer(answer) : old) && error_number == before,
                "it changes its result on success, and errno never");
}

bool has_older_glibc;

}  // namespace

#define TEMPER_CALL(name, ...) [&] { return uintptr_t(TEMPER_SYMBOL(name)(__VA_ARGS__)); }
#define TEMPER_DO(...) [&] { return __VA_ARGS__, uintptr_t{0}; }

PROOF entry_point(size_t which) {
  stand_in_for_the_heap();
  has_older_glibc = any_bool("an older glibc");
  replace("is_glibc_before", +[](unsigned minor) { return minor == 38 && has_older_glibc; });
  const size_t size = proof_any("size"), other = proof_any("count or alignment");
  void* const block = as_pointer(proof_any("block"));
  size_t product = 0;
  const int overflow = __builtin_mul_overflow(other, size, &product) ? ENOMEM : 0;
  const size_t alignment = any_power_above(other);
  const Request aligned = {Asks::kBlock, nullptr, size, alignment};
  const Request sized = {Asks::kRelease, block, size, 1, Kind::kMalloc, true};
  const bool rounds = is_power_of_two(other) || (TEMPER_REPLACES_MALLOC && has_older_glibc);
  const size_t pages = max(round_up(size, kernel_page), kernel_page);
  switch (which) {
    case 0:
      return require_call({Asks::kBlock, nullptr, size}, 0, TEMPER_CALL(malloc, size));
    case 1:
      return require_call({Asks::kZeroed, nullptr, product}, overflow,
                          TEMPER_CALL(calloc, other, size));
    case 2:
      return require_call(resizing(block, size), 0, TEMPER_CALL(realloc, block, size));
    case 3:
      return require_call(resizing(block, product), overflow,
                          TEMPER_CALL(reallocarray, block, other, size));
    case 4:
      return require_posix_memalign(other, size);
    case 5:
      return require_call(aligned, alignment != 0 && rounds ? 0 : EINVAL,
                          TEMPER_CALL(aligned_alloc, other, size));
    case 6:
      return require_call(aligned, alignment != 0 ? 0 : EINVAL, TEMPER_CALL(memalign, other, size));
    case 7:
      return require_call({Asks::kBlock, nullptr, size, kernel_page}, 0, TEMPER_CALL(valloc, size));
    case 8:
      return require_call({Asks::kBlock, nullptr, pages, kernel_page},
                          size > SIZE_MAX - kernel_page ? ENOMEM : 0, TEMPER_CALL(pvalloc, size));
    case 9:
      return require_call({Asks::kRelease, block}, 0, TEMPER_DO(TEMPER_SYMBOL(free)(block)));
    case 10:
      return require_call(sized, 0, TEMPER_DO(TEMPER_SYMBOL(free_sized)(block, size)));
    case 11:
      return require_call(sized, 0,
                          TEMPER_DO(TEMPER_SYMBOL(free_aligned_sized)(block, other, size)));
    case 12:
      return require_call({block != nullptr ? Asks::kUsable : Asks::kNothing, block}, 0,
                          TEMPER_CALL(malloc_usable_size, block));
    default:
      return require_call({block != nullptr ? Asks::kLeft : Asks::kNothing, block}, 0,
                          TEMPER_CALL(malloc_object_size, block));
  }
}

namespace {

void* call_new(bool array, bool aligned, bool nothrow, size_t size, std::align_val_t alignment) {
  const std::nothrow_t tag;
  if (aligned && nothrow) {
    return array ? operator new[](size, alignment, tag) : operator new(size, alignment, tag);
  }
  if (aligned) return array ? operator new[](size, alignment) : operator new(size, alignment);
  if (nothrow) return array ? operator new[](size, tag) : operator new(size, tag);
  return array ? operator new[](size) : operator new(size);
}

// Given `array ? delete[] : delete`, Clang 19 calls both.
template <class... Arguments>
void call_delete(bool array, void* block, Arguments... arguments) {
  if (array) return operator delete[](block, arguments...);
  operator delete(block, arguments...);
}

}  // namespace

// In a program that replaces none of them, and has no new-handler. The case's bits say whether the
// form is for an array, and aligned; above those come new, nothrow new, and three kinds of delete.
PROOF cxx_operator(size_t which) {
  static size_t which_form;
  which_form = which / 4;
  stand_in_for_the_heap();
  replace("known_direct", +[] { return any_bool("the route is known"); });
  replace("is_direct", +[] { return true; });
  replace("current_new_handler", +[] { return which_form == 1 ? proof_ghost(0, 0) : 0; });
  replace(
      "new_or_null", +[] {
        proof_require(answer == 0, "the new-handler is tried only when memory is out");
        proof_stop();
      });
  replace(
      "throw_bad_alloc", +[] {
        proof_require(answer == 0 && requests != 0, "new throws only when memory is out");
        proof_stop();
      });
  const bool array = (which & 1) != 0, aligned = (which & 2) != 0;
  const size_t form = which / 4, size = proof_any("size");
  const size_t alignment = aligned ? size_t{1} << any_below("logarithm of the alignment", 64) : 1;
  const std::align_val_t given{alignment};
  const Kind kind = array ? Kind::kNewArray : Kind::kNew;
  if (form < 2) {
    wanted = {Asks::kBlock, nullptr, size, alignment, kind};
    const uintptr_t block = as_address(call_new(array, aligned, form == 1, size, given));
    proof_require(block == answer && (block != 0 || form == 1), "new gives the heap's block");
    return proof_require(block == 0 || requests == 1, "and asks for no other");
  }
  // A size that no type has may have been rounded up by the C++ library's own aligned new.
  void* const block = as_pointer(proof_any("block"));
  replace("Heap::object_size", +[] { return proof_ghost(0, 1); });
  const size_t rounded = (max<size_t>(size, 1) + alignment - 1) & ~(alignment - 1);
  const bool was_rounded = form == 4 && aligned && !kTellsNewFromMalloc && block != nullptr &&
                           size < rounded && rounded <= proof_ghost(0, 1);
  const std::nothrow_t tag;
  require_call({Asks::kRelease, block, was_rounded ? rounded : size, 1, kind, form == 4}, 0, [&] {
    if (form == 2) aligned ? call_delete(array, block, given) : call_delete(array, block);
    if (form == 3) aligned ? call_delete(array, block, given, tag) : call_delete(array, block, tag);
    if (form == 4) {
      aligned ? call_delete(array, block, size, given) : call_delete(array, block, size);
    }
    return uintptr_t{0};
  });
}

// In a program that replaces some of them, each form of delete falls back on the one that the
// standard names. The case is as above, for the three kinds of delete.
PROOF cxx_fallback(size_t which) {
  const bool array = (which & 1) != 0, aligned = (which & 2) != 0;
  const size_t form = 2 + which / 4, size = proof_any("size");
  static void *block, *due;
  static size_t alignment;
  static bool keeps_alignment;
  block = as_pointer(proof_any("block")),
  alignment = size_t{1} << any_below("logarithm of the alignment", 64);
  keeps_alignment = aligned && (form != 2 || array);
  if (form == 2 && !array) {
    due = proof_function("free");
  } else if (form != 2 && array) {
    due = proof_function(aligned ? "_ZdaPvSt11align_val_t" : "_ZdaPv");
  } else {
    due = proof_function(aligned ? "_ZdlPvSt11align_val_t" : "_ZdlPv");
  }
  replace("known_direct", +[] { return false; }), replace("is_direct", +[] { return false; });
  replace(
      "as_linked", +[](void* function) {
        proof_require(function == due, "it falls back on the right function");
        if (function != due) proof_stop();
        static constexpr auto plain = [](void* given) {
          proof_require(given == block, "with the block"), requests++;
        };
        static constexpr auto with_alignment = [](void* given, size_t to) {
          proof_require(to == alignment, "and its alignment"), plain(given);
        };
        return keeps_alignment ? reinterpret_cast<void*>(+with_alignment)
                               : reinterpret_cast<void*>(+plain);
      });
  const std::align_val_t given{alignment};
  const std::nothrow_t tag;
  if (form == 2) aligned ? call_delete(array, block, given) : call_delete(array, block);
  if (form == 3) aligned ? call_delete(array, block, given, tag) : call_delete(array, block, tag);
  if (form == 4) aligned ? call_delete(array, block, size, given) : call_delete(array, block, size);
  proof_require(requests == 1, "once");
}

}  // namespace temper
