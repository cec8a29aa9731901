// System calls made directly: they leave errno alone, and no preloaded wrapper can get in between.
#pragma once

#include <sys/syscall.h>

#include <cstdint>

namespace temper {

// Returns the result, or the negated error number.
inline long system_call(long number, uintptr_t a, uintptr_t b = 0, uintptr_t c = 0, uintptr_t d = 0,
                        uintptr_t e = 0, uintptr_t f = 0) {
#if defined(__x86_64__)
  register uintptr_t r10 asm("r10") = d;
  register uintptr_t r8 asm("r8") = e;
  register uintptr_t r9 asm("r9") = f;
  asm volatile("syscall"
               : "+a"(number)
               : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
               : "rcx", "r11", "memory");
  return number;
#elif defined(__aarch64__)
  register long x8 asm("x8") = number;
  register uintptr_t x0 asm("x0") = a;
  register uintptr_t x1 asm("x1") = b;
  register uintptr_t x2 asm("x2") = c;
  register uintptr_t x3 asm("x3") = d;
  register uintptr_t x4 asm("x4") = e;
  register uintptr_t x5 asm("x5") = f;
  asm volatile("svc 0"
               : "+r"(x0)
               : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5)
               : "memory");
  return static_cast<long>(x0);
#else
#error "Temper runs on x86-64 and ARM64"
#endif
}

}  // namespace temper
