// Visits every state that the heap can reach, breadth first, until no operation finds a new one.
// A state is all of the machine's memory, its page table and the program's blocks.
#include <cstdio>

#include "base/bytes.h"
#include "explore/state_store.h"
#include "sim/observer.h"
#include "sim/operation.h"
#include "sim/options.h"
#include "sim/subject.h"
#include "sim/trail.h"

namespace temper::explore {
namespace {

using sim::machine;
using sim::Operation;
using sim::program;
using sim::Spell;

// proofs/models/scenarios.py says what these mean.
struct Scope {
  sim::Options options;
  std::vector<size_t> sizes = options.numbers("sizes");
  size_t alignment = options.number("alignment");
  size_t live = options.number("live");
  size_t threads = options.number("threads");
  size_t widest_draw = options.number("widest_draw");
  size_t most_states = options.number("most_states");
  bool frees = options.number("frees") != 0;
  bool reallocs = options.number("reallocs") != 0;
  bool exits = options.number("exits") != 0;
  bool scribbles = options.number("scribbles") != 0 && subject::promises.checks_free_slots;
  bool tampers = options.number("tampers") != 0;
  size_t failures = options.number("failures");
};

constexpr size_t kWithoutLimit = 255;

// The last part of a state.
uint8_t& failed_operations() { return *reinterpret_cast<uint8_t*>(&program() + 1); }

class FaultWatch : public sim::Observer {
  void plain(const sim::Reach& reach, bool is_write) override {
    machine.require_access({reach.address, reach.size}, is_write);
  }

  uint64_t atomic(const sim::AtomicOperation& operation) override {
    plain(operation.access, operation.kind != sim::AtomicOperation::Kind::kLoad);
    return sim::perform(operation);
  }
};

class Explorer : public sim::Sequential {
 public:
  explicit Explorer(const Scope& scope)
      : scope_(scope),
        store_({static_cast<std::byte*>(as_pointer(sim::kLowest)),
                as_address(&failed_operations()) + StateStore::kChunkBytes - sim::kLowest}) {}

  void run() {
    sim::Program::boot();
    sim::explain_with([this] { print_path(); });
    const sim::Observe watching(&watch_);
    warm_up();
    store_.save();
    parents_.push_back(0);
    for (; current_ < store_.size(); current_++) {
      store_.load(current_);
      const spec::Summary summary = spec::check_state();
      try_misuse(summary, [&] { sim::require(store_.is_unchanged(), "misuse changes nothing"); });
      expand(current_, [&](uint32_t next) {
        if (next == parents_.size()) parents_.push_back(current_);
        steps_++;
      });
      if (store_.size() > scope_.most_states) {
        sim::give_up(sim::text("no fixed point within %zu states", scope_.most_states));
      }
    }
    std::printf("%zu states, %zu steps\n", store_.size(), steps_);
  }

 private:
  size_t draw(size_t bound) override {
    return exploring_ && bound <= scope_.widest_draw ? note_draw(trail_.choose(bound), bound) : 0;
  }

  Spell begins_refusing() override {
    if (!exploring_ || has_refused_ || failed_operations() == scope_.failures) return Spell::kNone;
    const auto spell = static_cast<Spell>(trail_.choose(4));
    has_refused_ = spell != Spell::kNone;
    if (has_refused_ && scope_.failures != kWithoutLimit) failed_operations()++;
    return spell;
  }

  // Blocks that are allocated and freed before the search, so that it need not cover every order
  // in which metadata can first be mapped.
  void warm_up() {
    spec::Summary summary = spec::check_state();
    if (scope_.options.number("real_time") != 0) perform({Operation::kKeep}, summary);
    for (const size_t size : scope_.options.numbers("warm_up")) {
      perform({Operation::kAllocate, 0, 0, {.size = size}}, summary);
    }
    while (!program().live().empty()) {
      perform({Operation::kFree, scope_.threads - 1, program().live()[0].address}, summary);
    }
    spec::erase_dead_data();
    exploring_ = true;
  }

