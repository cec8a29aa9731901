"""The obligations that an SMT solver decides, on the LLVM IR of the harnesses in proofs/smt."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from generator import paths
from generator.config.schema import Config
from generator.plan.planner import make_plan
from proofs import clang
from proofs.obligation import Bounded, Obligation, Proved, Subject, Undecided, Verdict

from .engine import UnsupportedError

_ENTRY_POINTS = 8  # the cases of entry_point()
_BATCH_SLOTS = 128
_SHORT_BIN = 256  # entries; up to this, one proof for all bins is quicker than one for each
_LONGEST_SEARCH = 64  # words of a bitmap


@dataclass(frozen=True)
class _Proof:
    name: str
    harness: str  # "<file>:<entry point>"
    claim: str
    cases: Sequence[int] = (0,)
    noun: str = "classes"
    bounds: str = ""
    linear: bool = False


def _decide(proof: _Proof, subject: Subject) -> Verdict:
    from .engine import harness

    file, entry = proof.harness.split(":")
    try:
        source = paths.PROOFS / "smt" / f"{file}.cc"
        module = harness.compile_to_ir(clang.command(subject), source, subject.work)
    except UnsupportedError as error:
        return Undecided(str(error))
    verdict = harness.decide(module, entry, proof.cases, proof.noun, linear=proof.linear)
    return Bounded(proof.bounds) if proof.bounds and isinstance(verdict, Proved) else verdict


def obligations(config: Config) -> list[Obligation]:
    """The slowest come first."""
    plan = make_plan(config)
    classes = range(len(plan.classes))
    words = max(-(-c.slots // 64) for c in plan.classes)
    pages = [page for page in (4096, 16384, 65536) if page <= config.target.page_size]
    short = all(c.bin.entries <= _SHORT_BIN for c in plan.classes)
    bins = [len(classes)] if short else classes
    caches = [
        _Proof(
            "cache.put",
            "containers:cache_put",
            "a freed slot waits its turn in quarantine; none is lost, doubled or out of its bin",
            bins,
        ),
        _Proof(
            "cache.take",
            "containers:cache_take",
            "a slot leaves the magazine once, and never from quarantine",
            bins,
        ),
        _Proof(
            "cache.choices",
            "containers:random_range",
            "a random choice is in range, and so is the byte it is made from",
            classes,
        ),
    ]
    proofs = [
        _Proof(
            "sizes.large",
            "sizes:large_block",
            "a new large block of any size and alignment is aligned, and fits its mapping",
            [page + shift for page in pages for shift in range(65)],
            "cases of page size and alignment",
            linear=True,
        ),
        _Proof(
            "paths.free",
            "fast_paths:free_path",
            "free accepts exactly the live, intact blocks; a bad free changes nothing",
            classes,
        ),
        _Proof(
            "paths.malloc",
            "fast_paths:malloc_path",
            "malloc makes one free slot live, with size, canary and zeros, and touches no other",
            classes,
        ),
        *(caches if plan.cache_entries else ()),
        _Proof(
            "lookup.slots",
            "slots:slot_position",
            "of all 64-bit addresses, look-up accepts exactly the starts of slots",
            classes,
            linear=True,
        ),
        _Proof(
            "lookup.directory",
            "slots:directory_entries",
            "each entry of the table has a place of its own in its leaf",
        ),
        _Proof(
            "lookup.segments",
            "slots:segment_route",
            "of all 64-bit addresses, a table entry covers exactly those of its segment",
        ),
        _Proof(
            "lookup.elsewhere",
            "fast_paths:free_elsewhere",
            "freeing an address in no segment reads only the table, and goes to the large blocks",
        ),
        _Proof(
            "slots.layout",
            "slots:slot_layout",
            "slots, guards, nodes, states and bitmaps each have a place of their own",
            classes,
        ),
        _Proof(
            "slots.state",
            "slots:slot_state",
            "a slot's state keeps every size and kind, and tells live from free",
            classes,
        ),
        _Proof(
            "sizes.classes",
            "sizes:class_choice",
            "every 64-bit size and alignment gets the smallest class that serves it",
            range(len(classes) + 1),
            "ranges",
        ),
        _Proof(
            "sizes.entry_points",
            "entry_points:entry_point",
            "no arguments to calloc, memalign and the like overflow into a smaller request",
            range(_ENTRY_POINTS),
            "functions",
        ),
        _Proof(
            "bitmap.take",
            "containers:bitmap_take_one",
            "taking a slot sets the lowest clear bit, and no other",
            range(min(words, _LONGEST_SEARCH)),
            "lengths of search",
            bounds=f"searches of up to {_LONGEST_SEARCH} words" if words > _LONGEST_SEARCH else "",
        ),
        _Proof(
            "bitmap.lane",
            "containers:bitmap_take_within",
            "a lane gives its own free slots, each once, from either end",
            (0, 1),
            "directions",
            bounds="2 slots at a time, from any range of a slab of up to 192",
        ),
        _Proof(
            "bitmap.batch",
            "containers:bitmap_take_batch",
            "taking a batch sets the lowest clear bits, and no others",
            [_BATCH_SLOTS],
            bounds=f"batches of 3, any bitmap of up to {_BATCH_SLOTS} slots",
        ),
        _Proof(
            "bitmap.clear",
            "containers:bitmap_clear",
            "giving a slot back clears its bit alone, where the next search finds it",
        ),
        _Proof("list.push", "containers:list_push", "a list of any length gains just its new back"),
        _Proof(
            "list.remove", "containers:list_remove", "a list of any length loses just that node"
        ),
    ]
    return [Obligation(p.name, p.claim, functools.partial(_decide, p)) for p in proofs]
