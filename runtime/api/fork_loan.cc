#ifndef TEMPER_MUSL

#include "api/fork_loan.h"

#include "api/fork.h"

extern "C" {
void _IO_list_lock();
void _IO_list_unlock();
}

namespace temper {
namespace {

constinit Mutex<Linux> one_fork_at_a_time;
TEMPER_EARLY constinit Atomic<bool> may_be_lent;
TEMPER_EARLY constinit Atomic<bool> lent;  // it becomes false only under the list of streams
[[gnu::tls_model("initial-exec")]] constinit thread_local uint32_t loans = 0;
[[gnu::tls_model("initial-exec")]] constinit thread_local bool is_lender = false;

void end_lending(bool in_child) {
  if (!std::exchange(is_lender, false)) return unlock_after_fork(in_child);
  _IO_list_lock();
  lent.store<kRelaxed>(false);
  _IO_list_unlock();
  heap.after_fork(this_thread, in_child);
  one_fork_at_a_time.release();
}

}  // namespace

void expect_to_lend() { may_be_lent.store<kRelaxed>(true); }

void lend_before_fork() {
  if (Linux::single_threaded()) return lock_for_fork();
  one_fork_at_a_time.acquire();
  is_lender = true;
  heap.before_fork(this_thread);
  const bool has_heap = this_thread.phase != ProcessHeap::OneThread::Phase::kNew;
  lent.store<kRelease>(has_heap);
}

void end_lending_in_parent() { end_lending(false); }

void end_lending_in_child() { end_lending(true); }

// Nobody wakes a waiter when a loan becomes possible, so it looks again now and then.
void Process::wait(Atomic<uint32_t>& word, uint32_t value) {
  may_be_lent.load<kRelaxed>() ? wait_at_most(word, value, 10) : Linux::wait(word, value);
}

bool Process::is_lent() { return lent.load<kAcquire>(); }

bool Process::borrow() {
  if (!is_lent()) return false;
  _IO_list_lock();
  if (is_lent()) return ++loans != 0;
  _IO_list_unlock();
  return false;
}

void Process::end_loan() {
  if (loans == 0) return;
  loans--;
  _IO_list_unlock();
}

}  // namespace temper

#endif
