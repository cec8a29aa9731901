"""Every route to malloc leads to the one heap, and a private heap takes no route over."""

import platform
import signal

import pytest

from generator import paths
from generator.config import reader
from tools.build import builder
from tools.host import packages

LIBRARY = ("-shared", "-fPIC")
SIZED = "-fsized-deallocation"
PRESETS = ["default", "strict", "light"]


@pytest.fixture
def plugin(compiled):
    return compiled("deep_plugin.cc", *LIBRARY, SIZED)


@pytest.fixture
def host(compiled):
    return compiled("deep_host.cc", SIZED, "-Wno-mismatched-new-delete")


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("first_new", [(), ("early",)], ids=["plugin-first", "new-first"])
def test_a_deep_bound_plugin_trades_blocks(run, built, host, plugin, preset, first_new):
    assert run(host, plugin, *first_new, preload=[built(preset).shared]) == "ok\n"


def test_strict_still_tells_new_from_malloc_beside_such_a_plugin(run, built, host, plugin):
    output = run(host, plugin, "mismatch", preload=[built("strict").shared], status=-signal.SIGABRT)
    assert output.startswith("temper: mismatched free")


@pytest.mark.parametrize("preset", ["default", "strict"])
def test_a_deep_bound_plugin_shares_the_archives_heap(run, compiled, built, plugin, preset):
    program = compiled("deep_host.cc", SIZED, "-Wno-mismatched-new-delete", built(preset).static)
    assert run(program, plugin, "early") == "ok\n"


@pytest.mark.parametrize("wrapper", ["malloc_counter.c", "libc_names_wrapper.c"])
def test_a_wrapper_may_stand_in_front(run, compiled, default, host, plugin, wrapper):
    preload = [compiled(wrapper, *LIBRARY), default.shared]
    assert run(host, plugin, preload=preload).startswith("ok\n")


def test_a_program_may_wrap_glibcs_other_names(run, compiled, default):
    program = compiled("workload.c", compiled("libc_names_wrapper.c", "-c"))
    assert run(program, preload=[default.shared]) == "ok\n"


@pytest.mark.parametrize("form", ["-pie", "-no-pie", "-fno-plt", "-Wl,--hash-style=sysv"])
def test_the_c_librarys_handle_leads_to_the_heap(run, compiled, default, form):
    assert run(compiled("libc_by_handle.c", form), preload=[default.shared]) == "temper\n"


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("in_sandbox", [False, True])
def test_a_module_that_libc_loads_may_open_such_a_plugin(
    run, compiled, built, plugin, tmp_path, preset, in_sandbox
):
    host = compiled("deep_host.cc", "-c", "-fPIC", SIZED, "-Wno-mismatched-new-delete")
    (tmp_path / "converter.so").symlink_to(compiled("deep_converter.cc", *LIBRARY, host))
    (tmp_path / "gconv-modules").write_text("module A// B// converter 1\n")
    sandbox = [compiled("no_new_write_access.c")] * in_sandbox
    command = [*sandbox, compiled("short_life.c"), "convert"]
    assert (
        run(*command, preload=[built(preset).shared], GCONV_PATH=tmp_path, PLUGIN=plugin) == "ok\n"
    )


def test_rtld_next_leads_to_the_heap_from_a_later_library(run, compiled, default):
    preload = [default.shared, compiled("next_user.c", *LIBRARY)]
    assert run(compiled("workload.c"), preload=preload) == "ok\nnext\n"


def test_a_sandbox_may_refuse_to_make_pages_writable(run, compiled, default, host, plugin):
    sandbox = compiled("no_new_write_access.c")
    assert run(sandbox, host, plugin, preload=[default.shared]) == "ok\n"


def test_a_program_runs_where_the_symbols_cannot_be_changed_at_all(run, compiled, default):
    sandbox = compiled("no_new_write_access.c")
    assert run(sandbox, "-m", "/bin/echo", "ok", preload=[default.shared]) == "ok\n"


@pytest.fixture(params=[(), ("-Wl,-Bsymbolic",), ("-Wl,--exclude-libs,ALL",)], ids=str)
def archive_plugin(request, compiled, default):
    kept = "-Wl,--undefined=temper_stats"
    return compiled("archive_plugin.c", *LIBRARY, kept, default.static, *request.param)


def test_a_heap_that_is_loaded_late_leaves_glibcs_alone(run, compiled, default, archive_plugin):
    assert run(compiled("libc_by_handle.c"), default.shared, archive_plugin) == "glibc\n"


@pytest.mark.parametrize("preloaded", [False, True])
@pytest.mark.parametrize("binding", ["-Wl,-Bsymbolic", "-Wl,--exclude-libs,ALL"])
def test_threads_and_forks_outlive_a_plugin_with_the_archive(
    run, compiled, default, binding, preloaded
):
    kept = "-Wl,--undefined=temper_stats"
    plugin = compiled("archive_plugin.c", *LIBRARY, kept, default.static, binding)
    assert run(compiled("unloading_host.c"), plugin, preload=[default.shared] * preloaded) == "ok\n"


@pytest.mark.parametrize("style", ["gnu", "sysv"])
def test_symbols_are_found_where_the_loader_finds_them(run, compiled, style):
    options = ("-std=c++20", f"-I{paths.RUNTIME}")
    finder = compiled("symbols.cc", *options, paths.RUNTIME / "os/loaded_object.cc")
    library = compiled("wrappers.c", *LIBRARY, f"-Wl,--hash-style={style}")
    assert run(finder, library, "mmap", "write", "pthread_once", "getpid", "absent", "mma") == ""
    # An indirect function, two with several versions, and one with only an old version.
    assert run(finder, "libc.so.6", "strlen", "memcpy", "pthread_create", "cfree", "absent") == ""


@pytest.mark.full
@pytest.mark.skipif(platform.machine() == "aarch64", reason="the other tests run there natively")
@pytest.mark.parametrize("page", [4096, 65536])
def test_on_arm64_the_symbols_share_a_segment_with_code(run, compiled, default, page):
    packages.require("qemu-user")
    text = f'[target]\narch = "aarch64"\npage_size = {page}\n[hardening]\nkind_mismatch = true\n'
    build = builder.build(reader.loads(text), default.directory.with_name(f"kinds-arm64-{page}"))
    cross = {"compiler": "aarch64-linux-gnu-g++"}
    host = compiled("deep_host.cc", SIZED, "-Wno-mismatched-new-delete", **cross)
    plugin = compiled("deep_plugin.cc", *LIBRARY, SIZED, **cross)
    qemu = ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", "-E", f"LD_PRELOAD={build.shared}"]
    assert run(*qemu, host, plugin, "early") == "ok\n"


@pytest.mark.full
@pytest.mark.parametrize("preset", PRESETS)
def test_php_with_its_deep_bound_extensions(run, built, preset):
    packages.require("php-cli", "php-xml", "php-mbstring", "php-intl", "php-sqlite3")
    script = """
        $page = new DOMDocument;
        $page->loadXML("<list>" . str_repeat("<item>größe</item>", 500) . "</list>");
        $base = new SQLite3(":memory:");
        $base->exec("create table words (word)");
        foreach ($page->getElementsByTagName("item") as $item) {
            $base->exec("insert into words values ('" . mb_strtoupper($item->textContent) . "')");
        }
        $letters = $base->querySingle("select sum(length(word)) from words");
        echo (new NumberFormatter("de", NumberFormatter::DECIMAL))->format($letters), " ";
        echo (int) str_contains(file_get_contents("/proc/self/maps"), "libtemper");
    """
    assert run("php", "-r", script, preload=[built(preset).shared]) == "3.000 1"
