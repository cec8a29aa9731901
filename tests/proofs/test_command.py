"""What `prove` prints, writes and exits with."""

import argparse
import hashlib
import json
import os

import pytest

from generator import paths
from generator.config import reader
from generator.config.schema import to_toml
from proofs.obligation import Bounded, Obligation, Proved, Refuted, Undecided
from proofs.prover import command


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prove")
    (folder / "one.toml").write_text('extends = "paper"\n[heap]\nsize_classes = [48]\n')
    return folder


def run_with(checks, folder, monkeypatch, only=None):
    chosen = [Obligation(name, "a claim", check) for name, check in checks.items()]
    monkeypatch.setattr(command, "obligations", lambda _: chosen)
    options = argparse.Namespace(
        config=[str(folder / "one.toml")],
        build_dir=folder / "build",
        only=only,
        list=False,
        seeded_bugs=False,
        jobs=2,
        from_bitcode=False,
        afresh=False,
        mutants=None,
    )
    status = command.run(options)
    name = "prove-partial.json" if only else "prove.json"
    return status, json.loads((folder / "build" / name).read_text())


def test_the_record_is_tied_to_the_config_and_the_library(folder, monkeypatch, capsys):
    checks = {"a.all": lambda _: Proved(), "a.some": lambda _: Bounded("up to 3")}
    status, record = run_with(checks, folder, monkeypatch)
    config = to_toml(reader.load(str(folder / "one.toml"))).encode()
    library = (folder / "build" / "libtemper.so").read_bytes()
    assert (status, record["passed"], record["complete"]) == (0, True, True)
    assert record["config_sha256"] == hashlib.sha256(config).hexdigest()
    assert record["library_sha256"] == hashlib.sha256(library).hexdigest()
    assert [entry["status"] for entry in record["obligations"]] == ["proved", "bounded"]
    assert "bounded  a.some  a claim (up to 3)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("check", "shown"),
    [
        (lambda _: Refuted("size = 7"), "counterexample: size = 7"),
        (lambda _: Undecided("out of time"), "undecided: out of time"),
        (lambda _: os._exit(9), "status 9 and no answer"),
    ],
)
def test_anything_but_an_answer_of_yes_is_a_failure(check, shown, folder, monkeypatch, capsys):
    status, record = run_with({"a.good": lambda _: Proved(), "a.bad": check}, folder, monkeypatch)
    assert (status, record["passed"]) == (1, False)
    output = capsys.readouterr().out
    assert "FAILED   a.bad" in output
    assert shown in output


def test_a_partial_run_says_so(folder, monkeypatch):
    checks = {"a.good": lambda _: Proved(), "b.bad": lambda _: Refuted("no")}
    status, record = run_with(checks, folder, monkeypatch, only=["a.*"])
    assert (status, record["complete"], len(record["obligations"])) == (0, False, 1)


def test_an_unknown_name_gets_a_suggestion(cli):
    done = cli("prove", "--only", "list.remov")
    assert done.returncode == 2
    assert "did you mean list.remove?" in done.stderr


@pytest.mark.full
@pytest.mark.parametrize("preset", paths.presets())
def test_each_preset_is_proved(preset, cli, tmp_path):
    done = cli("prove", "--config", preset, "--build-dir", tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
