"""What the manual links to, names and quotes exists; and what a user can meet is in it."""

import contextlib
import fnmatch
import io
import re

import pytest

from generator import paths
from generator.config import reader
from generator.config.schema import keys
from generator.plan.planner import make_plan
from generator.sources import render
from tools import cli

DOCS = paths.ROOT / "docs"
PAGES = [paths.ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def spans(page):
    return re.findall(r"`([^`]+)`", FENCE.sub("", page.read_text()))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", FENCE.sub("", page.read_text()))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def help_of(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        cli.make_parser()[0].parse_args([*arguments, "--help"])
    return text.getvalue()


def runtime_text(pattern):
    return "".join(file.read_text() for file in paths.RUNTIME.rglob(pattern))


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        assert not anchor or anchor in anchors(file), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    for page in DOCS.glob("*.md"):
        assert f"](docs/{page.name})" in PAGES[0].read_text()


@each_page
def test_named_paths_and_keys_exist(page):
    known = [key.path for key in keys()]
    for span in spans(page):
        if re.fullmatch(
            r"(\.ci|config|docs|generator|proofs|runtime|templates|tests|tools)/\S*", span
        ):
            assert list(paths.ROOT.glob(span)), span
        elif key := re.match(r"(heap|hardening|target)\.[\w*]+|cache\.(length|bytes)", span):
            assert fnmatch.filter(known, key[0]), span


@each_page
def test_commands_and_their_options_exist(page):
    commands = cli.make_parser()[1]
    shell = [text for kind, text in FENCE.findall(page.read_text()) if kind in ("sh", "console")]
    lines = [*spans(page), *"".join(shell).replace("\\\n", " ").splitlines()]
    for line in lines:
        found = re.match(r"(?:\$ |sudo |\w+=\S+ )*(?:temper|\./configure\.py) ([a-z]+)(.*)", line)
        if not found or found[1] in ("block", "heap"):  # those two are gdb's
            continue
        assert found[1] in commands, line
        own_words = re.split(r" -- | #", found[2])[0]
        known = re.findall(r"--[\w-]+", help_of(found[1]))
        assert set(re.findall(r"--[\w-]+", own_words)) <= set(known), line


def test_every_command_is_listed():
    assert set(cli.make_parser()[1]) <= set(spans(DOCS / "start.md"))


def test_every_function_and_field_of_the_header_is_described():
    header = (paths.TEMPLATES / "temper.h.j2").read_text()
    names = re.findall(r"\{\{ p \}\}(\w+)\(", header) + re.findall(r"  size_t (\w+);", header)
    assert len(names) > 30
    assert set(names) <= set(re.findall(r"\w+", " ".join(spans(DOCS / "api.md"))))


def test_every_mistake_is_explained():
    names = re.findall(r'case Mistake::\w+:\s+return "(.*)";', runtime_text("*.cc"))
    assert len(names) > 10
    assert set(names) <= set(spans(DOCS / "stops.md"))


def test_every_system_call_is_listed_for_sandboxes():
    calls = set(
        re.findall(r"system_call\(\s*SYS_(\w+)", runtime_text("*.cc") + runtime_text("*.h"))
    )
    assert len(calls) > 10
    assert calls <= set(spans(DOCS / "deploy.md"))


def test_the_excerpt_of_the_plan_is_real():
    plan = make_plan(reader.loads('target.page_size = "4KiB"'))
    excerpt = dict(FENCE.findall((DOCS / "architecture.md").read_text()))["cpp"]
    for part in excerpt.split("...\n"):
        assert part in render.template("plan.h.j2", plan=plan)
