// Small programs whose outcomes the C++ standard settles. Prints every outcome of the named one.
#include <array>
#include <cstdio>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "interleave/scheduler.h"

namespace {

using temper::interleave::Body;

constexpr int kRelaxed = __ATOMIC_RELAXED;
constexpr int kAcquire = __ATOMIC_ACQUIRE;
constexpr int kRelease = __ATOMIC_RELEASE;

temper::interleave::Scheduler scheduler;
uint32_t x, y, a, b;  // the outcome is "a b"
std::array<char, 2> bytes;

uint32_t load(uint32_t& word, int order) { return __atomic_load_n(&word, order); }
void store(uint32_t& word, uint32_t value, int order) { __atomic_store_n(&word, value, order); }

std::vector<Body> message(int store_order, int load_order) {
  return {[=] { store(x, 1, kRelaxed), store(y, 1, store_order); },
          [=] { a = load(y, load_order), b = load(x, kRelaxed); }};
}

std::vector<Body> publish(int store_order, int load_order) {
  return {[=] { x = 1, store(y, 1, store_order); }, [=] { b = load(y, load_order) != 0 ? x : 0; }};
}

const std::map<std::string, std::vector<Body>> programs = {
    {"message-relaxed", message(kRelaxed, kRelaxed)},
    {"message-ordered", message(kRelease, kAcquire)},
    {"message-fenced",
     {[] { store(x, 1, kRelaxed), __atomic_thread_fence(kRelease), store(y, 1, kRelaxed); },
      [] { a = load(y, kRelaxed), __atomic_thread_fence(kAcquire), b = load(x, kRelaxed); }}},
    {"store-buffering",
     {[] { store(x, 1, kRelease), a = load(y, kAcquire); },
      [] { store(y, 1, kRelease), b = load(x, kAcquire); }}},
    {"two-writers",
     {[] { store(a, 1, kRelaxed), store(b, 2, kRelaxed); },
      [] { store(b, 1, kRelaxed), store(a, 2, kRelaxed); }}},
    {"coherence",
     {[] { store(x, 1, kRelaxed); }, [] { a = load(x, kRelaxed), b = load(x, kRelaxed); }}},
    {"increments",
     {[] { a = __atomic_fetch_add(&x, 1, kRelaxed); },
      [] { b = __atomic_fetch_add(&x, 1, kRelaxed); }}},
    {"release-sequence",
     {[] { x = 1, store(y, 1, kRelease); }, [] { __atomic_fetch_add(&y, 2, kRelaxed); },
      [] { b = load(y, kAcquire) == 3 ? x : 0; }}},
    {"publish", publish(kRelease, kAcquire)},
    {"publish-without-release", publish(kRelaxed, kAcquire)},
    {"publish-without-acquire", publish(kRelease, kRelaxed)},
    {"neighbouring-bytes", {[] { bytes[0] = 1; }, [] { bytes[1] = 1; }}},
    {"plain-beside-atomic", {[] { x = 1; }, [] { a = load(x, kAcquire); }}},
    {"wake-after-store",
     {[] { store(x, 1, kRelaxed), scheduler.wake(&x, 1); }, [] { scheduler.wait(&x, 0); }}},
    {"wake-before-store",
     {[] { scheduler.wake(&x, 1), store(x, 1, kRelaxed); }, [] { scheduler.wait(&x, 0); }}},
    {"endless-spin", {[] {
       while (load(x, kAcquire) == 0) {
       }
     }}},
};

}  // namespace

int main(int /*count*/, char** arguments) {
  std::set<std::pair<uint32_t, uint32_t>> outcomes;
  scheduler.explore({.preemptions = 4, .surprises = 2}, [&] {
    x = y = a = b = 0;
    bytes = {};
    scheduler.run(programs.at(arguments[1]));
    outcomes.emplace(a, b);
  });
  for (const auto& [first, second] : outcomes) std::printf("%u%u\n", first, second);
  return bytes[0] - bytes[1];
}
