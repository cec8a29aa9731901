// The C half of cgo.go.
#include <pthread.h>
#include <stdlib.h>

long recovered(void);

static void* call_go(void* unused) {
  (void)unused;
  long* count = malloc(sizeof *count);
  *count = recovered();
  return count;
}

long from_threads(int count) {
  long total = 0;
  for (int n = 0; n < count; n++) {
    pthread_t thread = 0;
    void* result = NULL;
    if (pthread_create(&thread, NULL, call_go, NULL) != 0) return -1;
    pthread_join(thread, &result);
    total += *(long*)result;
    free(result);
  }
  return total;
}

int* volatile nowhere;

void crash(void) { *nowhere = 1; }
