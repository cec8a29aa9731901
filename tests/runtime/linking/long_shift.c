// Shifts a buffer's tail to its front with too long a count, and prints the buffer.
#include <string.h>

#include "check.h"

int main(void) {
  char* buffer = strdup("done.rest");
  char* volatile tail = buffer + 7;
  memmove(buffer, tail, 7);
  for (size_t i = 0; i < 9; i++) putchar(buffer[i] != 0 ? buffer[i] : '0');
  free(buffer);
  return 0;
}
