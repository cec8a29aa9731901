// Changes where a loaded library's dynamic symbols lead, for every later look-up by the loader.
// Code is never changed, made writable or made executable, and bindings made earlier stay.
#pragma once

#include "base/arithmetic.h"
#include "os/loaded_object.h"

namespace temper {

// The table is writable while this exists. Where it cannot be made so, nothing changes.
class SymbolEditor {
 public:
  explicit SymbolEditor(const LoadedObject& library);
  SymbolEditor(const SymbolEditor&) = delete;
  SymbolEditor& operator=(const SymbolEditor&) = delete;
  ~SymbolEditor();

  // Applies to every version of the function. A null target changes nothing.
  void redirect(HashedName name, const void* target);

 private:
  const LoadedObject& library_;
  Range pages_;
  uintptr_t writable_ = 0;  // those pages, or a copy that is to take their place
};

}  // namespace temper
