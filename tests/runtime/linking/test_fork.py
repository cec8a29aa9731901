"""fork against all that it can wait for, by every way of linking the library."""

import pytest

LIBRARY = ("-shared", "-fPIC")
ROUTES = ["preloaded", "second-to-start", "linked", "archive", "archive-and-preloaded", "static"]


@pytest.fixture
def run_forks(run, compiled):
    def run_by(route, build, rival, compiler="gcc"):
        kind = ("-c",) if route == "static" else LIBRARY
        if route == "second-to-start":  # of the libraries that ask to start first, the last does
            kind += ("-Wl,-z,initfirst",)
        library = compiled("fork_safe_library.c", *kind, compiler=compiler)
        archive = ("-Wl,--undefined=malloc,--undefined=temper_stats", build.static)
        heap = {
            "linked": (build.shared,),
            "archive": archive,
            "archive-and-preloaded": archive,
            "static": (*archive, "-static"),
        }.get(route, ())
        program = compiled("forks.c", library, *heap, compiler=compiler)
        preload = [] if route in ("linked", "archive", "static") else [build.shared]
        lines = run(program, rival, preload=preload, LD_LIBRARY_PATH=build.directory).split()
        assert sorted(lines) == (["detached", "ok"] if rival == "handlers" else ["ok"])

    return run_by


@pytest.mark.parametrize("route", ROUTES)
def test_fork_forkpty_and_daemon_wait_for_a_library_that_allocates(run_forks, default, route):
    run_forks(route, default, "handlers")


@pytest.mark.parametrize("route", ["preloaded", "archive", "static"])
@pytest.mark.parametrize("rival", ["registrar", "streams", "popen"])
def test_fork_waits_for_a_thread_that_allocates_inside_libc(run_forks, default, route, rival):
    run_forks(route, default, rival)


@pytest.mark.parametrize("route", ROUTES)
def test_each_child_places_blocks_in_its_own_way(run_forks, default, route):
    run_forks(route, default, "nobody")


@pytest.mark.parametrize("route", ["preloaded", "linked", "archive", "static"])
@pytest.mark.parametrize("rival", ["handlers", "streams", "nobody"])
def test_fork_on_musl(run_forks, musl, route, rival):
    run_forks(route, musl, rival, compiler="musl-gcc")


def test_a_childs_first_new_does_not_wait_for_the_loader(run, compiled, built):
    run(compiled("new_in_a_child.cc"), preload=[built("strict").shared])


def test_a_later_library_may_wrap_popen_and_the_registration_of_handlers(run, compiled, default):
    program = compiled("forks.c", compiled("fork_safe_library.c", *LIBRARY))
    preload = [default.shared, compiled("next_user.c", *LIBRARY)]
    assert {"popen", "ok"} <= set(run(program, "popen", preload=preload).split())
    assert "ok" in run(program, "handlers", preload=preload).split()


@pytest.mark.parametrize("preloaded", [False, True])
def test_an_older_handler_may_wait_for_a_user_of_a_plugins_heap(run, compiled, default, preloaded):
    archive = ("-Wl,--undefined=temper_stats", default.static, "-Wl,--exclude-libs,ALL")
    plugin = compiled("archive_plugin.c", *LIBRARY, *archive)
    preload = [default.shared] * preloaded
    assert run(compiled("private_heap_forks.c"), plugin, preload=preload) == "ok\n"
