"""Large blocks, and the mappings of metadata."""

from collections.abc import Sequence

from generator.config.schema import Config
from generator.plan.planner import Plan

from . import Proof, page_sizes


def _of_the_invariant(config: Config) -> list[Proof]:
    def step(name: str, harness: str, claim: str, ways: Sequence[int] = (0,)) -> Proof:
        cases = [page + way for page in page_sizes(config) for way in ways]
        return Proof(f"large.{name}", harness, claim, cases, "cases", linear=True)

    stashes = config.heap.retain_max != 0
    alignments = [
        page + shift for page in page_sizes(config) for shift in range(page.bit_length() - 1, 57)
    ]
    stash = step(
        "stash",
        "large_ends:large_stash",
        "the stash gives each kept page once, and loses none",
        range(3),
    )
    return [
        step(
            "allocate",
            "large_steps:large_allocate",
            "a block of fresh, kept or vacant pages is aligned, zero, guarded, and in no live one",
            range(4) if stashes else (0, 2),
        ),
        step(
            "release",
            "large_steps:large_release",
            "of a freed block, only plain, wiped pages are kept; nothing leaks",
            range(2),
        ),
        step(
            "retire",
            "large_ends:large_retire",
            "a freed block traps and is held, unless the kernel or the budget refuses",
        ),
        step(
            "move",
            "large_steps:large_move",
            "a block that moves keeps its contents and gets new guards; a failure keeps it whole",
        ),
        step(
            "in-place",
            "large_steps:large_in_place",
            "a block that grows or shrinks where it is gains fresh pages, and seals those it drops",
            range(2),
        ),
        Proof(
            "large.span",
            "large_steps:span_map",
            "a fresh mapping of any shape is aligned, and all of each guard traps",
            alignments,
            "cases of page size and alignment",
            linear=True,
        ),
        step(
            "dispose",
            "large_ends:large_dispose",
            "a block that leaves quarantine is unmapped, or joins the vacancies, or waits again",
        ),
        step(
            "quarantine",
            "large_ends:large_shorten",
            "a quarantine of any length is left by its oldest blocks, and only when it is full",
        ),
        step(
            "drop",
            "large_ends:large_drop",
            "giving up the quarantine, the vacancies or kept pages touches no live block",
            range(3 if stashes else 2),
        ),
        Proof(
            "large.realloc",
            "large_realloc:large_realloc",
            "realloc copies a large block whole or keeps it, and a bad one changes nothing",
            range(2),
            "kinds of new size",
            linear=True,
        ),
        Proof(
            "large.vacancies",
            "large_records:vacancy_search",
            "a vacancy that serves is long enough",
        ),
        Proof("large.records", "large_records:spare_records", "each new record is spare once"),
        *([stash] if stashes else []),
    ]


def proofs(plan: Plan) -> list[Proof]:
    config = plan.config
    pages = page_sizes(config)
    zeros = Proof("large.zeros", "large:large_zeros", "only a page of zeros passes for discarded")
    return [
        *_of_the_invariant(config),
        Proof(
            "sizes.large",
            "sizes:large_block",
            "a new large block of any size and alignment is aligned, and fits its mapping",
            [page + shift for page in pages for shift in range(65)],
            "cases of page size and alignment",
            linear=True,
        ),
        Proof(
            "large.check",
            "large:large_check",
            "of all addresses and claims, exactly those of a live, intact large block pass",
            pages,
            "page sizes",
            linear=True,
        ),
        Proof(
            "large.canary",
            "large:large_canary",
            "a large block's canary lies in its last page, and shows an overflow",
            pages,
            "page sizes",
        ),
        *([zeros] if plan.exact_canaries else []),
        Proof(
            "large.resize",
            "large:large_resize",
            "a large block that is resized in place keeps its bytes and its span",
            pages,
            "page sizes",
            linear=True,
        ),
        Proof(
            "limits.reclaim",
            "limits:heap_reclaim",
            "out of memory, idle memory goes before the quarantines, and neither goes in vain",
        ),
        Proof(
            "limits.probe",
            "limits:room_probe",
            "a probe for room gives the kernel's answer, and leaks nothing",
            (1, 2),
            "counts",
        ),
        Proof(
            "limits.foreseen",
            "limits:room_foreseen",
            "under any limits on addresses and data, quarantines are given up if that would help",
            linear=True,
        ),
        Proof("metadata.lock", "large:metadata_under_lock", "the pool is used under its lock"),
        Proof(
            "metadata.pool",
            "large:metadata_pool",
            "each piece of metadata is given once, and lies between guards",
            linear=True,
        ),
    ]
