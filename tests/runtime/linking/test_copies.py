"""Checked copies: what is refused, what is not, and in which ways of linking."""

import re
import signal

import pytest

from tests.runtime.arm64 import guest
from tests.runtime.linking.test_library_file import COPIES
from tools.emulate import kernel

ABORTED = -signal.SIGABRT
OVER_READ = r"temper: out-of-bounds read of 0x[0-9a-f]+ \(\d+-byte class\)\n"


@pytest.fixture(params=["preloaded", "archive", "archive-bound-now", "archive-no-pie"])
def on_temper(request, compiled, run, default):
    """on_temper("heartbeat.c", argument, ...) runs that program in one way of linking."""
    extra = {"archive-bound-now": ["-Wl,-z,now", "-fno-plt"], "archive-no-pie": ["-no-pie"]}

    def start(source, *arguments, **options):
        if request.param == "preloaded":
            program = compiled(source, "-fexceptions")
            return run(program, *arguments, preload=[default.shared], **options)
        program = compiled(source, "-fexceptions", default.static, *extra.get(request.param, []))
        return run(program, *arguments, **options)

    return start


@pytest.mark.parametrize("on_temper", ["preloaded", "archive"], indirect=True)
def test_every_function_is_refused_past_the_end_and_after_free(on_temper):
    assert set(on_temper("every_copy.cc").split()) == COPIES


def test_the_bound_is_exact_in_every_class_and_from_any_offset(compiled, run, default):
    assert run(compiled("every_class.c"), preload=[default.shared]) == "exact\n"


def test_sound_copies_pass_wherever_they_are_made(on_temper):
    assert on_temper("sound_copies.c") == "sound\n"


def test_a_heartbeat_leaks_a_secret_on_glibc(compiled, run):
    assert "the private key" in run(compiled("heartbeat.c", "-fexceptions"), "200")


def test_a_heartbeat_is_answered_only_within_its_request(on_temper):
    assert on_temper("heartbeat.c", "4") == "ping"
    for claimed in ("5", "200"):
        output = on_temper("heartbeat.c", claimed, status=ABORTED)
        assert re.match(OVER_READ, output)
        assert f"\n  memcpy would read {claimed} bytes at 0x" in output
        assert "private" not in output


def test_a_shift_that_reads_past_its_block_gets_zeros_but_debug_reports_it(compiled, run, built):
    program = compiled("long_shift.c")
    assert run(program, preload=[built("strict").shared]) == "st00000st"
    assert re.match(OVER_READ, run(program, preload=[built("debug").shared], status=ABORTED))


def test_a_static_program_runs_with_its_copies_unchecked(compiled, run, default):
    program = compiled("heartbeat.c", "-static", default.static)
    assert run(program, "5").startswith("ping")


@pytest.mark.parametrize("temper_first", [True, False])
def test_another_wrapper_keeps_its_place_in_the_chain(temper_first, compiled, run, default):
    chain = [default.shared, compiled("copy_neighbour.c", "-shared", "-fPIC")]
    preload = chain if temper_first else chain[::-1]
    assert run(compiled("sound_copies.c", "-fexceptions"), preload=preload) == "sound\ntraced\n"


def test_a_library_keeps_its_own_functions_and_variables_of_those_names(compiled, run, default):
    program = compiled("own_names.c", "-DPROGRAM", compiled("own_names.c", "-shared", "-fPIC"))
    run(program)
    run(program, preload=[default.shared])


@pytest.mark.parametrize(
    "source",
    ["sound_copies.c", "heartbeat.c", pytest.param("every_copy.cc", marks=pytest.mark.full)],
)
@pytest.mark.parametrize("archive", [False, True])
def test_arm64_checks_the_same(source, archive, built, compiled, run):
    build = built("arm64-64k")
    prefix = kernel.require_compiler()
    compiler = prefix + ("gcc" if source.endswith(".c") else "g++")
    qemu = guest.qemu_user(guest.OLDEST_CPU)
    if archive:
        command = [*qemu, compiled(source, build.static, compiler=compiler)]
    else:
        neighbour = compiled("copy_neighbour.c", "-shared", "-fPIC", compiler=prefix + "gcc")
        preload = f"LD_PRELOAD={build.shared}:{neighbour}"
        command = [*qemu, "-E", preload, compiled(source, compiler=compiler)]
    if source == "heartbeat.c":
        assert re.match(OVER_READ, run(*command, "5", status=ABORTED))
    else:
        assert set(run(*command).split()) - {"traced"} == (
            {"sound"} if "sound" in source else COPIES
        )
