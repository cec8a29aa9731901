"""Containers, vector loops, the random stream and locks."""

from generator.config.schema import Config

from . import Proof, has_outlines

_TREE_STEPS = 8


def proofs(config: Config) -> list[Proof]:
    return [
        Proof(
            "tree.shapes",
            "tree:tree",
            "an AVL tree of any size stays ordered and balanced, and has just its keys",
            range(_TREE_STEPS * (2 if has_outlines(config) else 1)),
            "steps",
        ),
        Proof(
            "bytes.steps",
            "vectors:vector_step",
            "one step of the wipe clears its eight vectors, and touches nothing else",
            range(3),
            "widths",
        ),
        Proof(
            "bytes.loops",
            "vectors:vectors",
            "the wipe and the zero check miss no byte of a range of any length, and touch no other",
            range(9),
            "cases",
            linear=True,
        ),
        Proof(
            "cache.choices",
            "random:random_range",
            "a random choice is in range, and no byte of the stream serves twice",
            range(4),
            "functions",
        ),
        Proof(
            "random.bounds",
            "random:random_bounded",
            "a choice below any 64-bit bound is in range",
            range(2),
            "functions",
        ),
        Proof("random.chacha", "random:random_refill", "the stream is ChaCha's, with 8 rounds"),
        Proof("random.seed", "random:random_seed", "a new seed replaces the whole key"),
        Proof(
            "locks.exclusion",
            "threads:lock",
            "among any number of threads a lock has one holder, orders memory, loses no sleeper",
            range(6),
            "functions",
        ),
        Proof(
            "locks.fork",
            "threads:fork_order",
            "a fork takes every lock, in the lock order, and releases them all",
            range(1, config.heap.arenas + 1),
            "counts of open arenas",
        ),
        Proof(
            "locks.ways-in",
            "threads:ways_in",
            "each word that leads to shared data with no lock is released and acquired",
        ),
        Proof(
            "slots.race",
            "threads:race_to_free",
            "of any number of threads that free a small block, no two succeed",
        ),
    ]
