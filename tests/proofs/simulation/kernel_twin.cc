// Makes the same random calls on the simulated OS and on the real kernel, and compares each answer
// and every page afterwards. A program's own doings to its pages come in between.
//
// The kernel may keep apart two mappings that are alike, and the simulation then refuses the call.
// Any other difference is a fault in one of the two, or in the contract.
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cstdio>
#include <cstring>
#include <random>

#include "os/linux.h"
#include "sim/options.h"
#include "sim/simulated_os.h"

namespace temper::sim {
namespace {

constexpr size_t kPages = 12, kSteps = 16;
const size_t kRealPage = Linux::page_size();

// The same pages in both worlds.
struct Twin {
  Range real;
  Range simulated;

  static Twin map(size_t pages) {
    return {{Linux::map(pages * kRealPage, Access::kData), pages * kRealPage},
            {SimulatedOs::map(pages * kPage, Access::kData), pages * kPage}};
  }

  [[nodiscard]] size_t pages() const { return simulated.bytes / kPage; }
  [[nodiscard]] Page& page(size_t number) const {
    return machine.page(simulated.start + number * kPage);
  }

  [[nodiscard]] Twin part(size_t first, size_t count) const {
    return {{real.start + first * kRealPage, count * kRealPage},
            {simulated.start + first * kPage, count * kPage}};
  }

  [[nodiscard]] bool has(Page::Flavour flavour) const {
    return !machine.all(simulated, [&](Page p) { return p.flavour != flavour; });
  }
};

size_t locked_pages() {
  char text[4096] = {};
  const int status = open("/proc/self/status", O_RDONLY);
  require(read(status, text, sizeof text - 1) > 0, "the process's status can be read");
  close(status);
  return std::strtoul(std::strstr(text, "VmLck:") + 6, nullptr, 10) * 1024 / kRealPage;
}

class Comparison : public Environment {
 public:
  explicit Comparison(size_t seed) : random_(seed) {
    require(pipe(pipe_) == 0, "there is a pipe");
    explain_with([this] { std::puts(history_.c_str()); });
  }

  size_t moves = 0;
  size_t failures = 0;

  void run() {
    history_.clear();
    machine.boot(0);
    // Its last page stays apart, so that nothing grows where it lies.
    const Twin window = Twin::map(kPages + 1), fence = window.part(kPages, 1);
    Linux::protect(fence.real, Access::kNone), SimulatedOs::protect(fence.simulated, Access::kNone);
    for (size_t step = 0; step < kSteps; step++) {
      const size_t first = draw(kPages);
      const Twin range = window.part(first, 1 + draw(min<size_t>(kPages - first, 4)));
      history_ += text("\npages %zu + %zu: ", first, range.pages());
      draw(3) == 0 ? act_as_program(range) : act_as_heap(range);
      compare(window);
      size_t locked = 0;
      for (size_t i = 0; i < kPages; i++) locked += window.page(i).flavour == Page::kLocked;
      require(locked == locked_pages(), "as many pages count as locked");
    }
    Linux::unmap(window.real);
  }

 private:
  size_t draw(size_t bound) override { return random_() % bound; }
  bool refuses(Call /*call*/, Range /*range*/) override { return false; }
  void reported(Misuse /*misuse*/) override {}

  void act_as_program(Twin range) {
    if (!machine.all(range.simulated, [](Page p) { return p.flavour == Page::kPlain; })) return;
    void* const start = as_pointer(range.real.start);
    const auto flavour = static_cast<Page::Flavour>(draw(4));
    history_ += text("the program gives them flavour %d", flavour);
    if (flavour == Page::kLocked) mlock2(start, range.real.bytes, MLOCK_ONFAULT);
    if (flavour == Page::kAdvised) madvise(start, range.real.bytes, MADV_DONTDUMP);
    if (flavour == Page::kFile) {
      const int file = memfd_create("twin", 0);
      require(ftruncate(file, off_t(range.real.bytes)) == 0 &&
                  mmap(start, range.real.bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED,
                       file, 0) == start,
              "a file can be mapped");
      close(file);
      machine.renew(range.simulated, Page::kWritable);
    }
    for (size_t i = 0; i < range.pages(); i++) {
      range.page(i).flavour = flavour;
      const Twin one = range.part(i, 1);
      if (!machine.is_writable(one.simulated)) continue;
      *byte_at(one.real) = *byte_at(one.simulated) = static_cast<char>(1 + draw(100));
    }
  }

