"""Writing files so that an interruption or a second process never sees half of one."""

import fcntl
import hashlib
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from generator import paths
from generator.errors import UserError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch name, which takes the place of `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write(path: Path, content: str | bytes, mode: int | None = None) -> None:
    """Replaces the file in one step. An unchanged one keeps its time, so nothing is rebuilt."""
    data = os.fsencode(content)
    if path.is_file() and path.read_bytes() == data:
        return
    with replacing(path) as scratch:
        scratch.write_bytes(data)
        if mode is not None:
            scratch.chmod(mode)


def create(path: Path, content: str, *, force: bool) -> None:
    """Writes a file that the user named, whole. One that exists is replaced only by force."""
    if force:
        return write(path, content)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise UserError(f"{path} exists; name another file, or add --force") from None
    try:
        write(path, content)
    except BaseException:
        path.unlink()
        raise


def link(path: Path, target: str) -> None:
    with replacing(path) as scratch:
        scratch.symlink_to(target)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Holds an exclusive lock, which the kernel drops if the process dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def cache_root() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("TEMPER_CACHE_DIR") or Path(base, "temper")).absolute()


def cache_dir(*parts: str) -> Path:
    """A folder outside the checkout for what is slow to make and safe to delete."""
    folder = cache_root().joinpath(*parts)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def digest(*inputs: object) -> str:
    """A short name for what is made from these."""
    return sha256(ascii(inputs).encode())[:32]


def made_once(path: Path, make: Callable[[Path], object]) -> Path:
    """Has `make` write a scratch file, unless `path` exists. Several processes may ask at once."""
    with locked(path.with_suffix(".lock")):
        if not path.exists():
            with replacing(path) as scratch:
                make(scratch)
    return path


def copy_sources(root: Path) -> None:
    """Makes a working Temper in another folder."""
    for folder in paths.FOLDERS:
        shutil.copytree(paths.ROOT / folder, root / folder)
    for file in (
        "build.ninja.in",
        "pyproject.toml",
        "__main__.py" if paths.INSTALLED else "configure.py",
    ):
        shutil.copy(paths.ROOT / file, root)
