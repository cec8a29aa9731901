"""The first call, the last call, plug-ins, and other preloaded libraries."""

import resource
import shutil

import pytest

LIBRARY = ("-shared", "-fPIC")


@pytest.fixture(params=["preloaded", "static"])
def run_first_and_last(request, run, compiled, default):
    if request.param == "static":
        early = compiled("first_and_last.c", "-c", '-DFIRST_SECTION=".preinit_array"')
        archive = ("-Wl,--whole-archive", default.static, "-Wl,--no-whole-archive", "-lstdc++")
        program, preload = compiled("one_thread.c", early, *archive, "-static"), []
    else:
        # Of the libraries that ask to start first, the last one loaded does.
        early = compiled("first_and_last.c", *LIBRARY, "-Wl,-z,initfirst")
        program, preload = compiled("one_thread.c"), [default.shared, early]
    return lambda *arguments: run(program, *arguments, preload=preload).splitlines()


def milestones(lines):
    return [line for line in lines if line in ("first", "main", "last")]


def test_any_entry_point_may_be_the_first_call_and_the_last(run_first_and_last):
    entry_points = run_first_and_last()
    assert len(entry_points) > 20
    for name in entry_points:
        assert milestones(run_first_and_last(name)) == ["first", "main", "last"], name


@pytest.mark.parametrize("keys", [40, 2000])
def test_the_program_may_have_taken_many_or_all_thread_keys(run_first_and_last, keys):
    assert milestones(run_first_and_last("malloc", str(keys))) == ["first", "main", "last"]


def test_plugins_with_thread_local_storage(run, compiled, default, tmp_path):
    plugin = compiled("tls_plugin.c", *LIBRARY)
    copies = [shutil.copy(plugin, tmp_path / f"plugin{i}.so") for i in range(40)]
    assert run(compiled("plugin_host.c"), *copies, preload=[default.shared]) == "ok\n"


@pytest.mark.parametrize("preset", ["default", "strict"])
def test_new_throws_in_a_cxx_plugin_that_a_c_program_loaded(run, compiled, built, preset):
    plugin = compiled("operators.cc", *LIBRARY)
    assert run(compiled("plugin_host.c"), plugin, preload=[built(preset).shared]) == "ok\n"


def test_new_throws_in_a_program_that_carries_its_own_libstdcxx(run, compiled, default):
    program = compiled("operators.cc", default.shared, "-static-libstdc++")
    assert run(program, LD_LIBRARY_PATH=default.directory) == "ok\n"


def test_the_library_may_be_loaded_late_and_closed(run, compiled, default):
    assert run(compiled("late_load.c"), default.shared) == "ok\n"


@pytest.mark.parametrize("order", [1, -1], ids=["wrappers-first", "wrappers-last"])
def test_wrappers_of_system_calls_may_allocate(run, compiled, default, order):
    preload = [compiled("wrappers.c", *LIBRARY), default.shared][::order]
    assert run(compiled("workload.c"), preload=preload) == "ok\n"


def test_a_profiler_may_wrap_malloc_and_free(run, compiled, default):
    preload = [compiled("malloc_counter.c", *LIBRARY), default.shared]
    assert run(compiled("workload.c"), preload=preload) == "ok\ncounted\n"
    assert run(compiled("operators.cc"), preload=preload) == "ok\ncounted\n"


def test_threads_that_first_allocate_in_their_last_destructor_leave_nothing(run, compiled, default):
    assert run(compiled("late_threads.c"), preload=[default.shared]) == "ok\n"


def test_such_threads_leave_nothing_on_musl(run, compiled, musl):
    assert run(compiled("late_threads.c", compiler="musl-gcc"), preload=[musl.shared]) == "ok\n"


@pytest.mark.skipif(resource.getpagesize() > 4096, reason="the limit holds too few larger pages")
@pytest.mark.parametrize("preset", ["default", "strict", "light"])
@pytest.mark.parametrize("freed", [0, 1, 40])
def test_a_small_program_can_lock_itself_whatever_it_has_freed(run, compiled, built, preset, freed):
    assert run(compiled("lock_all.c"), str(freed), preload=[built(preset).shared]) == "ok\n"
