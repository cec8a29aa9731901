// A plugin with a heap of its own, from the archive.
#include "check.h"

void plugin_run(void) {
  struct temper_stats stats;
  for (int i = 0; i < 500; i++) free(malloc(50));
  free(malloc(1 << 20));
  CHECK(temper_stats(&stats, sizeof stats) == sizeof stats && stats.small_mapped > 0);
}
