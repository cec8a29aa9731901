"""A symbolic executor for LLVM IR, and the obligations it decides with an SMT solver.

ir, parser -> executor (instructions, intrinsics, primitives, memory) -> terms -> solver, integers
"""


class UnsupportedError(Exception):
    """The code uses something the checker has no meaning for, so nothing is proved."""
