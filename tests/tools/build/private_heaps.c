// Two private heaps beside the system's. Each must know its own blocks, and no others.
#include <malloc.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#if __has_include(<acme.h>)
#include <acme.h>
#include <bolt.h>
#else  // the linter has no such variants
void *acme_malloc(size_t), *bolt_malloc(size_t);
void acme_free(void*), bolt_free(void*);
size_t acme_malloc_object_size(const void*), bolt_malloc_object_size(const void*);
#endif

int main(int count, char** arguments) {
  (void)arguments;
  const size_t before = mallinfo2().uordblks;
  void* const acme = acme_malloc(5000);
  void* const bolt = bolt_malloc(5000);
  const size_t between = mallinfo2().uordblks;
  void* const system = malloc(5000);
  const size_t after = mallinfo2().uordblks;
  if (count > 1) bolt_free(acme);

  const void* const blocks[] = {acme, bolt, system};
  for (int i = 0; i < 3; i++) {
    printf("%d%d ", acme_malloc_object_size(blocks[i]) != SIZE_MAX,
           bolt_malloc_object_size(blocks[i]) != SIZE_MAX);
  }
  printf("%d%d\n", between - before >= 5000, after - between >= 5000);
  acme_free(acme);
  bolt_free(bolt);
  free(system);
  return 0;
}
