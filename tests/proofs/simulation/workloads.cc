// Long runs on the simulated OS, with the whole specification checked after every operation.
//
//   seed=N operations=N                  random operations, with `one_in` calls failing at random
//   seed=N operations=N every_fault=1    the same run once for each of its calls, failing there
#include <cstdio>
#include <random>

#include "sim/operation.h"
#include "sim/options.h"
#include "sim/subject.h"
#include "sim/verdict.h"

namespace temper::sim {
namespace {

constexpr size_t kNever = SIZE_MAX;

class Workload : public Sequential {
 public:
  explicit Workload(Options options)
      : seed_(options.number("seed")),
        operations_(options.number("operations")),
        one_in_(options.number("one_in")) {
    explain_with([this] { std::printf("step %zu: %s\n", step_, describe().c_str()); });
  }

  size_t refusals = 0;
  size_t failed_requests = 0;

  // Returns how many system calls were made. Call number `fault` begins the spell.
  size_t run(size_t fault, Spell spell) {
    random_.seed(seed_);
    fault_ = fault;
    spell_ = spell;
    calls_ = 0;
    machine.milliseconds = 0;
    Program::boot();
    spec::Summary summary = spec::check_state();
    if (machine.all_locked) step({Operation::kKeep}, summary);
    for (step_ = 0; step_ < operations_; step_++) {
      step(next_operation(), summary);
      if (step_ % 512 == 511) try_misuse(summary, [] {});
    }
    while (!program().live().empty()) step({Operation::kFree, 0, any_block()}, summary);
    step({Operation::kTrim}, summary);
    const Statistics left = subject::statistics();
    require(left.small_in_use + left.large_in_use + left.small_retained + left.large_retained == 0,
            "nothing is in use or retained once all is freed and trimmed");
    if (fault == kNever && one_in_ == 0) {
      step({Operation::kAllocate, 0, 0, {.size = 12 * kPage}}, summary);
      require(!program().live().empty(), "memory that was freed serves again");
    }
    return calls_;
  }

 private:
  size_t draw(size_t bound) override { return random_() % bound; }

  Spell begins_refusing() override {
    if (calls_++ == fault_) return spell_;
    return one_in_ != 0 && draw(one_in_) == 0 ? static_cast<Spell>(1 + draw(3)) : Spell::kNone;
  }

  void step(const Operation& operation, spec::Summary& summary) {
    if (draw(8) == 0) machine.milliseconds += draw(4000);
    perform(operation, summary);
    refusals += machine.refusals;
    failed_requests += machine.out_of_memory;
  }

  uintptr_t any_block() { return program().live()[draw(program().live().size())].address; }

  size_t any_size() {
    const size_t small = subject::promises.most_small;
    return draw(3) != 0 ? draw(draw(2) != 0 ? 48 : small + 1) : small + 1 + draw(12 * kPage);
  }

  // The number of live blocks rises and falls, so that slabs fill and empty.
  Operation next_operation() {
    const size_t thread = machine.single_threaded ? 0 : draw(subject::kThreads);
    const size_t period = min<size_t>(operations_ / 2, 4 * Program::kMostLive);
    const size_t live = program().live().size();
    const bool rising = step_ % period < period / 2;
    if (draw(16) == 0) {
      constexpr Operation::Verb kRare[] = {Operation::kTrim, Operation::kExit, Operation::kFork};
      return {kRare[draw(3)], thread};
    }
    if (live == 0 || (live < Program::kMostLive && draw(8) < (rising ? 6 : 1))) {
      if (draw(4) == 0)
        return {Operation::kAllocate, thread, 0, {.size = any_size(), .zeroed = true}};
      const Request request = {any_size(), draw(4) == 0 ? size_t{1} << draw(10) : 0,
                               static_cast<Kind>(1 + draw(3))};
      return {Operation::kAllocate, thread, 0, request};
    }
    const uintptr_t block = any_block();
    const auto tampering = [&](size_t last) {
      const bool tampers =
          program().find(block)->size > subject::promises.most_small && draw(2) == 0;
      return static_cast<Tampering>(tampers ? 1 + draw(last) : 0);
    };
    if (draw(2) == 0 && program().find(block)->kind == Kind::kMalloc) {
      return {Operation::kReallocate, thread, block, {any_size()}, tampering(kLastBeforeRealloc)};
    }
    const Operation::Verb verb = draw(2) == 0 ? Operation::kFree : Operation::kFreeSized;
    return {verb, thread, block, {}, tampering(kLastBeforeFree)};
  }

  size_t seed_;
  size_t operations_;
  size_t one_in_;
  std::mt19937_64 random_;
  size_t fault_ = kNever;
  Spell spell_ = Spell::kNone;
  size_t calls_ = 0;
  size_t step_ = 0;
};

}  // namespace
}  // namespace temper::sim

int main(int /*count*/, char** words) {
  using namespace temper::sim;
  const Options options(words);
  machine.pages = options.number("pages");
  machine.markers = static_cast<Markers>(options.number("markers"));
  machine.single_threaded = options.number("single_threaded") != 0;
  machine.all_locked = options.number("real_time") != 0;
  machine.draw_cost = 1;
  Workload workload(options);
  machine.environment = &workload;
  const size_t calls = workload.run(kNever, Spell::kNone);
  for (size_t fault = 0; fault < calls && options.number("every_fault") != 0; fault++) {
    for (const Spell spell : {Spell::kOnce, Spell::kSameCall, Spell::kEveryCall}) {
      workload.run(fault, spell);
    }
  }
  std::printf("calls=%zu refusals=%zu failed_requests=%zu\n", calls, workload.refusals,
              workload.failed_requests);
}
