#include "os/loaded_object.h"

#include <sys/auxv.h>

#include <initializer_list>

namespace temper {

// The leading members of r_debug, which both C libraries keep for debuggers.
struct Rendezvous {
  int version;
  const LinkMap* first;
};

// A static program may have none of these.
[[gnu::weak, gnu::visibility("hidden")]] extern const Elf64_Dyn kOwnDynamic[] asm("_DYNAMIC");
#ifdef TEMPER_MUSL
[[gnu::weak, gnu::visibility("default")]] extern Rendezvous* rendezvous asm("_dl_debug_addr");
#else
[[gnu::weak, gnu::visibility("default")]] extern Rendezvous rendezvous asm("_r_debug");
#endif

const LinkMap* first_object() {
  if (&rendezvous == nullptr) return nullptr;
#ifdef TEMPER_MUSL
  return rendezvous->first;
#else
  return rendezvous.first;
#endif
}

namespace {

// Gives the first object that `wanted(object, is_self)` accepts, or else the C library. Objects up
// to there were loaded with the program and never leave, so the walk needs no lock.
template <class Wanted>
LoadedObject walk(Wanted wanted) {
  for (const LinkMap* map = first_object(); map != nullptr; map = map->next) {
    const LoadedObject object(map->base, map->dynamic);
    if (object.is_libc() || wanted(object, map->dynamic == kOwnDynamic)) return object;
  }
  return {};
}

uint32_t sysv_hash(const char* name) {
  uint32_t hash = 0;
  for (; *name != 0; name++) {
    hash = (hash << 4) + static_cast<uint8_t>(*name);
    hash = (hash ^ (hash >> 24 & 0xf0)) & 0x0fffffff;
  }
  return hash;
}

}  // namespace

LoadedObject::LoadedObject(uintptr_t base, const Elf64_Dyn* dynamic)
    : base_(base),
      dynamic_(dynamic),
      symbols_(reinterpret_cast<const Elf64_Sym*>(address(DT_SYMTAB))),
      names_(reinterpret_cast<const char*>(address(DT_STRTAB))),
      gnu_hash_(reinterpret_cast<const uint32_t*>(address(DT_GNU_HASH))),
      versions_(reinterpret_cast<const Elf64_Half*>(address(DT_VERSYM))) {}

// Both C libraries have this function, and nothing has a reason to wrap it.
bool LoadedObject::is_libc() const {
  constexpr static SymbolName kName = "__libc_current_sigrtmax";
  return symbol(kName) != nullptr;
}

LoadedObject LoadedObject::self_before_libc() {
  const LoadedObject found = walk([](const LoadedObject&, bool is_self) { return is_self; });
  return found.dynamic_ == kOwnDynamic && libc() ? found : LoadedObject();
}

LoadedObject LoadedObject::libc() {
  return walk([](const LoadedObject&, bool) { return false; });
}

uintptr_t LoadedObject::value(Elf64_Sxword tag) const {
  for (const Elf64_Dyn* entry = dynamic_; entry != nullptr && entry->d_tag != DT_NULL; entry++) {
    if (entry->d_tag == tag) return entry->d_un.d_val;
  }
  return 0;
}

// glibc adds the base to most entries of a writable dynamic section; musl never does.
uintptr_t LoadedObject::address(Elf64_Sxword tag) const {
  const uintptr_t given = value(tag);
  return given != 0 && given < base_ ? given + base_ : given;
}

bool LoadedObject::is_named(uint32_t index, const char* name) const {
  const char* own = names_ + symbols_[index].st_name;
  while (*own != 0 && *own == *name) own++, name++;
  return *own == *name;
}

bool LoadedObject::defines(uint32_t index, const char* name) const {
  return symbols_[index].st_shndx != SHN_UNDEF && is_named(index, name);
}

const Elf64_Sym* LoadedObject::symbol(HashedName name, const Elf64_Sym* after) const {
  const auto last = static_cast<uint32_t>(after != nullptr ? after - symbols_ : 0);
  const auto [text, hash] = name;
  if (gnu_hash_ != nullptr) {
    const uint32_t bucket_count = gnu_hash_[0], first = gnu_hash_[1];
    if (bucket_count == 0) return nullptr;
    const uint32_t* buckets = gnu_hash_ + 4 + 2 * size_t{gnu_hash_[2]};
    for (uint32_t index = buckets[hash % bucket_count]; index != 0; index++) {
      const uint32_t link = buckets[bucket_count + index - first];  // bit 0 ends the chain
      if (index > last && (link | 1) == (hash | 1) && defines(index, text)) return symbols_ + index;
      if ((link & 1) != 0) break;
    }
    return nullptr;
  }
  const auto* table = reinterpret_cast<const uint32_t*>(address(DT_HASH));
  if (table == nullptr || table[0] == 0) return nullptr;
  const uint32_t* chain = table + 2 + table[0];
  uint32_t index = last != 0 ? chain[last] : table[2 + sysv_hash(text) % table[0]];
  while (index != 0 && !defines(index, text)) index = chain[index];
  return index != 0 ? symbols_ + index : nullptr;
}

void* LoadedObject::find(HashedName name) const { return find(name, getauxval(AT_HWCAP)); }

void* LoadedObject::find(HashedName name, uint64_t capabilities) const {
  constexpr Elf64_Half kNotDefault = 0x8000;
  for (const Elf64_Sym* found = symbol(name); found != nullptr; found = symbol(name, found)) {
    if (versions_ != nullptr && (versions_[found - symbols_] & kNotDefault) != 0) continue;
    const uintptr_t place = base_ + found->st_value;
    if (ELF64_ST_TYPE(found->st_info) != STT_GNU_IFUNC) return reinterpret_cast<void*>(place);
    return reinterpret_cast<void* (*)(uint64_t)>(place)(capabilities);
  }
  return nullptr;
}

std::span<const Elf64_Rela> LoadedObject::relocations(bool of_calls) const {
  const auto* table = reinterpret_cast<const Elf64_Rela*>(address(of_calls ? DT_JMPREL : DT_RELA));
  const size_t count = value(of_calls ? DT_PLTRELSZ : DT_RELASZ) / sizeof(Elf64_Rela);
  return std::span(table, count).subspan(of_calls ? 0 : min<size_t>(value(DT_RELACOUNT), count));
}

bool LoadedObject::imports_any(std::span<const SymbolName> names) const {
  for (const bool of_calls : {true, false}) {
    for (const Elf64_Rela& entry : relocations(of_calls)) {
      const auto index = static_cast<uint32_t>(ELF64_R_SYM(entry.r_info));
      if (index == 0 || symbols_[index].st_shndx != SHN_UNDEF) continue;
      for (const SymbolName& name : names) {
        if (is_named(index, name.text)) return true;
      }
    }
  }
  return false;
}

void* find_before_libc(const char* name) {
  void* found = nullptr;
  walk([&](const LoadedObject& object, bool) { return (found = object.find(name)) != nullptr; });
  return found;
}

void* find_between_self_and_libc(const char* name) {
  void* found = nullptr;
  bool past_self = false;
  walk([&](const LoadedObject& object, bool is_self) {
    if (past_self) found = object.find(name);
    past_self = past_self || is_self;
    return found != nullptr;
  });
  return found;
}

Definitions definitions_of(const char* name) {
  Definitions found;
  const LoadedObject libc = walk([&](const LoadedObject& object, bool is_self) {
    if (found.is_before_libc && found.wrapper == nullptr) found.wrapper = object.find(name);
    if (is_self) found = {true, object.symbol(name) != nullptr};
    return false;
  });
  if (!libc) return {};
  found.in_libc = libc.find(name);
  return found;
}

size_t count_loaded_objects() {
  size_t count = 0;
  for (const LinkMap* map = first_object(); map != nullptr; map = map->next) count++;
  return count;
}

bool is_any_imported(std::span<const SymbolName> names) {
  for (const LinkMap* map = first_object(); map != nullptr; map = map->next) {
    if (map->dynamic == kOwnDynamic) continue;
    if (LoadedObject(map->base, map->dynamic).imports_any(names)) return true;
  }
  return false;
}

// Its dynamic section follows its code.
Range code_of_loader() {
  const uintptr_t base = getauxval(AT_BASE);
  for (const LinkMap* map = first_object(); map != nullptr && base != 0; map = map->next) {
    if (map->base == base) return between(base, reinterpret_cast<uintptr_t>(map->dynamic));
  }
  return {};
}

bool could_be_unloaded() {
  const bool is_marked = (LoadedObject(0, kOwnDynamic).value(DT_FLAGS_1) & DF_1_NODELETE) != 0;
  return !is_marked && LoadedObject::libc() && !LoadedObject::self_before_libc();
}

}  // namespace temper
