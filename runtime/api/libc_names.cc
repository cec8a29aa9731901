#include "api/libc_names.h"

#if TEMPER_REPLACES_GLIBC

#include <link.h>

#include <span>

#include "api/copies.h"
#include "api/fork.h"
#include "os/symbol_editor.h"

namespace temper {
namespace {

// reallocarray is not here: glibc's calls realloc as any program does.
constexpr SymbolName kLibcNames[] = {"malloc",         "free",
                                     "calloc",         "realloc",
                                     "posix_memalign", "aligned_alloc",
                                     "memalign",       "valloc",
                                     "pvalloc",        "malloc_usable_size",
                                     "malloc_trim",    "mallopt",
                                     "mallinfo",       "mallinfo2",
                                     "malloc_info",    "malloc_stats",
                                     "free_sized",     "free_aligned_sized",
                                     "cfree",          "__libc_malloc",
                                     "__libc_free",    "__libc_calloc",
                                     "__libc_realloc", "__libc_memalign",
                                     "__libc_valloc",  "__libc_pvalloc",
                                     "__libc_mallopt", "__libc_mallinfo"};

constexpr size_t kNothrowNews = 4;  // they come first
constexpr char kOperatorNames[][36] = {"_ZnwmRKSt9nothrow_t",
                                       "_ZnwmSt11align_val_tRKSt9nothrow_t",
                                       "_ZnamRKSt9nothrow_t",
                                       "_ZnamSt11align_val_tRKSt9nothrow_t",
                                       "_Znwm",
                                       "_ZnwmSt11align_val_t",
                                       "_Znam",
                                       "_ZnamSt11align_val_t",
                                       "_ZdlPv",
                                       "_ZdlPvm",
                                       "_ZdlPvRKSt9nothrow_t",
                                       "_ZdlPvSt11align_val_t",
                                       "_ZdlPvmSt11align_val_t",
                                       "_ZdlPvSt11align_val_tRKSt9nothrow_t",
                                       "_ZdaPv",
                                       "_ZdaPvm",
                                       "_ZdaPvRKSt9nothrow_t",
                                       "_ZdaPvSt11align_val_t",
                                       "_ZdaPvmSt11align_val_t",
                                       "_ZdaPvSt11align_val_tRKSt9nothrow_t"};

// How many objects there were before any plugin. 0 unless this library took the C library's names.
TEMPER_EARLY constinit Atomic<size_t> first_objects;

// Calls `visit(object, position)` under the loader's lock, which is recursive. A fork may leave
// that lock with a thread that the child does not have, so a child goes without.
template <class Visit>
void each_object(Visit visit) {
  size_t position = 0;
  if (is_forked_child) {
    for (const LinkMap* map = first_object(); map != nullptr; map = map->next) {
      visit(LoadedObject(map->base, map->dynamic), position++);
    }
    return;
  }
  auto step = [&](const dl_phdr_info& info) {
    for (const Elf64_Phdr& segment : std::span(info.dlpi_phdr, info.dlpi_phnum)) {
      if (segment.p_type != PT_DYNAMIC) continue;
      const auto* dynamic = static_cast<Elf64_Dyn*>(as_pointer(info.dlpi_addr + segment.p_vaddr));
      visit(LoadedObject(info.dlpi_addr, dynamic), position);
    }
    position++;
    return 0;
  };
  dl_iterate_phdr([](dl_phdr_info* info, size_t /*size*/,
                     void* closure) { return (*static_cast<decltype(step)*>(closure))(*info); },
                  &step);
}

bool is_bound_to_any(const LoadedObject& plugin, std::span<const void* const> functions) {
  for (const bool of_calls : {true, false}) {
    for (const Elf64_Rela& entry : plugin.relocations(of_calls)) {
      if (ELF64_R_SYM(entry.r_info) == 0) continue;
      const void* bound = nullptr;
      __builtin_memcpy(&bound, as_pointer(plugin.base() + entry.r_offset), sizeof bound);
      for (const void* function : functions) {
        if (function != nullptr && function == bound) return true;
      }
    }
  }
  return false;
}

// False if a plugin got to the library's own operators first. A library that came with a plugin
// keeps its nothrow forms of new: they call the plain ones, and operators_shared.cc calls them.
bool take_operators(const LoadedObject& library, const LoadedObject& self, bool came_late) {
  const void* former[std::size(kOperatorNames)] = {};
  SymbolEditor editor(library);
  for (size_t i = 0; i < std::size(former); i++) {
    former[i] = library.find(kOperatorNames[i]);
    if (came_late && i < kNothrowNews) continue;
    editor.redirect(kOperatorNames[i], self.find(kOperatorNames[i]));
  }
  bool is_bound = false;
  each_object([&](const LoadedObject& object, size_t position) {
    if (position >= first_objects.load<kRelaxed>()) is_bound |= is_bound_to_any(object, former);
  });
  return !is_bound;
}

void edit_libc() {
  const LoadedObject self = LoadedObject::self_before_libc(), libc = LoadedObject::libc();
  SymbolEditor editor(libc);
  for (const SymbolName& name : kLibcNames) editor.redirect(name, self.find(name));
  take_fork_names(editor);
  take_copy_names(editor);
}

// The edit copies most of the table's pages, and only code that imports one of these can tell that
// it was made. The C library may yet load such code by itself, as it does a name service. The
// loader calls calloc before that, and before a second thread starts, so the edit can wait so long.
// The archive's edit cannot, since it also puts the checked copies in place.
bool can_edit_later() {
  constexpr static SymbolName kReaders[] = {"dlopen", "dlmopen", "dlsym", "dlvsym",
                                            "pthread_atfork"};
  if (&kIsModuleOfItsOwn == nullptr || !Linux::single_threaded()) return false;
  const bool hears_loader =
      find_before_libc("calloc") == LoadedObject::self_before_libc().find("calloc");
  return hears_loader && !is_any_imported(kReaders);
}

}  // namespace

TEMPER_EARLY constinit Process::Awaited Process::awaited;

void Process::loader_allocates() {
  awaited.bytes.set(0);
  edit_libc();
}

void take_libc_names(bool may_wait) {
  // A wrapper of malloc may come first, and even a whole allocator: neither changes what lies
  // beneath. But a plugin's heap, or the second of two, does not stand in for glibc's.
  if (!is_own_malloc(find_before_libc("__libc_malloc"))) return;
  const Range loader = may_wait && can_edit_later() ? code_of_loader() : Range{};
  Process::awaited.start.set(loader.start);
  Process::awaited.bytes.set(loader.bytes);
  if (loader.bytes == 0) edit_libc();
  first_objects.store<kRelaxed>(count_loaded_objects());
}

bool take_cxx_names() {
  if constexpr (!kTellsNewFromMalloc) return true;
  start();
  if (first_objects.load<kRelaxed>() == 0) return true;
  static constinit Atomic<bool> too_late;  // threads that race to their first new must agree
  const LoadedObject self = LoadedObject::self_before_libc();
  each_object([&](const LoadedObject& object, size_t position) {
    if (object.symbol("_ZSt15get_new_handlerv") == nullptr) return;
    const void* its_new = object.find("_Znwm");
    if (its_new == nullptr || its_new == self.find("_Znwm")) return;
    const bool came_late = position >= first_objects.load<kRelaxed>();
    if (!take_operators(object, self, came_late)) too_late.store<kRelaxed>(true);
  });
  return !too_late.load<kRelaxed>();
}

}  // namespace temper

#else

void temper::take_libc_names(bool /*may_wait*/) {}

bool temper::take_cxx_names() { return true; }

#endif
