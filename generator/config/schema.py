"""The one schema. The reader, `init`, the JSON Schema and the reference all come from it.

A Config is resolved: sizes are bytes, classes a sorted tuple, and nothing is "native".
`Config()` is the default preset.
"""

import dataclasses
import functools
from dataclasses import dataclass, field
from typing import Any

from .value_types import (
    GIB,
    KIB,
    MIB,
    TIB,
    Arch,
    Choice,
    Count,
    Executables,
    Kind,
    Size,
    SizeClasses,
    Switch,
    Word,
    format_size,
    host_page_size,
    toml_value,
    wrapped,
)


@dataclass(frozen=True)
class Key:
    section: str  # "" at the top of the file
    name: str
    kind: Kind
    default: object  # as a user would write it
    doc: str

    @property
    def path(self) -> str:
        return f"{self.section}.{self.name}" if self.section else self.name


def _key(kind: Kind, default: object, doc: str) -> Any:
    metadata = {"kind": kind, "default": default, "doc": doc}
    return field(default=kind.parse(default, host_page_size()), metadata=metadata)


@dataclass(frozen=True)
class Target:
    """The machine the library runs on."""

    arch: str = _key(Arch(), "native", "The CPU. One that differs from the host's is cross-built.")
    page_size: int = _key(
        Size(4 * KIB, 64 * KIB, power_of_two=True, page_word="native"),
        "native",
        "The kernel's page size. The library also runs on kernels with smaller pages.",
    )
    libc: str = _key(Choice(("glibc", "musl")), "glibc", "The C library to link against.")


@dataclass(frozen=True)
class Heap:
    """How memory is divided and kept."""

    arenas: int = _key(Count(1, 256), 4, "Independent heaps that threads are spread over.")
    busy_arenas: int = _key(
        Count(0, 512),
        256,
        "Further arenas, so that no two busy threads share one. There are none with one arena, "
        "or without thread caches.",
    )
    size_classes: tuple[int, ...] = _key(
        SizeClasses(),
        {"per_doubling": 4, "max": "128KiB", "extra": [1152, 2304, 4608, 9216]},
        "Slot sizes, the 8-byte canary included. Larger requests get mappings of their own. The "
        "extra ones fit a power of two and a header.",
    )
    slab_size: int = _key(
        Size(4 * KIB, MIB, page_word="page"), "64KiB", "The slab size each class aims for."
    )
    slab_slots: int = _key(
        Count(1, 32768),
        32768,
        "Makes the slabs of small classes shorter: they aim for this many slots, or a page.",
    )
    segment_size: int = _key(
        Size(256 * KIB, 64 * MIB, power_of_two=True),
        "2MiB",
        "Address space a class takes at a time. Raised if a slab needs more.",
    )
    address_space: int = _key(
        Size(GIB, 8 * TIB, power_of_two=True),
        "512GiB",
        "The most address space for all slabs together.",
    )
    retain_min: int = _key(Size(0, TIB), "2MiB", "Empty, wiped memory that stays resident.")
    retain_max: int = _key(
        Size(0, TIB),
        "128MiB",
        "What retained memory may grow to while the heap keeps regrowing. "
        "0 returns pages at once, whatever retain_min says.",
    )
    retain_seconds: int = _key(
        Count(0, 86400),
        10,
        "Retained memory beyond retain_min goes back once it has been idle this long. 0 keeps it.",
    )
    mapping_budget: int = _key(
        Count(16, 1 << 30),
        32768,
        "Kernel mappings that mprotect guards may cost. In its last quarter, they are thinned.",
    )
    huge_pages_after: int = _key(
        Size(0, TIB),
        0,
        "A class that has filled this much takes further segments whole, on huge pages, with a "
        "guard at each end and none between slabs. 0 never does.",
    )


@dataclass(frozen=True)
class Cache:
    """Free slots that each thread keeps, to avoid locks."""

    length: int = _key(
        Count(0, 4096),
        64,
        "Free slots per thread and class, on top of random_slots. 0 turns thread caches off.",
    )
    bytes: int = _key(Size(0, GIB), "32KiB", "The most bytes in those slots.")


