"""The obligations that an SMT solver decides, on the library's bitcode, by the harnesses here."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import metadata

from generator import paths
from generator.config.schema import Config
from generator.plan.planner import Plan, make_plan
from proofs import bitcode, clang, verdicts
from proofs.obligation import Bounded, Obligation, Proved, Subject, Undecided, Verdict
from tools.build import builder
from tools.host import files

from .engine import UnsupportedError

_SHORT_BIN = 256  # entries; up to this, one proof for all bins is quicker than one for each
_LONGEST_SEARCH = 64  # words of a bitmap
# How many cases these harnesses have.
_ENTRY_POINTS, _OPERATORS, _PAGE_CALLS, _TREE_STEPS = 14, 20, 17, 8
_WRITING_WRAPPERS, _WRAPPERS = 53, 60


@dataclass(frozen=True)
class _Proof:
    name: str
    harness: str  # "<file>:<entry point>"
    claim: str
    cases: Sequence[int] = (0,)
    noun: str = "classes"
    bounds: str = ""
    linear: bool = False


def _checker() -> str:
    """Changes with the checker's own code, and with the versions of its solvers."""
    sources = [*sorted((paths.PROOFS / "smt").rglob("*.py")), paths.PROOFS / "bitcode.py"]
    versions = [metadata.version(name) for name in ("bitwuzla", "z3-solver")]
    return files.digest(versions, [source.read_bytes() for source in sources])


def _decide(proof: _Proof, subject: Subject) -> Verdict:
    from .engine import harness

    file, entry = proof.harness.split(":")
    try:
        source = paths.PROOFS / "smt" / f"{file}.cc"
        library = bitcode.library(subject)
        program = harness.load(clang.command(subject), source, subject.work, library)
    except UnsupportedError as error:
        return Undecided(str(error))

    def decide() -> tuple[Verdict, set[str]]:
        verdict = harness.decide(program, entry, proof.cases, proof.noun, linear=proof.linear)
        return verdict, program.read

    verdict = verdicts.recalled(subject, (proof, _checker()), decide, program.fingerprint)
    if proof.bounds and isinstance(verdict, Proved):
        return Bounded(proof.bounds, verdict.reach)
    return verdict


def _of_the_interface(config: Config) -> Iterator[_Proof]:
    yield _Proof(
        "sizes.entry_points",
        "entry_points:entry_point",
        "each C function asks the heap for just what it was asked, and sets errno rightly",
        range(_ENTRY_POINTS),
        "functions",
    )
    if not config.symbol_prefix:
        yield _Proof(
            "sizes.operators",
            "entry_points:cxx_operator",
            "each form of new and delete passes on its size, alignment and kind",
            range(_OPERATORS),
            "operators",
        )
    if builder.checks_copies(config):
        yield _Proof(
            "copies.room",
            "copies:slot_room",
            "from any address among a class's slots, the room ends where the live block does",
            range(len(config.heap.size_classes)),
            linear=True,
        )
        yield _Proof(
            "copies.wrappers",
            "copies:copy_wrapper",
            "a copy of known length goes ahead exactly if it stays inside its blocks",
            range(_WRAPPERS if config.hardening.checked_reads else _WRITING_WRAPPERS),
            "functions",
            linear=True,
        )
    yield _Proof(
        "os.pages",
        "system_calls:page_call",
        "each call on pages makes just its system calls, and reads their results rightly",
        range(_PAGE_CALLS),
        "functions",
    )


def _of_the_base(config: Config) -> list[_Proof]:
    rules = config.hardening
    outlines = any(
        (rules.checked_writes, rules.checked_reads, rules.detailed_reports, rules.explain_faults)
    )
    return [
        _Proof(
            "tree.shapes",
            "tree:tree",
            "an AVL tree of any size stays ordered and balanced, and has just its keys",
            range(_TREE_STEPS * (2 if outlines else 1)),
            "steps",
        ),
        _Proof(
            "bytes.loops",
            "vectors:vectors",
            "the wipe and the zero check miss no byte of a range of any length, and touch no other",
            range(6),
            "cases",
            linear=True,
        ),
        _Proof(
            "cache.choices",
            "random:random_range",
            "a random choice is in range, and no byte of the stream serves twice",
            range(4),
            "functions",
        ),
        _Proof("random.chacha", "random:random_refill", "the stream is ChaCha's, with 8 rounds"),
        _Proof("random.seed", "random:random_seed", "a new seed replaces the whole key"),
        _Proof(
            "locks.exclusion",
            "threads:lock",
            "among any number of threads a lock has one holder, orders memory, loses no sleeper",
            range(3),
            "functions",
        ),
        _Proof(
            "locks.fork",
            "threads:fork_order",
            "a fork takes every lock, in the lock order, and releases them all",
            range(1, config.heap.arenas + 1),
            "counts of open arenas",
        ),
        _Proof(
            "slots.race",
            "threads:race_to_free",
            "of any number of threads that free a small block, no two succeed",
        ),
    ]


