#include "sim/subject.h"

#include <new>

#include "sim/process.h"

namespace temper::subject {
namespace {

using OneThread = Thread<Plan, sim::SimulatedOs>;

auto& heap() { return sim::process().heap; }
OneThread& self(size_t thread) { return sim::process().threads[thread]; }

}  // namespace

const Promises promises = {
    .zeroed_blocks = Plan::wipe_on_free,
    .checks_free_slots = Plan::check_on_allocate,
    .canaries = Plan::canaries,
    .exact_canaries = Plan::exact_canaries,
    .large_guards = Plan::large_guards,
    .kind_mismatch = Plan::kind_mismatch,
    .aborts = Plan::abort_on_misuse,
    .sized_free = Plan::sized_free,
    .most_small = Plan::classes[Plan::class_count - 1].size - (Plan::canaries ? 8 : 0),
};

void load() {
  sim::machine.renew(sim::process_range(), sim::Page::kWritable);
  new (&sim::process()) sim::Process{};
}

uintptr_t allocate(size_t thread, size_t size, Kind kind) {
  return as_address(heap().allocate(self(thread), size, kind));
}

uintptr_t allocate_aligned(size_t thread, size_t size, size_t alignment, Kind kind) {
  return as_address(heap().allocate_aligned(self(thread), size, alignment, kind));
}

uintptr_t allocate_zeroed(size_t thread, size_t size) {
  return as_address(heap().allocate_zeroed(self(thread), size));
}

uintptr_t reallocate(size_t thread, uintptr_t block, size_t size) {
  return as_address(heap().reallocate(self(thread), as_pointer(block), size));
}

void release(size_t thread, uintptr_t block, Claim claim) {
  heap().release(self(thread), as_pointer(block), claim);
}

size_t usable_size(uintptr_t block) { return heap().usable_size(as_pointer(block)); }
size_t object_size(uintptr_t pointer) { return heap().object_size(as_pointer(pointer)); }
void trim(size_t thread) { heap().trim(self(thread)); }
void keep_memory() { heap().keep_free_memory(SIZE_MAX), heap().keep_large_pages(true); }
Statistics statistics() { return heap().statistics(); }
void before_fork(size_t thread) { heap().before_fork(self(thread)); }
void after_fork(size_t thread, bool in_child) { heap().after_fork(self(thread), in_child); }

void end_thread(size_t thread) {
  if (self(thread).phase != OneThread::Phase::kEnded) return heap().thread_exits(self(thread));
  sim::require(!self(thread).has_cache(), "a thread that has ended holds no cache");
  self(thread) = {};
}

size_t count_under_lock() {
  return sim::process().counter.with_lock([](size_t& count) { return ++count; });
}

}  // namespace temper::subject
