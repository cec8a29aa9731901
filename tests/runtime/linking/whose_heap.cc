// Says whose heap serves it, once it has seen that every entry point agrees.
#include "check.h"
#include "trade.h"

int main() {
  const bool on_temper = is_tempers(malloc(1));
  for (const Trade* trade = kTrades; trade->make != nullptr; trade++) {
    void* block = trade->make();
    CHECK(block && is_tempers(block) == on_temper);
    trade->release(block);
  }
  free_sized(malloc(10), 10);
  free_aligned_sized(aligned_alloc(64, 64), 64, 64);
  const size_t before = mallinfo2().uordblks;
  CHECK(malloc(50000) && mallinfo2().uordblks >= before + 50000);
  CHECK(on_temper || mallopt(M_PERTURB, 1) == 1);
  struct temper_stats stats = {};
  temper_stats(&stats, sizeof stats);
  CHECK((stats.metadata != 0) == on_temper);
  say(on_temper ? "temper\n" : "libc\n");
}
