"""The checker is trusted, so its idea of LLVM IR and of memory is compared with other sources."""

import random
import re
import subprocess

import pytest

from proofs import clang
from proofs.smt.engine import integers
from proofs.smt.engine import terms as t
from proofs.smt.engine.executor import Executor
from proofs.smt.engine.instructions import Value
from proofs.smt.engine.machine import Machine
from proofs.smt.engine.memory import Region
from proofs.smt.engine.parser import Module
from proofs.smt.engine.program import Program
from proofs.smt.engine.solver import Solver

OPERATIONS = [
    *(f"%r = {op} T %a, %b" for op in ("add", "sub", "mul", "and", "or", "xor")),
    *(f"%r = {op} T %a, %b" for op in ("shl", "lshr", "ashr")),
    *(f"%d = or T %b, 1\n%r = {op} T %a, %d" for op in ("udiv", "urem")),
    *(
        f"%n = lshr T %a, 1\n%d = and T %b, 6\n%e = or T %d, 1\n%r = {op} T %n, %e"
        for op in ("sdiv", "srem")
    ),
    *(
        f"%c = icmp {test} T %a, %b\n%r = sext i1 %c to T"
        for test in ("eq", "ne", "ult", "ule", "ugt", "uge", "slt", "sle", "sgt", "sge")
    ),
    *(
        f"%r = call T @llvm.{name}.T(T %a, T %b)"
        for name in ("umin", "umax", "smin", "smax", "usub.sat", "uadd.sat")
    ),
    *(f"%r = call T @llvm.{name}.T(T %a, T %b, T %b)" for name in ("fshl", "fshr")),
    *(f"%r = call T @llvm.{name}.T(T %a)" for name in ("ctpop", "bswap")),
    *(f"%r = call T @llvm.{name}.T(T %a, i1 true)" for name in ("cttz", "ctlz")),
    *(
        f"%p = call {{ T, i1 }} @llvm.{sign}{op}.with.overflow.T(T %a, T %b)\n"
        "%c = extractvalue { T, i1 } %p, 1\n%r = zext i1 %c to T"
        for sign in "us"
        for op in ("add", "sub", "mul")
    ),
    "%n = trunc T %a to i7\n%w = sext i7 %n to T\n%r = add T %w, %b",
    "%n = lshr T %a, 9\n%m = and T %b, 63\n%s = add T %n, %m\n%c = icmp ult T %s, 70\n"
    "%r = select i1 %c, T %s, T %b",
    "%v = insertelement <2 x T> poison, T %a, i64 0\n%w = insertelement <2 x T> %v, T %b, i64 1\n"
    "%s = shufflevector <2 x T> %w, <2 x T> poison, <2 x i32> <i32 1, i32 1>\n"
    "%d = sub <2 x T> %w, %s\n%r = call T @llvm.vector.reduce.add.v2T(<2 x T> %d)",
    "%p = inttoptr T %a to ptr\n"
    "%q = getelementptr { i8, [3 x { i32, i16 }] }, ptr %p, T %b, i32 1, i64 2, i32 1\n"
    "%r = ptrtoint ptr %q to T",
]


def number(rng, width):
    edges = [0, 1, width - 1, width, t.ones(width), 1 << (width - 1), t.ones(width - 1)]
    return rng.choice([rng.choice(edges), rng.getrandbits(width), rng.randrange(width)])


def function(name, parameters, body, width):
    lines = "".join(f"  {line}\n" for line in body.splitlines())
    return f"define T @{name}({parameters}) {{\n{lines}  ret T %r\n}}\n".replace("T", f"i{width}")


def outcome(module, name, width, inputs, *, symbolic):
    run = Executor(Program(module), {})
    arguments = [t.fresh(width) if symbolic else t.const(value, width) for value in inputs]
    _, result = run.call((), name, [Value(argument) for argument in arguments])
    solver = run.machine.solver
    assert solver.possible(*map(t.eq, arguments, (t.const(value, width) for value in inputs)))
    return "poison" if solver.value(result.poison) else solver.value(result.bits)