  template <class Result>
  Result same(const char* call, Result real, Result simulated) {
    history_ += text("%s gives %d, and in the simulation %d", call, int(real), int(simulated));
    require(real == simulated, "both give the same answer");
    failures += real == Result{};
    return real;
  }

#define BOTH(call, ...)                                           \
  same(#call, Linux::call(range.real __VA_OPT__(, ) __VA_ARGS__), \
       SimulatedOs::call(range.simulated __VA_OPT__(, ) __VA_ARGS__))

  void act_as_heap(Twin range) {
    const Access access = draw(3) == 0 ? Access::kNone : Access::kData;
    const size_t call = draw(12);
    if (call == 0) BOTH(replace, access);
    if (call == 1) BOTH(protect, access);
    if (call == 2) BOTH(make_read_only);
    if (call == 3) draw(2) == 0 ? BOTH(discard) : (BOTH(populate), BOTH(writable));
    if (call == 4 && BOTH(readable) && range.pages() == 1) BOTH(is_anonymous);
    // Kernels differ on what follows for a file, and the heap's own page keeps files out of it.
    if (range.has(Page::kFile)) return;
    if (call == 5) BOTH(mark);
    if (call == 6) BOTH(unmark);
    if (call == 7 && range.pages() == 1) BOTH(traps);
    if (call >= 8) move(range, call - 8);
  }

  void move(Twin range, size_t how) {
    const bool is_one = SimulatedOs::is_one_mapping(range.simulated);
    const bool is_really_one = Linux::is_one_mapping(range.real);
    require(is_one || !is_really_one, "pages that differ are never one mapping");
    if (is_one != is_really_one) return;
    Twin moved = range;
    if (how == 0 && !range.has(Page::kLocked)) {
      moved.real.start = Linux::detach(range.real);
      moved.simulated.start = SimulatedOs::detach(range.simulated);
    } else if (how == 1 && is_one) {
      moved = Twin::map(range.pages());
      same("move", Linux::move(range.real, moved.real.start),
           SimulatedOs::move(range.simulated, moved.simulated.start));
    } else {
      moved = range.part(0, range.pages() + 2);
      moved.real.start = Linux::enlarge(range.real, moved.real.bytes);
      moved.simulated.start = SimulatedOs::enlarge(range.simulated, moved.simulated.bytes);
    }
    if (!same("moving", moved.real.start != 0, moved.simulated.start != 0)) return;
    moves++;
    compare(moved);
    BOTH(map_at, Access::kData);  // fills the hole, if one was left
    Linux::unmap(moved.real), SimulatedOs::unmap(moved.simulated);
  }

  static char* byte_at(Range range) { return static_cast<char*>(as_pointer(range.start)); }

  // Through a pipe, so that the kernel does the reading and the writing.
  void compare(Twin range) {
    for (size_t i = 0; i < range.pages(); i++) {
      const Twin one = range.part(i, 1);
      const bool reads = write(pipe_[1], byte_at(one.real), 1) == 1;
      const bool writes = reads && read(pipe_[0], byte_at(one.real), 1) == 1;
      char byte = 0;
      require(!reads || writes || read(pipe_[0], &byte, 1) == 1, "the pipe is emptied");
      require(reads == !one.page(0).traps(), "the same pages trap");
      require(writes == machine.is_writable(one.simulated), "the same pages are writable");
      require(!reads || *byte_at(one.real) == *byte_at(one.simulated), "pages hold the same");
      const bool locked = msync(byte_at(one.real), 1, MS_INVALIDATE) != 0;
      require(locked == one.has(Page::kLocked), "the same pages are locked");
    }
  }

  std::mt19937_64 random_;
  std::string history_;
  int pipe_[2] = {};
};

Markers markers_of_this_kernel() {
  const Range page = {Linux::map(kRealPage, Access::kData), kRealPage};
  if (!Linux::mark(page)) return Markers::kAbsent;
  return Linux::traps(page) ? Markers::kReal : Markers::kFake;
}

}  // namespace
}  // namespace temper::sim

int main(int /*count*/, char** words) {
  using namespace temper::sim;
  const Options options(words);
  Comparison comparison(options.number("seed"));
  machine.pages = 64;
  machine.markers = markers_of_this_kernel();
  machine.environment = &comparison;
  for (size_t left = options.number("sequences"); left > 0; left--) comparison.run();
  std::printf("%zu %zu\n", comparison.moves, comparison.failures);
}
