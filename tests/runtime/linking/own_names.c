// A library that has its own use for names of the C library's, or with PROGRAM its user.
#include <stddef.h>

size_t strlen(const char* text);
int send(const char* to, const char* text, int priority);
int use_own_names(const char* on_heap);

#ifdef PROGRAM

char* strdup(const char* text);

int main(void) { return use_own_names(strdup("abc")) == 1 + 100 + 3 ? 0 : 1; }

#else

int index;

int send(const char* to, const char* text, int priority) { return to == text ? priority : 0; }

size_t strnlen(const char* text, size_t most) {
  const size_t length = strlen(text);
  return length < most ? length : most;
}

int use_own_names(const char* on_heap) {
  return ++index + send(on_heap, on_heap, 100) + (int)strlen(on_heap);
}

#endif
