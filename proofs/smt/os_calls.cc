// The rest of the Linux OS layer, for any answers of the kernel and the C library: what it asks
// them, and what it makes of that. system_calls.cc has the calls that change pages.
#include <pthread.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <cerrno>
#include <ctime>

#include "os/line.h"
#include "world.h"

#ifdef TEMPER_HAS_WIDE_VECTORS
#ifndef _Bool
#define _Bool bool  // the header is written for C
#endif
#include <sys/platform/x86.h>
#endif

namespace temper {
namespace {

constexpr uintptr_t kWaitPrivate = 128, kWakePrivate = 129;

size_t page, calls;
uintptr_t random_bytes;

long any_result() { return -static_cast<long>(any_bits("the kernel's error", 12)); }

void any_process_start(size_t page_size) {
  page = page_size;
  replace(
      "getauxval", +[](uintptr_t which) {
        proof_require(which == AT_PAGESZ || which == AT_RANDOM, "it asks for what it needs");
        return which == AT_PAGESZ ? page : random_bytes;
      });
}

const timespec& time_at(uintptr_t address) { return *static_cast<timespec*>(as_pointer(address)); }

// ---- Asking about pages, of which one is watched

Range asked;
uintptr_t watched;
bool is_shut, met_shut_page, populates_range, populates_stack;

long answer_about_pages(long number, uintptr_t a, uintptr_t b, uintptr_t c, uintptr_t d) {
  constexpr uintptr_t kPopulateRead = 22, kPopulateWrite = 23;
  const long result = any_result();
  if (number == SYS_futex) {
    proof_require(a - asked.start < asked.bytes, "it asks only about the range");
    proof_require(b == kWaitPrivate && time_at(d).tv_sec == 0 && time_at(d).tv_nsec == 0,
                  "by a wait that cannot sleep");
    proof_assume(a != watched || (result == -EFAULT) == is_shut);
    return met_shut_page |= result == -EFAULT, result;
  }
  const bool is_range = a == asked.start && b == asked.bytes;
  proof_require(number == SYS_madvise && (c == kPopulateWrite || (c == kPopulateRead && is_range)),
                "it changes no page");
  if (is_range) proof_assume(result != 0 || !is_shut);
  if (c == kPopulateRead) return result;
  proof_require(calls++ == 0 ? is_range : a >= kAddresses && a % page == 0 && b == page,
                "it tries the range, and then a page of its stack");
  (is_range ? populates_range : populates_stack) = result == 0;
  return result;
}

}  // namespace

// The case is the kernel's page size, plus 1 to ask about writing.
PROOF page_question(size_t which) {
  any_process_start(which / 2 * 2);
  asked = {4096 * any_bits("start", 43), any_bits("bytes", 55)};
  watched = asked.start + page * any_bits("pages before the watched one", 39);
  is_shut = watched < asked.end() && any_bool("it cannot be read");
  replace("system_call", answer_about_pages);
  proof_loop("Linux::readable", 0, [](bool given) {
    if (given) proof_set_local("at", asked.start + page * any_bits("pages done", 44));
    const size_t done = proof_local("at") - asked.start;
    holds(given, done % page == 0 && done < asked.bytes + page, "it goes page by page");
    holds(given, !met_shut_page && (!is_shut || watched - asked.start >= done),
          "and passes no shut one");
  });
  const bool writes = which % 2 != 0;
  const bool allowed = writes ? Linux::writable(asked) : Linux::readable(asked);
  const bool was_refused = writes && !populates_range && populates_stack;
  proof_possible(allowed && watched < asked.end(), "a range that allows it");
  proof_require(!allowed || !is_shut, "no range with a shut page passes");
  proof_require(allowed == (!met_shut_page && !was_refused), "any other fails only if refused");
}

namespace {

void require_address_limit() {
  random_bytes = proof_any("an address on the first stack");
  const uintptr_t limit = Linux::address_limit(), most = uintptr_t{1} << 47;
  const uintptr_t top = max(random_bytes, uintptr_t{1} << 35);
  proof_assume(top < kAddresses);
  proof_require(
      is_power_of_two(limit) && limit / 2 <= top && (top < limit || limit == most) && limit <= most,
      "the limit is the power of two above the first stack");
}

void require_touch() {
  static uint64_t* word;
  word = &any_object<uint64_t>("a word");
  const uint64_t before = *word;
  proof_on_atomic([](const void* address, int, bool done) { calls += done && address == word; });
  Linux::touch(as_address(word));
  proof_require(calls == 1 && *word == before, "a touch is one atomic step, and changes nothing");
}

void require_entropy() {
  static Seed given;
  static long result, id;
  static const Seed* at_start;
  given = any_object<Seed>("the kernel's entropy"), at_start = &any_object<Seed>("AT_RANDOM", 16);
  random_bytes = any_bool("it has no such bytes") ? 0 : as_address(at_start);
  result = static_cast<long>(proof_any("result")), id = static_cast<long>(any_bits("id", 22));
  replace(
      "system_call", +[](long number, Seed* to, size_t bytes, uintptr_t flags) {
        if (number == SYS_getpid) return id;
        proof_require(number == SYS_getrandom && bytes == sizeof given && flags == 1,
                      "it asks for a whole seed, and does not wait");
        if (result > 0) *to = given;
        return result;
      });
  const Seed seed = Linux::entropy();
  const size_t word = any_below("word", 8);
  if (result == sizeof seed) {
    return proof_require(seed.words[word] == given.words[word], "the seed is the kernel's");
  }
  proof_require(random_bytes == 0 || word >= 4 || seed.words[word] == at_start->words[word],
                "or else it has the bytes that every program is given");
  const uint64_t placed = uint64_t{seed.words[5]} << 32 | seed.words[4];
  proof_require((placed ^ random_bytes) == static_cast<uint64_t>(id) << 40, "and the process's id");
}

void require_errno() {
  static int error_number;
  replace("__errno_location", +[] { return &error_number; });
  Linux::out_of_memory();
  proof_require(error_number == ENOMEM, "out of memory is ENOMEM");
}

void require_writing() {
  static Range left;
  static bool has_failed;
  left = {any_bits("text", 56), any_bits("length", 56)};
  replace(
      "system_call", +[](long number, uintptr_t file, uintptr_t text, size_t length) {
        proof_require(number == SYS_write && file == 2 && text == left.start &&
                          length == left.bytes && length != 0 && !has_failed,
                      "what is left goes to the standard error");
        const size_t done = any_bits("bytes written", 56);
        const long error = any_result();
        proof_assume(done <= length);
        left = between(text + done, left.end()), has_failed = done == 0 && error != -EINTR;
        return done != 0 ? static_cast<long>(done) : error;
      });
  proof_loop("Linux::write_error", 0, [](bool given) {
    holds(given,
          proof_local("text") == left.start && proof_local("length") == left.bytes && !has_failed,
          "it knows what is left");
  });
  Linux::write_error(static_cast<char*>(as_pointer(left.start)), left.bytes);
  proof_require(left.bytes == 0 || has_failed, "it stops only at the end, or at an error");
}

void require_preparing() {
  static size_t planned;
  page = proof_any("the kernel's page size"), planned = proof_any("the plan's");
  replace(
      "Line::add", +[](Line* to, char letter) {
        proof_require(page > planned, "just a kernel with longer pages is refused");
        body(to, letter), proof_possible(true, "a refusal"), proof_stop();
      });
#ifdef TEMPER_HAS_WIDE_VECTORS
  static cpuid_feature* features;
  features = &any_object<cpuid_feature>("the CPU's features", 16 * sizeof *features);
  replace("__x86_get_cpuid_feature_leaf", +[](unsigned leaf) { return features + leaf; });
#endif
  Linux::prepare(planned);
  proof_require(page <= planned, "a kernel with longer pages is refused");
#ifdef TEMPER_HAS_WIDE_VECTORS
  proof_require(Linux::has_wide_vectors() == CPU_FEATURE_ACTIVE(AVX2) &&
                    Linux::has_widest_vectors() ==
                        (CPU_FEATURE_ACTIVE(AVX512F) && CPU_FEATURE_ACTIVE(AVX512_VBMI2)),
                "the vectors are those that the CPU has");
#endif
}

void require_time() {
  static timespec now;
  now = {static_cast<long>(any_bits("seconds", 40)),
         static_cast<long>(any_bits("nanoseconds", 30))};
  const auto read = +[](clockid_t clock, timespec* to) {
    return proof_require(clock == CLOCK_MONOTONIC_COARSE, "its clock never falls"), *to = now, 0;
  };
  CoarseClock clock;
  proof_require(clock.milliseconds() == 0, "the time is 0 before the start");
  clock.read_ = reinterpret_cast<void*>(read);
  proof_require(clock.milliseconds() == static_cast<uint64_t>(now.tv_sec) * 1000 +
                                            static_cast<uint64_t>(now.tv_nsec) / 1000000,
                "and then in milliseconds");
}

}  // namespace

PROOF process_call(size_t which) {
  constexpr void (*kCases[])() = {require_address_limit, require_touch,   require_entropy,
                                  require_errno,         require_writing, require_preparing,
                                  require_time};
  any_process_start(Plan::page_size), kCases[which]();
}

namespace {

void require_futex() {
  static uintptr_t operation, value, nanoseconds;
  static Atomic<uint32_t> word;
  replace(
      "system_call", +[](long number, void* on, uintptr_t what, uintptr_t given, uintptr_t limit) {
        proof_require(number == SYS_futex && on == &word && what == operation && given == value,
                      "the kernel gets the right call");
        proof_require(nanoseconds == SIZE_MAX
                          ? limit == 0
                          : time_at(limit).tv_sec == 0 &&
                                static_cast<uintptr_t>(time_at(limit).tv_nsec) == nanoseconds,
                      "with the time that it may take");
        return calls++, any_result();
      });
  operation = kWaitPrivate, value = any_bits("value", 32), nanoseconds = SIZE_MAX;
  Linux::wait(word, static_cast<uint32_t>(value));
  const auto milliseconds = static_cast<unsigned>(any_below("milliseconds", 1000));
  nanoseconds = milliseconds * uintptr_t{1000000};
  wait_at_most(word, static_cast<uint32_t>(value), milliseconds);
  operation = kWakePrivate, value = 1, nanoseconds = SIZE_MAX;
  Linux::wake_one(word);
  proof_require(calls == 3, "each is one call");
  const bool forks = any_bool("it forks");
  Linux::set_forking(forks);
  proof_require(Linux::forking() == forks, "a thread knows whether it forks");
}

void require_watching() {
  static void (*handler)(void*);
  static pthread_key_t key;
  static bool has_key, is_set;
  handler = +[](void*) {}, key = static_cast<pthread_key_t>(any_bits("key", 32));
  has_key = any_bool("there is a key"), is_set = any_bool("it can be set");
  replace(
      "pthread_key_create", +[](pthread_key_t* made, void (*at_exit)(void*)) {
        proof_require(at_exit == handler, "the handler runs at a thread's end");
        return has_key ? (*made = key, 0) : EAGAIN;
      });
  replace(
      "pthread_setspecific", +[](pthread_key_t of, void* value) {
        proof_require(has_key && of == key && value != nullptr, "its own key gets a value");
        return is_set ? 0 : ENOMEM;
      });
  proof_on_atomic([](const void*, int order, bool) {
    proof_require(order != __ATOMIC_RELAXED, "the key is released and acquired");
  });
  Linux::call_at_thread_exit(handler);
  proof_require(Linux::watch_thread() == (has_key && is_set), "it says whether the end is watched");
}

#ifndef TEMPER_MUSL

void require_lifeline() {
  static Lifeline* lifeline;
  static bool is_robust, is_made, is_held;
  lifeline = &any_object<Lifeline>("lifeline"), is_made = any_bool("robust mutexes work");
  proof_require(lifeline->is_cut() == ((lifeline->words_[0] >> 30 & 1) != 0),
                "it is cut just if the kernel says that its owner died");
  replace("pthread_mutexattr_init", +[] { return calls++, 0; });
  replace(
      "pthread_mutexattr_setrobust",
      +[](void*, int how) { return is_robust = calls == 1 && how == PTHREAD_MUTEX_ROBUST, 0; });
  replace(
      "pthread_mutex_init", +[](void* mutex) {
        return proof_require(mutex == lifeline && is_robust, "it is robust"), is_made ? 0 : ENOTSUP;
      });
  replace("pthread_mutex_trylock", +[](void* mutex) { return is_held = mutex == lifeline, 0; });
  lifeline->hold();
  proof_require(is_held == is_made && !lifeline->is_cut(), "a new one is held, and not cut");
}

// A version is a digit, a point, two more, and then anything but a digit.
void require_version() {
  static char text[5];
  const size_t major = any_below("major", 10), tens = any_below("tens", 10),
               units = any_below("units", 10), last = any_bits("what follows", 7);
  proof_assume(last < '0' || last > '9');
  text[0] = static_cast<char>('0' + major), text[1] = '.', text[2] = static_cast<char>('0' + tens);
  text[3] = static_cast<char>('0' + units), text[4] = static_cast<char>(last);
  replace("gnu_get_libc_version", +[] { return text; });
  const auto minor = static_cast<unsigned>(any_bits("minor", 32));
  proof_require(is_glibc_before(minor) == (major == 2 && 10 * tens + units < minor),
                "versions are compared by number");
}

#endif

}  // namespace

PROOF thread_call(size_t which) {
  if (which == 0) require_futex();
  if (which == 1) require_watching();
#ifndef TEMPER_MUSL
  if (which == 2) require_lifeline();
  if (which == 3) require_version();
#endif
}

}  // namespace temper