@dataclass(frozen=True)
class Hardening:
    """The defences. One that is off leaves no code behind."""

    guard_interval: int = _key(Count(0, 1024), 1, "Slabs between two guards. 0 turns guards off.")
    quarantine_length: int = _key(
        Count(0, 65536), 32, "Empty slabs held back per class, their pages returned."
    )
    quarantine_random: int = _key(
        Count(0, 1024), 0, "Further slabs held back, which leave in random order."
    )
    seal_empty_slabs: bool = _key(Switch(), True, "Quarantined slabs trap on access.")
    slot_quarantine_length: int = _key(
        Count(0, 65536), 16, "Freed slots held back per cache and class, first in, first out."
    )
    slot_quarantine_bytes: int = _key(
        Size(0, GIB),
        "4KiB",
        "The most bytes in those slots, each counted as the power of two at or below its size. "
        "At least one slot is held.",
    )
    slot_quarantine_random: bool = _key(
        Switch(), False, "Adds a second stage of the same length, left in random order."
    )
    random_slots: int = _key(
        Count(0, 256),
        16,
        "Free slots that malloc picks from, rounded down to a power of two. 0 or 1 turns it off.",
    )
    random_slots_bytes: int = _key(
        Size(0, GIB), "4KiB", "The most bytes in those slots, though there are at least two."
    )
    random_segments: bool = _key(Switch(), True, "Segments are placed at random addresses.")
    segment_spread: int = _key(
        Size(0, 8 * TIB),
        "512MiB",
        "How widely they are scattered. More hides the distance between classes better, "
        "and costs page tables.",
    )
    canaries: bool = _key(Switch(), True, "A canary follows each small block; free checks it.")
    secret_canaries: bool = _key(Switch(), True, "Canaries are random, not a fixed number.")
    exact_canaries: bool = _key(
        Switch(), True, "The canary sits at the requested size, not at the slot's end."
    )
    wipe_on_free: bool = _key(Switch(), True, "Freed blocks are zeroed.")
    check_on_allocate: bool = _key(
        Switch(), True, "A slot must still be zero when it is reused. Needs wipe_on_free."
    )
    sized_free: str = _key(
        Choice(("off", "class", "exact")),
        "class",
        "How closely the size given to free_sized or a sized delete must match the block.",
    )
    kind_mismatch: bool = _key(
        Switch(), False, "A block from new, new[] or malloc must be freed by its counterpart."
    )
    large_guards: bool = _key(Switch(), True, "Guards surround each large block.")
    large_guard_divisor: int = _key(
        Count(1, 1 << 20),
        16,
        "Each of those guards is 1 to max(4, the block's pages / divisor) pages, at random.",
    )
    large_quarantine_length: int = _key(
        Count(0, 8192), 64, "Freed large blocks whose addresses are held back, and trap."
    )
    large_quarantine_random: int = _key(
        Count(0, 1024), 0, "Further large blocks held back, which leave in random order."
    )
    large_quarantine_bytes: int = _key(
        Size(0, 8 * TIB), "128MiB", "The most address space the large quarantine holds."
    )
    checked_writes: bool = _key(
        Switch(),
        True,
        "memcpy, strcpy, read and the like may write only within a live block's requested size.",
    )
    checked_reads: bool = _key(Switch(), True, "The same calls may read only within it.")
    forgive_shifts: bool = _key(
        Switch(),
        True,
        "A memmove within one block that reads past its end gets zeros there, and goes on.",
    )
    exit_check: str = _key(
        Choice(("off", "bounded", "whole")),
        "bounded",
        "How much of the heap is checked at exit for broken canaries and writes after free.",
    )
    sample_interval: int = _key(
        Count(0, 1 << 24),
        524288,
        "About one small block in this many gets guarded pages of its own, and its stacks are "
        "kept. 1 takes every block, and 0 none.",
    )
    sample_blocks: int = _key(
        Count(1, 1 << 24), 32, "The most such blocks that are live. As many again trap once freed."
    )
    detailed_reports: bool = _key(
        Switch(), True, "A report goes on to give the block's bounds, and the stack."
    )
    explain_faults: bool = _key(
        Switch(), True, "A fault on a guard or on freed memory is reported before it kills."
    )
    freeze_tables: bool = _key(Switch(), True, "Tables and secrets are read-only after start.")
    on_misuse: str = _key(
        Choice(("abort", "ignore")),
        "abort",
        'With "ignore", a bad free does nothing and a dirty slot gives NULL, as in the paper.',
    )
    memory_tagging: bool = _key(
        Switch(), False, "Small blocks are tagged where the CPU has MTE. For aarch64 only."
    )


@dataclass(frozen=True)
class Config:
    name: str = _key(
        Word(r"[A-Za-z][A-Za-z0-9_-]{0,63}", "a letter, then up to 63 letters, digits, - or _"),
        "temper",
        "Names the library, its header and its packages.",
    )
    symbol_prefix: str = _key(
        Word(r"([A-Za-z][A-Za-z0-9_]{0,63})?", "nothing, or a C identifier led by a letter"),
        "",
        'With "acme_" the library is a private heap: it exports acme_malloc and the like, '
        "and no C++ operators.",
    )
    libc_malloc_for: tuple[str, ...] = _key(
        Executables(), [], "Executables that get the C library's malloc instead."
    )
    target: Target = Target()
    heap: Heap = Heap()
    cache: Cache = Cache()
    hardening: Hardening = Hardening()


SECTIONS: dict[str, type[Any]] = {
    "target": Target,
    "heap": Heap,
    "cache": Cache,
    "hardening": Hardening,
}


@functools.cache
def keys() -> tuple[Key, ...]:
    """Every key but `extends`, in the order a file lists them."""
    holders: dict[str, type[Any]] = {"": Config, **SECTIONS}
    return tuple(
        Key(section, member.name, **member.metadata)
        for section, holder in holders.items()
        for member in dataclasses.fields(holder)
        if member.metadata
    )


def value_of(config: Config, key: Key) -> Any:
    return getattr(getattr(config, key.section) if key.section else config, key.name)


def to_toml(config: Config) -> str:
    """Every key, resolved, with sizes in bytes. Reading it back gives the same Config anywhere."""
    lines, section = [], ""
    for key in keys():
        if key.section != section:
            section = key.section
            lines += ["", f"[{section}]"]
        lines += wrapped(f"{key.name} = {toml_value(value_of(config, key))}", 88)
    return "\n".join(lines) + "\n"


def notes(config: Config) -> list[str]:
    """Settings that are valid but do less than they appear to."""
    found = []
    if config.hardening.check_on_allocate and not config.hardening.wipe_on_free:
        found.append("hardening.check_on_allocate has no effect without wipe_on_free")
    if 0 < config.heap.retain_max < config.heap.retain_min:
        found.append(
            f"heap.retain_min is held to retain_max, {format_size(config.heap.retain_max)}"
        )
    return found
