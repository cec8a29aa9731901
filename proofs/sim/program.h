// A correct program, which is also the reference model: it knows which blocks are live, fills each
// with a pattern, and holds every answer of the heap to what a caller was promised.
#pragma once

#include <span>

#include "base/arithmetic.h"
#include "base/misuse.h"
#include "sim/tampering.h"

namespace temper::sim {

struct Block {
  uint32_t address;
  uint32_t size;
  uint32_t usable;
  Kind kind;
  uint8_t unused[3];  // no padding, since states are compared byte by byte
};

struct Request {
  size_t size = 0;
  size_t alignment = 0;  // 0 for malloc's own
  Kind kind = Kind::kMalloc;
  bool zeroed = false;
};

// It lies in the machine, after the page table. All-zero memory is a program that holds nothing.
class alignas(64) Program {
 public:
  static constexpr size_t kMostLive = 47;

  // Starts the machine afresh, with a new heap and a new program.
  static void boot();

  // Both return 0 when the heap says that memory is out.
  uintptr_t allocate(size_t thread, Request request);
  uintptr_t reallocate(size_t thread, uintptr_t address, size_t size, Tampering how = {});
  void release(size_t thread, uintptr_t address, bool sized = false, Tampering how = {});

  // For a checker that calls the heap itself: takes a block off the books, or puts one on them.
  Block disown(uintptr_t address);
  void adopt(uintptr_t address, size_t size, Kind kind);

  // Writes to one byte of a free slot. One such write is outstanding at a time.
  void write_after_free(uintptr_t slot, size_t offset);
  [[nodiscard]] uintptr_t dirty() const { return dirty_; }
  void forget_write_if_wiped();

  void require_contents() const;

  [[nodiscard]] std::span<const Block> live() const { return {live_, count_}; }  // by address
  [[nodiscard]] const Block* find(uintptr_t address) const;

 private:
  uint32_t count_;
  uint32_t dirty_;
  uint32_t dirty_byte_;
  Block live_[kMostLive];
};

Program& program();

}  // namespace temper::sim
