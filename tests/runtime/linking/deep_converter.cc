// For the C library to load as a converter. With deep_host.cc, it trades with the plugin in
// $PLUGIN.
#include "check.h"

extern "C" void trade_with(const char* path);

[[gnu::constructor]] static void trade() {
  trade_with(getenv("PLUGIN"));
  say("ok\n");
  _exit(0);  // before the C library finds that this converts nothing
}
