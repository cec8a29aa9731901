"""The checks on the proofs as a whole, and the verdicts that are kept, can each fail."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from generator import paths
from generator.config import reader
from generator.config.schema import Config
from proofs import bitcode, clang, verdicts
from proofs.obligation import Bounded, Proved, Reach, Refuted, Subject
from proofs.prover import graph, ledger
from proofs.smt import lock_order
from proofs.smt.engine import harness
from tools.build import toolchain


def subject_of(text, folder, config=None, **verdict_of):
    """A subject whose library is one file of runtime/slab."""
    source = folder / "runtime" / "slab" / "new.cc"
    source.parent.mkdir(parents=True, exist_ok=True)
    source.write_text(text)
    flags = (
        "-O2",
        "-gline-tables-only",
        f"-ffile-prefix-map={folder}=temper",
        *toolchain.FRONT_END,
    )
    assert not clang.errors(clang.PROGRAM, *flags, "-c", source, "-o", folder / "new.bc")
    (folder / "library.ll").unlink(missing_ok=True)
    return Subject(config or Config(), folder, folder, (folder / "new.bc",), True, verdict_of)


def fit(**verdict_of):
    return graph.check(Subject(Config(), Path(), Path(), verdicts=verdict_of))


def proof(proves=(), uses=()):
    return Proved("", Reach(proved=frozenset(proves), relied_on=frozenset(uses)))


def tally(contracts, own, functions, of_host):
    return (
        f"{contracts} contracts proved; assumed: {own} stand-ins for {functions} functions "
        f"of Temper's own, and {of_host} for the host"
    )


F, G = ("@f", "contract_of_f"), ("@g", "contract_of_g")


def test_a_contract_may_be_used_once_it_is_proved_even_by_its_own_proof():
    assert fit(a=proof([F], [F]), b=proof([G], [F])) == Proved(tally(2, 0, 0, 0))


@pytest.mark.parametrize(
    ("others", "text"),
    [
        ({}, "stand-in for f that nothing proves"),
        ({"b": proof([("@f", "another_contract")])}, "nothing proves"),
        ({"b": proof([F], [G])}, "rely on each other"),
    ],
)
def test_a_loose_end_or_a_circle_fails(others, text):
    verdict = fit(a=proof([G], [F]), **others)
    assert isinstance(verdict, Refuted)
    assert text in verdict.counterexample


def test_a_contract_that_holds_within_bounds_passes_them_on_unless_another_proves_it():
    user, within = proof([G], [F]), Bounded("short slabs", proof([F]).reach)
    assert fit(a=user, b=within) == Bounded(f"some only for short slabs; {tally(2, 0, 0, 0)}")
    assert fit(a=user, b=proof([F]), c=within) == Proved(tally(2, 0, 0, 0))


def test_an_assumption_needs_the_obligation_that_is_said_to_check_it():
    user = proof(uses=[("@_ZN6temper9SmallHeap5enrolEv", "stand_in")])
    assert "did not pass" in fit(a=user).counterexample
    assert fit(a=user, **{"owners.calls": proof()}) == Proved(tally(0, 1, 1, 0))


def test_assumptions_about_the_host_are_counted_apart_from_those_about_temper():
    own = [("@_ZN6temper9SmallHeap5enrolEv", name) for name in ("one", "another")]
    user = proof(uses=[*own, ("@getauxval", "stand_in")])
    assert fit(a=user, **{"owners.calls": proof()}) == Proved(tally(0, 2, 1, 1))


TWO_COPIES = """
template <class T> T same(T value) { return value; }
extern "C" long both() { return same(1) + same(2L); }
"""
BOTH, OF_INT, OF_LONG = "@both", "@_Z4sameIiET_S0_", "@_Z4sameIlET_S0_"


def test_a_contract_covers_another_copy_only_if_its_code_is_the_same(tmp_path):
    text = """
    template <int n> int most(int value) { return value + n / 2; }
    extern "C" int all(int value) { return most<0>(value) + most<1>(value) + most<2>(value); }
    """
    first, alike, other = ((f"@_Z4mostILi{n}EEii", "contract") for n in range(3))
    for copy, verdict in ((alike, Proved), (other, Refuted)):
        subject = subject_of(text, tmp_path, a=proof([first]), b=proof(uses=[copy]))
        assert isinstance(graph.check(subject), verdict)


def statuses(verdict):
    return {row["name"]: row["status"] for row in verdict.functions}


def test_a_function_is_proved_only_if_every_copy_is(tmp_path):
    def ran(*symbols):
        return Proved("", Reach(frozenset(symbols)))

    search = Bounded("", Reach(frozenset({"same"})))
    whole = ledger.check(subject_of(TWO_COPIES, tmp_path, a=ran(BOTH, OF_INT), b=ran(OF_LONG)))
    assert statuses(whole) == {"both": "proved", "same": "proved"}
    part = ledger.check(subject_of(TWO_COPIES, tmp_path, a=ran(BOTH, OF_INT), b=search))
    assert statuses(part) == {"both": "proved", "same": "bounded"}


def test_a_function_with_no_entry_fails_the_default_and_is_trusted_in_a_variant(tmp_path):
    assert "slab/new.cc: both" in ledger.check(subject_of(TWO_COPIES, tmp_path)).counterexample
    variant = ledger.check(subject_of(TWO_COPIES, tmp_path, reader.load("light")))
    assert statuses(variant) == {"both": "trusted", "same": "trusted"}


LOCKS = """
struct SizeClass {}; struct LargeHeap {};
template <class T, class Os> struct Locked {
  template <class Action> void with_lock(Action action) { action(); }
};
struct Process { static void report() {} };
extern "C" void* calloc(unsigned long, unsigned long);
Locked<SizeClass, int> earlier;
Locked<LargeHeap, int> later;
void take_earlier() { earlier.with_lock([] {}); }
void take_later() { later.with_lock([] {}); }
"""


@pytest.mark.parametrize(
    ("code", "text"),
    [
        ("void f() { earlier.with_lock([] { take_later(); }); }", ""),
        ("void f() { later.with_lock([] { take_earlier(); }); }", "take_earlier"),
        ("void f() { later.with_lock([] { take_later(); }); }", "take_later"),
        ("void f() { later.with_lock([] { Process::report(); }); }", "Process::report"),
        ("void f() { later.with_lock([] { calloc(1, 1); }); }", "calloc"),
        ("auto* p = take_earlier; void f() { later.with_lock([] { p(); }); }", "take_earlier"),
    ],
)
def test_under_a_lock_only_later_ones_are_taken(code, text, tmp_path):
    verdict = lock_order.check(subject_of(LOCKS + code, tmp_path))
    assert isinstance(verdict, Refuted if text else Proved), verdict
    assert text in str(verdict)


def test_a_function_has_the_same_fingerprint_in_every_process():
    script = """
