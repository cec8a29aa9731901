"""`test --config` for an ARM64 variant: the suite, on a kernel with the variant's page size."""

import json

import pytest

from generator.config import reader
from tests.runtime.arm64 import guest
from tools.build import toolchain
from tools.emulate import kernel
from tools.emulate.machine import Machine


@pytest.fixture
def build(built, foreign_variant):
    config = reader.load(foreign_variant)
    if config.target.arch != "aarch64":
        if toolchain.loads_here(config):
            pytest.skip("it is tested on this kernel")
        pytest.fail("only ARM64 machines can be emulated; test this variant on its own machine")
    if config.symbol_prefix or config.target.libc != "glibc":
        pytest.skip("the suite needs a library that replaces glibc's malloc")
    return built(foreign_variant)


def machine_for(build):
    return Machine(kernel.for_page_size(build.config.target.page_size))


def test_the_suite_passes_on_a_kernel_with_the_variants_pages(build):
    assert guest.suite_on_machine(machine_for(build), build) > 80


def test_with_memory_tagging_on_misuse_faults_at_the_access(build, altered):
    tagged = altered(build.config, hardening={"memory_tagging": True})
    assert guest.suite_with_tags(machine_for(build).kernel, tagged, "Tags.*") > 5


def test_with_memory_tagging_on_and_no_mte_the_software_checks_stand_in(build, altered):
    tagged = altered(build.config, hardening={"memory_tagging": True})
    assert guest.suite_on_machine(machine_for(build), tagged, "TagFallback.*") == 1


def test_a_dynamic_program_runs_with_the_variant_preloaded(build, program):
    result = guest.on_machine(machine_for(build), [program, "describe"], build.shared)
    assert (result.status, result.error) == (0, "")
    seen = json.loads(result.output)
    assert seen["page_size"] == build.config.target.page_size
    assert seen["malloc"].endswith(build.shared.name)
