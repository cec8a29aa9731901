// In a static link the program's own C++ library is at hand.
#include "api/operators.h"

namespace temper {

std::new_handler current_new_handler() { return std::get_new_handler(); }

void throw_bad_alloc() { throw std::bad_alloc(); }

void* new_or_null(size_t size, bool array) {
  try {
    return array ? operator new[](size) : operator new(size);
  } catch (...) {
    return nullptr;
  }
}

void* new_or_null(size_t size, std::align_val_t alignment, bool array) {
  try {
    return array ? operator new[](size, alignment) : operator new(size, alignment);
  } catch (...) {
    return nullptr;
  }
}

}  // namespace temper
