// C++ code that needs all of operator new's contract. It is built as a program and as a plug-in.
#include <new>
#include <string>

#include "check.h"

namespace {

struct alignas(128) Wide {
  char byte;
};
struct Refusal : std::bad_alloc {};

volatile size_t impossible = size_t{1} << 60;
int handler_calls = 0;

template <class Exception>
bool new_throws() {
  try {
    operator delete(operator new(impossible));
  } catch (const Exception&) {
    return true;
  }
  return false;
}

}  // namespace

extern "C" void plugin_run() {
  std::string text(1000, 'x');
  CHECK(is_tempers(text.data()));
  Wide* wide = new Wide[3];
  CHECK(is_tempers(wide) && reinterpret_cast<size_t>(wide) % alignof(Wide) == 0);
  delete[] wide;

  CHECK(new_throws<std::bad_alloc>());
  std::set_new_handler([] {
    handler_calls++;
    throw Refusal();
  });
  CHECK(new_throws<Refusal>());
  CHECK(operator new(impossible, std::nothrow) == nullptr);
  CHECK(handler_calls == 2);
}

int main() {
  plugin_run();
  say("ok\n");
}
