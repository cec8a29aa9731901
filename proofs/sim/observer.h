// Sees every memory access of the code under check.
//
// That code is the runtime's unmodified source, compiled with -fsanitize=thread but linked with
// hooks.cc in place of the sanitizer's library.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

namespace temper::sim {

struct Reach {
  uintptr_t address;
  size_t size;
  const void* code;  // the instruction after the access
};

struct AtomicOperation {
  enum class Kind : uint8_t { kLoad, kStore, kExchange, kCompareExchange, kAdd, kSub, kAnd, kOr };

  Kind kind;
  Reach access;
  int order;  // an __ATOMIC_* constant
  uint64_t operand = 0;
  uint64_t expected = 0;
  int failure_order = __ATOMIC_RELAXED;

  [[nodiscard]] bool writes_after(uint64_t old) const {
    return kind != Kind::kLoad && (kind != Kind::kCompareExchange || old == expected);
  }
  [[nodiscard]] uint64_t result(uint64_t old) const;
};

uint64_t peek(const Reach& access);
void poke(const Reach& access, uint64_t value);

// Performs the operation as if no other thread existed; returns the value it found.
uint64_t perform(const AtomicOperation& operation);

class Observer {
 public:
  virtual ~Observer() = default;

  virtual void plain(const Reach& access, bool is_write) = 0;
  virtual uint64_t atomic(const AtomicOperation& operation) = 0;
  virtual void fence(int /*order*/) {}
};

inline Observer* observer = nullptr;

// For its lifetime, accesses go to the given observer, or with nullptr to none.
class Observe {
 public:
  explicit Observe(Observer* next) : previous_(std::exchange(observer, next)) { barrier(); }
  Observe(const Observe&) = delete;
  Observe& operator=(const Observe&) = delete;
  ~Observe() {
    barrier();
    observer = previous_;
  }

 private:
  // The hooks are added after optimization, so the compiler does not know that they read it.
  static void barrier() { asm volatile("" ::: "memory"); }

  Observer* previous_;
};

}  // namespace temper::sim
