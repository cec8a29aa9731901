"""A wrong table does not compile, and every right one does."""

import dataclasses
import subprocess

import pytest

from generator import paths
from generator.config import reader
from generator.plan.geometry import Reciprocal
from generator.plan.planner import make_plan
from generator.sources import render
from proofs import clang

COMPILERS = ("g++", clang.PROGRAM)
MOST_CLASSES = ", ".join(str(16 * n) for n in (*range(1, 253), 65535, 65536))
EXTREMES = {
    "most": f'[heap]\narenas = 256\nsize_classes = [{MOST_CLASSES}]\nslab_size = "1MiB"\n'
    'segment_size = "64MiB"\naddress_space = "8TiB"\n[cache]\nlength = 4096\nbytes = "1GiB"\n',
    "one huge class": '[heap]\nsize_classes = ["1MiB"]\nsegment_size = "256KiB"\n',
    "most slabs": '[heap]\nsize_classes = [16]\nslab_size = "page"\nsegment_size = "64MiB"\n'
    'address_space = "8TiB"\n[hardening]\nguard_interval = 0\ncanaries = false\n',
}


def compile_checks(compiler, plan, folder):
    (folder / "plan.h").write_text(render.template("plan.h.j2", plan=plan))
    command = [compiler, "-std=c++20", "-Wall", "-Wextra", "-Werror", "-fsyntax-only"]
    command += [f"-I{paths.RUNTIME}", f"-I{folder}", paths.RUNTIME / "checks" / "plan_checks.cc"]
    return subprocess.run(command, capture_output=True, text=True)


def plan_of(text, folder):
    (folder / "config.toml").write_text(text)
    return make_plan(reader.load(str(folder / "config.toml")))


@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize("name", EXTREMES)
def test_the_extremes_of_the_schema_compile(compiler, name, tmp_path):
    done = compile_checks(compiler, plan_of(EXTREMES[name], tmp_path), tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("compiler", COMPILERS)
def test_a_wrong_reciprocal_does_not_compile(compiler, tmp_path):
    plan = plan_of("[heap]\nsize_classes = [160]\n", tmp_path)
    (right,) = plan.classes
    short = Reciprocal(right.per_slot.multiplier - 1, right.per_slot.shift)
    wrong = dataclasses.replace(plan, classes=(dataclasses.replace(right, per_slot=short),))
    done = compile_checks(compiler, wrong, tmp_path)
    assert done.returncode != 0
    assert "the slot's reciprocal is exact" in done.stderr


def test_the_rule_for_reciprocals_agrees_with_trying_every_number(tmp_path):
    (tmp_path / "compare.cc").write_text("""
        #include "checks/plan_checks.h"
        int main() {
          for (size_t divisor = 1; divisor < 24; divisor++)
            for (uint32_t shift = 0; shift < 9; shift++)
              for (uint64_t multiplier = 0; multiplier < 300; multiplier++) {
                const temper::Reciprocal reciprocal = {multiplier, shift};
                bool exact = true;
                for (size_t n = 0; n < 150; n++) {
                  exact = exact && reciprocal.divide(n) == n / divisor;
                  if (n + 1 >= divisor && is_exact_below(reciprocal, divisor, n + 1) != exact)
                    return 1;
                }
              }
        }
    """)
    command = ["g++", "-std=c++20", "-O1", f"-I{paths.RUNTIME}", "compare.cc", "-o", "compare"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "compare"]).returncode == 0
