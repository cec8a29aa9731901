"""`install` lays out a library that real consumers find, link and run."""

import os
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from generator import __version__
from generator.config import reader
from tools.host import elf, packages

HERE = Path(__file__).parent
VERSIONED = f"libtemper.so.{__version__}"


def output(*command, **variables):
    return subprocess.check_output(command, env=os.environ | variables, text=True)


@pytest.fixture(scope="module")
def install(cli, built):
    packages.require("g++", "binutils", "pkg-config", "cmake")
    options = ["--config", "default", "--build-dir", built().directory]

    def run(*arguments, **variables):
        done = cli("install", *options, *arguments, env=os.environ | variables, umask=0o077)
        assert done.returncode == 0, done.stderr

    return run


@pytest.fixture(scope="module")
def prefix(install, tmp_path_factory):
    folder = tmp_path_factory.mktemp("install") / "my product's"
    install("--prefix", folder)
    return folder


def link(source, program, prefix, *packages, static=False):
    query = ["pkg-config", "--cflags", "--libs", *["--static"] * static, *packages]
    flags = shlex.split(output(*query, PKG_CONFIG_PATH=str(prefix / "lib/pkgconfig")))
    if static:
        flags = ["-Wl,-Bstatic", *flags, "-Wl,-Bdynamic"]
    output(
        "gcc", "-Wl,--as-needed", HERE / source, *flags, f"-Wl,-rpath,{prefix}/lib", "-o", program
    )
    return program


def assert_consumers_run_on_temper(consumer, silent_consumer, static):
    first, _, config = output(consumer).partition("\n")
    assert first == f"{__version__} 1"
    assert reader.loads(config) == reader.load("default")
    assert int(output(silent_consumer)) < 16
    for program in (consumer, silent_consumer):
        assert ("[libtemper.so.0]" in output("readelf", "--dynamic", program)) != static
        assert elf.embedded_config(program) == (config if static else None)


def test_destdir_stages_the_files_and_is_not_recorded_in_them(install, tmp_path):
    stage, prefix = tmp_path / "stage", tmp_path / "usr"
    install("--prefix", prefix, "--libdir", "lib64", DESTDIR=str(stage))
    assert not prefix.exists()
    root = stage / prefix.relative_to("/")
    files = {str(f.relative_to(root)): f for f in stage.rglob("*") if not f.is_dir()}
    assert {name: os.readlink(f) if f.is_symlink() else "" for name, f in files.items()} == {
        "include/temper.h": "",
        "lib64/libtemper.a": "",
        "lib64/libtemper.so": "libtemper.so.0",
        "lib64/libtemper.so.0": VERSIONED,
        f"lib64/{VERSIONED}": "",
        f"lib64/{VERSIONED}-gdb.py": "",
        "lib64/pkgconfig/temper.pc": "",
        "lib64/cmake/temper/temperConfig.cmake": "",
        "lib64/cmake/temper/temperConfigVersion.cmake": "",
    }
    assert not any(bytes(stage) in file.read_bytes() for file in files.values())
    query = ["pkg-config", "--variable=libdir", files["lib64/pkgconfig/temper.pc"]]
    assert output(*query) == f"{prefix}/lib64\n"


def test_every_user_can_read_the_files_whatever_the_umask(prefix):
    assert all(file.stat().st_mode & 0o004 for file in prefix.rglob("*"))


@pytest.mark.parametrize("static", [False, True], ids=["shared", "static"])
def test_a_product_links_through_pkg_config(prefix, tmp_path, static):
    programs = (
        link(f"{name}.c", tmp_path / name, prefix, "temper", static=static)
        for name in ("consumer", "silent_consumer")
    )
    assert_consumers_run_on_temper(*programs, static)


def test_a_product_links_through_cmake_after_the_tree_has_moved(prefix, tmp_path):
    moved = shutil.copytree(prefix, tmp_path / "moved here", symlinks=True)
    out = tmp_path / "out"
    configure = [
        "cmake",
        "-S",
        HERE,
        "-B",
        out,
        "-GNinja",
        f"-DCMAKE_MAKE_PROGRAM={packages.ninja()}",
    ]
    output(*configure, f"-DCMAKE_PREFIX_PATH={moved}", f"-DWANTED={__version__}")
    output("cmake", "--build", out)
    for kind in ("shared", "static"):
        programs = out / f"consumer_{kind}", out / f"silent_consumer_{kind}"
        assert_consumers_run_on_temper(*programs, kind == "static")
    assert f"{moved}/lib/libtemper.so.0" in output("ldd", out / "consumer_shared")
    too_new = subprocess.run([*configure, "-DWANTED=99"], capture_output=True, text=True)
    assert too_new.returncode != 0
    assert f"version: {__version__}" in too_new.stderr


def test_show_reads_the_version_and_config_from_the_file(cli, prefix, tmp_path):
    for name in (VERSIONED, "libtemper.a"):
        shown = cli("show", prefix / "lib" / name).stdout
        assert shown.startswith(f"# Temper {__version__}\n")
        assert reader.loads(shown) == reader.load("default")
    for other in (shutil.which("sh"), __file__, tmp_path / "absent"):
        done = cli("show", other)
        assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)


def test_two_configs_with_one_name_are_refused(cli, tmp_path):
    done = cli("install", "--prefix", "p", "--config", "light", "--config", "small", cwd=tmp_path)
    assert done.returncode == 2
    assert "both install libtemper.so" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def shared_prefix(cli, prefix, tmp_path_factory):
    """The same prefix, with two more variants, each a private heap."""
    folder, options = tmp_path_factory.mktemp("products"), []
    for name in ("acme", "bolt"):
        (folder / name).mkdir()
        text = f'name = "{name}"\nsymbol_prefix = "{name}_"\nheap.size_classes = [16, 8192]'
        (folder / name / "config.toml").write_text(text)
        options += ["--config", f"{name}/config.toml"]
    quick = os.environ | {"CXXFLAGS": "-O0 -U_FORTIFY_SOURCE"}
    done = cli("install", "--prefix", prefix, *options, cwd=folder, env=quick)
    assert done.returncode == 0, done.stderr
    return prefix


def test_variants_live_side_by_side(shared_prefix):
    for name in ("temper", "acme", "bolt"):
        library = shared_prefix / f"lib/lib{name}.so"
        assert reader.loads(elf.embedded_config(library)).name == name
        assert f"[lib{name}.so.0]" in output("readelf", "--dynamic", library)


def test_a_private_heap_exports_only_prefixed_names(shared_prefix):
    names = output("nm", "-Dj", "--defined-only", shared_prefix / "lib/libacme.so").split()
    assert "acme_malloc" in names
    assert all(name.startswith("acme_") for name in names)


@pytest.mark.parametrize("static", [False, True], ids=["shared", "static"])
def test_private_heaps_work_beside_the_systems(shared_prefix, tmp_path, static):
    program = link("private_heaps.c", tmp_path / "a", shared_prefix, "acme", "bolt", static=static)
    assert output(program) == "10 01 00 01\n"
    crossed = subprocess.run([program, "cross"], capture_output=True, text=True)
    assert crossed.returncode == -signal.SIGABRT
    assert "invalid free" in crossed.stderr
