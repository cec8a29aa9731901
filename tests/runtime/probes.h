// Checks on the layout of the heap that must hold under every kind of kernel and sandbox.
#pragma once

#include <cstddef>

namespace suite {

// An upper bound on the accessible bytes around a small block.
size_t most_bytes_between_guards(size_t size);

// Allocates a run of slabs in several classes and finds a guard on each side of sample blocks.
void expect_guarded_slabs();

void expect_guarded_large_block(char* block);

// Both of those, and that a freed large block traps.
void expect_guards();

// Keeps blocks until new guards are markers, where the kernel has them.
bool can_spend_mapping_budget();
void spend_mapping_budget();

// Siblings and their parent start from one heap, so only a fresh random stream sets them apart.
void expect_children_to_place_blocks_differently(size_t size);

}  // namespace suite
