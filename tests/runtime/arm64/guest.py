"""Builds ARM64 test programs, and runs them on an emulated machine or under qemu-user."""

import io
import subprocess
import warnings
from dataclasses import dataclass
from pathlib import Path

from generator.config import reader
from tests.runtime import googletest
from tools.build import builder
from tools.emulate import console, launch, machine
from tools.host import packages

HERE = Path(__file__).resolve().parent
OLDEST_CPU = "cortex-a53"  # ARMv8.0: no tags, BTI, pointer signing or LSE atomics
# With tags in force, misuse faults before it reaches the checks that the other tests are about.
TESTS_WITH_TAGS = "Tags.*:Malloc.*:Calloc.*:Realloc.*:Aligned.*:Operators.*:Soak.*:Fork.*"


@dataclass(frozen=True)
class Result:
    status: int
    output: str
    error: str


def build_suite(build):
    """The runtime's suite with the tests in this folder. It serves every library of that name."""
    preset = reader.read("arm64-64k")
    if build.config.name == preset.config.name:  # or it would be relinked under a running test
        build = builder.build(preset, build.directory.with_name("arm64-64k"))
    folder = build.directory.with_name(f"arm64-{build.config.name}.suite")
    return googletest.build_suite(build, folder, extra_sources=sorted(HERE.glob("*_test.cc")))


def build_program(tools, folder):
    program = folder / "program"
    subprocess.run([*tools.cxx, "-std=c++20", HERE / "program.cc", "-o", program], check=True)
    return program


def on_machine(guest, command, library=None, environment=None):
    output, error = io.BytesIO(), io.BytesIO()
    command = [str(word) for word in command]
    job = launch.make_job(command, environment or {}, Path(command[0]).parent, library)
    status = machine.run(guest, job, console.Streams(None, output, error))
    return Result(status, *(text.getvalue().decode(errors="replace") for text in (output, error)))


def _suite_environment(build, emulator):
    return {
        "LD_LIBRARY_PATH": str(build.directory),
        "TEMPER_TEST_CONFIG": str(build.generated_dir / "resolved.toml"),
        "TEMPER_TEST_EMULATOR": emulator,
        "TEMPER_TEST_SLOTS_ONLY": "1",  # the wait for a sample is long here; `check` probes them
    }


def suite_on_machine(guest, build, tests="*"):
    """Runs the suite on a real kernel. Returns how many tests ran, if they all pass."""
    environment = _suite_environment(build, "system") | {
        "TEMPER_TEST_PAGE_SIZE": str(guest.kernel.page_size),
        "TEMPER_TEST_ADDRESS_BITS": str(guest.kernel.address_bits),
    }
    command = [build_suite(build), "--gtest_brief=1", f"--gtest_filter={tests}"]
    result = on_machine(guest, command, environment=environment)
    assert result.status == 0, result.output + result.error
    return googletest.passed(result.output)


def suite_with_tags(booted, build, tests):
    """On the kernel if some QEMU's tags work there, and otherwise under qemu-user."""
    if guest := machine.with_tags(booted):
        return suite_on_machine(guest, build, tests)
    warnings.warn("this qemu-system's memory tags are faulty; using qemu-user", stacklevel=1)
    return suite_under_qemu_user(machine.NEWEST_CPU, build, tests)


def qemu_user(cpu):
    packages.require("qemu-user")
    # QEMU looks for the loader in <root>/lib, and then on the host.
    return ["qemu-aarch64", "-cpu", cpu, "-L", machine.system_libraries().parent]


def suite_under_qemu_user(cpu, build, tests="*"):
    """Returns how many tests ran, if they all pass."""
    environment = _suite_environment(build, "user")
    if build.config.hardening.memory_tagging:
        # qemu-user 7.2 faults on DC ZVA in tagged memory. The memset for this CPU does without it.
        environment["GLIBC_TUNABLES"] = "glibc.cpu.name=kunpeng920"
    command = [*qemu_user(cpu), build_suite(build), f"--gtest_filter={tests}"]
    return googletest.passed(googletest.run(command, environment))
