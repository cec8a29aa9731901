// Opens a plugin with RTLD_DEEPBIND and trades blocks with it, both ways. With "early", the host
// has used operator new by then; with "mismatch", it also ends by giving a block from new to free.
#include <dlfcn.h>

#include "check.h"
#include "trade.h"

extern "C" void trade_with(const char* path) {
  void* plugin = dlopen(path, RTLD_NOW | RTLD_DEEPBIND);
  CHECK(plugin);
  const Trade* theirs = reinterpret_cast<const Trade* (*)()>(dlsym(plugin, "plugin_trades"))();
  for (const Trade* ours = kTrades; ours->make != nullptr; ours++, theirs++) {
    void* block = theirs->make();
    CHECK(is_tempers(block));
    ours->release(block);
    theirs->release(ours->make());
  }
}

int main(int argc, char** argv) {
  CHECK(argc >= 2);
  if (argc > 2) operator delete(operator new(1));
  trade_with(argv[1]);
  if (argc > 2 && strcmp(argv[2], "mismatch") == 0) free(operator new(40));
  say("ok\n");
}
