import dataclasses
import hashlib
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import pytest

from generator.config import reader
from generator.config.schema import Config, keys, to_toml
from generator.plan.planner import make_plan
from proofs.obligation import Obligation, Proved, Refuted
from proofs.prover import evidence as proofs
from proofs.prover.runner import Outcome
from tools.bench import results, tables
from tools.bench.launcher import Library
from tools.report import drawing, evidence, facts, page
from tools.tune.profile import Profile, Row

SAMPLE = Path(__file__).parents[1] / "tune/profile-v1.json"
HOSTILE = '<script>alert("x")</script>'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def count(self, tag, kind=None):
        return sum(t == tag and kind in (None, a.get("class")) for t, a in self.elements)


def plan_of(text):
    return make_plan(reader.loads(text))


@pytest.fixture
def folder(tmp_path):
    """A build folder with what prove and bench write, about a stand-in for the default library."""
    library = tmp_path / "libtemper.so"
    library.write_text(to_toml(Config()))
    obligations = [Obligation(name, "a claim", None) for name in ("sound", "unsound")]
    outcomes = [Outcome(0, Proved(""), 1.0), Outcome(1, Refuted(HOSTILE), 1.0)]
    text = proofs.document(
        proofs.hashes(Config(), library, ()), obligations, outcomes, complete=True
    )
    (tmp_path / "prove.json").write_text(text)
    cells = (tables.Figure(1.25, 1.0, 1.5), tables.Failure(HOSTILE), None)
    columns = tuple(tables.Column(name, tables.RATIO) for name in "abc")
    table = tables.Table("time", "Time", columns, (tables.Row("python", cells),))
    results.save(
        tmp_path / "bench.json", Library("temper", (library,)), [], "workloads", 3, [table]
    )
    return tmp_path


def test_the_page_shows_results_as_text_and_needs_no_other_file(folder, cli):
    config = folder / '<b>&"x.toml'
    config.write_text("# the default\n")
    done = cli("report", "--config", config, "--build-dir", folder, "--profile", SAMPLE)
    assert done.returncode == 0, done.stderr
    html = (folder / "report.html").read_text()
    shown = Page(html)
    for words in (config.name, "1 proved, 0 bounded, 1 failed", "1.25", "check not run"):
        assert words in shown.text
    assert shown.text.count(HOSTILE) == 2
    assert shown.count("rect", "bar") > 5
    assert not shown.count("script")
    assert not [a for _, a in shown.elements if {"src", "href"} & a.keys()]
    assert not re.search(r"url\(|@import", html)


def test_the_misuse_matrix_shows_the_sizes_at_which_a_case_is_stopped(folder, cli):
    outcomes = ([True, True], [False, True], [False, False])
    case = tables.Row("free-twice", tuple(map(tables.marks, outcomes)))
    columns = tuple(tables.Column(name, "") for name in "abc")
    table = tables.Table("heap", "Stopped", columns, (case, tables.total("score", [case])))
    library = Library("temper", (folder / "libtemper.so",))
    results.save(folder / "bench.json", library, [], "misuse", 5, [table])
    marks, score = evidence.gather("bench", Config(), [folder]).tables[-1].rows
    minus = "\N{MINUS SIGN}"
    expected = [("++", "good"), (f"{minus}+", "mild"), (2 * minus, "bad")]
    assert [(cell.text, cell.status) for cell in marks[1:]] == expected
    assert [cell.text for cell in score] == ["score", "2", "1", "0"]
    assert cli("report", "--config", "default", "--build-dir", folder).returncode == 0
    assert f"{minus}+" in Page((folder / "report.html").read_text()).text