@pytest.mark.parametrize("width", [16, 64])
def test_instructions_compute_what_llvm_folds_them_to(width):
    rng = random.Random(width)
    cases = [(op, number(rng, width), number(rng, width)) for op in OPERATIONS for _ in range(6)]
    closed = "".join(
        function(f"f{n}", "", op.replace("%a", str(a)).replace("%b", str(b)), width)
        for n, (op, a, b) in enumerate(cases)
    )
    command = [clang.PROGRAM, "-O2", "-S", "-emit-llvm", "-xir", "-", "-o", "-"]
    folded = subprocess.run(command, input=closed, capture_output=True, text=True, check=True)
    answers = re.findall(r"ret i\d+ (\S+)", folded.stdout)
    for (op, a, b), answer in zip(cases, answers, strict=True):
        module = Module(function("f", "T %a, T %b", op, width))
        expected = answer if answer == "poison" else int(answer) & t.ones(width)
        for symbolic in (False, True):
            assert outcome(module, "@f", width, (a, b), symbolic=symbolic) == expected, (op, a, b)


@pytest.mark.parametrize(
    ("operation", "last_defined", "first_poison"),
    [
        ("add nuw i8 %a, %b", (254, 1), (255, 1)),
        ("add nsw i8 %a, %b", (126, 1), (127, 1)),
        ("sub nuw i8 %a, %b", (1, 1), (1, 2)),
        ("sub nsw i8 %a, %b", (129, 1), (128, 1)),
        ("mul nuw i8 %a, %b", (85, 3), (86, 3)),
        ("mul nsw i8 %a, %b", (42, 3), (43, 3)),
        ("shl nuw i8 %a, %b", (1, 7), (2, 7)),
        ("shl nsw i8 %a, %b", (1, 6), (1, 7)),
        ("lshr exact i8 %a, %b", (4, 2), (4, 3)),
        ("or disjoint i8 %a, %b", (1, 2), (3, 2)),
    ],
)
def test_a_broken_promise_to_the_optimizer_gives_poison(operation, last_defined, first_poison):
    module = Module(function("f", "T %a, T %b", f"%r = {operation}", 8))
    for symbolic in (False, True):
        assert outcome(module, "@f", 8, last_defined, symbolic=symbolic) != "poison"
        assert outcome(module, "@f", 8, first_poison, symbolic=symbolic) == "poison"


