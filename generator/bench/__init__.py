"""The benchmark: runs the programs in bench/ on several allocators in turn, and compares them."""
