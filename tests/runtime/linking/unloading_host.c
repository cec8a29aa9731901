// Closes a plugin that a thread has used. That thread then forks, and ends.
#include <dlfcn.h>
#include <pthread.h>
#include <sys/wait.h>

#include "check.h"

static void* use_then_close(void* path) {
  void* plugin = dlopen(path, RTLD_NOW);
  CHECK(plugin);
  ((void (*)(void))dlsym(plugin, "plugin_run"))();
  CHECK(dlclose(plugin) == 0);
  if (fork() == 0) _exit(0);
  int status = -1;
  CHECK(wait(&status) > 0 && status == 0);
  return NULL;
}

int main(int argc, char** argv) {
  CHECK(argc == 2);
  for (int round = 0; round < 3; round++) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, use_then_close, argv[1]) == 0);
    CHECK(pthread_join(thread, NULL) == 0);
  }
  say("ok\n");
  return 0;
}
