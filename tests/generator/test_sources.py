"""plan.h can be audited from the top: what it says of itself is so."""

import dataclasses
import re

import pytest

from generator import paths
from generator.config import reader
from generator.config.schema import keys
from generator.config.value_types import Choice, Count, Size, Switch
from generator.plan.planner import make_plan
from generator.sources import render

KEYS = [key for key in keys() if key.section not in ("", "target")]


def plan_h(config):
    return render.sources(make_plan(config))["generated/plan.h"]


def two_values(kind):
    match kind:
        case Switch():
            return False, True
        case Count() | Size():
            return kind.low, kind.high
        case Choice():
            return kind.options[:2]
    return (16,), (32,)


@pytest.mark.parametrize("key", KEYS, ids=lambda key: key.path)
def test_every_key_reaches_the_code_and_is_named_where_it_does(key):
    start = reader.loads("target.page_size = 4096")  # on 64 KiB pages no slab can be shorter

    def generated(value):
        section = dataclasses.replace(getattr(start, key.section), **{key.name: value})
        config = dataclasses.replace(start, **{key.section: section})
        return plan_h(config)

    one, other = map(generated, two_values(key.kind))
    assert re.sub("//.*", "", one) != re.sub("//.*", "", other)
    assert re.search(rf"//.*\b{key.path}\b", one)


def test_every_constant_says_where_it_comes_from():
    constants = re.findall(r"static constexpr \w+ (\w+) = .*;(.*)", plan_h(reader.load("default")))
    assert len(constants) > 30
    for name, comment in constants:
        named = set(re.findall(r"\w+\.\w+", comment))
        assert named <= {key.path for key in keys()}
        assert named or re.search("// (fixed|from the classes): ", comment), name


def test_a_class_names_every_field_that_the_runtime_declares():
    declared = (paths.RUNTIME / "plan/types.h").read_text().partition("struct ClassPlan")[2]
    fields = re.findall(r"^  \w+ (\w+);", declared.partition("};")[0], re.MULTILINE)
    header = plan_h(reader.loads("heap.size_classes = [160]"))
    assert re.findall(r"[{ ]\.(?!multiplier|shift)(\w+) = ", header) == fields


def test_the_steps_of_the_start_are_the_runtimes_in_its_order():
    *steps, last = re.findall(r"^//   \d+\. (\S+)", plan_h(reader.load("default")), re.MULTILINE)
    assert (len(steps), last) == (7, "bind_classes")
    root = (paths.RUNTIME / "heap/root.h").read_text()
    places = [re.search(rf"{re.escape(step)}[(<]", root).start() for step in steps]
    assert places == sorted(places)


@pytest.mark.parametrize(
    ("text", "drawn"),
    [
        ("", "stride     | slab | gap |   "),
        ("hardening.guard_interval = 0", "stride     | slab |   "),
        ("hardening.exact_canaries = false", "slot       | block | unused | canary |\n"),
        ("hardening.canaries = false", "slot       | block | unused |\n"),
        ("hardening.large_guards = false", "large      | block |   "),
    ],
)
def test_the_layout_is_the_variants_own(text, drawn):
    assert f"//   {drawn}" in plan_h(reader.loads(text))
