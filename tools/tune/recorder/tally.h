// Counts blocks by size for `tune`. Only sizes are looked at: never contents, never addresses.
#pragma once

#include <cstddef>

namespace temper::recorder {

void count_allocation(size_t size);
void count_release(size_t size);

}  // namespace temper::recorder