def test_two_variants_stand_side_by_side_with_their_differences_marked(cli, tmp_path):
    (tmp_path / "bare.toml").write_text("[hardening]\ncanaries = false\nfreeze_tables = false\n")
    done = cli("report", "--config", "default", "--config", "bare.toml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    shown = Page((tmp_path / "build/report.html").read_text())
    assert (shown.count("polyline"), shown.count("tr", "differs")) == (2, 2)
    assert not shown.count("rect", "bar")


def test_what_check_found_is_shown(built, cli, tmp_path):
    options = ("--config", "light", "--build-dir", tmp_path)
    cli("check", *options, "--library", built("default").shared)
    assert cli("report", *options).returncode == 0
    text = Page((tmp_path / "report.html").read_text()).text
    assert "the config asks for: a freed block keeps its contents" in text


@pytest.mark.parametrize("command", ["prove", "bench"])
def test_results_about_another_config_or_library_are_left_out(command, folder):
    assert evidence.gather(command, Config(), [folder]).tables
    assert "another build" in evidence.gather(command, reader.load("light"), [folder]).headline
    (folder / "libtemper.so").write_text(to_toml(Config()) + "rebuilt")
    assert "another build" in evidence.gather(command, Config(), [folder]).headline


@pytest.mark.parametrize("command", evidence.READERS)
@pytest.mark.parametrize("content", ["", "[]", '{"format": 1}', None])
def test_damaged_results_are_left_out(command, content, folder):
    digest = hashlib.sha256((folder / "libtemper.so").read_bytes()).hexdigest()
    odd = {"format": 1, "library_sha256": digest, "parts": 1, "findings": [1], "obligations": [{}]}
    (folder / f"{command}.json").write_text(json.dumps(odd) if content is None else content)
    assert evidence.gather(command, Config(), [folder]).headline.endswith("is damaged")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--output", "mine.toml"], "does not end in .html"),
        (["--profile", "mine.toml"], "not a profile"),
        (["--config", "light", "--config", "small", "--config", "paper"], "two variants"),
    ],
)
def test_a_bad_request_writes_nothing(arguments, cause, cli, tmp_path):
    (tmp_path / "mine.toml").write_text("# mine\n")
    done = cli("report", *arguments, cwd=tmp_path)
    assert (done.returncode, cause in done.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["# mine\n"]


@pytest.mark.parametrize(
    "text",
    [
        *(f'extends = "{name}"' for name in reader.preset_names()),
        "heap.size_classes = [16]",
        'heap.size_classes = ["1MiB"]\nhardening.guard_interval = 1024',
        "heap.size_classes = { per_doubling = 16 }\nhardening.guard_interval = 0",
    ],
)
def test_every_point_of_the_plot_lies_within_its_axes(text):
    plan = plan_of(text)
    shown = Page(page.html([page.Variant("x", plan, {})], Profile(1, 1, 1, 0, (Row(0, 1, 1, 1),))))
    axes = drawing.axes_for([plan])
    line = next(attributes["points"] for tag, attributes in shown.elements if tag == "polyline")
    for x, y in (map(float, point.split(",")) for point in line.split()):
        assert axes.left <= x <= axes.right and axes.top <= y <= axes.bottom


@pytest.mark.parametrize(
    ("interval", "drawn"),
    [(0, "ssss"), (1, "sGsGsGsG"), (3, "sgsgsGsg"), (12, "sgsgsgsgsgsgsgmgsG")],
)
def test_the_picture_has_guards_where_the_config_puts_them(interval, drawn):
    strip = drawing.strips(plan_of(f"hardening.guard_interval = {interval}"))[0]
    assert "".join("G" if box.kind == "guard" else box.kind[0] for box in strip.boxes) == drawn


def test_every_switch_shows_among_the_defences():
    start = Config()
    for key in keys():
        if key.section == "hardening" and isinstance(key.default, bool):
            flipped = dataclasses.replace(start.hardening, **{key.name: not key.default})
            plan = make_plan(dataclasses.replace(start, hardening=flipped))
            assert facts.defences(plan) != facts.defences(make_plan(start)), key.path


@pytest.mark.parametrize(
    ("text", "name", "setting"),
    [
        ("", "Check at exit", "bounded"),
        ('hardening.exit_check = "whole"', "Check at exit", "whole"),
        ('hardening.exit_check = "off"', "Check at exit", None),
        ('hardening.on_misuse = "ignore"', "Check at exit", None),
        ("hardening.sample_interval = 1000", "Sampled guards", "one block in 1,000, 32 at a time"),
        ("hardening.sample_interval = 0", "Sampled guards", None),
        ('symbol_prefix = "acme_"', "Checked writes", None),
    ],
)
def test_a_defence_shows_as_it_is_built(text, name, setting):
    assert {row.name: row.setting for row in facts.defences(plan_of(text))}[name] == setting


def test_the_page_names_the_programs_that_get_no_defence_and_the_idle_time(cli, tmp_path):
    config = tmp_path / "product.toml"
    config.write_text('libc_malloc_for = ["/opt/<b>/old"]\nheap.retain_seconds = 77\n')
    assert cli("report", "--config", config, "--build-dir", tmp_path).returncode == 0
    shown = Page((tmp_path / "report.html").read_text())
    assert "/opt/<b>/old" in shown.text
    assert "77 s" in shown.text


def test_worst_case_memory_adds_up_for_one_class():
    plan = plan_of(
        'extends = "paper"\n[heap]\narenas = 2\nsize_classes = [1024]\nslab_size = "64KiB"\n'
        '[cache]\nlength = 10\nbytes = "1MiB"\n[hardening]\nquarantine_length = 3\n'
        'slot_quarantine_length = 5\nslot_quarantine_bytes = "1MiB"'
    )
    sizes = {holding.name: holding.size for holding in facts.worst_case(plan)}
    assert sizes["Thread cache"] == 10 * 1024 + 15 * 16
    assert sizes["Slot quarantine"] == 5 * 1024
    assert sizes["Slab quarantine"] == 2 * 3 * 65536
    assert sizes["In all, with 4 threads"] == (4 + 2) * (15 * 1024 + 15 * 16)
