"""Config -> Plan: every number that the runtime needs, decided. Templates only print it.

The runtime does not trust these numbers: the compiler checks them again in every build.
"""

import bisect
import itertools
from dataclasses import dataclass, replace

from generator.config.schema import Config
from generator.config.value_types import KIB, SizeClasses

from . import geometry
from .geometry import Reciprocal, round_up

GRANULE = 16  # malloc's alignment
CANARY_BYTES = 8
HEADER_BYTES = NODE_BYTES = 16  # SegmentHeader and SlabNode
ENTRY_BYTES = 16  # a Slot in a cache
SIZE_BITS = 14  # of a requested size, in a slot's first state cell
LANES = 8
MOST_TABLE_ENTRIES = 1 << 20


@dataclass(frozen=True)
class Bin:
    """A cache's entries for one class."""

    at: int
    magazine: int
    choices: int
    queue: int
    shuffle: int

    @property
    def entries(self) -> int:
        return self.magazine + self.queue + self.shuffle


@dataclass(frozen=True)
class ClassPlan:
    index: int
    size: int
    slab_bytes: int
    slots: int
    stride: int
    slabs: int
    per_stride: Reciprocal
    per_slot: Reciprocal
    cells: int
    states_at: int
    record_bytes: int
    metadata_bytes: int
    bin: Bin
    least_request: int
    most_request: int
    has_twin: bool = False
    is_twin: bool = False  # of the class before it

    @property
    def lanes(self) -> int:
        """Wider or shorter lanes than these are no easier for a CPU to follow than none."""
        fits = 2 * LANES <= self.bin.choices <= 4 * LANES and self.slots >= 32 * LANES
        return LANES if fits else 0

    @property
    def worst_waste(self) -> float:
        """The share of a slot that its smallest request leaves unused, canary included."""
        return 1 - max(self.least_request, 1) / self.size

    @property
    def tail_waste(self) -> float:
        return 1 - self.slots * self.size / self.slab_bytes


@dataclass(frozen=True)
class Tuning:
    """Numbers that no config sets. The proofs shrink them, along with the page."""

    most_inline_bytes: int = 1024  # classes up to this get straight-line code
    # Classes between these share that code. The shortest keep their own, which is quickest where
    # the CPU can guess the class.
    run_ends: tuple[int, ...] = (*range(GRANULE, 129, GRANULE), 256, 512)
    warm_up_calls: int = 24  # before a thread gets a cache, and again before a class gets a bin
    first_warm_up_calls: int = 0  # the same, for a thread that finds its arena empty
    # Refills of a cache's random stream, before its thread claims an arena. A move costs fresh
    # pages for all its blocks, which a thread that has done less would not earn back.
    busy_after: int = 1024
    # Classes in this range get a twin for byte buffers. Shorter slots share cache lines anyway.
    twinned: range = range(48, 129)
    twin_after: int = 1024 * KIB  # of full slabs; a CPU's cache holds a class that has fewer
    metadata_step: int = 512 * KIB
    placement_attempts: int = 24
    stash_length: int = 32
    least_slabs: int = 8  # in a segment


@dataclass(frozen=True)
class Plan:
    config: Config
    tuning: Tuning
    classes: tuple[ClassPlan, ...]  # with the twins
    class_by_granule: tuple[int, ...]
    segment_bytes: int
    table_entries: int
    segment_window: int  # a new segment is one of this many, at random
    node_bits: int
    retain_min: int
    cache_entries: int
    thread_caches: bool
    shared_caches: bool  # for threads that have none of their own
    check_on_allocate: bool
    exact_canaries: bool

    @property
    def size_classes(self) -> list[ClassPlan]:
        """One for each size that the config lists."""
        return [c for c in self.classes if not c.is_twin]

    @property
    def segment_shift(self) -> int:
        return self.segment_bytes.bit_length() - 1

    @property
    def busy_arenas(self) -> int:
        """A segment for each class of each may take an eighth of the table, at most."""
        heap = self.config.heap
        room = self.table_entries // (8 * len(self.classes))
        return min(heap.busy_arenas, room) if self.thread_caches and heap.arenas > 1 else 0

    @property
    def runs(self) -> list[list[ClassPlan]]:
        """The classes that share a copy of the hot paths. With no wipe, a slot's length is data."""
        wipes = self.config.hardening.wipe_on_free
        ends = sorted((*(self.tuning.run_ends if wipes else ()), self.tuning.most_inline_bytes))
        runs = itertools.groupby(
            self.classes, lambda c: (bisect.bisect_left(ends, c.size), c.cells, c.is_twin)
        )
        return [list(run) for _, run in runs]

    @property
    def inlined_classes(self) -> int:
        """With no wipe the first copy is short and serves most calls, so entry points hold it."""
        is_short = self.thread_caches and not self.config.hardening.wipe_on_free
        return len(self.runs[0]) if is_short else 0


