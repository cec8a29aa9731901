"""WebKitGTK, with its heap on Temper, gives each page's right results."""

import hashlib
import json
import math

import pytest

from tools.bench import browser
from tools.bench.launcher import GLIBC, Library
from tools.host import packages

pytestmark = pytest.mark.full


def key(n):
    return n * 7919 % 10007


def sha256(text):
    return hashlib.sha256(text.encode()).hexdigest()


@pytest.fixture(scope="module")
def expected():
    """What the pages compute, worked out without a browser."""
    records = [{"id": n, "name": f"word{key(n) + 10}"} for n in range(20_000)]
    words = [f"word{key(n)}" for n in range(60_000)]
    tables = [
        {"heights": [30 * rows, 15 * rows], "first": sorted(range(rows), key=key)[:5]}
        for rows in (1000, 2000, 4000)
    ]
    color = f"rgb({1999 % 256}, 0, 0)"
    return {
        "dom": {
            "tables": tables,
            "tree": {"parsed": 3**9, "left": 2 * 3**8},
            "components": {"clicks": 2000, "mutations": 2000, "height": 200 * 20, "color": color},
        },
        "media": {
            "red": [64 * sum(n % 251 for n in range(tiles**2)) for tiles in (32, 128)],
            "svg": 2999 + 10,
            "gzip": True,
            "stored": sum(range(1000)),
            "framed": 20 * sum(range(21)),
        },
        "script": {
            "rewritten": sha256(json.dumps(records, separators=(",", ":"))),
            "factorial": sha256(f"{math.factorial(5000):x}"),
            "compiled": sum(i % n for n in range(1, 501) for i in range(5000)),
            "traps": 1000,
            "sorted": [sha256(",".join(sorted(words[:n]))) for n in (20_000, 40_000, 60_000)],
        },
    }


def browse(launcher, library, *options):
    """Each page's result."""
    packages.require(*browser.PACKAGES)
    with launcher.start(GLIBC, browser.command(library, *options)) as job:
        report = json.loads(job.finish().output)
        assert "temper: " not in job.text("stderr")
        assert "cannot be preloaded" not in job.text("stderr")
    assert report["sandboxed"] == ("--sandbox" in options)
    return {name: page["result"] for name, page in report["pages"].items()}


@pytest.mark.parametrize("options", [(), ("--sandbox",)], ids=["plain", "sandboxed"])
def test_the_pages_give_the_right_results(isolated, preset, expected, options):
    assert browse(isolated, Library("temper", (preset,)), *options) == expected


def test_the_workload_reports_the_pages_work(launcher, temper, expected):
    packages.require(*browser.PACKAGES)
    sample = browser.run(launcher, temper)
    assert json.loads(sample.output) == expected
    assert sample.seconds > 0
    assert sample.peak_bytes > 50_000_000


def test_temper_serves_the_sandboxed_web_process(
    isolated, census, preset, expected, record_property
):
    def run(launcher, library):
        folder = launcher.environment["TEMPER_CENSUS"]
        return browse(launcher, library, "--sandbox", f"--writable={folder}")

    results, served = census.take(run, isolated, Library("temper", (preset,)))
    record_property("served", dict(served))
    assert results == expected
    assert served["WebKitWebProcess"] > 2_000_000
    assert served["WebKitNetworkProcess"] > 10_000
    assert served["MiniBrowser"] > 10_000
