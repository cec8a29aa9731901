"""The benchmark: runs programs on several allocators in turn, and compares them."""
