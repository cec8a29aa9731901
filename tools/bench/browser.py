"""The browser workload: WebKitGTK on the pages in programs/, with loopback as its only network."""

import dataclasses
import json
import os
import sys

from . import loopback, webkit
from .launcher import GLIBC, Failed, Launcher, Library, Sample
from .tools import SOURCES

ISOLATION = ("iproute2", "util-linux")
PACKAGES = (*webkit.PACKAGES, *ISOLATION)
_PAGES = sorted(SOURCES.glob("programs/pages/*.html"))


def isolated(launcher: Launcher) -> Launcher:
    """One whose programs each get a network namespace. It needs the packages in ISOLATION."""
    as_root = () if os.geteuid() == 0 else ("--map-root-user",)
    unshare = ("unshare", "--net", *as_root, sys.executable, loopback.__file__)
    return dataclasses.replace(
        launcher,
        timeout=1800,
        wrapper=(*unshare, *launcher.wrapper),
        environment={
            **launcher.environment,
            "PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin",
            "DBUS_SESSION_BUS_ADDRESS": "disabled:",
            "DBUS_SYSTEM_BUS_ADDRESS": "disabled:",
        },
    )


def command(library: Library, *options: str) -> list[str]:
    """For an isolated launcher, with nothing preloaded: only the browser gets the library."""
    preload = [f"--preload={path}" for path in library.preload]
    return [
        "xvfb-run",
        "-a",
        sys.executable,
        webkit.__file__,
        *preload,
        *options,
        *map(str, _PAGES),
    ]


def run(launcher: Launcher, library: Library) -> Sample:
    """The time is that of the pages' work, and the memory the web process's."""
    with isolated(launcher).start(GLIBC, command(library)) as job:
        sample = job.finish()
        if "cannot be preloaded" in job.text("stderr"):
            raise Failed("the browser did not load the library")
    report = json.loads(sample.output)
    return dataclasses.replace(
        sample,
        seconds=sum(page["seconds"] for page in report["pages"].values()),
        peak_bytes=report["peak_bytes"],
        output=json.dumps(
            {n: page["result"] for n, page in report["pages"].items()}, sort_keys=True
        ),
    )
