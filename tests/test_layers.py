"""Imports and includes go one way."""

import ast
import re

from generator import paths

# From the bottom up. A part may use itself and the parts in the rows before its own.
PYTHON = [
    ["generator", "generator.errors", "generator.paths"],
    ["generator.config"],
    ["generator.plan"],
    ["generator.sources"],
    ["tools.host", "tools.options"],
    ["tools.build", "tools.symbols"],
    ["tools.emulate", "proofs.obligation"],
    ["tools.bench", "tools.check", "proofs.clang", "proofs.bitcode", "proofs.verdicts"],
    ["tools.tune", "proofs.models", "proofs.smt"],
    ["proofs.static"],
    ["tools.report", "proofs.prover"],
    ["tools.commands"],
    ["tools.cli"],
]
RUNTIME = [["base"], ["plan", "os"], ["slab", "large"], ["sample"], ["heap", "checks"], ["api"]]
GENERATED = {"plan.h", "identity.h"}  # the layers in between get the plan as a template argument


def upward(rows, uses):
    rank = {part: number for number, row in enumerate(rows) for part in row}
    return [
        f"{file}: {user} uses {used}"
        for file, user, used in uses
        if user != used and rank[used] >= rank[user]
    ]


def imported(file):
    package = file.relative_to(paths.ROOT).parts[:-1]
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            yield from (".".join(filter(None, (*base, node.module, a.name))) for a in node.names)


def part_of(name):
    return ".".join(name.removesuffix(".__version__").split(".")[:2])


def test_python_imports_only_what_is_below_it():
    folders = ("generator", "proofs", "tools")
    uses = [
        (file, part_of(".".join(file.relative_to(paths.ROOT).with_suffix("").parts)), part_of(name))
        for folder in folders
        for file in (paths.ROOT / folder).rglob("*.py")
        for name in imported(file)
        if name.partition(".")[0] in folders
    ]
    assert len(uses) > 100
    assert upward(PYTHON, uses) == []


def test_the_generator_runs_no_program():
    for file in (paths.ROOT / "generator").rglob("*.py"):
        assert "subprocess" not in set(imported(file)), file


def test_the_runtime_includes_only_what_is_below_it():
    uses = [
        (file, file.relative_to(paths.RUNTIME).parts[0], name.partition("/")[0])
        for pattern in ("*.h", "*.cc")
        for file in paths.RUNTIME.rglob(pattern)
        for name in re.findall(r'^\s*#\s*include "(.*)"', file.read_text(), re.MULTILINE)
    ]
    assert len(uses) > 50
    assert {user for _, user, used in uses if used in GENERATED} <= {"api", "checks"}
    assert upward(RUNTIME, [use for use in uses if use[2] not in GENERATED]) == []


def test_a_use_of_a_higher_or_an_equal_layer_is_found():
    uses = [("f", "plan", "slab"), ("f", "slab", "large"), ("f", "slab", "plan")]
    assert upward(RUNTIME, uses) == ["f: plan uses slab", "f: slab uses large"]
