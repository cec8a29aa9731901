// What musl's fork waits for, and why the heap is not locked too early for each:
//
//   other prepare handlers   run first, since every registration comes through here and ours is
//                            made before any other
//   the list of streams      fflush(NULL) holds it while it waits for a stream, whose user may
//                            allocate; `flushing` stands in for that lock
//   its other locks          musl uses a private malloc under them
//
// In a static program this heap is that private malloc too, and so fork locks it last.
#ifdef TEMPER_MUSL

#include <cerrno>
#include <cstdio>
#include <cstdlib>

#include "api/fork.h"
#include "os/loaded_object.h"

namespace temper {

using Handler = void (*)();

extern "C" int pthread_atfork(Handler, Handler, Handler) noexcept;

#if TEMPER_REPLACES_MALLOC

namespace {

// In a static program this file takes the place of musl's list of handlers.
struct Handlers {
  Handler before, in_parent, in_child;
  Links<Handlers*> links;
};

Links<Handlers*>& links_of(Handlers* handlers) { return handlers->links; }

constinit Mutex<Linux> list_mutex;
constinit IndexList<Handlers*> list;

int add_to_list(Handler before, Handler in_parent, Handler in_child) {
  auto* handlers =
      static_cast<Handlers*>(heap.allocate(this_thread, sizeof(Handlers), Kind::kMalloc));
  if (handlers == nullptr) return ENOMEM;
  *handlers = {before, in_parent, in_child, {}};
  const Hold<Linux> hold(list_mutex);
  list.push_back(handlers, links_of);
  return 0;
}

int pass_on(Handler before, Handler in_parent, Handler in_child) {
  void* next = find_between_self_and_libc("pthread_atfork");
  if (next == nullptr) next = LoadedObject::libc().find("pthread_atfork");
  if (next == nullptr) return add_to_list(before, in_parent, in_child);
  return reinterpret_cast<decltype(pass_on)*>(next)(before, in_parent, in_child);
}

constinit Mutex<Linux> flushing;

void before_fork() {
  flushing.acquire();
  lock_for_fork();
}

template <bool kInChild>
void after_fork() {
  unlock_after_fork(kInChild);
  flushing.release();
}

decltype(fflush_unlocked)* next_fflush() {
  static constinit Atomic<decltype(fflush_unlocked)*> next;
  if (next.load<kRelaxed>() == nullptr) {
    auto* wrapper =
        reinterpret_cast<decltype(fflush_unlocked)*>(find_between_self_and_libc("fflush"));
    next.store<kRelaxed>(wrapper != nullptr ? wrapper : fflush_unlocked);  // in musl, one function
  }
  return next.load<kRelaxed>();
}

}  // namespace

void watch_forks() {
  if (LoadedObject::libc()) pass_on(before_fork, after_fork<false>, after_fork<true>);
}

extern "C" {

[[gnu::weak]] TEMPER_EXPORT int pthread_atfork(Handler before, Handler in_parent,
                                               Handler in_child) noexcept {
  start();
  return pass_on(before, in_parent, in_child);
}

// A static program gets musl's definition instead.
[[gnu::weak]] TEMPER_EXPORT int fflush(FILE* stream) {
  if (stream != nullptr) return next_fflush()(stream);
  const Hold<Linux> hold(flushing);
  return next_fflush()(nullptr);
}

// With these, none of musl's own malloc is linked, whose __malloc_atfork would collide.
void* __libc_malloc(size_t size) { return as_linked(malloc)(size); }
void* __libc_calloc(size_t count, size_t size) { return as_linked(calloc)(count, size); }
void* __libc_realloc(void* block, size_t size) { return as_linked(realloc)(block, size); }
void __libc_free(void* block) { as_linked(free)(block); }

// A static fork calls these two with -1 before, and then with 0 in the parent and 1 in the child.
void __malloc_atfork(int stage) {
  stage < 0 ? lock_for_static_fork() : unlock_after_fork(stage != 0);
}

void __fork_handler(int stage) {
  if (stage < 0) {
    list_mutex.acquire();
    for (Handlers* each = list.back(); each != nullptr; each = each->links.previous) {
      if (each->before != nullptr) each->before();
    }
    return;
  }
  after_static_fork(stage != 0);
  for (Handlers* each = list.front(); each != nullptr; each = each->links.next) {
    if (const Handler after = stage != 0 ? each->in_child : each->in_parent) after();
  }
  list_mutex.release();
}

}  // extern "C"

#else

void watch_forks() {
  pthread_atfork(lock_for_fork, [] { unlock_after_fork(false); }, [] { unlock_after_fork(true); });
}

#endif

}  // namespace temper

#endif
