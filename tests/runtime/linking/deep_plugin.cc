// A plugin that trades blocks with its host, by each pair of functions in trade.h.
#include "trade.h"

extern "C" const Trade* plugin_trades() { return kTrades; }
