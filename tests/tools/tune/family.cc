// Allocates a size of its own in threads, in a fork and in a child that it executes.
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <cstring>

namespace {

pthread_barrier_t all_running;

void keep(size_t size, int count) {
  for (int i = 0; i < count; ++i) strcpy(static_cast<char*>(malloc(size)), "secret");
}

void* work(void* /*unused*/) {
  keep(5001, 100);
  pthread_barrier_wait(&all_running);
  return nullptr;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc > 1) {
    keep(7001, 400);
    raise(SIGKILL);
  }
  for (int i = 0; i < 50; ++i) free(calloc(1, 8001));
  free(malloc(2 << 20));

  pthread_t threads[3];
  pthread_barrier_init(&all_running, nullptr, 3);
  for (pthread_t& thread : threads) pthread_create(&thread, nullptr, work, nullptr);
  for (const pthread_t thread : threads) pthread_join(thread, nullptr);
  keep(100000, 1);  // the peak comes after the threads' last block

  if (fork() == 0) {
    keep(6001, 200);
    _exit(0);
  }
  if (fork() == 0) {
    execl(argv[0], argv[0], "child", nullptr);
    _exit(1);
  }
  while (wait(nullptr) > 0) {
  }
}
