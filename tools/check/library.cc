#include "library.h"

#include <dlfcn.h>
#include <link.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <stdexcept>
#include <type_traits>

// A library for musl imports this. glibc has it in a static archive, hidden from other files.
using ForkHandler = void (*)();
extern "C" int __register_atfork(ForkHandler, ForkHandler, ForkHandler, void*);
extern "C" int pthread_atfork(ForkHandler before, ForkHandler parent, ForkHandler child) noexcept {
  return __register_atfork(before, parent, child, nullptr);
}

namespace checker {
namespace {

// Sends the byte at an address through a pipe, and back to where it was if `write_back`.
// It makes the system calls itself, since a preloaded library may refuse read and write.
bool can_copy(uint64_t address, bool write_back) {
  int ends[2];
  if (pipe(ends) != 0) throw std::runtime_error("cannot open a pipe");
  void* byte = reinterpret_cast<void*>(address);
  const bool copied = syscall(SYS_write, ends[1], byte, 1) == 1 &&
                      (!write_back || syscall(SYS_read, ends[0], byte, 1) == 1);
  close(ends[0]);
  close(ends[1]);
  return copied;
}

// Probes look past the end of blocks and into freed ones, to see the defences that tags would hide.
void ignore_tag_faults() {
  if (!cpu_has_memory_tags()) return;
  const int control = prctl(PR_GET_TAGGED_ADDR_CTRL, 0, 0, 0, 0);
  constexpr int kFaultModes = 3 << 1;
  if (control > 0) prctl(PR_SET_TAGGED_ADDR_CTRL, control & ~kFaultModes, 0, 0, 0);
}

const link_map* map_of(void* handle) {
  const link_map* map = nullptr;
  dlinfo(handle, RTLD_DI_LINKMAP, static_cast<void*>(&map));
  return map;
}

size_t count_frozen_pages(const dl_phdr_info& file) {
  uint64_t start = 0, end = 0;
  for (size_t i = 0; i < file.dlpi_phnum; ++i) {
    const ElfW(Phdr)& segment = file.dlpi_phdr[i];
    const uint64_t first = file.dlpi_addr + segment.p_vaddr;
    if (segment.p_type == PT_GNU_RELRO) start = std::max(start, first + segment.p_memsz);
    if (segment.p_type == PT_LOAD && (segment.p_flags & PF_W) != 0) {
      start = std::max(start, first);
      end = std::max(end, first + segment.p_memsz);
    }
  }
  size_t pages = 0;
  for (uint64_t at = start; at < end; at += kernel_page_size()) {
    if (can_copy(at, false) && !can_copy(at, true)) ++pages;
  }
  return pages;
}

}  // namespace

// With RTLD_DEEPBIND the library's calls to malloc and free reach its own, as when it is preloaded.
Library::Library(const std::string& path, const std::string& prefix)
    : handle_(dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL | RTLD_DEEPBIND)) {
  if (handle_ == nullptr) throw std::runtime_error(dlerror());
  const auto bind = [&](auto& function, const std::string& name) {
    function = reinterpret_cast<std::remove_reference_t<decltype(function)>>(find(prefix + name));
    if (function == nullptr) {
      throw std::runtime_error("it does not export " + prefix + name +
                               "; it has another symbol_prefix, or is not a Temper library");
    }
  };
  bind(malloc, "malloc");
  bind(temper_config, "temper_config");
  bind(realloc, "realloc");
  bind(aligned_alloc, "aligned_alloc");
  bind(free, "free");
  bind(free_sized, "free_sized");
  bind(malloc_object_size, "malloc_object_size");
  bind(malloc_trim, "malloc_trim");
  bind(mallinfo2_, "mallinfo2");
  bind(mallopt_, "mallopt");
  operator_new = reinterpret_cast<decltype(operator_new)>(find("_Znwm"));
  copy = reinterpret_cast<decltype(copy)>(find("memcpy"));
  signal = reinterpret_cast<decltype(signal)>(find("signal"));
  ignore_tag_faults();
}

// dlsym also searches what the library depends on, and would find libc's malloc.
void* Library::find(const std::string& name) const {
  void* symbol = dlsym(handle_, name.c_str());
  Dl_info info;
  void* owner = nullptr;
  if (symbol == nullptr || dladdr1(symbol, &info, &owner, RTLD_DL_LINKMAP) == 0) return nullptr;
  return owner == map_of(handle_) ? symbol : nullptr;
}

char* Library::allocate(size_t size) const {
  void* block = malloc(size);
  if (block == nullptr) throw std::runtime_error("malloc(" + std::to_string(size) + ") failed");
  return static_cast<char*>(block);
}

Blocks Library::allocate(size_t size, size_t count) const {
  Blocks blocks(count);
  for (char*& block : blocks) block = allocate(size);
  return blocks;
}

void Library::release(const Blocks& blocks) const {
  for (char* block : blocks) free(block);
}

// Asking for no page faults ends sampling for good. The second call takes back all else.
void Library::stop_sampling() const {
  constexpr int kTrimThreshold = -1;
  mallopt_(kTrimThreshold, -1);
  mallopt_(kTrimThreshold, 0);
}

bool Library::is_large(size_t size) const {
  const size_t before = mallinfo2_().hblks;
  char* block = allocate(size);
  const bool large = mallinfo2_().hblks > before;
  free(block);
  return large;
}

size_t Library::frozen_pages() const {
  struct Search {
    ElfW(Addr) base;
    size_t pages;
  } search = {map_of(handle_)->l_addr, 0};
  dl_iterate_phdr(
      [](dl_phdr_info* file, size_t /*size*/, void* data) {
        auto& wanted = *static_cast<Search*>(data);
        if (file->dlpi_addr == wanted.base) wanted.pages = count_frozen_pages(*file);
        return 0;
      },
      &search);
  return search.pages;
}

uint64_t kernel_page_size() { return static_cast<uint64_t>(getpagesize()); }

bool cpu_has_memory_tags() {
#ifdef __aarch64__
  return (getauxval(AT_HWCAP2) & HWCAP2_MTE) != 0;
#else
  return false;
#endif
}

bool is_guard(uint64_t address) {
  void* page = reinterpret_cast<void*>(address - (address % kernel_page_size()));
  return !can_copy(address, false) && msync(page, 1, MS_ASYNC) == 0;
}

}  // namespace checker
