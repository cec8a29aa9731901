// The library under test, as a program sees it: exported functions, addresses and pages.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace checker {

using Blocks = std::vector<char*>;

// Loaded beside the checker's own malloc, so its heap holds a probe's blocks and nothing else.
class Library {
 public:
  Library(const std::string& path, const std::string& prefix);

  void* (*malloc)(size_t);
  void* (*realloc)(void*, size_t);
  void* (*aligned_alloc)(size_t, size_t);
  void (*free)(void*);
  void (*free_sized)(void*, size_t);
  size_t (*malloc_object_size)(const void*);
  int (*malloc_trim)(size_t);
  const char* (*temper_config)();
  void* (*operator_new)(size_t);               // null in a private heap
  void* (*copy)(void*, const void*, size_t);   // null unless it has a memcpy of its own
  void (*(*signal)(int, void (*)(int)))(int);  // null unless it explains faults

  // These throw when memory is out.
  [[nodiscard]] char* allocate(size_t size) const;
  [[nodiscard]] Blocks allocate(size_t size, size_t count) const;

  void release(const Blocks& blocks) const;

  void stop_sampling() const;

  // Whether a request gets a mapping of its own.
  [[nodiscard]] bool is_large(size_t size) const;

  // Pages of the library's data that the loader left writable, and that no longer are.
  [[nodiscard]] size_t frozen_pages() const;

 private:
  struct Mallinfo {
    size_t arena, ordblks, smblks, hblks, rest[6];
  };

  [[nodiscard]] void* find(const std::string& name) const;

  void* handle_;
  Mallinfo (*mallinfo2_)();
  int (*mallopt_)(int, int);
};

// Without its memory tag.
inline uint64_t address_of(const void* pointer) {
  return reinterpret_cast<uintptr_t>(pointer) << 8 >> 8;
}

uint64_t kernel_page_size();
bool cpu_has_memory_tags();

// Whether an address is mapped, and yet traps. The kernel makes the access, so no signal is raised.
bool is_guard(uint64_t address);

}  // namespace checker
