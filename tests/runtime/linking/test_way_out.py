"""libc_malloc_for: the listed executables, and only they, get the C library's malloc."""

import json
import os
import re
import shutil
import subprocess

import pytest

from generator.config import reader
from tools.build import builder


@pytest.fixture(scope="module")
def place(compiled, tmp_path_factory):
    """As with a merged /usr: the list names bin/listed, and bin is a link to usr/bin."""
    folder = tmp_path_factory.mktemp("way-out")
    (folder / "usr/bin").mkdir(parents=True)
    (folder / "bin").symlink_to("usr/bin")
    for name in ("listed", "other"):
        shutil.copy(compiled("whose_heap.cc", "-fsized-deallocation"), folder / "bin" / name)
    (folder / "alias").symlink_to("bin/listed")
    (folder / "elsewhere").mkdir()
    (folder / "elsewhere/listed").symlink_to("../bin/other")
    for name, interpreter in [("listed-script", "other"), ("other-script", "listed")]:
        (folder / name).write_text(f"#!{folder}/bin/{interpreter}\n")
        (folder / name).chmod(0o755)
    return folder


@pytest.fixture(scope="module")
def library(place):
    listed = [str(place / name) for name in ("absent", "bin/listed", "listed-script")]
    config = reader.loads(f"libc_malloc_for = {json.dumps(listed)}\n")
    return builder.build(config, place / "build").shared


@pytest.fixture(params=["with-proc", "without-proc"])
def heap_of(request, run, place, library):
    def ask(command):
        script = f"cd {place} && export LD_PRELOAD={library} && {command}"
        if request.param == "with-proc":
            return run("bash", "-c", script).strip()
        alone = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
        if subprocess.run([*alone, "true"], capture_output=True).returncode:
            pytest.skip("hiding /proc needs a mount namespace")
        return run(*alone, "bash", "-c", f"mount -t tmpfs none /proc && {script}").strip()

    return ask


@pytest.fixture
def loader(run, place):
    return re.search(r"interpreter: (.*)\]", run("readelf", "-l", place / "bin/listed"))[1]


def test_a_listed_program_leaves_under_any_of_its_names(heap_of, loader):
    for command in ("$PWD/bin/listed", "usr/bin/listed", "./alias", "exec -a other bin/listed"):
        assert heap_of(command) == "libc", command
    assert heap_of(f"{loader} bin/listed") == "libc"


def test_no_other_program_can_claim_the_way_out(heap_of, loader):
    for command in (
        "bin/other",
        "elsewhere/listed",
        "exec -a $PWD/bin/listed bin/other",
        "env _=$PWD/bin/listed bin/other $PWD/bin/listed",
        f"{loader} bin/other",
        f"{loader} --argv0 $PWD/bin/listed bin/other",
        "$PWD/listed-script",
    ):
        assert heap_of(command) == "temper", command


def test_a_script_goes_with_its_interpreter(run, place, library):
    assert run(place / "other-script", preload=[library]) == "libc\n"


def test_an_empty_list_leaves_nothing_in_the_library(run, default, library):
    def has_it(file):
        return b"/proc/self/exe" in file.read_bytes(), "WayOut" in run("nm", file)

    assert has_it(library) == (True, True)
    assert has_it(default.shared) == (False, False)