@pytest.mark.parametrize("seed", range(40))
def test_memory_behaves_as_an_array_of_bytes(seed):
    rng, machine, pins = random.Random(seed), Machine(), []
    base = t.resize(t.concat(t.fresh(40), t.const(0, 4)), 64)
    machine.declared[base] = Region("memory", base, t.const(48), declared=True)

    def maybe_symbolic(value, width=64):
        if rng.random() < 0.3:
            return t.const(value, width)
        variable = t.fresh(width)
        if width == 64 and rng.random() < 0.5:  # as an element's field is, at a multiple and a rest
            period = rng.choice([2, 4, 8, 16])
            pins.append(t.eq(variable, t.const(value // period)))
            return t.add(t.binary("mul", variable, t.const(period)), t.const(value % period))
        pins.append(t.eq(variable, t.const(value, width)))
        return variable

    first = machine.load((), base, 48, 16)
    expected = bytearray(rng.randbytes(48))
    pins.append(t.eq(first, t.const(int.from_bytes(expected, "little"), 384)))
    for _ in range(10):
        size = rng.choice([1, 2, 4, 8, 16])
        alignment = rng.choice([1, size, max(1, size // 4)])
        offset = rng.randrange(0, 49 - size, alignment)
        address, happens = t.add(base, maybe_symbolic(offset)), rng.random() < 0.7
        action, data = rng.choice(["load", "load", "store", "fill", "copy"]), rng.randbytes(size)
        if action == "load":
            want = t.const(int.from_bytes(expected[offset : offset + size], "little"), 8 * size)
            machine.require((), t.eq(machine.load((), address, size, alignment), want), "a load")
            continue
        guard = (maybe_symbolic(happens, 1),)
        if action == "fill":
            data = data[:1] * size
            machine.fill(guard, address, maybe_symbolic(size), t.const(data[0], 8))
        elif action == "copy":
            start = rng.randrange(49 - size)
            data, source = expected[start : start + size], t.add(base, maybe_symbolic(start))
            if rng.random() < 0.5:
                machine.copy(guard, address, source, size)
            else:
                machine.copy_any(guard, address, source, maybe_symbolic(size))
        else:
            bits = maybe_symbolic(int.from_bytes(data, "little"), 8 * size)
            machine.store(guard, address, bits, alignment)
        if happens:
            expected[offset : offset + size] = data
    last = t.const(int.from_bytes(expected, "little"), 384)
    machine.require((), t.eq(machine.load((), base, 48, 16), last), "the final contents")
    machine.solver.facts += pins
    assert machine.solver.possible()
    assert machine.counterexample() is None


def random_expression(rng, leaves, depth):
    """A 6-bit term, built by the simplifying constructors, and a function for its value."""
    if depth == 0:
        if rng.random() < 0.3:
            number = rng.randrange(64)
            return t.const(number, 6), lambda _: number
        which = rng.randrange(len(leaves))
        return leaves[which], lambda inputs: inputs[which]
    (a, f), (b, g) = (random_expression(rng, leaves, rng.randrange(depth)) for _ in range(2))
    k, mask = rng.randrange(1, 6), rng.choice([1, 7, 12, 31, 48, 62, 63, rng.randrange(1, 64)])
    by, shift = t.const(mask, 6), t.const(k, 6)
    term, value = rng.choice(
        [
            (t.add(a, b), lambda x, y: x + y),
            (t.sub(a, b), lambda x, y: x - y),
            (t.binary("mul", a, by), lambda x, _: x * mask),
            (t.binary("udiv", a, by), lambda x, _: x // mask),
            (t.binary("urem", a, by), lambda x, _: x % mask),
            (t.binary("and", a, by), lambda x, _: x & mask),
            (t.binary("or", a, by), lambda x, _: x | mask),
            (t.binary("xor", a, by), lambda x, _: x ^ mask),
            (t.binary("and", a, b), lambda x, y: x & y),
            (t.binary("or", a, b), lambda x, y: x | y),
            (t.binary("lshr", a, b), lambda x, y: x >> y),
            (t.binary("shl", a, shift), lambda x, _: x << k),
            (t.binary("lshr", a, shift), lambda x, _: x >> k),
            (t.ite(t.ult(a, b), a, by), lambda x, y: x if x < y else mask),
            (t.resize(t.eq(a, b), 6), lambda x, y: int(x == y)),
            (
                t.concat(t.extract(a, 0, k), t.extract(b, k, 6 - k)),
                lambda x, y: x << 6 - k | y >> k,
            ),
        ]
    )
    return term, lambda inputs: value(f(inputs), g(inputs)) % 64


@pytest.fixture(params=["as bits", "as numbers"])
def either_reading(request, monkeypatch):
    """Z3 reads terms as narrow as these bit by bit, unless it is told that none is narrow."""
    if request.param == "as numbers":
        monkeypatch.setattr(integers, "_NARROW", 0)
    integers._definition.cache_clear()
    yield
    integers._definition.cache_clear()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.usefixtures("either_reading")
def test_simplified_terms_and_both_solvers_agree_with_plain_arithmetic(seed):
    rng, settled = random.Random(seed), 0
    for _ in range(25):
        leaves = [t.fresh(6, top) for top in (63, 20, 5)]
        term, value = random_expression(rng, leaves, 4)
        inputs = [rng.choice([0, leaf.top, rng.randint(0, leaf.top)]) for leaf in leaves]
        pins = [t.eq(leaf, t.const(x, 6)) for leaf, x in zip(leaves, inputs, strict=True)]
        right = t.eq(term, t.const(value(inputs), 6))
        assert t.least(term) <= value(inputs) <= term.top
        assert value(inputs) % (1 << term.zeros) == 0
        assert Solver().possible(*pins, right)
        assert not Solver().possible(*pins, t.not_(right))
        assert not integers.impossible([*pins, right])
        settled += integers.impossible([*pins, t.not_(right)])
    assert settled > 12


def test_halving_leaves_exactly_the_cases_that_whole_numbers_do_not_rule_out():
    x, y = t.fresh(64, 100), t.fresh(64, 100)
    facts = [t.ult(x, y)]
    false = [t.ult(t.add(y, t.const(n)), x) for n in range(5)]
    true, unreadable = t.eq(x, t.const(7)), t.eq(t.binary("mul", x, y), t.const(9973))
    assert list(integers.suspects(facts, false)) == []
    cases = [*false[:2], true, *false[2:], unreadable]
    assert {case for case, _ in integers.suspects(facts, cases)} == {true, unreadable}
