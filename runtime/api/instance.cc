// The heap's place in the life of the process: its start, and the end of each thread.
#include "api/instance.h"

#include <dlfcn.h>

#include "api/fork.h"
#include "api/inspection.h"
#include "api/libc_names.h"
#include "api/reports.h"
#include "api/way_out.h"
#include "os/loaded_object.h"

namespace temper {

template struct LargePaths<Plan, Process>;
template struct State<Plan, Process>;

constinit ProcessHeap heap;
[[gnu::tls_model("initial-exec")]] constinit thread_local ProcessHeap::OneThread this_thread;

namespace {

TEMPER_EARLY constinit Atomic<bool> has_started;

// The C library keeps pointers to this code, for the end of each thread and for fork. So a plugin
// that holds the archive stays, as if it had been linked with -z nodelete. To name dlopen here
// would bring it into every static program, with a warning from the linker.
void stay_loaded() {
  if (!could_be_unloaded()) return;
  const auto find = [](const char* name) {
    void* const found = LoadedObject::libc().find(name);
    return found != nullptr ? found : find_before_libc(name);  // in libdl, before glibc 2.34
  };
  auto* const describe = reinterpret_cast<decltype(&dladdr)>(find("dladdr"));
  auto* const open = reinterpret_cast<decltype(&dlopen)>(find("dlopen"));
  Dl_info self;
  if (describe == nullptr || open == nullptr || describe(&heap, &self) == 0) return;
  open(self.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

void start_once(bool is_constructor) {
  if (has_started.load<kRelaxed>() || WayOut::libc_heap() != nullptr) return;
  if (has_started.exchange<kRelaxed>(true)) return;
  Linux::call_at_thread_exit([](void* /*unused*/) { heap.thread_exits(this_thread); });
  watch_forks();
  take_libc_names(is_constructor);  // any other caller may be the loader, in mid call
}

// musl passes no arguments.
[[gnu::constructor(101)]] void construct(int /*count*/, char** /*arguments*/, char** environment) {
  link_inspection();
  if (WayOut::libc_heap() != nullptr) return;
  // The page of its locks: a fresh page that is read first faults twice.
  Linux::touch(as_address(&heap + 1) - 8);
  heap.prepare();
  start_once(true);
  stay_loaded();
  prepare_reports(environment);
}

}  // namespace

void start() { start_once(false); }

// dlopen and pthread_create allocate before they do anything else, so this comes before any plugin
// and any thread. A static program's C library allocates before it is ready for other calls.
void Process::thread_arrives() {
  if (!has_started.load<kRelaxed>() && LoadedObject::libc()) start();
}

}  // namespace temper
