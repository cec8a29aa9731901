#include "sim/operation.h"

#include "sim/subject.h"
#include "sim/verdict.h"

namespace temper::sim {
namespace {

// False if a request failed.
bool call(const Operation& operation) {
  const auto [verb, thread, block, request, tampering] = operation;
  switch (verb) {
    case Operation::kAllocate:
      return program().allocate(thread, request) != 0;
    case Operation::kReallocate:
      return program().reallocate(thread, block, request.size, tampering) != 0;
    case Operation::kFree:
    case Operation::kFreeSized:
      program().release(thread, block, verb == Operation::kFreeSized, tampering);
      break;
    case Operation::kTrim:
      subject::trim(thread);
      break;
    case Operation::kExit:
      subject::end_thread(thread);
      break;
    case Operation::kFork:
      subject::before_fork(thread);
      spec::require_locks(true);
      subject::after_fork(thread, true);
      break;
    case Operation::kScribble:
      program().write_after_free(block, request.size);
      break;
    case Operation::kKeep:
      subject::keep_memory();
      break;
  }
  return true;
}

}  // namespace

std::string Operation::describe() const {
  constexpr const char* kVerbs[] = {"allocate", "realloc", "free", "free_sized",
                                    "trim",     "exit",    "fork", "write to the free slot",
                                    "mallopt"};
  std::string result = text("thread %zu: %s", thread, kVerbs[verb]);
  if (block != 0) result += text(" %#zx", block);
  if (verb <= kReallocate) result += text(" %zu bytes", request.size);
  if (verb == kScribble) result += text(" + %zu", request.size);
  if (tampering != Tampering::kNone) result += text(", %s", name_of(tampering));
  if (request.alignment != 0) result += text(", aligned to %zu", request.alignment);
  return request.zeroed ? result + ", zeroed" : result;
}

bool Sequential::refuses(Call call, Range range) {
  // A kernel that would neither replace nor unmap a block leaves the heap only the wipe, which no
  // page that a program has tampered with may be fit for.
  if (call == Call::kUnmap && operation_.tampering != Tampering::kNone) return false;
  if (spell_ == Spell::kNone || spell_ == Spell::kOnce) {
    spell_ = mistake_ == nullptr ? begins_refusing() : Spell::kNone;
    refused_ = call;
  }
  if (spell_ == Spell::kNone || (spell_ == Spell::kSameCall && call != refused_)) return false;
  events_.push_back({name_of(call), range.start, range.bytes});
  return true;
}

size_t Sequential::note_draw(size_t value, size_t bound) {
  events_.push_back({nullptr, value, bound});
  return value;
}

void Sequential::reported(Misuse misuse) {
  spec::require_locks(false);
  if (!report_) report_ = misuse;
}

void Sequential::begin(const Operation& operation, const char* mistake) {
  operation_ = operation;
  mistake_ = mistake;
  events_.clear();
  spell_ = Spell::kNone;
  report_ = {};
  machine.refusals = machine.out_of_memory = 0;
}

bool Sequential::perform(const Operation& operation, spec::Summary& summary) {
  begin(operation, nullptr);
  const uintptr_t dirty = program().dirty();
  const bool failed = !call(operation);
  if (report_) {
    require(report_.mistake == Mistake::kWriteAfterFree && report_.address == dirty,
            "only a mistake that was made is reported");
    return false;
  }
  require(!failed || machine.out_of_memory != 0, "errno is set when a request fails");
  program().forget_write_if_wiped();
  const bool refused_dirty_slot = !subject::promises.aborts && dirty != program().dirty();
  spec::Summary after = spec::check_state();
  spec::check_step(summary, after, operation.verb <= Operation::kReallocate,
                   failed && !refused_dirty_slot);
  summary = std::move(after);
  return true;
}

std::string Sequential::describe() const {
  std::string result = operation_.describe();
  if (mistake_ != nullptr) result += text(" (%s)", mistake_);
  for (const auto& [refused, first, second] : events_) {
    result += refused != nullptr ? text("; %s(%#zx, %zu) fails", refused, first, second)
                                 : text("; draws %zu of %zu", first, second);
  }
  return result;
}

}  // namespace temper::sim
