// One call by the program at a time, with the specification checked after it.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "sim/machine.h"
#include "sim/program.h"
#include "sim/tampering.h"
#include "spec/specification.h"

namespace temper::sim {

struct Operation {
  enum Verb : uint8_t {
    kAllocate,
    kReallocate,
    kFree,
    kFreeSized,
    kTrim,
    kExit,
    kFork,
    kScribble,
    kKeep
  };

  Verb verb;
  size_t thread = 0;
  uintptr_t block = 0;
  Request request = {};                    // of a scribble, its size is the offset
  Tampering tampering = Tampering::kNone;  // just before a free or a realloc

  [[nodiscard]] std::string describe() const;
};

// How long the kernel goes on refusing once it has begun.
enum class Spell : uint8_t { kNone, kOnce, kSameCall, kEveryCall };

// The environment of threads that take turns.
class Sequential : public Environment {
 public:
  bool refuses(Call call, Range range) final;
  void reported(Misuse misuse) final;

  // Performs the operation, and checks the step and the new state, whose summary replaces the old.
  // False if a write after free was reported, so that the process has ended.
  bool perform(const Operation& operation, spec::Summary& summary);

  // Makes every kind of mistake that the plan detects, at every address in and around the heap.
  // Each must be refused, under its name. `after_each` is to check that nothing has changed.
  void try_misuse(const spec::Summary& summary, const std::function<void()>& after_each);

  // The operation under way, and what the environment did to it.
  [[nodiscard]] std::string describe() const;

 protected:
  // Asked at each call, unless a spell is under way. A spell ends with its operation.
  virtual Spell begins_refusing() = 0;

  size_t note_draw(size_t value, size_t bound);

 private:
  struct Event {
    const char* refused;  // null for a draw
    size_t first;
    size_t second;
  };

  void begin(const Operation& operation, const char* mistake);
  void misuse_address(uintptr_t address, bool is_freed, const std::function<void()>& after_each);
  void misuse_block(const Block& block, bool is_bare, const std::function<void()>& after_each);
  void expect(Mistake mistake, Mistake or_else = Mistake::kNone);

  Operation operation_{};
  const char* mistake_ = nullptr;
  std::vector<Event> events_;
  Spell spell_ = Spell::kNone;
  Call refused_{};
  Misuse report_;
};

}  // namespace temper::sim
