"""CC, CXX, CPPFLAGS, CXXFLAGS and LDFLAGS reach the library, and bad ones are explained."""

import os
import signal
import subprocess
import sys

import pytest

from generator import paths
from generator.config import reader
from tools.build import toolchain
from tools.host import files, packages, preload

TINY = "heap.size_classes = [16, 272, 1024]"  # every other 272-byte slot is aligned to 16 only


@pytest.fixture
def build(cli, tmp_path):
    (tmp_path / "tiny.toml").write_text(TINY)

    def run(folder="build", **variables):
        options = ["--config", "tiny.toml", "--build-dir", folder]
        return cli("build", *options, cwd=tmp_path, env=os.environ | variables)

    return run


def test_clang_builds_it_with_the_users_flags(build, tmp_path):
    packages.require("clang-19", "binutils")
    done = build(
        CC="clang-19",
        CXX="",
        CPPFLAGS="'-DNOTE=$two words'",
        CXXFLAGS="-O1 -frecord-command-line",
        LDFLAGS="-Wl,-rpath,'$ORIGIN/two words'",
    )
    assert done.returncode == 0, done.stderr
    assert "clang version 19" in done.stdout
    library = tmp_path / "build/libtemper.so"
    options = ["--dynamic", "--string-dump=.GCC.command.line"]
    dump = subprocess.check_output(["readelf", *options, library], text=True)
    assert "[$ORIGIN/two words]" in dump
    assert "NOTE=$two words" in dump.replace("\\", "")
    assert dump.rindex(" -O1 ") > dump.rindex(" -O2 ")
    script = "print(len({str(n) * 9 for n in range(9999)}), open('/proc/self/maps').read())"
    environment = preload.environment(library) | {"PYTHONMALLOC": "malloc"}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert output.startswith("9999 ")
    assert str(library) in output


@pytest.mark.parametrize(
    ("variables", "cxx"),
    [
        ({"CC": "gcc"}, "g++"),
        ({"CC": "env clang-19 -w"}, "env clang++-19 -w"),
        ({"CC": "clang-19", "CXX": "g++"}, "g++"),
        ({"CC": "tcc"}, "g++"),
    ],
)
def test_cc_chooses_the_compiler_unless_cxx_does(variables, cxx, capsys):
    packages.require("clang-19")
    assert " ".join(toolchain.find(reader.load("default"), variables).cxx) == cxx
    assert ("set CXX" in capsys.readouterr().err) == (variables["CC"] == "tcc")


def test_cc_links_for_musl():
    config = reader.loads('target.libc = "musl"')
    assert toolchain.find(config, {"CC": "/opt/musl-gcc"}).linker == ("/opt/musl-gcc",)


# dpkg-buildflags with optimize=+lto, and what Fedora and Arch add to that.
DISTRIBUTION = {
    "CPPFLAGS": "-Wdate-time -Wp,-U_FORTIFY_SOURCE,-D_FORTIFY_SOURCE=3 -Wp,-D_GLIBCXX_ASSERTIONS",
    "CXXFLAGS": "-g -O2 -ffile-prefix-map={root}=. -flto=auto -ffat-lto-objects -fexceptions -fPIE "
    "-fstack-protector-strong -Wformat -Werror=format-security",
    "LDFLAGS": "-flto=auto -ffat-lto-objects -Wl,-z,relro -Wl,-z,now",
    "SOURCE_DATE_EPOCH": "1000000000",
    "DESTDIR": "{root}/stage",
}


def packaged(root, config, compiler):
    """Installs from a copy of the sources, as a distribution does: with no network and no home."""
    packages.require("g++", "clang-19", "musl-tools")
    files.copy_sources(root)
    (root / "p.toml").write_text(config)
    variables = {name: value.format(root=root) for name, value in DISTRIBUTION.items()}
    variables |= {"CXX": compiler, "HOME": "/dev/null", "PATH": os.environ["PATH"]}
    command = [sys.executable, "configure.py", "install", "--offline", "--config", "p.toml"]
    subprocess.run([*command, "--prefix", "/usr"], cwd=root, env=variables, check=True)
    staged = [file for file in (root / "stage").rglob("*") if not file.is_dir()]
    assert {file.lstat().st_mtime for file in staged} == {1000000000}
    return {file.name: file.read_bytes() for file in staged}


