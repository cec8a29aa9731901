// Preloaded ahead of Temper, counts the calls that return a block which Temper knows as its own.
//
// Each executable has a count in a file of its name, in the folder that TEMPER_CENSUS names, or in
// /run/temper-census, since services start with an empty environment. The file is mapped shared, so
// forked children add to it, and it is right however a process ends.
// Temper's operator new calls malloc once malloc is wrapped, so it is counted too.
#include <dlfcn.h>
#include <fcntl.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <climits>
#include <cstdint>
#include <cstdlib>
#include <cstring>

extern "C" [[gnu::weak]] size_t malloc_object_size(const void* pointer);

namespace {

using Count = std::atomic<uint64_t>;

constinit Count before_start;
constinit Count* served = &before_start;

void* counted(void* block) {
  if (block != nullptr && malloc_object_size != nullptr && malloc_object_size(block) != SIZE_MAX) {
    served->fetch_add(1, std::memory_order_relaxed);
  }
  return block;
}

template <auto* Wrapper>
auto* next(const char* name) {
  static constinit std::atomic<void*> found;
  if (found == nullptr) found = dlsym(RTLD_NEXT, name);
  return reinterpret_cast<decltype(Wrapper)>(found.load());
}

// A process that cannot reach the folder goes uncounted, so a count is never too high.
[[gnu::constructor]] void start() {
  const char* folder_name = std::getenv("TEMPER_CENSUS");
  std::array<char, PATH_MAX> program{};
  if (folder_name == nullptr) folder_name = "/run/temper-census";
  if (readlink("/proc/self/exe", program.data(), program.size() - 1) < 0) return;
  const int folder = open(folder_name, O_PATH | O_DIRECTORY);
  if (folder < 0) return;
  const int file = openat(folder, std::strrchr(program.data(), '/') + 1, O_RDWR | O_CREAT, 0600);
  close(folder);
  if (file < 0) return;
  fchmod(file, 0666);  // another user may run the same executable
  if (ftruncate(file, sizeof(Count)) == 0) {
    void* shared = mmap(nullptr, sizeof(Count), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (shared != MAP_FAILED) {
      served = static_cast<Count*>(shared);
      *served += before_start;
    }
  }
  close(file);
}

}  // namespace

extern "C" {

void* malloc(size_t size) noexcept { return counted(next<malloc>("malloc")(size)); }

void* calloc(size_t count, size_t size) noexcept {
  return counted(next<calloc>("calloc")(count, size));
}

void* realloc(void* block, size_t size) noexcept {
  return counted(next<realloc>("realloc")(block, size));
}

void* aligned_alloc(size_t alignment, size_t size) noexcept {
  return counted(next<aligned_alloc>("aligned_alloc")(alignment, size));
}

void* memalign(size_t alignment, size_t size) noexcept {
  return counted(next<memalign>("memalign")(alignment, size));
}

void* valloc(size_t size) noexcept { return counted(next<valloc>("valloc")(size)); }

void* pvalloc(size_t size) noexcept { return counted(next<pvalloc>("pvalloc")(size)); }

int posix_memalign(void** result, size_t alignment, size_t size) noexcept {
  const int error = next<posix_memalign>("posix_memalign")(result, alignment, size);
  if (error == 0) counted(*result);
  return error;
}

}  // extern "C"
