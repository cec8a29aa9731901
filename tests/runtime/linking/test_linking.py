"""Every way of linking the library in, and living beside other allocators."""

import signal

import pytest

from generator.config.value_types import host_arch
from tools.host import packages


@pytest.fixture
def check_workload(run):
    def check(*command, **options):
        assert run(*command, **options) == "ok\n"
        output = run(*command, "misuse", status=-signal.SIGABRT, **options)
        address, report = output.splitlines()[:2]
        assert report == f"temper: double free of {address} (48-byte class)"

    return check


def test_preloaded(check_workload, compiled, default):
    check_workload(compiled("workload.c"), preload=[default.shared])


def test_linked_as_a_shared_library(check_workload, compiled, default):
    program = compiled("workload.c", f"-L{default.directory}", "-ltemper")
    check_workload(program, LD_LIBRARY_PATH=default.directory)


@pytest.mark.parametrize("mode", ["-static", "-static-pie", "-pie"])
def test_the_archive_serves_a_c_program_without_libstdcxx(check_workload, compiled, default, mode):
    check_workload(compiled("workload.c", default.static, mode, "-Wl,--fatal-warnings"))


@pytest.mark.parametrize("mode", ["-static", "-pie"])
def test_the_archive_serves_a_cxx_program(run, compiled, default, mode):
    assert run(compiled("operators.cc", default.static, mode)) == "ok\n"


def test_the_archive_on_musl(check_workload, compiled, musl):
    check_workload(compiled("workload.c", musl.static, "-static", compiler="musl-gcc"))


def test_preloaded_on_musl(check_workload, compiled, musl):
    check_workload(compiled("workload.c", compiler="musl-gcc"), preload=[musl.shared])


def test_linked_as_a_shared_library_on_musl(check_workload, compiled, musl):
    program = compiled("workload.c", musl.shared, compiler="musl-gcc")
    check_workload(program, LD_LIBRARY_PATH=musl.directory)


@pytest.mark.skipif(host_arch() != "x86_64", reason="needs an x86-64 build")
def test_runs_on_the_first_x86_64_cpus(check_workload, compiled, default):
    packages.require("qemu-user")
    qemu = ["qemu-x86_64", "-cpu", "Opteron_G1,-pni", "-E", f"LD_PRELOAD={default.shared}"]
    check_workload(*qemu, compiled("workload.c"))


@pytest.mark.parametrize("size", [40, 1 << 20])
def test_a_block_from_glibcs_allocator_is_reported_as_foreign(run, compiled, default, size):
    program = compiled("foreign_pointer.c")
    output = run(program, str(size), preload=[default.shared], status=-signal.SIGABRT)
    address, report = output.splitlines()[:2]
    assert report == f"temper: invalid free of {address} (not from this allocator)"


@pytest.mark.parametrize("preset", ["default", "strict"])
def test_a_program_with_its_own_malloc_keeps_it(run, compiled, built, preset):
    assert run(compiled("own_malloc.cc"), preload=[built(preset).shared]) == "ok\n"


# GCC's advice to replace the sized forms too is what this program ignores.
OWN_OPERATORS = ("own_operators.cc", "-Wno-sized-deallocation")


@pytest.mark.parametrize("preset", ["default", "strict"])
def test_a_program_with_its_own_operators_keeps_them(run, compiled, built, preset):
    assert run(compiled(*OWN_OPERATORS), preload=[built(preset).shared]) == "ok\n"


def test_a_static_program_with_its_own_operators_keeps_them(run, compiled, default):
    assert run(compiled(*OWN_OPERATORS, default.static, "-static")) == "ok\n"
