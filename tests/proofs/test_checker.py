"""The checker proves what is true, refutes what is false, and refuses what it cannot judge."""

import pytest

from generator import paths
from proofs import clang
from proofs.obligation import Proved, Refuted, Undecided
from proofs.smt.engine.harness import decide, load

PRELUDE = """
#include "proof.h"
extern "C" void elsewhere();
#define X const uint64_t x = proof_any("x");
#define WORDS auto* words = static_cast<uint64_t*>(proof_region("words", 64, 8));
static bool small(const void* all, size_t i) { return static_cast<const uint64_t*>(all)[i] < 9; }

struct Wide { uint64_t words[4]; };
static uint64_t spoil(Wide copy) { return copy.words[3] = 0; }

static uint64_t twice(uint64_t n) { return 2 * n; }
static uint64_t any_even(uint64_t n) {
  if (!proof_is_subject()) return 2 * proof_any("half");
  const uint64_t result = reinterpret_cast<decltype(&twice)>(proof_body())(n);
  proof_require(result % 2 == 0, "even");
  return result;
}
static void never() { proof_require(false, "no call"), proof_stop(); }
#define EVEN proof_replace("twice", reinterpret_cast<const void*>(any_even));

static uint64_t total;
static uint64_t count_to(uint64_t n, uint64_t step) {
  uint64_t i = 0;
  for (; i < n; i += step) total++;
  return i;
}
template <uint64_t kMost>
static void stays(bool given) {
  const bool holds = proof_local("i") <= kMost;
  given ? proof_assume(holds) : proof_require(holds, "the invariant");
}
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
        "undefined value",
    ),
    "wide_shift": ('X proof_show("y", uint64_t{1} << (x % 65));', Refuted, "undefined value"),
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
        "X WORDS const uint64_t old = words[1]; "
        "proof_foresee([](void* word) { *static_cast<uint64_t*>(word) = 1; }, words + x % 8);"
        'proof_require(words[1] == old, "as it was");',
        Proved,
        "",
    ),
    "argument_by_value": (
        'Wide w = {{1, 2, 3, 4}}; spoil(w); proof_require(w.words[3] == 4, "a copy");',
        Proved,
        "",
    ),
    "copy_of_any_length": (
        "X WORDS const uint64_t old = words[1]; __builtin_memmove(words, words + 1, 8 * (x % 8));"
        'proof_require(x % 8 == 0 || words[0] == old, "moved");',
        Proved,
        "",
    ),
    "copy_too_long": (
        "X WORDS __builtin_memmove(words, words + 1, x % 64);",
        Refuted,
        "outside words",
    ),
    "stand_in_gives_its_contract": ('X EVEN proof_require(twice(x) % 2 == 0, "even");', Proved, ""),
    "subject": ('X EVEN proof_subject("twice"); twice(x);', Proved, ""),
    "stand_in_hides_the_body": ('EVEN proof_require(twice(2) == 4, "four");', Refuted, "four"),
    "stand_in_of_another_type": (
        'proof_replace("twice", reinterpret_cast<const void*>(+[] { return true; })); twice(1);',
        Undecided,
        "another type",
    ),
    "loop_of_any_length": (
        'proof_loop("count_to", 0, stays<1000000>);'
        'proof_require(count_to(1000000, 1) == 1000000, "it ends there");',
        Proved,
        "",
    ),
    "invariant_that_a_turn_breaks": (
        'proof_loop("count_to", 0, stays<1000000>); count_to(1000000, 3);',
        Refuted,
        "the invariant",
    ),
    "loop_forgets_what_it_writes": (
        'proof_loop("count_to", 0, stays<9>); count_to(9, 1); proof_require(!total, "no turn");',
        Refuted,
        "no turn",
    ),
    "later_fact_excuses_nothing": (
        'WORDS proof_require(words[0] < 9, "early"); proof_each(words, 8, 8, small, words);'
        'proof_show("first", words[0]);',
        Refuted,
        "early",
    ),
    "frozen_object": (
        'auto* word = static_cast<uint64_t*>(proof_object("word", 8)); proof_freeze(word);'
        "*word = *word + 1;",
        Refuted,
        "a store in word is not its own",
    ),
    "object_given_up_twice": (
        'X void* word = proof_object("word", 8); if (x == 5) proof_give_up(word);'
        "proof_give_up(word);",
        Refuted,
        "x = 0x5",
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
    "call_that_is_ruled_out": (
        'proof_replace("twice", reinterpret_cast<const void*>(never));'
        "X if ((x & (x - 1)) > x) twice(x);",
        Proved,
        "",
    ),
    "call_that_is_not": (
        'proof_replace("twice", reinterpret_cast<const void*>(never)); X if (x == 5) twice(x);',
        Refuted,
        "no call",
    ),
    "stand_in_for_an_intrinsic": (
        'proof_replace("llvm.frameaddress.p0", reinterpret_cast<void*>(+[] { return 8UL; }));'
        'proof_require(__builtin_frame_address(0) == nullptr, "no frame");',
        Refuted,
        "no frame",
    ),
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
    return load([clang.PROGRAM, "-std=c++20", f"-I{paths.PROOFS / 'smt'}"], source, source.parent)


@pytest.mark.parametrize("name", CASES)
def test_verdict(module, name):
    _, kind, text = CASES[name]
    verdict = decide(module, name)
    assert isinstance(verdict, kind), verdict
    assert text in str(verdict)


def test_a_contract_counts_as_proved_only_where_its_body_ran(module):
    used, shown = (
        decide(module, name).reach for name in ("stand_in_gives_its_contract", "subject")
    )
    assert [by for _, by in used.relied_on] == ["any_even"]
    assert (used.proved, shown.proved, shown.relied_on) == (set(), used.relied_on, set())


def test_a_stand_in_that_shows_there_is_no_such_call_is_no_assumption(module):
    assert decide(module, "call_that_is_ruled_out").reach.relied_on == set()


def test_a_missing_entry_point_proves_nothing(module):
    assert isinstance(decide(module, "absent"), Undecided)
