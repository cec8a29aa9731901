// A product that links an installed variant, and prints what that says of itself.
#define _GNU_SOURCE
#include <stdio.h>
#include <string.h>
#include <temper.h>

int main(void) {
  const char* copy = strdup("from the C library");
  printf("%s %d\n", temper_version(), malloc_object_size(copy) < 100);
  fputs(temper_config(), stdout);
  return 0;
}
