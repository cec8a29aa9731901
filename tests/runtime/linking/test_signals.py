"""A program cannot tell that Temper's handler stands in for SIGSEGV's default action."""

import signal

import pytest

from tools.host import packages


@pytest.mark.parametrize("libc", ["default", "musl"])
@pytest.mark.parametrize("mode", ["preloaded", "-pie", "-static"])
def test_a_program_sees_what_it_would_without_the_library(run, compiled, request, libc, mode):
    build = request.getfixturevalue(libc)

    def program(*options):
        return compiled("own_handlers.c", *options, compiler="musl-gcc" if libc == "musl" else None)

    expected = run(program())
    assert expected.startswith("at the start: default, flags 0,")
    if mode == "preloaded":
        assert run(program(), preload=[build.shared]) == expected
    else:
        assert run(program(build.static, mode)) == expected


def test_an_ignored_signal_stays_ignored_across_exec(run, default):
    script = "trap '' SEGV; exec sh -c 'kill -SEGV $$; echo alive'"
    assert run("sh", "-c", script, preload=[default.shared]) == "alive\n"


def test_a_crash_reporter_that_raises_the_signal_again_dies_by_it(run, default):
    crash = ["python3", "-X", "faulthandler", "-c", "import ctypes; ctypes.string_at(8)"]
    output = run(*crash, preload=[default.shared], status=-signal.SIGSEGV)
    assert output.count("Fatal Python error: Segmentation fault") == 1
    assert "temper" not in output


def test_a_library_that_comes_by_dlopen_sets_no_handler(run, default):
    script = (
        f"import ctypes; ctypes.CDLL('{default.shared}'); print(open('/proc/self/status').read())"
    )
    caught = run("python3", "-c", script).partition("SigCgt:")[2].split()[0]
    assert int(caught, 16) >> (signal.SIGSEGV - 1) & 1 == 0


@pytest.mark.parametrize(("preset", "calls"), [("default", 2), ("light", 0)])
def test_the_handler_takes_two_system_calls_at_start(run, built, preset, calls):
    packages.require("strace")
    trace = run("strace", "-e", "%signal", "-E", f"LD_PRELOAD={built(preset).shared}", "true")
    assert [line[:20] for line in trace.splitlines()[:-1]] == ["rt_sigaction(SIGSEGV"] * calls
