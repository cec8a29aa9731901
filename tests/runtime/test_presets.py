"""Runs the GoogleTest suite in this folder on each variant."""

import pytest

from tests.runtime import googletest

# Each of these makes tens of thousands of mappings.
SLOW = "MappingBudget.*:Locking.AllMakesEveryBlockResident*:AddressSpace.OneClassMayTake*"


def run_suite(built, variant, tests):
    build = built(variant)
    if build.config.symbol_prefix or build.config.target.libc != "glibc":
        pytest.skip("the suite needs a library that replaces glibc's malloc")
    default = built("default")
    linked = default if build.soname == default.soname else build
    suite = googletest.build_suite(linked, linked.directory.with_suffix(".suite"))
    environment = {
        "LD_LIBRARY_PATH": str(build.directory),
        "TEMPER_TEST_CONFIG": str(build.generated_dir / "resolved.toml"),
    }
    return googletest.passed(googletest.run([suite, f"--gtest_filter={tests}"], environment))


def test_the_runtime_keeps_its_promises(built, variant):
    assert run_suite(built, variant, f"-{SLOW}") > 80


def test_the_default_keeps_them_with_very_many_mappings(built):
    assert run_suite(built, "default", SLOW) > 0


@pytest.mark.full
def test_every_variant_keeps_them_with_very_many_mappings(built, variant):
    assert run_suite(built, variant, SLOW) > 0
