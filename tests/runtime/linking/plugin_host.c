// Loads each plug-in privately and runs it on a thread that was started before it was loaded.
// So many modules make the dynamic linker grow that thread's table of storage, with realloc.
#include <dlfcn.h>
#include <pthread.h>

#include "check.h"

static void* load(void* path) {
  void* plugin = dlopen(path, RTLD_NOW | RTLD_LOCAL);
  CHECK(plugin);
  return plugin;
}

static void* run_plugins(void* paths) {
  void* plugins[100];
  int count = 0;
  for (char** path = paths; *path && count < 100; path++, count++) {
    pthread_t loader;
    CHECK(pthread_create(&loader, NULL, load, *path) == 0);
    CHECK(pthread_join(loader, &plugins[count]) == 0);
    ((void (*)(void))dlsym(plugins[count], "plugin_run"))();
  }
  while (count > 0) CHECK(dlclose(plugins[--count]) == 0);
  return NULL;
}

int main(int argc, char** argv) {
  CHECK(argc > 1 && !dlopen("libstdc++.so.6", RTLD_NOW | RTLD_NOLOAD));
  pthread_t thread;
  CHECK(pthread_create(&thread, NULL, run_plugins, argv + 1) == 0);
  CHECK(pthread_join(thread, NULL) == 0);
  use_the_heap();
  say("ok\n");
  return 0;
}