@pytest.mark.parametrize("compiler", ["g++", pytest.param("clang++-19", marks=pytest.mark.full)])
def test_a_distributions_build_is_the_same_from_two_folders(tmp_path, compiler):
    one, two = (packaged(tmp_path / folder, TINY, compiler) for folder in ("one", "deeper/two"))
    assert [name for name in one if one[name] != two[name] or bytes(tmp_path) in one[name]] == []
    assert b".debug_info" in one["libtemper.so"]
    library = tmp_path / "one/stage/usr/lib/libtemper.so"
    maps = subprocess.check_output(["cat", "/proc/self/maps"], env=preload.environment(library))
    assert bytes(library) in maps
    assert b"libstdc++" not in maps


@pytest.mark.full
def test_a_distributions_flags_build_for_musl_too(tmp_path):
    packaged(tmp_path, f'{TINY}\ntarget.libc = "musl"', "g++")
    assert b"[libc.so]" in subprocess.check_output(
        ["readelf", "-d", tmp_path / "build/libtemper.so"]
    )


@pytest.mark.full
@pytest.mark.parametrize("compiler", ["g++", "clang++-19"])
def test_debug_information_is_the_same_in_any_folder(build, tmp_path, compiler):
    packages.require("clang-19")
    folders = ("one", "deeper/and two")
    for folder in folders:
        assert build(folder, CXX=compiler, CXXFLAGS="-g").returncode == 0
    for name in ("libtemper.so", "libtemper.a"):
        one, two = ((tmp_path / folder / name).read_bytes() for folder in folders)
        assert b".debug_info" in one
        assert bytes(paths.ROOT) not in one
        assert one == two


def test_a_bad_source_date_stops_the_installation(cli, tmp_path):
    variables = os.environ | {"SOURCE_DATE_EPOCH": "today"}
    done = cli("install", "--config", "default", "--prefix", "p", cwd=tmp_path, env=variables)
    assert (done.returncode, done.stderr[:27]) == (2, "SOURCE_DATE_EPOCH: 'today' ")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("variable", "value", "said"),
    [
        ("CXX", "no-such-compiler", "CXX: there is no program no-such-compiler; "),
        ("CXX", "false", "CXX: `false -dumpmachine` failed; "),
        ("CXXFLAGS", "-DA='b", "CXXFLAGS: no closing quotation; "),
        ("LDFLAGS", "'-La\nb'", "Ninja cannot express the line break"),
    ],
)
def test_a_bad_variable_is_named_and_nothing_is_generated(build, tmp_path, variable, value, said):
    done = build(**{variable: value})
    assert done.returncode == 2
    assert done.stderr.startswith(said)
    assert not (tmp_path / "build/generated").exists()


def test_a_failed_compile_shows_the_compilers_words(build):
    done = build(CXXFLAGS="-fno-such-option")
    assert done.returncode == 1
    assert "-fno-such-option" in done.stderr
    assert done.stderr.endswith("failed; the cause is above\n")


def test_an_interrupted_build_leaves_no_library_and_no_traceback(tmp_path):
    command = [sys.executable, paths.ROOT / "configure.py", "build", "--build-dir", tmp_path]
    command += ["--config", "default"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        assert any("compile objects/" in line for line in process.stderr)
        os.killpg(process.pid, signal.SIGTERM)
        rest = process.stderr.read()
    assert process.returncode == 130
    assert rest.endswith("interrupted\n")
    assert [file.name for file in tmp_path.glob("libtemper.*")] == ["libtemper.so-gdb.py"]
