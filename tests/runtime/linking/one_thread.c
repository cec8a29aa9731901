// The least program that uses the heap from two threads.
#include <pthread.h>

#include "check.h"

static void* work(void* unused) {
  use_the_heap();
  return unused;
}

int main(void) {
  pthread_t thread;
  CHECK(pthread_create(&thread, NULL, work, NULL) == 0 && pthread_join(thread, NULL) == 0);
  work(NULL);
  say("main\n");
  return 0;
}
