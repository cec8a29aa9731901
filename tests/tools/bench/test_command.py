"""`bench` from the command line."""

import json

import pytest

from generator.errors import ToolError
from tools.bench import sharing
from tools.bench.launcher import Failed
from tools.build import builder
from tools.cli import make_parser

PLACES, COPIES = ("heap", "stack", "static"), ("8", "64", "512", "4KiB", "64KiB", "1MiB")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("bench")


@pytest.fixture
def bench(cli, folder):
    def run(*arguments):
        return cli("bench", "--config", "default", "--build-dir", folder, "--runs", "1", *arguments)

    return run


def saved_tables(folder, part):
    tables = json.loads((folder / "bench.json").read_text())["parts"][part]["tables"]
    return {table["name"]: table for table in tables}


def names(entries):
    return [entry["name"] for entry in entries]


def test_a_peer_is_measured_beside_glibc_and_saved(bench, folder, built):
    done = bench("--peer", f"rival={built('light').shared}", "--only", "sqlite")
    assert done.returncode == 0, done.stderr
    assert "[1/3] workloads: sqlite" in done.stderr
    for table in saved_tables(folder, "workloads").values():
        assert names(table["columns"]) == ["glibc", "temper", "rival"]
        assert names(table["rows"]) == ["sqlite", "geomean"]
        assert table["title"] in done.stdout
        assert f"{table['rows'][0]['cells'][2]['value']:.2f}" in done.stdout


def test_the_big_workloads_hold_the_heap_that_is_asked_for(bench, folder):
    done = bench("--only", "chase,redis-big", "--big-heap", "24")
    assert done.returncode == 0, done.stderr
    *rows, _ = saved_tables(folder, "workloads")["memory"]["rows"]
    assert names(rows) == ["chase", "redis-big"]
    assert all(24 < row["cells"][0]["value"] < 64 for row in rows)


@pytest.fixture
def checkout(tmp_path):
    """Stands in for mimalloc-bench, with a larson whose rate halves when anything is preloaded."""
    larson = tmp_path / "a checkout/out/bench/larson"
    larson.parent.mkdir(parents=True)
    larson.write_text(
        '#!/bin/sh\n[ "$LD_PRELOAD" ] && n=25 || n=50\necho "Throughput = ${n}000000 operations"\n'
    )
    larson.chmod(0o755)
    return larson.parents[2]


def test_a_public_programs_rate_becomes_a_time(bench, folder, checkout):
    done = bench("--public", checkout, "--only", "larson")
    assert done.returncode == 0, done.stderr
    larson, geomean = saved_tables(folder, "public")["time"]["rows"]
    assert [cell["value"] for cell in larson["cells"]] == [2, 2]  # seconds, then a ratio
    assert geomean["cells"][1]["value"] == pytest.approx(2)


def test_a_public_program_that_reports_no_rate_fails(bench, checkout):
    (checkout / "out/bench/larson").write_text("#!/bin/sh\n")
    done = bench("--public", checkout, "--only", "larson")
    assert done.returncode == 1
    assert "on larson: it reports no rate" in done.stderr


@pytest.mark.full
def test_one_command_gives_the_headline_of_several_variants_to_report(cli, checkout, tmp_path):
    options = ("--config", "default", "--config", "light", "--build-dir", tmp_path)
    done = cli("bench", *options, "--misuse", "--public", checkout, "--only", "larson")
    assert done.returncode == 0, done.stderr
    rows = saved_tables(tmp_path / "light", "headline")["headline"]["rows"]
    assert names(rows) == ["glibc", "default", "light"]
    glibc, default, light = ([cell["value"] for cell in row["cells"]] for row in rows)
    assert glibc[0] < light[0] < default[0]
    assert [glibc[2], default[2], light[2]] == pytest.approx([1, 2, 2])
    assert cli("report", *options).returncode == 0
    assert (tmp_path / "report.html").read_text().count("free-twice-at-once") == 2


def test_a_peer_that_the_loader_would_skip_is_refused(bench, tmp_path):
    (tmp_path / "text.so").write_text("not a library")
    done = bench("--peer", f"text={tmp_path / 'text.so'}")
    assert done.returncode == 2
    assert "gives programs no malloc" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--peer", "lib.so"], "write it as NAME=LIB.so"),
        (["--peer", "a=/missing.so"], "there is no file /missing.so"),
        (["--peer", "glibc=/missing.so"], "measured already"),
        (["--only", "pyton"], "did you mean python?"),
        (["--only", "cfrac"], "add --public CHECKOUT"),
        (["--public", "/missing"], "there is no /missing/out/bench/cfrac"),
        (["--public", "/missing", "--only", "lua"], "names no workload of --public"),
        (["--runs", "0"], "use 1 or more"),
        (["--big-heap", "0"], "use 1 or more"),
    ],
)
def test_bad_arguments_are_explained(bench, arguments, message):
    done = bench(*arguments)
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.parametrize(
    ("part", "table", "rows"),
    [
        ("startup", "memory", ["trivial program"]),
        ("kernel", "faults", ["sqlite"]),
        *(
            pytest.param(*case, marks=pytest.mark.full)
            for case in [
                ("flatness", "time", ["10x the blocks", "10x the threads", "10x the heap"]),
                ("copies", "time", [f"{place}, {size}" for place in PLACES for size in COPIES]),
                ("floors", "time", ["16", "4KiB", "32KiB"]),
                ("latency", "tail", ["set", "lpush"]),
                ("threads", "time", ["1", "2", "8", "64"]),
                ("instructions", "threaded", ["16", "64", "256", "1KiB", "4KiB", "32KiB"]),
            ]
        ),
    ],
)
def test_a_part_gives_a_figure_in_every_cell(bench, folder, part, table, rows):
    done = bench(f"--{part}", "--only", "sqlite")
    assert done.returncode == 0, done.stderr
    found = saved_tables(folder, part)[table]["rows"]
    assert names(found) == rows
    assert all(cell["value"] > 0 for row in found for cell in row["cells"])


@pytest.mark.full
def test_each_defence_that_is_on_gets_a_price(cli, tmp_path):
    (tmp_path / "config.toml").write_text(
        'extends = "paper"\n[hardening]\n'
        "guard_interval = 0\nquarantine_length = 0\ncanaries = false\nfreeze_tables = false\n"
    )
    options = ["--config", tmp_path / "config.toml", "--build-dir", tmp_path]
    done = cli("bench", *options, "--defences", "--runs", "1", "--only", "sqlite")
    assert done.returncode == 0, done.stderr
    rows = saved_tables(tmp_path, "defences")["price"]["rows"]
    assert names(rows) == ["nothing", "wipe and its check", "check on allocate"]
    full, unwiped, unchecked = (row["cells"][2]["value"] for row in rows)
    assert unwiped < unchecked < full


def test_a_run_that_has_no_cell_fails_with_a_message(built, tmp_path, monkeypatch):
    def crash(_):
        raise Failed("Aborted")

    build = built("default")
    monkeypatch.setattr(builder, "build", lambda *_: build)
    monkeypatch.setattr(sharing, "program", crash)
    arguments = ["bench", "--config", "default", "--build-dir", str(tmp_path), "--sharing"]
    options = make_parser()[0].parse_args(arguments)
    with pytest.raises(ToolError, match="--sharing cannot be measured: Aborted"):
        options.run(options)
