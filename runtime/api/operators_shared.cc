// Finds the C++ library that the program has loaded, without depending on one.
#include <dlfcn.h>

#include <cstdlib>
#include <initializer_list>

#include "api/operators.h"
#include "os/linux.h"

// Bound at load time where the program starts with a C++ library, so that running out of memory
// needs no call to the loader.
[[gnu::weak, gnu::visibility("default")]] std::new_handler linked_get_new_handler() asm(
    "_ZSt15get_new_handlerv");
[[gnu::weak, gnu::visibility("default")]] void linked_throw_bad_alloc() asm(
    "_ZSt17__throw_bad_allocv");

// What the compiler calls to catch an exception. Its own references must be weak too.
asm(".weak __gxx_personality_v0\n.weak __cxa_begin_catch\n.weak __cxa_end_catch");
[[gnu::weak, gnu::visibility("default")]] void linked_personality() asm("__gxx_personality_v0");
[[gnu::weak, gnu::visibility("default")]] void linked_begin_catch() asm("__cxa_begin_catch");
[[gnu::weak, gnu::visibility("default")]] void linked_end_catch() asm("__cxa_end_catch");

namespace temper {
namespace {

// A plugin's C++ library is not in the global scope, so it is asked by name.
template <class Function>
Function* find(const char* symbol) {
  for (const char* name : {"libstdc++.so.6", "libc++.so.1"}) {
    void* library = dlopen(name, RTLD_LAZY | RTLD_NOLOAD);
    if (library == nullptr) continue;
    void* found = dlsym(library, symbol);
    dlclose(library);
    if (found != nullptr) return reinterpret_cast<Function*>(found);
  }
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, symbol));
}

bool can_catch() {
  return linked_personality != nullptr && linked_begin_catch != nullptr &&
         linked_end_catch != nullptr;
}

// Where only a plugin has a C++ library, that library's own nothrow form does the catching.
template <class... Alignment>
void* try_new(const char* nothrow_form, bool array, size_t size, Alignment... alignment) {
  using Form = void*(size_t, Alignment..., const std::nothrow_t&);
  const auto create = [&] {
    return array ? operator new[](size, alignment...) : operator new(size, alignment...);
  };
  if (!can_catch()) {
    Form* form = find<Form>(nothrow_form);
    return form != nullptr ? form(size, alignment..., std::nothrow_t()) : create();
  }
  try {
    return create();
  } catch (...) {
    return nullptr;
  }
}

}  // namespace

std::new_handler current_new_handler() {
  auto* get = linked_get_new_handler;
  if (get == nullptr) get = find<std::new_handler()>("_ZSt15get_new_handlerv");
  return get != nullptr ? get() : nullptr;
}

void throw_bad_alloc() {
  auto* raise = linked_throw_bad_alloc;
  if (raise == nullptr) raise = find<void()>("_ZSt17__throw_bad_allocv");
  if (raise != nullptr) raise();
  constexpr char kText[] = "temper: operator new is out of memory, and has no way to throw\n";
  Linux::write_error(kText, sizeof kText - 1);
  abort();
}

void* new_or_null(size_t size, bool array) {
  return try_new(array ? "_ZnamRKSt9nothrow_t" : "_ZnwmRKSt9nothrow_t", array, size);
}

void* new_or_null(size_t size, std::align_val_t alignment, bool array) {
  const char* form =
      array ? "_ZnamSt11align_val_tRKSt9nothrow_t" : "_ZnwmSt11align_val_tRKSt9nothrow_t";
  return try_new(form, array, size, alignment);
}

}  // namespace temper
