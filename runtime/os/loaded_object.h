// The dynamic symbols of the program and its libraries, read from the loader's own tables.
// Nothing here allocates, locks or needs a constructor, so it may serve the very first call.
#pragma once

#include <elf.h>

#include <cstddef>
#include <cstdint>
#include <span>

#include "base/arithmetic.h"

namespace temper {

// The leading members of link_map, which both C libraries keep for debuggers.
struct LinkMap {
  uintptr_t base;
  const char* name;
  const Elf64_Dyn* dynamic;
  const LinkMap* next;
};

// The program, which heads the list. A static one may have no list.
const LinkMap* first_object();

constexpr uint32_t gnu_hash(const char* name) {
  uint32_t hash = 5381;
  for (; *name != 0; name++) hash = 33 * hash + static_cast<uint8_t>(*name);
  return hash;
}

// Hashing a name costs as much as finding it, so that is done once, and if possible by the
// compiler.
struct HashedName {
  [[gnu::always_inline]] constexpr HashedName(const char* name)
      : text(name), hash(gnu_hash(name)) {}
  constexpr HashedName(const char* name, uint32_t its_hash) : text(name), hash(its_hash) {}

  const char* text;
  uint32_t hash;
};

// It holds no pointer, so a table of them needs no relocation.
struct SymbolName {
  template <size_t kLength>
  constexpr SymbolName(const char (&name)[kLength]) : hash(gnu_hash(name)) {
    static_assert(kLength <= sizeof text);
    for (size_t i = 0; i + 1 < kLength; i++) text[i] = name[i];
  }

  constexpr operator HashedName() const { return {text, hash}; }

  char text[24] = {};
  uint32_t hash;
};

class LoadedObject {
 public:
  constexpr LoadedObject() = default;
  LoadedObject(uintptr_t base, const Elf64_Dyn* dynamic);

  // The library or program that this code is linked into, if it comes before the C library in the
  // loader's search order. Otherwise none: it was loaded late, or the program is static.
  static LoadedObject self_before_libc();

  // None in a static program.
  static LoadedObject libc();

  explicit operator bool() const { return dynamic_ != nullptr; }
  [[nodiscard]] uintptr_t base() const { return base_; }

  [[nodiscard]] bool is_libc() const;

  // An entry of the dynamic section, as a number or as an address; 0 if there is none.
  [[nodiscard]] uintptr_t value(Elf64_Sxword tag) const;
  [[nodiscard]] uintptr_t address(Elf64_Sxword tag) const;

  // A definition of the name, or null. Given one, it gives the next: each version has its own.
  const Elf64_Sym* symbol(HashedName name, const Elf64_Sym* after = nullptr) const;

  // The default version's address, or null. An indirect function is resolved.
  [[nodiscard]] void* find(HashedName name) const;

  // The same, given AT_HWCAP. It calls nothing in the C library but the function's resolver.
  [[nodiscard]] void* find(HashedName name, uint64_t capabilities) const;

  // Those of calls, or the others. The relative ones that lead the table are left out.
  [[nodiscard]] std::span<const Elf64_Rela> relocations(bool of_calls) const;

  // Whether it leaves any of the names for the loader to find.
  [[nodiscard]] bool imports_any(std::span<const SymbolName> names) const;

 private:
  [[nodiscard]] bool is_named(uint32_t index, const char* name) const;
  [[nodiscard]] bool defines(uint32_t index, const char* name) const;

  uintptr_t base_ = 0;
  const Elf64_Dyn* dynamic_ = nullptr;
  const Elf64_Sym* symbols_ = nullptr;
  const char* names_ = nullptr;
  const uint32_t* gnu_hash_ = nullptr;
  const Elf64_Half* versions_ = nullptr;
};

// The first definition among the objects that come before the C library, or null.
void* find_before_libc(const char* name);

// The same, among those that come after this one.
void* find_between_self_and_libc(const char* name);

// Where a name is defined, from this object on. One walk finds all of it.
struct Definitions {
  bool is_before_libc = false;  // this object
  bool is_exported = false;     // by this object, which is before the C library
  void* wrapper = nullptr;      // the first between the two
  void* in_libc = nullptr;      // null in a static program
};

Definitions definitions_of(const char* name);

// Requires that no other thread is in the loader.
size_t count_loaded_objects();

// Whether any other object imports one of the names. Requires the same.
bool is_any_imported(std::span<const SymbolName> names);

// Addresses that hold the loader's code and no other's, or none. Requires the same.
Range code_of_loader();

// Whether dlclose could unmap this code.
bool could_be_unloaded();

}  // namespace temper
