"""Large programs give on the default preset the results that they give on glibc's malloc.

Each runs with loopback as its only network. Each test records, as the property "served" in the
JUnit report, how many allocations Temper served in each executable.
"""

import re
import shutil
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.runtime.programs.census import compile_shim
from tools.bench.launcher import GLIBC, Library
from tools.host import packages

pytestmark = pytest.mark.full

INPUTS = Path(__file__).with_name("inputs")
PYTHON = "/usr/bin/python3"  # Debian's, whose regression suite is a package


def require_program(name, package):
    if not shutil.which(name):
        packages.require(package)


@pytest.fixture
def compare(isolated, census, temper, record_property):
    """Holds run(launcher, library) to its result on glibc. Gives that result, and the counts."""

    def check(run, *, uses_operator_new):
        expected = run(isolated, GLIBC)
        if uses_operator_new:  # behind the census, delete becomes free and checks no sizes
            assert run(isolated, temper) == expected
        result, served = census.take(run, isolated, temper)
        record_property("served", dict(served))
        assert result == expected
        return expected, served

    return check


def finish(job):
    """Programs that restart a dead child hide its report from their exit status."""
    output = job.finish().output
    assert not re.findall(r"^temper: .*", job.text("stderr") + output, re.MULTILINE)
    return output


def script(program, name):
    def run(launcher, library):
        with launcher.start(library, [program, name], inputs=[INPUTS / name]) as job:
            return finish(job)

    return run


def test_cpythons_regression_suite_has_the_same_outcomes(compare, record_property):
    packages.require("python3")
    executable = Path(PYTHON).resolve().name
    packages.require(f"lib{executable}-testsuite")
    modules = (INPUTS / "cpython-modules.txt").read_text().split()

    def run(launcher, library):
        command = [PYTHON, "-m", "test", "--use=none", "--junit-xml=outcomes.xml", *modules]
        with launcher.start(library, command) as job:
            finish(job)
            cases = ElementTree.parse(job.home / "outcomes.xml").iter("testcase")
            return Counter((case.get("name"), case.find("skipped") is None) for case in cases)

    outcomes, served = compare(run, uses_operator_new=False)
    passed = sum(count for (_, ran), count in outcomes.items() if ran)
    record_property("cases", {"passed": passed, "skipped": outcomes.total() - passed})
    assert passed > 9_000
    assert served[executable] > 10_000_000


@pytest.fixture(scope="module")
def calloc_floor(tmp_path_factory):
    return compile_shim(INPUTS.with_name("calloc_floor.cc"), tmp_path_factory.mktemp("floor"))


@pytest.mark.parametrize(
    ("stressor", "operations", "options"),
    [
        ("malloc", 100_000, "--malloc-max 4096 --malloc-touch"),
        ("malloc", 200_000, "--malloc-bytes 2K --malloc-pthreads 8 --malloc-zerofree"),
        ("malloc", 10_000, "--malloc-bytes 4M --malloc-max 64"),
        ("bigheap", 2_000, "--bigheap-growth 64K"),
    ],
    ids=["malloc", "malloc-threads", "malloc-large", "bigheap"],
)
def test_a_stress_ng_stressor_verifies_its_memory(
    compare, calloc_floor, stressor, operations, options
):
    require_program("stress-ng", "stress-ng")

    def run(launcher, library):
        load = f"--{stressor} 2 --{stressor}-ops {operations} {options}"
        checks = "--verify --oomable --metrics --yaml metrics.yaml"
        mended = Library(library.name, (calloc_floor, *library.preload))
        with launcher.start(mended, ["stress-ng", *load.split(), *checks.split()]) as job:
            finish(job)
            done = re.search(r"bogo-ops: (\d+)", (job.home / "metrics.yaml").read_text())
            return int(done[1]) >= operations

    completed, served = compare(run, uses_operator_new=False)
    assert completed
    assert served["stress-ng"] > operations // 4


def test_node_gives_the_same_results(compare):
    require_program("node", "nodejs")
    output, served = compare(script("node", "service.js"), uses_operator_new=True)
    assert output.endswith("finished\n")
    assert served["node"] > 100_000


def test_a_jvm_gives_the_same_results(compare):
    require_program("javac", "default-jdk-headless")
    output, served = compare(script("java", "Service.java"), uses_operator_new=True)
    assert output.endswith("finished\n")
    assert served["java"] > 50_000