def _bin(config: Config, slot: int, at: int) -> Bin:
    hardening = config.hardening
    choices = 1
    if hardening.random_slots > 1:
        fit = max(2, hardening.random_slots_bytes // slot)
        choices = geometry.floor_power_of_two(min(hardening.random_slots, fit))
    cached = min(config.cache.length, config.cache.bytes // slot)
    held = max(1, hardening.slot_quarantine_bytes // geometry.floor_power_of_two(slot))
    queue = min(hardening.slot_quarantine_length, held)
    shuffle = queue if hardening.slot_quarantine_random else 0
    return Bin(at, choices - 1 + max(cached, 1), choices, queue, shuffle)


def _segment_bytes(config: Config, strides: list[int], tuning: Tuning) -> int:
    heap = config.heap
    least = max(
        heap.segment_size,
        tuning.least_slabs * max(strides),
        heap.address_space // MOST_TABLE_ENTRIES,
    )
    return 1 << (least - 1).bit_length()


def _table_entries(config: Config, segment: int, classes: int) -> int:
    """The address space in segments, but no fewer than lets each class of each arena have some."""
    heap = config.heap
    least = max(heap.address_space // segment, 2 * heap.arenas * classes)
    return 1 << (least - 1).bit_length()


def _with_twins(classes: list[ClassPlan], sizes: range) -> list[ClassPlan]:
    """Few programs use a twin, so their bins come last, out of the others' pages."""
    entries = sum(c.bin.entries for c in classes)
    spare = SizeClasses.most - len(classes)
    result = []
    for c in classes:
        has_twin = c.size in sizes and c.lanes != 0 and spare > 0
        result.append(replace(c, has_twin=has_twin))
        if has_twin:
            result.append(replace(c, is_twin=True, bin=replace(c.bin, at=entries)))
            entries += c.bin.entries
            spare -= 1
    return [replace(c, index=index) for index, c in enumerate(result)]


def make_plan(config: Config, tuning: Tuning | None = None) -> Plan:
    tuning = tuning or Tuning()
    heap, hardening, page = config.heap, config.hardening, config.target.page_size
    sizes = heap.size_classes
    canary = CANARY_BYTES if hardening.canaries else 0
    gap = page if hardening.guard_interval else 0
    nodes = 2 if gap else 1
    targets = [min(heap.slab_size, size * heap.slab_slots) for size in sizes]
    strides = [geometry.slab_bytes(s, page, t) + gap for s, t in zip(sizes, targets, strict=True)]
    segment = _segment_bytes(config, strides, tuning)
    per_stride = geometry.reciprocals(strides, [segment] * len(strides))
    per_slot = geometry.reciprocals(sizes, strides)

    classes: list[ClassPlan] = []
    entries = 0
    for index, (size, stride) in enumerate(zip(sizes, strides, strict=True)):
        slots, slabs = (stride - gap) // size, segment // stride
        cells = 1 if size - canary < 1 << SIZE_BITS else 2
        records_at = HEADER_BYTES + slabs * nodes * NODE_BYTES
        bitmap_bytes = round_up(slots, 64) // 8
        record_bytes = bitmap_bytes + round_up(2 * cells * slots, 8)
        classes.append(
            ClassPlan(
                index=index,
                size=size,
                slab_bytes=stride - gap,
                slots=slots,
                stride=stride,
                slabs=slabs,
                per_stride=per_stride[index],
                per_slot=per_slot[index],
                cells=cells,
                states_at=records_at + bitmap_bytes,
                record_bytes=record_bytes,
                metadata_bytes=records_at + -(-segment // stride) * record_bytes,
                bin=_bin(config, size, entries),
                least_request=classes[-1].most_request + 1 if classes else 0,
                most_request=size - canary,
            )
        )
        entries += classes[-1].bin.entries

    thread_caches = config.cache.length > 0
    if thread_caches and hardening.wipe_on_free:  # only then has a class hot paths of its own
        classes = _with_twins(classes, tuning.twinned)
    limits = [c.size for c in classes]
    shared_caches = any(c.bin.choices > 1 or c.bin.queue for c in classes)
    granules = range(0, sizes[-1] + 1, GRANULE)
    return Plan(
        config=config,
        tuning=tuning,
        classes=tuple(classes),
        class_by_granule=tuple(bisect.bisect_left(limits, size) for size in granules),
        segment_bytes=segment,
        table_entries=_table_entries(config, segment, len(classes)),
        segment_window=max(1, hardening.segment_spread // segment * hardening.random_segments),
        node_bits=max(1, (max(c.slabs for c in classes) * nodes - 1).bit_length()),
        retain_min=min(heap.retain_min, heap.retain_max),
        cache_entries=sum(c.bin.entries for c in classes) if thread_caches or shared_caches else 0,
        thread_caches=thread_caches,
        shared_caches=shared_caches,
        check_on_allocate=hardening.check_on_allocate and hardening.wipe_on_free,
        exact_canaries=hardening.exact_canaries and hardening.canaries,
    )
