// Until this library is relocated, nothing here may use its global offset table: no function of
// another library, no pointer in a constant, and no stack protector.
#include "os/next_definitions.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <sys/auxv.h>

#include "base/bytes.h"
#include "os/syscall.h"

// A static program needs neither. The second is null before relocation too.
#pragma weak dladdr1
#pragma weak _r_debug

namespace temper {

// Where this object starts. A weak symbol would be reached through the global offset table.
[[gnu::visibility("hidden")]] extern const Elf64_Ehdr kOwnHeader asm("__ehdr_start");

namespace {

bool is_relocated() { return &_r_debug != nullptr; }

uintptr_t auxiliary_value(uintptr_t type) {
  if (is_relocated()) return getauxval(type);
  const long opened = system_call(SYS_openat, static_cast<uintptr_t>(AT_FDCWD),
                                  as_address("/proc/self/auxv"), O_RDONLY | O_CLOEXEC);
  if (opened < 0) return 0;
  const auto file = static_cast<uintptr_t>(opened);
  Elf64_auxv_t entry = {};
  while (system_call(SYS_read, file, as_address(&entry), sizeof entry) == sizeof entry) {
    if (entry.a_type == type) break;
  }
  system_call(SYS_close, file);
  return entry.a_type == type ? entry.a_un.a_val : 0;
}

// The loader's list, as a debugger finds it: by the program's DT_DEBUG or, where the loader is the
// program, by its symbol.
const r_debug* rendezvous_by_headers() {
  const uintptr_t headers = auxiliary_value(AT_PHDR);
  const std::span segments(static_cast<const Elf64_Phdr*>(as_pointer(headers)),
                           auxiliary_value(AT_PHNUM));
  uintptr_t base = headers - sizeof(Elf64_Ehdr);
  for (const Elf64_Phdr& segment : segments) {
    if (segment.p_type == PT_PHDR) base = headers - segment.p_vaddr;
    if (segment.p_type != PT_DYNAMIC) continue;
    const LoadedObject program(base, static_cast<Elf64_Dyn*>(as_pointer(base + segment.p_vaddr)));
    const uintptr_t given = program.value(DT_DEBUG);
    return static_cast<r_debug*>(given != 0 ? as_pointer(given) : program.find("_r_debug", 0));
  }
  return nullptr;
}

// Both walks end there. Objects up to it never leave.
bool is_libc(const link_map& map) { return LoadedObject(map.l_addr, map.l_ld).is_libc(); }

// The object after this one, or the C library if that comes first.
const link_map* successor(const link_map* map) {
  for (; map != nullptr && !is_libc(*map); map = map->l_next) {
    if (map->l_addr == as_address(&kOwnHeader)) return map->l_next;
  }
  return map;
}

// A namespace of dlmopen's has a list, and a C library, of its own.
const link_map* first_in_own_namespace() {
  const r_debug* rendezvous = is_relocated() ? &_r_debug : rendezvous_by_headers();
  if (rendezvous == nullptr) return nullptr;
  if (!is_relocated() || LoadedObject::self_before_libc()) return rendezvous->r_map;
  Dl_info unused;
  link_map* map = nullptr;
  if (dladdr1 == nullptr ||
      dladdr1(&kOwnHeader, &unused, reinterpret_cast<void**>(&map), RTLD_DL_LINKMAP) == 0) {
    return rendezvous->r_map;
  }
  while (map->l_prev != nullptr) map = map->l_prev;
  return map;
}

// By the Bloom filter of DT_GNU_HASH, which dismisses most names in a few instructions.
bool may_define(const uint32_t* table, uint32_t hash) {
  if (table == nullptr) return true;
  const uint64_t word = reinterpret_cast<const uint64_t*>(table + 4)[hash / 64 & (table[2] - 1)];
  return (word >> hash % 64 & word >> (hash >> table[3]) % 64 & 1) != 0;
}

}  // namespace

void find_definitions(const LoadedObject& object, std::span<const SymbolName> names,
                      Atomic<void*>* found) {
  const auto* table = static_cast<const uint32_t*>(as_pointer(object.address(DT_GNU_HASH)));
  const uintptr_t capabilities = auxiliary_value(AT_HWCAP);
  for (size_t i = 0; i < names.size(); i++) {
    if (!may_define(table, names[i].hash) || found[i].load<kRelaxed>() != nullptr) continue;
    found[i].store<kRelaxed>(object.find(names[i], capabilities));
  }
}

LoadedObject find_next_definitions(std::span<const SymbolName> names, Atomic<void*>* found) {
  for (const link_map* map = successor(first_in_own_namespace()); map != nullptr;
       map = map->l_next) {
    const LoadedObject object(map->l_addr, map->l_ld);
    find_definitions(object, names, found);
    if (is_libc(*map)) return object;
  }
  return {};
}

}  // namespace temper
