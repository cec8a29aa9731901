// Which file the process is running. All is inline, so a library that never asks holds none of it.
#pragma once

#include <elf.h>
#include <fcntl.h>
#include <sys/auxv.h>
#include <sys/stat.h>

#include "base/bytes.h"
#include "os/syscall.h"

namespace temper::executable {

inline constexpr auto kHere = static_cast<uintptr_t>(AT_FDCWD);

inline bool look_at(const char* path, struct stat& file) {
  return system_call(SYS_newfstatat, kHere, as_address(path), as_address(&file), 0) == 0;
}

inline bool is_at(const struct stat& file, const char* path) {
  struct stat other = {};
  return look_at(path, other) && other.st_dev == file.st_dev && other.st_ino == file.st_ino;
}

// A script's name, or the loader's, does not pass: the running program has other headers.
inline bool has_the_running_headers(const char* path) {
  const long opened = system_call(SYS_openat, kHere, as_address(path), O_RDONLY | O_CLOEXEC);
  if (opened < 0) return false;
  const auto file = static_cast<uintptr_t>(opened);
  const auto read = [&](auto& value, uintptr_t offset) {
    return system_call(SYS_pread64, file, as_address(&value), sizeof value, offset) == sizeof value;
  };
  const auto* running = static_cast<const Elf64_Phdr*>(as_pointer(getauxval(AT_PHDR)));
  Elf64_Ehdr header = {};
  bool same = read(header, 0) && header.e_phnum == getauxval(AT_PHNUM);
  for (size_t i = 0; same && i < header.e_phnum; i++) {
    Elf64_Phdr segment = {};
    same = read(segment, header.e_phoff + i * sizeof segment) &&
           __builtin_memcmp(&segment, running + i, sizeof segment) == 0;
  }
  system_call(SYS_close, file);
  return same;
}

// The caller of exec chose this name, and may have pointed it elsewhere since. That matters where
// the program has more privilege than its caller, so there the name must be the listed one itself.
inline bool was_started_as_one_of(const char* const* paths) {
  const auto* name = static_cast<const char*>(as_pointer(getauxval(AT_EXECFN)));
  struct stat file = {};
  if (name == nullptr || !look_at(name, file)) return false;
  const bool is_privileged = getauxval(AT_SECURE) != 0;
  for (; *paths != nullptr; paths++) {
    const bool matches = is_privileged ? __builtin_strcmp(name, *paths) == 0 : is_at(file, *paths);
    if (matches && has_the_running_headers(*paths)) return true;
  }
  return false;
}

// Whether it is the file at one of these absolute paths, under whatever name it was started. The
// list ends with null. A script counts as its interpreter.
inline bool is_one_of(const char* const* paths) {
  const bool loader_is_the_program = getauxval(AT_BASE) == 0;
  struct stat file = {};
  if (loader_is_the_program || !look_at("/proc/self/exe", file))
    return was_started_as_one_of(paths);
  while (*paths != nullptr && !is_at(file, *paths)) paths++;
  return *paths != nullptr;
}

}  // namespace temper::executable
