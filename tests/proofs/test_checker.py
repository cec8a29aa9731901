"""The checker proves what is true, refutes what is false, and refuses what it cannot judge."""

import pytest

from generator import paths
from proofs import clang
from proofs.obligation import Proved, Refuted, Undecided
from proofs.smt.engine.harness import compile_to_ir, decide

PRELUDE = """
#include "proof.h"
extern "C" void elsewhere();
#define X const uint64_t x = proof_any("x");
#define WORDS auto* words = static_cast<uint64_t*>(proof_region("words", 64, 8));
static bool small(const void* all, size_t i) { return static_cast<const uint64_t*>(all)[i] < 9; }
"""

CASES = {
    "true_claim": ('X proof_require((x & (x - 1)) <= x, "less");', Proved, ""),
    "one_bad_input": ('X proof_require(x * 3 != 21, "no 21");', Refuted, "no 21 (x = 0x7)"),
    "in_bounds": ("X WORDS words[x % 8] = 1;", Proved, ""),
    "out_of_bounds": ("X WORDS proof_assume(x < 9); words[x] = 1;", Refuted, "outside words"),
    "wild_pointer": ("X *reinterpret_cast<char*>(x) = 1;", Refuted, "a store falls outside"),
    "misaligned": (
        "X WORDS *reinterpret_cast<int*>(reinterpret_cast<char*>(words) + x % 8) = 1;",
        Refuted,
        "misaligned",
    ),
    "past_a_member": (
        "X WORDS struct S { int a[2], b[2]; }; reinterpret_cast<S*>(words)->a[x % 4] = 1;",
        Refuted,
        "traps",
    ),
    "wide_shift": ('X proof_show("y", uint64_t{1} << (x % 65));', Refuted, "traps"),
    "late_in_a_loop": (
        'X for (uint64_t i = 0; i < x % 32; ++i) proof_require(i != 30, "not 30");',
        Refuted,
        "not 30",
    ),
    "endless_loop": (
        'X for (uint64_t i = 0; i < x; ++i) proof_show("i", i);',
        Undecided,
        "too long",
    ),
    "fact_of_each": (
        'X WORDS proof_each(words, 8, 8, small, words); proof_require(words[x % 8] < 9, "small");',
        Proved,
        "",
    ),
    "fact_of_too_few": (
        'X WORDS proof_each(words, 7, 8, small, words); proof_require(words[x % 8] < 9, "small");',
        Refuted,
        "small",
    ),
    "fact_of_the_past": (
        "X WORDS proof_each(words, 8, 8, small, words); words[3] = 9;"
        'proof_require(words[x % 8] < 9, "small");',
        Refuted,
        "small",
    ),
    "outside_the_footprint": (
        "X WORDS proof_begin(); words[x % 3] = 1; proof_end();"
        'proof_permit(words, 16, true); proof_footprint("two words");',
        Refuted,
        "words is written elsewhere",
    ),
    "rewound_store": (
        "X WORDS const uint64_t old = words[1]; proof_begin(); words[x % 8] = 1; proof_rewind();"
        'proof_require(words[1] == old, "as it was");',
        Proved,
        "",
    ),
    "last_entry_of_a_table": (
        "static const uint64_t table[] = {5, 5, 5, 6};"
        'proof_require(table[proof_any("i", 3)] == 5, "five");',
        Refuted,
        "five (i = 0x3)",
    ),
    "unknown_function": ("elsewhere();", Refuted, "@elsewhere is called"),
    "floating_point": (
        'X proof_require(static_cast<double>(x) * 0.3 != 7.0, "not 7");',
        Undecided,
        "does not understand",
    ),
    "assembly": ('asm volatile("nop");', Undecided, "does not understand"),
    "unknown_intrinsic": (
        'X proof_show("y", __builtin_bitreverse64(x));',
        Undecided,
        "does not understand @llvm.bitreverse",
    ),
    "contradiction": (
        'X proof_assume(x < 5); proof_assume(x > 9); proof_require(false, "anything");',
        Undecided,
        "vacuous",
    ),
    "event_that_never_happens": (
        'X proof_assume(x < 5); proof_possible(x == 7, "seven");',
        Undecided,
        '"seven" cannot happen',
    ),
}


@pytest.fixture(scope="module")
def module(tmp_path_factory):
    source = tmp_path_factory.mktemp("checker") / "cases.cc"
    entries = (f'extern "C" void {name}(size_t) {{ {case[0]} }}\n' for name, case in CASES.items())
    source.write_text(PRELUDE + "".join(entries))
    return compile_to_ir([clang.PROGRAM, f"-I{paths.PROOFS / 'smt'}"], source, source.parent)


@pytest.mark.parametrize("name", CASES)
def test_verdict(module, name):
    _, kind, text = CASES[name]
    verdict = decide(module, name)
    assert isinstance(verdict, kind), verdict
    assert text in str(verdict)


def test_a_missing_entry_point_proves_nothing(module):
    assert isinstance(decide(module, "absent"), Undecided)