from proofs.smt.engine.parser import Module
from proofs.smt.engine.program import Program
text = "define i8 @f(i8 %a) {\\n  %r = add nuw nsw i8 %a, 1\\n  ret i8 %r\\n}\\n"
print(Program(Module(text)).fingerprint("@f"))
"""
    marks = {
        subprocess.check_output(
            [sys.executable, "-c", script],
            cwd=paths.ROOT,
            env=os.environ | {"PYTHONHASHSEED": str(seed)},
        )
        for seed in range(6)
    }
    assert len(marks) == 1


def test_a_verdict_stands_until_a_function_that_it_ran_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPER_CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "caller.cc"
    source.write_text(
        'extern "C" int used(); extern "C" void proof_require(bool, const char*);'
        'extern "C" void entry(unsigned long) { proof_require(used() < 5, "small"); }'
    )

    def attempt(used, unused):
        text = (
            f'{unused}\nextern "C" int used() {{ static const int n[] = {{{used}}}; return *n; }}'
        )
        subject, runs = subject_of(text, tmp_path), []
        program = harness.load([clang.PROGRAM], source, tmp_path, bitcode.library(subject))

        def decide():
            runs.append(1)
            return harness.decide(program, "entry"), program.read

        return type(verdicts.recalled(subject, "entry", decide, program.fingerprint)), len(runs)

    assert attempt(1, "") == (Proved, 1)
    assert attempt(1, "\n\nint unused() { return 9; }") == (Proved, 0)
    assert attempt(2, "") == (Proved, 1)
    assert [attempt(5, ""), attempt(5, "")] == [(Refuted, 1)] * 2
