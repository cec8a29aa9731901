// A preloaded library in the manner of tracers and sandboxes: it wraps the functions that an
// allocator is likely to call, finds the real ones lazily, and allocates in every wrapper.
#include <dlfcn.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/random.h>

#include "check.h"

static void* allocate_and_find(const char* name) {
  free(malloc(100));
  free(malloc(300000));
  return dlsym(RTLD_NEXT, name);
}

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments bring their own
#define WRAP(result, name, parameters, arguments) \
  result name parameters { return ((__typeof__(&(name)))allocate_and_find(#name))arguments; }

// NOLINTEND(bugprone-macro-parentheses)

WRAP(void*, mmap, (void* at, size_t size, int access, int flags, int file, off_t offset),
     (at, size, access, flags, file, offset))
WRAP(int, munmap, (void* at, size_t size), (at, size))
WRAP(int, mprotect, (void* at, size_t size, int access), (at, size, access))
WRAP(int, madvise, (void* at, size_t size, int advice), (at, size, advice))
WRAP(ssize_t, getrandom, (void* to, size_t size, unsigned flags), (to, size, flags))
WRAP(ssize_t, write, (int file, const void* from, size_t size), (file, from, size))
WRAP(long, sysconf, (int name), (name))
WRAP(pid_t, getpid, (void), ())
WRAP(int, pthread_mutex_lock, (pthread_mutex_t * mutex), (mutex))
WRAP(int, pthread_once, (pthread_once_t * once, void (*start)(void)), (once, start))
WRAP(int, pthread_key_create, (pthread_key_t * key, void (*end)(void*)), (key, end))
WRAP(int, pthread_setspecific, (pthread_key_t key, const void* value), (key, value))
