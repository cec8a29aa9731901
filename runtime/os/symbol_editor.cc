#include "os/symbol_editor.h"

#include <sys/mman.h>

#include "base/bytes.h"
#include "os/linux.h"
#include "os/syscall.h"

namespace temper {
namespace {

// Pages that hold the whole symbol table and need only be readable, or none.
Range pages_of_symbols(const LoadedObject& library) {
  if (library.base() == 0) return {};
  const uintptr_t symbols = library.address(DT_SYMTAB), page = Linux::page_size();
  const auto* header = static_cast<const Elf64_Ehdr*>(as_pointer(library.base()));
  const auto* segments =
      static_cast<const Elf64_Phdr*>(as_pointer(library.base() + header->e_phoff));
  for (const Elf64_Phdr* segment = segments; segment != segments + header->e_phnum; segment++) {
    const uintptr_t start = library.base() + segment->p_vaddr, end = start + segment->p_memsz;
    if (segment->p_type != PT_LOAD || symbols < start || symbols >= end) continue;
    // Taking the whole segment leaves it one mapping.
    if (segment->p_flags == PF_R) return between(round_down(start, page), round_up(end, page));

    // On ARM64 code follows in the same segment, after the names and then the relocations.
    const uintptr_t names = library.address(DT_STRTAB);
    const uintptr_t tables_end = round_down(library.address(DT_JMPREL), page);
    if (segment->p_flags != (PF_R | PF_X) || segment->p_offset != 0) break;
    if (symbols < names && names <= tables_end && tables_end <= end) {
      return between(start, round_up(names, page));
    }
  }
  return {};
}

}  // namespace

SymbolEditor::SymbolEditor(const LoadedObject& library)
    : library_(library), pages_(pages_of_symbols(library)) {
  if (pages_.bytes == 0) return;
  if (system_call(SYS_mprotect, pages_.start, pages_.bytes, PROT_READ | PROT_WRITE) == 0) {
    writable_ = pages_.start;
    return;
  }
  // A sandbox may let no mapping gain write access.
  writable_ = Linux::map(pages_.bytes, Access::kData);
  if (writable_ != 0)
    __builtin_memcpy(as_pointer(writable_), as_pointer(pages_.start), pages_.bytes);
}

SymbolEditor::~SymbolEditor() {
  if (writable_ == 0) return;
  const Range edited = {writable_, pages_.bytes};
  const bool is_sealed = Linux::make_read_only(edited);
  if (edited.start == pages_.start) return;
  if (!is_sealed || system_call(SYS_mremap, edited.start, edited.bytes, edited.bytes,
                                MREMAP_MAYMOVE | MREMAP_FIXED, pages_.start) < 0) {
    Linux::unmap(edited);
  }
}

void SymbolEditor::redirect(HashedName name, const void* target) {
  if (writable_ == 0 || target == nullptr) return;
  for (const Elf64_Sym* symbol = nullptr; (symbol = library_.symbol(name, symbol)) != nullptr;) {
    const unsigned type = ELF64_ST_TYPE(symbol->st_info);
    if (type != STT_FUNC && type != STT_GNU_IFUNC) continue;
    auto* entry =
        static_cast<Elf64_Sym*>(as_pointer(as_address(symbol) - pages_.start + writable_));
    __atomic_store_n(&entry->st_value, as_address(target) - library_.base(), __ATOMIC_RELAXED);
    if (type != STT_FUNC) entry->st_info = ELF64_ST_INFO(ELF64_ST_BIND(symbol->st_info), STT_FUNC);
  }
}

}  // namespace temper
