#include "os/rebinding.h"

#include <link.h>

#include "base/bytes.h"
#include "os/linux.h"

namespace temper {
namespace {

struct Rebinding {
  Range library;  // all of its code is in here
  std::span<const SymbolName> names;
  void* const* targets;

  [[nodiscard]] void* target_of(const char* name) const {
    const uint32_t hash = gnu_hash(name);
    for (size_t i = 0; i < names.size(); i++) {
      if (names[i].hash == hash && __builtin_strcmp(names[i].text, name) == 0) return targets[i];
    }
    return nullptr;
  }
};

bool holds(Range range, uintptr_t address) { return address - range.start < range.bytes; }

// The last segment of that type which has those flags, and holds the address if one is given.
Range segment_of(const dl_phdr_info& object, uint32_t type, uint32_t flags, uintptr_t address = 0) {
  Range found{};
  for (const Elf64_Phdr& segment : std::span(object.dlpi_phdr, object.dlpi_phnum)) {
    const Range range = {object.dlpi_addr + segment.p_vaddr, segment.p_memsz};
    if (segment.p_type != type || (segment.p_flags & flags) != flags) continue;
    if (address == 0 || holds(range, address)) found = range;
  }
  return found;
}

void rebind_in(const dl_phdr_info& info, const Rebinding& job) {
  const Range dynamic = segment_of(info, PT_DYNAMIC, 0), relro = segment_of(info, PT_GNU_RELRO, 0);
  if (dynamic.bytes == 0 || info.dlpi_addr == job.library.start) return;
  const LoadedObject object(info.dlpi_addr, static_cast<Elf64_Dyn*>(as_pointer(dynamic.start)));
  const auto* symbols = static_cast<const Elf64_Sym*>(as_pointer(object.address(DT_SYMTAB)));
  const auto* names = static_cast<const char*>(as_pointer(object.address(DT_STRTAB)));
  const size_t page = Linux::page_size();
  const Range sealed = between(round_down(relro.start, page), round_down(relro.end(), page));
  bool opened = false;

  const auto in_table = [&](Elf64_Sxword start, Elf64_Sxword bytes, size_t skipped) {
    const auto* table = static_cast<const Elf64_Rela*>(as_pointer(object.address(start)));
    const size_t count = object.value(bytes) / sizeof *table;
    for (size_t i = skipped; i < count; i++) {
      const uintptr_t place = object.base() + table[i].r_offset;
      const Elf64_Sym& symbol = symbols[ELF64_R_SYM(table[i].r_info)];
      if (symbol.st_name == 0 || table[i].r_addend != 0 || place % sizeof(void*) != 0) continue;
      void*& bound = *static_cast<void**>(as_pointer(place));
      if (!holds(job.library, as_address(bound))) continue;
      void* const target = job.target_of(names + symbol.st_name);
      if (target == nullptr || segment_of(info, PT_LOAD, PF_W, place).bytes == 0) continue;
      if (holds(sealed, place) && !opened) opened = Linux::protect(sealed, Access::kData);
      if (opened || !holds(sealed, place)) bound = target;
    }
  };
  in_table(DT_JMPREL, DT_PLTRELSZ, 0);
  in_table(DT_RELA, DT_RELASZ, object.value(DT_RELACOUNT));
  if (opened) Linux::make_read_only(sealed);
}

}  // namespace

void rebind(const LoadedObject& library, std::span<const SymbolName> names, void* const* targets) {
  // The global offset table follows all of a library's code.
  Rebinding job = {between(library.base(), library.address(DT_PLTGOT)), names, targets};
  const auto visit = [](dl_phdr_info* info, size_t /*size*/, void* closure) {
    return rebind_in(*info, *static_cast<Rebinding*>(closure)), 0;
  };
  dl_iterate_phdr(visit, &job);
}

}  // namespace temper
