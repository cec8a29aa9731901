// A value on pages of its own, so that it can be made read-only once it is set.
#pragma once

#include "base/arithmetic.h"

namespace temper {

template <class T, size_t kAlignment>
class alignas(kAlignment) Frozen {
 public:
  const T* operator->() const { return &value_; }

  // Faults after freeze().
  T& thawed() { return value_; }

  template <class Os>
  bool freeze() {
    return Os::make_read_only({reinterpret_cast<uintptr_t>(this), sizeof *this});
  }

 private:
  T value_{};
};

}  // namespace temper
