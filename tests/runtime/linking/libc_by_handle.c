// Asks for the C library's functions by its handle, as foreign-function interfaces do, and says
// whose heap they use. Any arguments are libraries to load first.
#include <dlfcn.h>

#include "check.h"

int main(int argc, char** argv) {
  for (int i = 1; i < argc; i++) CHECK(dlopen(argv[i], RTLD_NOW | RTLD_GLOBAL));
  void* libc = dlopen("libc.so.6", RTLD_NOW);
  void* (*its_malloc)(size_t) = dlsym(libc, "malloc");
  void (*its_free)(void*) = dlsym(libc, "free");
  void* block = its_malloc(100);
  say(is_tempers(block) ? "temper\n" : "glibc\n");
  free(block);
  its_free(strdup("text"));

  const char* old_version = dlvsym(libc, "cfree", "GLIBC_2.2.5") ? "GLIBC_2.2.5" : "GLIBC_2.17";
  void (*its_cfree)(void*) = dlvsym(libc, "cfree", old_version);
  its_cfree(malloc(100));

  struct mallinfo2 (*its_mallinfo2)(void) = dlsym(libc, "mallinfo2");
  block = malloc(1 << 20);
  CHECK(its_mallinfo2().hblkhd >= 1 << 20);

  char line[500];
  FILE* maps = fopen("/proc/self/maps", "r");
  while (fgets(line, sizeof line, maps)) CHECK(!strstr(line, " rwx"));
  return 0;
}
