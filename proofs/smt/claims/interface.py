"""The entry points, the checked copies and the system calls."""

from collections.abc import Iterator

from generator.config.schema import Config
from tools.build import builder

from . import Proof, page_sizes

# How many cases these harnesses have.
_ENTRY_POINTS, _OPERATORS, _DELETES, _PAGE_CALLS = 14, 20, 12, 17
_WRITING_WRAPPERS, _WRAPPERS = 54, 61
_WRITING_STRING_WRAPPERS, _STRING_WRAPPERS = 27, 72
_WRITING_VECTOR_WRAPPERS, _VECTOR_WRAPPERS = 6, 12


def proofs(config: Config) -> Iterator[Proof]:
    yield Proof(
        "sizes.entry_points",
        "entry_points:entry_point",
        "each C function asks the heap for just what it was asked, and sets errno rightly",
        range(_ENTRY_POINTS),
        "functions",
    )
    yield Proof(
        "sizes.realloc-in-fork",
        "controls:realloc_by_copy",
        "during a fork, realloc copies what both blocks hold, and leaves the old one",
    )
    if not config.symbol_prefix:
        yield Proof(
            "sizes.new-handler",
            "operators:cxx_new",
            "with a new-handler or replaced functions, each new does as the standard's default",
            range(8),
            "operators",
        )
        yield Proof(
            "sizes.route",
            "operators:cxx_route",
            "the operators go straight to the heap just if the program has replaced nothing",
        )
        yield Proof(
            "sizes.operators",
            "entry_points:cxx_operator",
            "each form of new and delete passes on its size, alignment and kind",
            range(_OPERATORS),
            "operators",
        )
        yield Proof(
            "sizes.fallbacks",
            "entry_points:cxx_fallback",
            "where a program replaces some, each delete calls the next that the standard names",
            range(_DELETES),
            "operators",
        )
    if builder.checks_copies(config):
        yield Proof(
            "copies.room",
            "copies:slot_room",
            "from any address among a class's slots, the room ends where the live block does",
            range(len(config.heap.size_classes)),
            linear=True,
        )
        yield Proof(
            "copies.wrappers",
            "copies:copy_wrapper",
            "a copy of known length goes ahead exactly if it stays inside its blocks",
            range(_WRAPPERS if config.hardening.checked_reads else _WRITING_WRAPPERS),
            "functions",
            linear=True,
        )
        yield Proof(
            "copies.strings",
            "strings:string_wrapper",
            "a string function answers rightly, and exactly if no byte outside a block decides",
            range(_STRING_WRAPPERS if config.hardening.checked_reads else _WRITING_STRING_WRAPPERS),
            "functions",
            linear=True,
        )
        yield Proof(
            "copies.vectors",
            "buffers:vector_wrapper",
            "a call on a list of buffers, of any length, has each of them checked",
            range(_VECTOR_WRAPPERS if config.hardening.checked_reads else _WRITING_VECTOR_WRAPPERS),
            "functions",
        )
        yield Proof(
            "copies.printing",
            "printing:printing_wrapper",
            "a text of any length is printed exactly if it fits its block",
            range(12),
            "functions",
            linear=True,
        )
        yield Proof(
            "copies.messages",
            "buffers:message_wrapper",
            "a call on messages, however many, has the buffers and control data of each checked",
            range(0, 4, 1 if config.hardening.checked_reads else 2),
            "functions",
        )
        yield Proof(
            "copies.checks",
            "copy_checks:copy_check",
            "a refusal names its mistake and its call, and a list is read only where it can be",
            [0, *page_sizes(config)],
            "cases",
            linear=True,
        )
        yield Proof(
            "copies.own",
            "copies:own_copy",
            "the heap's own copies go to the C library's functions",
            range(3),
            "functions",
        )
        if config.hardening.checked_reads and config.hardening.forgive_shifts:
            yield Proof(
                "copies.shifts",
                "copies:short_shift",
                "just a shift within one live block is forgiven, and it reads nothing outside",
                range(2),
                "functions",
                linear=True,
            )
    yield Proof(
        "os.pages",
        "system_calls:page_call",
        "each call on pages makes just its system calls, and reads their results rightly",
        range(_PAGE_CALLS),
        "functions",
    )
