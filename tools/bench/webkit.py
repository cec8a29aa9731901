"""Drives Debian's WebKitGTK through pages served on loopback, with any malloc library preloaded.

usage: xvfb-run -a python3 webkit.py [--preload LIBRARY]... [--sandbox] [--writable FOLDER] PAGE...

Each page defines work(), an async function. Prints JSON: for each page what that returned and the
seconds it took, then the web process's peak memory and whether it was in a sandbox. Only the
browser gets the preload. The ports are fixed, so run this in a network namespace of its own.
"""

import argparse
import functools
import http.client
import http.server
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

PACKAGES = ("webkit2gtk-driver", "xvfb", "xauth", "fonts-dejavu-core")
HOST, PAGE_PORT, DRIVER_PORT = "127.0.0.1", 8000, 4444
PATIENCE = 300  # seconds

_WORK = """
    const done = arguments[0], start = performance.now();
    work().then((result) => done({ result, seconds: (performance.now() - start) / 1000 }),
                (error) => done({ thrown: `${error}\\n${error.stack}` }));
"""


class _Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, format: str, *_: object) -> None:
        pass


@contextmanager
def _serving(folder: Path) -> Iterator[str]:
    handler = functools.partial(_Quiet, directory=str(folder))
    with http.server.ThreadingHTTPServer((HOST, PAGE_PORT), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield f"http://{HOST}:{PAGE_PORT}"
        finally:
            server.shutdown()


def _ask(method: str, path: str, body: object = None) -> Any:
    connection = http.client.HTTPConnection(HOST, DRIVER_PORT, timeout=2 * PATIENCE)
    connection.request(method, path, None if body is None else json.dumps(body))
    response = connection.getresponse()
    value = json.load(response)["value"]
    if response.status != http.HTTPStatus.OK:
        sys.exit(f"{method} {path}: {value['error']}: {value['message']}")
    return value


@contextmanager
def _driver() -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen(["WebKitWebDriver", f"--host={HOST}", f"--port={DRIVER_PORT}"]) as driver:
        try:
            while driver.poll() is None:
                with suppress(ConnectionRefusedError):
                    _ask("GET", "/status")
                    break
                time.sleep(0.05)
            yield driver
        finally:
            driver.terminate()


def _browser(options: argparse.Namespace, scratch: str) -> list[str]:
    """The arguments of env(1) that start the browser."""
    libraries = Path("/usr/lib", sysconfig.get_config_var("MULTIARCH"))
    program = max(libraries.glob("webkit2gtk-4.*/MiniBrowser"))
    environment = {
        "Malloc": "1",  # otherwise WebKit uses its own allocator
        "LD_PRELOAD": ":".join(shutil.copy(library, scratch) for library in options.preload),
        "LD_LIBRARY_PATH": scratch,  # which the sandbox therefore shows to the web process
        "WEBKIT_DISABLE_COMPOSITING_MODE": "1",  # with no GPU, the time would go to emulating one
        "NO_AT_BRIDGE": "1",
        "DBUS_SESSION_BUS_ADDRESS": "disabled:",
        "DBUS_SYSTEM_BUS_ADDRESS": "disabled:",
    }
    if options.writable:  # WebKit opens this folder to the sandbox, for GStreamer to write to
        environment["GST_DEBUG_DUMP_DOT_DIR"] = options.writable
    settings = [f"{name}={value}" for name, value in environment.items() if value]
    sandbox = ["--enable-sandbox"] if options.sandbox else []
    return [*settings, str(program), "--automation", *sandbox]


def _descendants(pid: int | str) -> Iterator[Path]:
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(FileNotFoundError, ProcessLookupError):
            for child in listing.read_text().split():
                yield Path("/proc", child)
                yield from _descendants(child)


def _web_process(driver: "subprocess.Popen[bytes]") -> dict[str, int]:
    """It is killed rather than left to exit, so it is measured while it lives."""
    [process] = (p for p in _descendants(driver.pid) if "WebKitWeb" in (p / "comm").read_text())
    [peak_kib] = re.findall(r"^VmHWM:\s*(\d+)", (process / "status").read_text(), re.M)
    return {
        "peak_bytes": int(peak_kib) * 1024,
        "sandboxed": os.readlink(process / "ns/mnt") != os.readlink("/proc/self/ns/mnt"),
    }


def _visit(session: str, page: Path) -> Any:
    with _serving(page.parent) as site:
        _ask("POST", f"{session}/url", {"url": f"{site}/{page.name}"})
        outcome = _ask("POST", f"{session}/execute/async", {"script": _WORK, "args": []})
    if "thrown" in outcome:
        sys.exit(f"{page.name}: {outcome['thrown']}")
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--preload", action="append", default=[], type=Path, metavar="LIBRARY")
    parser.add_argument("--sandbox", action="store_true", help="confine the web process")
    parser.add_argument("--writable", metavar="FOLDER", help="even from the sandbox")
    parser.add_argument("pages", nargs="+", type=Path, metavar="PAGE")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, _driver() as driver:
        browser = {"binary": "/usr/bin/env", "args": _browser(options, scratch)}
        timeouts = {"script": PATIENCE * 1000, "pageLoad": PATIENCE * 1000}
        wanted = {"webkitgtk:browserOptions": browser, "timeouts": timeouts}
        opened = _ask("POST", "/session", {"capabilities": {"alwaysMatch": wanted}})
        session = f"/session/{opened['sessionId']}"
        pages = {page.stem: _visit(session, page) for page in options.pages}
        print(json.dumps({"pages": pages, **_web_process(driver)}))
        _ask("DELETE", session)


if __name__ == "__main__":
    main()