  [[nodiscard]] std::vector<Operation> operations(const spec::Summary& summary) const {
    std::vector<Operation> all;
    for (size_t thread = 0; thread < scope_.threads; thread++) {
      for (const size_t size : scope_.sizes) {
        if (thread != 0 || program().live().size() == scope_.live) break;
        all.push_back({Operation::kAllocate, thread, 0, {.size = size}});
        if (!subject::promises.zeroed_blocks) {
          all.push_back({Operation::kAllocate, thread, 0, {.size = size, .zeroed = true}});
        }
        if (scope_.alignment != 0) {
          all.push_back({Operation::kAllocate, thread, 0, {size, scope_.alignment}});
        }
      }
      for (const sim::Block& block : program().live()) {
        const bool tampers = scope_.tampers && block.size > subject::promises.most_small;
        for (size_t i = 0; i <= (tampers ? sim::kLastBeforeFree : 0); i++) {
          const auto how = static_cast<sim::Tampering>(i);
          if (scope_.frees) all.push_back({Operation::kFreeSized, thread, block.address, {}, how});
          for (const size_t size : scope_.sizes) {
            if (!scope_.reallocs || i > sim::kLastBeforeRealloc) break;
            all.push_back({Operation::kReallocate, thread, block.address, {size}, how});
          }
        }
      }
      all.push_back({Operation::kTrim, thread});
      if (scope_.exits) all.push_back({Operation::kExit, thread});
    }
    if (scope_.exits) all.push_back({Operation::kFork});
    if (scope_.scribbles && program().dirty() == 0) {
      for (const Range slot : summary.exposed) {
        // One byte in each page that the slot reaches.
        for (uintptr_t at = slot.start; at < slot.end(); at = round_up(at + 1, sim::kPage)) {
          all.push_back({Operation::kScribble, 0, slot.start, {at - slot.start}});
        }
      }
    }
    return all;
  }

  // Passes on the state after each operation, under each behaviour of the environment.
  template <class Visit>
  void expand(uint32_t state, Visit visit) {
    store_.load(state);
    const spec::Summary before = spec::check_state();
    for (const Operation& operation : operations(before)) {
      do {
        store_.load(state);
        has_refused_ = false;
        scratch_ = before;
        if (!perform(operation, scratch_)) continue;
        spec::erase_dead_data();
        visit(store_.save());
      } while (trail_.advance());
    }
  }

  // Only parents are kept, so each step of the path is found again.
  void print_path() {
    std::vector<std::string> steps = {describe()};
    trail_ = {};
    for (uint32_t state = current_; state != 0; state = parents_[state]) {
      std::string step;
      expand(parents_[state], [&](uint32_t next) {
        if (next == state && step.empty()) step = describe();
      });
      steps.push_back(step);
    }
    for (size_t i = steps.size(); i > 0; i--) std::puts(steps[i - 1].c_str());
  }

  const Scope& scope_;
  StateStore store_;
  FaultWatch watch_;
  sim::Trail trail_;
  spec::Summary scratch_;
  std::vector<uint32_t> parents_;
  uint32_t current_ = 0;
  size_t steps_ = 0;
  bool exploring_ = false;
  bool has_refused_ = false;
};

}  // namespace
}  // namespace temper::explore

int main(int /*count*/, char** words) {
  using namespace temper;
  const explore::Scope scope = {sim::Options(words)};
  sim::machine.pages = scope.options.number("pages");
  sim::machine.markers = static_cast<sim::Markers>(scope.options.number("markers"));
  sim::machine.all_locked = scope.options.number("real_time") != 0;
  sim::machine.single_threaded = scope.threads == 1 && !scope.exits;
  explore::Explorer explorer(scope);
  sim::machine.environment = &explorer;
  explorer.run();
}
