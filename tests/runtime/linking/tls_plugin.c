// A plug-in whose thread-local storage the dynamic linker must allocate on each thread's first use.
#include "check.h"

static __thread char storage[20000];

void plugin_run(void) {
  CHECK(is_tempers(storage) && storage[sizeof storage - 1] == 0);
  storage[sizeof storage - 1] = 1;
  use_the_heap();
}
