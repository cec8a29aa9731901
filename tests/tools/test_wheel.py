"""`pip install` gives a new user a whole `temper`, with no checkout in sight."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from generator import __version__, paths
from generator.config import reader
from tools.host import files, packages

PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--no-cache-dir"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def succeed(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def files_in(folder):
    found = (f for f in folder.rglob("*") if f.is_file() and "__pycache__" not in f.parts)
    return [file.relative_to(folder) for file in found]


class NewUser:
    """An environment that borrows this one's packages, so that it needs no network."""

    def __init__(self, home, requirement):
        self.bin, self.folder = home / "venv/bin", home / "my product"
        self.folder.mkdir()
        venv.create(home / "venv", symlinks=True)
        packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(home / "venv")}))
        borrowed = (path for path in sys.path if path.endswith("-packages"))
        (packages / "borrowed.pth").write_text("\n".join(borrowed))
        succeed(self.bin / "python", *PIP[1:], "install", *OFFLINE, requirement, cwd=home)

    def temper(self, *arguments):
        ninja = Path(packages.ninja()).parent
        environment = os.environ | {"PATH": f"{os.environ['PATH']}:{ninja}"}
        return succeed(self.bin / "temper", *arguments, cwd=self.folder, env=environment)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    succeed(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, paths.ROOT)
    [file] = folder.glob("*.whl")
    return file


@pytest.fixture(scope="module")
def user(wheel, tmp_path_factory):
    user = NewUser(tmp_path_factory.mktemp("home"), wheel)
    user.temper("init", "--extends", "small")
    user.temper("build")
    return user


def test_the_wheel_holds_all_code_and_data_under_one_import_name(wheel):
    inside = [f"{d}/{file}" for d in paths.FOLDERS for file in files_in(paths.ROOT / d)]
    inside += ["__main__.py", "build.ninja.in", "pyproject.toml"]
    expected = {f"temper_malloc/{name}" for name in inside}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected


def test_a_products_own_packages_do_not_hide_the_installed_ones(user, tmp_path):
    for name in ("generator", "proofs", "tools"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit(9)")
    said = succeed(user.bin / "python", "-m", "temper_malloc", "--version", cwd=tmp_path)
    assert said == f"temper {__version__}\n"


def test_init_and_build_give_the_bytes_that_a_checkout_gives(user, built):
    assert (user.folder / "build/libtemper.so").read_bytes() == built("small").shared.read_bytes()


def test_a_program_runs_on_it(user):
    maps = user.temper("run", "--", "cat", "/proc/self/maps")
    assert f"{user.folder}/build/libtemper.so" in maps


def test_report_works_from_the_wheel(user):
    user.temper("report", "--output", "report.html")
    assert "<svg" in (user.folder / "report.html").read_text()


@pytest.mark.full
@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["check"], "guard"),
        (["prove", "--only", "sizes.classes"], "proved"),
        (["tune", "--runs", "0", "--", "ls", "-lR", paths.RUNTIME], "tuned.toml"),
        (["bench", "--only", "git", "--runs", "1"], "glibc"),
    ],
    ids=["check", "prove", "tune", "bench"],
)
def test_a_command_that_compiles_its_own_tools_works_from_the_wheel(user, arguments, said):
    assert said in user.temper(*arguments)


def test_ninja_regenerates_through_the_installed_package(user):
    config = user.folder / "other.toml"
    config.write_text("heap.arenas = 2")
    user.temper("configure", "--config", config, "--build-dir", "other")
    config.write_text("heap.arenas = 3")
    succeed(packages.ninja(), "-C", user.folder / "other", "build.ninja")
    assert reader.load(user.folder / "other/generated/resolved.toml").heap.arenas == 3


def test_with_no_config_it_points_to_init(user, tmp_path):
    done = subprocess.run([user.bin / "temper", "build"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 2
    assert b"write one with `temper init`" in done.stderr


def test_it_installs_from_a_git_url(tmp_path):
    packages.require("git")
    repository = tmp_path / "repository"
    files.copy_sources(repository)
    for name in ("README.md", "LICENSE", ".gitignore"):
        shutil.copy(paths.ROOT / name, repository)
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message=Everything"]):
        succeed(*git, *step)
    user = NewUser(tmp_path, f"git+{repository.as_uri()}")
    shutil.rmtree(repository)
    assert user.temper("--version") == f"temper {__version__}\n"
    user.temper("init", "--name", "acme", "--extends", "strict")
    user.temper("configure")
    assert "acme" in (user.folder / "build/include/acme.h").read_text()
