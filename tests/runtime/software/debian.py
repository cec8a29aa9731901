"""A Debian root of this machine's release, made once from its apt sources and kept in the cache."""

import hashlib
import platform
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tools.host import files, packages

INSTALLED = (
    *("ca-certificates", "curl", "default-jdk-headless", "gcc", "golang-go", "libc6-dev"),
    *("nodejs", "python3-numpy"),
)
# These, and what they depend on, wait as .debs in ARCHIVES for a test to install them.
DOWNLOADED = (
    *("nginx", "php-cli", "php-curl", "php-fpm", "php-intl", "php-mbstring", "php-pgsql"),
    *("php-sqlite3", "php-xml", "postgresql"),
)
ARCHIVES = "/srv/archives"

_OPTIONS = (
    *("--mode=root", "--variant=apt", "--format=directory", f"--include={','.join(INSTALLED)}"),
    *(f"--dpkgopt=path-exclude=/usr/share/{folder}/*" for folder in ("doc", "locale")),
    "--skip=cleanup/apt/lists",
    f'--customize-hook=mkdir -p "$1{ARCHIVES}/partial"',
    '--customize-hook=APT_CONFIG="$MMDEBSTRAP_APT_CONFIG" apt-get --yes --download-only '
    f'-o Dir::Cache::Archives="$1{ARCHIVES}" install {" ".join(DOWNLOADED)}',
)


def _sources(release):
    """Debian's own archives for the release, wherever this machine fetches them from."""
    fields = "--format=$(ORIGIN) $(COMPONENT) $(CODENAME) $(REPO_URI)"
    targets = subprocess.check_output(["apt-get", "indextargets", fields], text=True)
    found = re.findall(rf"^Debian main ({release}(?:-updates|-security)?) (\S+)$", targets, re.M)
    return sorted({f"deb {address} {suite} main" for suite, address in found})


def _fetch_settings():
    """This machine's proxies and the like, which mmdebstrap would not read."""
    settings = subprocess.check_output(["apt-config", "dump", "--no-empty", "Acquire"], text=True)
    return [line for line in settings.splitlines() if re.match(r"Acquire::(http|Check-)", line)]


def _bootstrap(release, target):
    if packages.offline():
        pytest.skip("making a Debian root needs downloads, which --offline forbids")
    packages.require("mmdebstrap", "util-linux")
    if not _sources(release):
        subprocess.run(["apt-get", "update"], capture_output=True)
    sources = _sources(release)
    assert sources, f"apt has no source of Debian {release} on this machine"
    # Neither a mount nor a process outlives the namespaces, however mmdebstrap ends.
    apart = ["unshare", "--mount", "--pid", "--kill-child"]
    settings = [f"--aptopt={line}" for line in _fetch_settings()]
    command = [*apart, "mmdebstrap", *_OPTIONS, *settings, release, target, *sources]
    subprocess.run(command, stdin=subprocess.DEVNULL, check=True)


def root() -> Path:
    """Tests must not change it."""
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    digest = hashlib.sha256(repr(_OPTIONS).encode()).hexdigest()[:12]
    folder = files.cache_dir("debian")
    folder.chmod(0o700)  # it holds set-user-ID programs that get no updates
    finished = folder / f"{release}-{platform.machine()}-{digest}"
    with files.locked(finished.with_suffix(".lock")):
        if not finished.exists():
            unfinished = finished.with_suffix(".unfinished")
            shutil.rmtree(unfinished, ignore_errors=True)
            _bootstrap(release, unfinished)
            unfinished.rename(finished)
    return finished
