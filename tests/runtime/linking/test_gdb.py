"""The gdb script, in real gdb, on a stripped library."""

import re
import resource
import shutil
import subprocess
from pathlib import Path

import pytest

from tools.build import installer
from tools.host import packages

SLOT = r"\(\d+-byte class, arena 0\)"
QUESTIONS = {
    "{small}+5": rf"5 bytes into a live block {SLOT}\n"
    r"  \[{small}, 0x\w+\), 21 bytes, from malloc",
    "{small}+22": r"1 byte after a live block",
    "{long}+70000": r"70000 bytes into a live block .*\n.* 70001 bytes, from malloc",
    "{array}": r"0 bytes into a live block .*\n.* 300 bytes, from new\[\]",
    "{freed}+3": rf"3 bytes into a freed block {SLOT}\n  start {{freed}}",
    "{large}+9": r"9 bytes into a live block \(large block\)\n  \[{large}, .* 500001 bytes",
    "{large}-1": r"1 byte before a live block \(large block\)\n.*\n  in its guard",
    "{freed_large}": r"0 bytes into a freed block \(large block\)\n.* 600001 bytes",
    "$sp": "not from this allocator",
}


def installed(built, folder, text):
    packages.require("gdb", "binutils")
    (folder / "config.toml").write_text(text)
    build = built(str(folder / "config.toml"))
    entries = installer.entries(build, installer.Layout(folder, folder / "lib"))
    library, *_ = (installer.place(entry, Path("/"), None) for entry in entries)
    subprocess.run(["strip", library], check=True)
    return build, library


@pytest.fixture(scope="module")
def plain(built, tmp_path_factory):
    return installed(built, tmp_path_factory.mktemp("gdb"), "hardening.sample_interval = 0\n")


def gdb(*arguments, commands, trusted):
    words = ["gdb", "-nx", "-batch", "-iex", f"add-auto-load-safe-path {trusted}"]
    words += [word for command in commands for word in ("-ex", command)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.run([*words, *arguments], timeout=120, **options).stdout


def addresses(output):
    return dict(re.findall(r"^(\w+)=(0x\w+)$", output, re.MULTILINE))


def live(program, library, folder, questions, first=()):
    """The program's output becomes gdb's variables, since its addresses differ at each run."""
    printed = folder / "printed"
    take = f"python [gdb.execute('set $' + line) for line in open({str(printed)!r})]"
    preload = [f"set exec-wrapper env LD_PRELOAD={library}"] if library else []
    commands = [*first, *preload, f"run > {printed}", take, *questions]
    return gdb(
        program, commands=commands, trusted=library.parent if library else folder
    ), addresses(printed.read_text())


class Variables(dict):
    def __missing__(self, name):
        return f"${name}"


def asking(names):
    return [*(f"temper block {text.format_map(names)}" for text in QUESTIONS), "temper heap"]


def assert_answered(output, names):
    answers = re.split(r"^0x\w+ is ", output, flags=re.MULTILINE)[1:]
    assert len(answers) >= len(QUESTIONS), output
    for answer, pattern in zip(answers, QUESTIONS.values(), strict=False):
        assert re.match(pattern.format_map(names), answer), output
    assert re.search(r"^ +3072 +300 +900300$", output, re.MULTILINE), output
    assert re.search(r"^ +large +1 +500001$", output, re.MULTILINE), output
    assert "held back: 1 large" in output


def test_the_installed_script_loads_itself_for_a_process_and_its_gcore(plain, compiled, tmp_path):
    program, library, core = compiled("debugged.cc"), plain[1], tmp_path / "core"
    output, names = live(program, library, tmp_path, [*asking(Variables()), f"gcore {core}"])
    assert_answered(output, names)
    assert_answered(gdb(program, core, commands=asking(names), trusted=library.parent), names)


def test_a_core_from_the_kernel_is_read(plain, compiled, tmp_path):
    pattern = Path("/proc/sys/kernel/core_pattern").read_text()
    most = resource.getrlimit(resource.RLIMIT_CORE)[1]
    if pattern.startswith(("|", "/", "@")) or most == 0:
        pytest.skip("this system puts no core in a program's folder")
    program, library = compiled("debugged.cc"), plain[1]
    done = subprocess.run(
        program,
        env={"LD_PRELOAD": str(library)},
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CORE, (most, most)),
        capture_output=True,
        text=True,
    )
    (core,), names = tmp_path.iterdir(), addresses(done.stdout)
    assert_answered(gdb(program, core, commands=asking(names), trusted=library.parent), names)


def test_a_stripped_program_with_the_archive_is_read_after_source(plain, compiled, tmp_path):
    build = plain[0]
    program = compiled("debugged.cc", build.static, "-s", "-Wl,--gc-sections")
    first = [f"source {build.gdb_script}"]
    assert_answered(*live(program, None, tmp_path, asking(Variables()), first))


def test_a_guard_after_a_slab_is_named(plain, compiled, tmp_path):
    c = next(c for c in plain[0].plan.classes if c.most_request >= 21)
    offset = f"$small % {plain[0].plan.segment_bytes} % {c.stride}"
    question = f"temper block $small - {offset} + {c.slab_bytes}"
    output, _ = live(compiled("debugged.cc"), plain[1], tmp_path, [question])
    assert re.search(r"in the (guard|gap) after the slab at 0x", output), output


def test_a_sample_is_told_with_its_stacks(built, compiled, tmp_path):
    packages.require("gdb")
    build = built("debug")
    questions = [f"temper block ${place}" for place in ("small+32", "freed+3", "array")]
    first = [f"source {build.gdb_script}"]
    program = compiled("debugged.cc")
    output, _ = live(program, build.shared, tmp_path, [*questions, "temper heap"], first)
    beyond, freed, array = re.split(r"^0x\w+ is ", output, flags=re.MULTILINE)[1:]
    assert re.match(
        r"11 bytes after a live block .* sampled\)\n.* 21 bytes.*\n  in its guard", beyond
    )
    assert re.match(r"3 bytes into a freed block .* sampled\)\n.* 21 bytes", freed)
    assert re.search(r"allocated by:\n  #0 \w+ in make_block", freed), output
    assert re.search(r"freed by:\n  #0 \w+ in end_block", freed), output
    assert "300 bytes, from new[]" in array
    assert int(re.findall(r"^ +sampled +(\d+) ", output, re.MULTILINE)[0]) > 300


def test_a_mistaken_question_gets_a_plain_answer(plain, tmp_path):
    commands = [f"source {plain[0].gdb_script}", "temper block", "temper heap"]
    commands += ["starti", "temper heap", "temper block nothing"]
    output = gdb(shutil.which("true"), commands=commands, trusted=tmp_path)
    for words in ("usage:", "no process or core", "libtemper is not loaded", "No symbol"):
        assert words in output
    assert "Python Exception" not in output


def test_the_systems_prefix_has_the_script_where_gdb_trusts_it(default):
    entries = installer.entries(default, installer.Layout(Path("/usr"), Path("/usr/lib64")))
    library = entries[0].path
    assert Path(f"/usr/share/gdb/auto-load{library}-gdb.py") in [entry.path for entry in entries]
