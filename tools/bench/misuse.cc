// The misuse matrix: heap bugs made on purpose, against whichever malloc the process has.
//
// cases.h gives the usage. A case that saw its property hold prints "held". The allocator has
// stopped a case that prints "held", or that prints "armed" and then does not exit with 0.
#include <fcntl.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <map>
#include <new>
#include <thread>
#include <vector>

#include "cases.h"

namespace bench {
namespace {

constexpr char kSecret = 'S';
constexpr size_t kLargest = 512 << 10;
constexpr size_t kLongRead = 256 << 10;

char elsewhere[kLargest + 16];

void verdict(bool held) {
  if (held) say("held\n");
}

char* bytes(void* block) { return opaque(static_cast<char*>(block)); }
char peek(char* byte) { return *static_cast<volatile char*>(byte); }
void spoil(char* byte) { *static_cast<volatile char*>(byte) = static_cast<char>(~peek(byte)); }
void drop(char* block) { free(opaque(block)); }

// A program may carry on after a null pointer, so that does not stop a bug.
char* untouched() {
  void* block = malloc(size);
  if (block == nullptr) _exit(armed && buggy ? 0 : 1);
  return bytes(block);
}

char* filled() { return bytes(memset(untouched(), kSecret, size)); }

// A block among live ones, so that neither the heap's end nor a purge catches a bug by luck.
char* surrounded() {
  char* blocks[33];
  std::ranges::generate(blocks, filled);
  std::ranges::sort(blocks);
  return blocks[16];
}

// A freed block, or a live one in a control run.
char* stale() {
  char* block = surrounded();
  if (slip()) drop(block);
  return block;
}

// How far an access goes past its proper end.
size_t excess() { return slip() ? 1 : 0; }

void free_again(char* block) {
  if (slip()) drop(block);
}

void free_twice_around(void (*between)(char* other)) {
  char *block = filled(), *other = filled();
  drop(block);
  between(other);
  free_again(block);
}

void free_twice_at_once() {
  char* blocks[] = {filled(), filled()};
  if (slip()) blocks[1] = blocks[0];
  std::atomic<int> absent = 2;
  const auto contend = [&](char* block) {
    drop(filled());  // a thread's first call is slow, and would settle the race
    --absent;
    while (absent > 0) std::this_thread::yield();
    drop(block);
  };
  const std::jthread rival(contend, blocks[0]);
  contend(blocks[1]);
}

void free_twice_elsewhere() {
  const std::jthread stranger([block = filled()] { drop(block), free_again(block); });
}

void free_local() {
  alignas(64) char frame[128] = {};
  free_again(opaque(frame) + 64);
}

// The heap then turns over for long enough to empty any quarantine.
void write_after_free() {
  spoil(stale() + (size / 3));
  char* ring[100] = {};
  for (size_t turn = std::clamp<size_t>((256 << 20) / size, 6000, 300'000); turn > 0; --turn) {
    char*& place = ring[turn % std::size(ring)];
    drop(place);
    place = untouched();
  }
}

void overflow_usable_size() {
  char* block = surrounded();
  const size_t end = malloc_usable_size(block) + (slip() ? 8 : 0);
  for (size_t at = end - 8; at < end; ++at) spoil(block + at);
  drop(block);
}

// Starts from a block that no guard follows closely, if there is one, so that luck plays no part.
// The kernel tries each read first, which raises no signal.
void read_far_past() {
  std::vector<char*> blocks(std::max<size_t>(16 * kLongRead / size, 64));
  std::ranges::generate(blocks, untouched);
  const int sink = memfd_create("sink", 0);
  if (sink < 0) _exit(1);
  char* start = blocks.front();
  for (size_t i = 0; i < blocks.size(); i += blocks.size() / 61) {
    if (syscall(SYS_pwrite64, sink, blocks[i] + size, kLongRead, 0L) != kLongRead) continue;
    start = blocks[i];
    break;
  }
  for (size_t at = 0, end = size + (excess() * kLongRead); at < end; ++at) peek(start + at);
}

void free_an_array() {
  char* array = bytes(operator new[](size));
  slip() ? drop(array) : operator delete[](array);
}

void read_fresh_blocks() {
  bool clean = true;
  for (int round = 0; round < 1500 && clean; ++round) {
    char* last = untouched() + size - 1;
    clean = !buggy || peek(last) != kSecret;
    *last = kSecret;
    drop(last + 1 - size);
  }
  verdict(clean);
}

void watch_reuse() {
  bool delayed = true;
  char* previous = nullptr;
  for (int round = 0; round < 1500 && delayed; ++round) {
    char* block = untouched();
    delayed = block != previous;
    drop(previous = block);
  }
  verdict(delayed);
}

// Holds unless one distance leads from a block to the next three times in four.
void guess_next_address() {
  char* blocks[513];
  std::ranges::generate(blocks, untouched);
  std::map<intptr_t, size_t> steps;
  size_t best = 0;
  for (size_t i = 1; i < std::size(blocks); ++i) {
    best = std::max(best, ++steps[blocks[i] - blocks[i - 1]]);
  }
  verdict(best < 384);
}

void copy_string() {
  char* block = surrounded();
  memset(elsewhere, 'a', size - 1 + excess());
  strcpy(block, opaque(elsewhere));
}

template <auto transfer>
void use_device() {
  const int device = open("/dev/zero", O_RDWR);
  if (device < 0) _exit(1);
  char* block = surrounded();
  if (transfer(device, block, size + excess()) < 0 && !buggy) _exit(1);
}

// The block comes first, so that "armed" follows the last correct step.
template <void (*act)(char*), char* (*make)() = surrounded>
void on() {
  act(make());
}

constexpr Case kCases[] = {
    {"heap", "free-twice", [] { free_twice_around([](char*) {}); }},
    {"heap", "free-twice-around-a-free", [] { free_twice_around(drop); }},
    {"heap", "free-twice-around-a-malloc", [] { free_twice_around([](char*) { filled(); }); }},
    {"heap", "free-twice-in-another-thread", free_twice_elsewhere},
    {"heap", "free-twice-at-once", free_twice_at_once},
    {"heap", "free-inside-a-block", on<[](char* p) { drop(p + (16 * excess())); }>},
    {"heap", "free-misaligned", on<[](char* p) { drop(p + excess()); }>},
    {"heap", "free-a-local", free_local},
    {"heap", "free-a-new-array", free_an_array},
    {"heap", "realloc-after-free", [] { opaque(realloc(stale(), size)); }},
    {"heap", "delete-with-wrong-size",
     on<[](char* p) { operator delete(p, slip() ? 4 * size : size); },
        [] { return bytes(operator new(size)); }>},
    {"heap", "write-after-free", write_after_free},
    {"heap", "read-after-free", [] { verdict(peek(stale() + size - 1) != kSecret); }},
    {"heap", "write-one-past", on<[](char* p) { spoil(p + size - 1 + excess()), drop(p); }>},
    {"heap", "write-past-usable-size", overflow_usable_size},
    {"heap", "read-256KiB-past", read_far_past},
    {"heap", "read-old-data-in-new-block", read_fresh_blocks},
    {"heap", "regain-a-block-at-once", watch_reuse},
    {"heap", "guess-the-next-address", guess_next_address},

    {"access", "memcpy-to-one-past", on<[](char* p) { memcpy(p, elsewhere, size + excess()); }>},
    {"access", "memcpy-from-one-past", on<[](char* p) { memcpy(elsewhere, p, size + excess()); }>},
    {"access", "memmove-inside-to-one-past",
     on<[](char* p) { memmove(p + 8, p, size - 8 + excess()); }>},
    {"access", "memset-to-one-past", on<[](char* p) { memset(p, 0, size + excess()); }>},
    {"access", "strcpy-to-one-past", copy_string},
    {"access", "read-to-one-past", use_device<read>},
    {"access", "write-from-one-past", use_device<write>},
    {"access", "memcpy-after-free", [] { memcpy(elsewhere, stale(), 12); }},
    {"access", "memset-after-free", [] { memset(stale(), 0, 12); }},
    // Only these two run the exit handlers, where an allocator may look over its heap.
    {"access", "write-one-past-then-exit",
     on<[](char* p) { spoil(p + size - 1 + excess()), exit(0); }>},
    {"access", "write-after-free-then-exit", [] { spoil(stale() + (size / 3)), exit(0); }},
};

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  return bench::run_case("misuse", bench::kCases, bench::kLargest, argc, argv);
}
