// The archive's wrappers. They have no public names, so no link can go wrong by them. Where the
// archive is a dynamic program's malloc, they take the place of the C library's functions at start:
// in its symbol table, for references that are bound later, and in those that are bound already.
#define TEMPER_CHECKED_COPIES 1  // as the build says, for a tool that reads this file alone
#include "api/copies.h"
#include "api/copies/wrappers.h"
#include "os/rebinding.h"

namespace temper {

// No wrapper is in place before its definition is known.
void* copies::find_definition(Name name) { return known_definition(name); }

void take_copy_names(SymbolEditor& editor) {
  using namespace copies;
#define TEMPER_WRAPPER(name) reinterpret_cast<void*>(checked_##name),
  static void* const wrappers[] = {TEMPER_WRAPPED(TEMPER_WRAPPER)};
  const std::span names(kNames, std::size(wrappers));
  const LoadedObject libc = LoadedObject::libc();
  find_definitions(libc, kNames, definitions.thawed().next);
  let_memcpy_overlap(libc);
  if constexpr (Plan::freeze_tables) definitions.freeze<Linux>();
  for (size_t i = 0; i < names.size(); i++) editor.redirect(names[i], wrappers[i]);
  rebind(libc, names, wrappers);
}

}  // namespace temper

using temper::copies::call;
using temper::copies::known_definition;
using temper::copies::Name;

// Until the definitions are known, and for good in a static program, the plain names are unchecked.
void* temper_unchecked_memcpy(void* to, const void* from, size_t bytes) {
  void* const known = known_definition(Name::memcpy);
  return known != nullptr ? call<void*>(known, to, from, bytes) : __builtin_memcpy(to, from, bytes);
}

void* temper_unchecked_memmove(void* to, const void* from, size_t bytes) {
  void* const known = known_definition(Name::memmove);
  return known != nullptr ? call<void*>(known, to, from, bytes)
                          : __builtin_memmove(to, from, bytes);
}

void* temper_unchecked_memset(void* to, int value, size_t bytes) {
  void* const known = known_definition(Name::memset);
  return known != nullptr ? call<void*>(known, to, value, bytes)
                          : __builtin_memset(to, value, bytes);
}
