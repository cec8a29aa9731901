// A program that replaces only the four basic operators. The standard defines the other sixteen
// in terms of these, so each of them must arrive here.
#include <new>

#include "check.h"

namespace {

constexpr size_t kHeader = 64;
constexpr std::align_val_t kWide{kHeader};
int live = 0;

void* create(size_t size) {
  live++;
  return static_cast<char*>(memalign(kHeader, size + kHeader)) + kHeader;
}

void destroy(void* block) {
  live--;
  free(static_cast<char*>(block) - kHeader);
}

void check_pair(void* block, void (*release)(void*)) {
  CHECK(live == 1 && is_tempers(block));
  release(block);
  CHECK(live == 0);
}

}  // namespace

void* operator new(size_t size) { return create(size); }
void* operator new(size_t size, std::align_val_t /*alignment*/) { return create(size); }
void operator delete(void* block) noexcept { destroy(block); }
void operator delete(void* block, std::align_val_t /*alignment*/) noexcept { destroy(block); }

int main() {
  using std::nothrow;
  check_pair(operator new(9), [](void* p) { operator delete(p, 9); });
  check_pair(operator new(9, nothrow), [](void* p) { operator delete(p, nothrow); });
  check_pair(operator new[](9), [](void* p) { operator delete[](p); });
  check_pair(operator new[](9), [](void* p) { operator delete[](p, 9); });
  check_pair(operator new[](9, nothrow), [](void* p) { operator delete[](p, nothrow); });
  check_pair(operator new(9, kWide), [](void* p) { operator delete(p, 9, kWide); });
  check_pair(operator new(9, kWide, nothrow), [](void* p) { operator delete(p, kWide, nothrow); });
  check_pair(operator new[](9, kWide), [](void* p) { operator delete[](p, kWide); });
  check_pair(operator new[](9, kWide), [](void* p) { operator delete[](p, 9, kWide); });
  check_pair(operator new[](9, kWide, nothrow),
             [](void* p) { operator delete[](p, kWide, nothrow); });
  say("ok\n");
}