def _of_mappings(config: Config) -> list[_Proof]:
    pages = [page for page in (4096, 16384, 65536) if page <= config.target.page_size]
    return [
        _Proof(
            "sizes.large",
            "sizes:large_block",
            "a new large block of any size and alignment is aligned, and fits its mapping",
            [page + shift for page in pages for shift in range(65)],
            "cases of page size and alignment",
            linear=True,
        ),
        _Proof(
            "large.check",
            "large:large_check",
            "of all addresses and claims, exactly those of a live, intact large block pass",
            pages,
            "page sizes",
            linear=True,
        ),
        _Proof(
            "large.canary",
            "large:large_canary",
            "a large block's canary lies in its last page, and shows an overflow",
            pages,
            "page sizes",
        ),
        _Proof(
            "large.resize",
            "large:large_resize",
            "a large block that is resized in place keeps its bytes and its span",
            pages,
            "page sizes",
            linear=True,
        ),
        _Proof(
            "metadata.pool",
            "large:metadata_pool",
            "each piece of metadata is given once, and lies between guards",
            linear=True,
        ),
    ]


def _of_small_blocks(plan: Plan) -> list[_Proof]:
    classes = range(len(plan.classes))
    words = max(-(-c.slots // 64) for c in plan.classes)
    short = all(c.bin.entries <= _SHORT_BIN for c in plan.classes)
    bins = [len(classes)] if short else classes
    caches = [
        _Proof(
            "cache.put",
            "caches:cache_put",
            "a freed slot waits its turn in quarantine; none is lost, doubled or out of its bin",
            bins,
        ),
        _Proof(
            "cache.take",
            "caches:cache_take",
            "a slot leaves the magazine once, and never from quarantine",
            bins,
        ),
        _Proof(
            "cache.flush",
            "caches:cache_flush",
            "a flush of any length gives back the outbox and the oldest slots, each once",
            classes,
        ),
        _Proof(
            "cache.refill",
            "caches:cache_refill",
            "a batch of any length fits its magazine, and the choice is as wide as it allows",
            bins,
        ),
    ]
    return [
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
        _Proof(
            "paths.realloc",
            "realloc:realloc_small",
            "realloc keeps a small block's bytes, and frees its slot just if it moves",
            (1, 2),
            "lengths of state",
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
            "bitmap.take",
            "bitmaps:bitmap_take_one",
            "taking a slot sets the lowest clear bit, and no other",
            range(min(words, _LONGEST_SEARCH)),
            "lengths of search",
            bounds=f"searches of up to {_LONGEST_SEARCH} words" if words > _LONGEST_SEARCH else "",
        ),
        _Proof(
            "bitmap.lane",
            "bitmaps:bitmap_take_within",
            "a lane gives its own free slots, each once, from either end",
            (0, 1),
            "directions",
        ),
        _Proof(
            "bitmap.batch",
            "batches:batch_take",
            "a batch of any length is a slab's lowest free slots; its count and its list follow",
        ),
        _Proof(
            "slabs.give_back",
            "batches:batch_give_back",
            "giving back any number of slots clears just their bits; the count and the list follow",
        ),
        _Proof(
            "slabs.lists",
            "lists:slab_move",
            "among any number of slabs, each is on just the list that its node names",
        ),
        _Proof(
            "bitmap.clear",
            "bitmaps:bitmap_clear",
            "giving a slot back clears its bit alone, where the next search finds it",
        ),
        _Proof("list.push", "lists:list_push", "a list of any length gains just its new back"),
        _Proof("list.remove", "lists:list_remove", "a list of any length loses just that node"),
    ]


def obligations(config: Config) -> list[Obligation]:
    """The slowest come first."""
    proofs = [
        *_of_small_blocks(make_plan(config)),
        *_of_the_base(config),
        *_of_mappings(config),
        *_of_the_interface(config),
    ]
    return [Obligation(p.name, p.claim, functools.partial(_decide, p)) for p in proofs]
