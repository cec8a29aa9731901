"""Runs the GoogleTest suite in this folder on each variant."""

import pytest

from tests.runtime import googletest

# Each of these makes tens of thousands of mappings.
SLOW = "MappingBudget.*:Locking.AllMakesEveryBlockResident*:AddressSpace.OneClassMayTake*"

# These count on a certain block being a slot, so they run with sampling stopped.
ABOUT_SLOTS = (
    "StrayWrite.*:WriteAfterFree.*:Canary.*:SlabGuards.*:SlotQuarantine.*:SlabQuarantine.*:"
    "RandomSlots.*:RandomSegments.*"
)
# Where samples are frequent, these bounds on memory, faults and mappings are not theirs to keep.
ABOUT_COST = (
    "Footprint.*:HugePages.*:Overcommit.*:CoreDump.*:Mappings.*:RecycledPages.*:FailedCall.*:"
    "Memory/Limit.*:Arenas.*:ThreadExit.*"
)
# The debug preset's slots and large blocks are strict's, and each of its calls is slow.
QUICK_FOR_DEBUG = "Samples.*:Malloc.*:Calloc.*:Realloc.*:Aligned.*:UsableSize.*:Operators.*"


def run_suite(built, variant, tests, *, slots_only=False):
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
    if slots_only:
        environment["TEMPER_TEST_SLOTS_ONLY"] = "1"
    return googletest.passed(googletest.run([suite, f"--gtest_filter={tests}"], environment))


def has_frequent_samples(build):
    return 0 < build.config.hardening.sample_interval < 100_000


def run_all_but_the_slow(built, variant):
    apart = f"{ABOUT_SLOTS}:{ABOUT_COST}" if has_frequent_samples(built(variant)) else ABOUT_SLOTS
    passed = run_suite(built, variant, f"{apart}-{SLOW}", slots_only=True)
    return passed + run_suite(built, variant, f"-{SLOW}:{apart}")


def test_the_runtime_keeps_its_promises(built, variant):
    if variant == "debug":
        assert run_suite(built, variant, QUICK_FOR_DEBUG) > 30
    else:
        assert run_all_but_the_slow(built, variant) > 80


@pytest.mark.full
def test_debug_keeps_the_rest_of_them(built):
    assert run_all_but_the_slow(built, "debug") > 80


def test_the_default_keeps_them_with_very_many_mappings(built):
    assert run_suite(built, "default", SLOW) > 0


@pytest.mark.full
def test_every_variant_keeps_them_with_very_many_mappings(built, variant):
    assert run_suite(built, variant, SLOW, slots_only=has_frequent_samples(built(variant))) > 0
