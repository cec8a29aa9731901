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

// Catching needs the C++ library too. Its own nothrow forms do just what is wanted.
void* new_or_null(size_t size, bool array) {
  using Form = void*(size_t, const std::nothrow_t&);
  Form* form = find<Form>(array ? "_ZnamRKSt9nothrow_t" : "_ZnwmRKSt9nothrow_t");
  if (form != nullptr) return form(size, std::nothrow_t());
  return array ? operator new[](size) : operator new(size);
}

void* new_or_null(size_t size, std::align_val_t alignment, bool array) {
  using Form = void*(size_t, std::align_val_t, const std::nothrow_t&);
  Form* form = find<Form>(array ? "_ZnamSt11align_val_tRKSt9nothrow_t"
                                : "_ZnwmSt11align_val_tRKSt9nothrow_t");
  if (form != nullptr) return form(size, alignment, std::nothrow_t());
  return array ? operator new[](size, alignment) : operator new(size, alignment);
}

}  // namespace temper
