#include "os/module.h"

#include <sys/auxv.h>

#include <cerrno>
#include <initializer_list>

#include "os/loaded_object.h"

namespace temper {

// glibc's dl_find_object, with room for what later versions add.
struct FoundObject {
  uint64_t flags;
  uintptr_t start, end;
  const LinkMap* map;
  uintptr_t unwind_index;
  uint64_t reserved[7];
};

[[gnu::weak, gnu::visibility("default")]] int find_object(uintptr_t pc,
                                                          FoundObject*) asm("_dl_find_object");
[[gnu::weak, gnu::visibility("hidden")]] extern const Elf64_Ehdr kOwnHeader asm("__ehdr_start");

namespace {

// The objects that came with the program never leave the list.
TEMPER_EARLY constinit Atomic<size_t> lasting_objects;

[[gnu::constructor(101)]] void count_lasting_objects() {
  if (find_object == nullptr && LoadedObject::self_before_libc()) {
    lasting_objects.store<kRelaxed>(count_loaded_objects());
  }
}

size_t objects_safe_to_read() {
#ifdef TEMPER_MUSL  // its dlclose does nothing
  constexpr bool kUnloads = false;
#else
  constexpr bool kUnloads = true;
#endif
  constexpr size_t kMost = 1 << 14;  // a damaged list may have no end
  return kUnloads && !Linux::single_threaded() ? lasting_objects.load<kRelaxed>() : kMost;
}

struct Headers {
  uintptr_t base = 0;
  uintptr_t table = 0;
  size_t count = 0;

  template <class Visit>
  void each(Peek& peek, Visit visit) const {
    Elf64_Phdr segment;
    for (size_t i = 0; i < count && peek.read(table + i * sizeof segment, segment); i++) {
      visit(segment);
    }
  }
};

// A static program may have no PT_PHDR, but then this code is part of it.
Headers program_headers(Peek& peek) {
  Headers headers = {0, getauxval(AT_PHDR), getauxval(AT_PHNUM)};
  const uintptr_t own = as_address(&kOwnHeader);
  const bool is_own = own != 0 && own + kOwnHeader.e_phoff == headers.table;
  headers.each(peek, [&](const Elf64_Phdr& segment) {
    if (segment.p_type == PT_PHDR) headers.base = headers.table - segment.p_vaddr;
    if (is_own && segment.p_type == PT_LOAD && segment.p_offset == 0) {
      headers.base = own - segment.p_vaddr;
    }
  });
  return headers;
}

// A library begins with its ELF header: at `start`, or at its base if that is 0.
Headers headers_of(const LinkMap* map, uintptr_t start, Peek& peek) {
  if (map == nullptr) return program_headers(peek);
  uintptr_t base = 0;
  if (!peek.read(as_address(&map->base), base)) return {};
  for (const uintptr_t at : {start, base}) {
    Elf64_Ehdr header;
    if (peek.read(at, header) && __builtin_memcmp(header.e_ident, ELFMAG, SELFMAG) == 0) {
      return {base, at + header.e_phoff, header.e_phnum};
    }
  }
  return {base, 0, 0};
}

// The address after the text's end, or 0.
uintptr_t after_text(uintptr_t at, Peek& peek) {
  for (char letter = 0; peek.read(at++, letter);) {
    if (letter == '\0') return at;
  }
  return 0;
}

bool is_same_text(uintptr_t one, uintptr_t other, Peek& peek) {
  for (char a = 0, b = 0; peek.read(one++, a) && peek.read(other++, b) && a == b;) {
    if (a == '\0') return true;
  }
  return false;
}

// The name that exec was given. If that is a script's, the kernel has put the interpreter's before
// it among the arguments, perhaps with one option in between.
uintptr_t program_name(Peek& peek) {
  const uintptr_t given = getauxval(AT_EXECFN), first = as_address(program_invocation_name);
  char letter = 0;
  if (!peek.read(first, letter) || letter != '/') return given;
  const uintptr_t second = after_text(first, peek), third = after_text(second, peek);
  const auto is_script = [&](uintptr_t at) { return at != given && is_same_text(at, given, peek); };
  return is_script(second) || is_script(third) ? first : given;
}

}  // namespace

Module Module::from_headers(const LinkMap* map, Peek& peek) {
  Module module;
  module.map_ = map;
  module.start_ = UINTPTR_MAX;
  const Headers headers = headers_of(map, 0, peek);
  headers.each(peek, [&](const Elf64_Phdr& segment) {
    const uintptr_t start = headers.base + segment.p_vaddr;
    if (segment.p_type == PT_GNU_EH_FRAME) module.unwind_index_ = start;
    if (segment.p_type != PT_LOAD) return;
    module.start_ = min(module.start_, start);
    module.end_ = max<uintptr_t>(module.end_, start + segment.p_memsz);
  });
  return module;
}

Module Module::from_list(uintptr_t pc, Peek& peek) {
  if (const Module program = from_headers(nullptr, peek); program.holds(pc)) return program;
  const LinkMap* nearest = nullptr;
  uintptr_t nearest_base = 0;
  LinkMap entry = {};
  size_t left = objects_safe_to_read();
  for (const LinkMap* map = first_object(); left-- > 0 && peek.read(as_address(map), entry);
       map = entry.next) {
    if (entry.base > pc || entry.base <= nearest_base) continue;
    nearest = map;
    nearest_base = entry.base;
  }
  const Module library = from_headers(nearest, peek);
  return library.holds(pc) ? library : Module();
}

Module Module::around(uintptr_t pc, Peek& peek) {
  if (find_object == nullptr || first_object() == nullptr) return from_list(pc, peek);
  FoundObject found;
  Module module;
  if (find_object(pc, &found) != 0) return module;
  module.map_ = found.map != first_object() ? found.map : nullptr;
  module.start_ = found.start;
  module.end_ = found.end;
  module.unwind_index_ = found.unwind_index;
  return module;
}

uintptr_t Module::base(Peek& peek) const { return headers_of(map_, start_, peek).base; }

uintptr_t Module::name(Peek& peek) const {
  if (map_ == nullptr) return program_name(peek);
  uintptr_t name = 0;
  peek.read(as_address(&map_->name), name);
  return name;
}

Range Module::build_id(Peek& peek) const {
  constexpr uint32_t kGnu = 'G' | 'N' << 8 | 'U' << 16;
  struct Note : Elf64_Nhdr {
    uint32_t owner;
  };
  Range id = {};
  const Headers headers = headers_of(map_, start_, peek);
  headers.each(peek, [&](const Elf64_Phdr& segment) {
    if (segment.p_type != PT_NOTE) return;
    const size_t alignment = segment.p_align == 8 ? 8 : 4;
    uintptr_t at = headers.base + segment.p_vaddr;
    const uintptr_t end = at + segment.p_memsz;
    for (Note note; at + sizeof note <= end && peek.read(at, note);) {
      const uintptr_t contents = round_up(at + sizeof(Elf64_Nhdr) + note.n_namesz, alignment);
      if (note.n_type == NT_GNU_BUILD_ID && note.n_namesz == 4 && note.owner == kGnu) {
        id = {contents, note.n_descsz};
      }
      at = round_up(contents + note.n_descsz, alignment);
    }
  });
  return id;
}

}  // namespace temper
