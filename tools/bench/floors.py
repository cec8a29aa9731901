"""A malloc/free pair beside its floor: one wipe and one zero check of as many warm bytes."""

from generator.config.value_types import KIB, MIB

from .launcher import Launcher, Library

SIZES = (16, 4 * KIB, 32 * KIB)  # as in floors.cc
STEPS = ("wipe", "check")
BUFFER, BUFFER_STEPS = 256 * KIB, ("fill", "trap")


def nanoseconds(launcher: Launcher, what: str, size: int, library: Library) -> float:
    """Of one "pair", or of one of the steps."""
    count = 2048 * MIB // (size + 256)
    command = [str(launcher.tools / "floors"), what, str(size), str(count)]
    return float(launcher.run(library, command).output) * 1e9
