"""Valid files, however they were saved, give the right Config."""

import codecs
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from generator import paths
from generator.config import reader
from generator.config.schema import Config, keys, notes, to_toml, value_of
from generator.config.value_types import host_arch, host_page_size, toml_value

from . import strategies

SAMPLE = """\
# Café server
name = "acme"

[heap]
arenas = 8  # one per "worker
size_classes = [
  16, 48,  # [small]
  1024,
]

[hardening]
canaries = false
"""
JAPANESE = SAMPLE.replace("Café server", "表示能")  # in Shift JIS, these end in a backslash byte

AS_SAVED = {
    "utf-8": SAMPLE.encode(),
    "utf-8 with a mark": SAMPLE.encode("utf-8-sig"),
    "utf-16 with a mark": SAMPLE.encode("utf-16"),
    "utf-16-be with a mark": codecs.BOM_UTF16_BE + SAMPLE.encode("utf-16-be"),
    "utf-16-le": SAMPLE.encode("utf-16-le"),
    "utf-16-be": SAMPLE.encode("utf-16-be"),
    "utf-32": SAMPLE.encode("utf-32"),
    "cp1252": SAMPLE.encode("cp1252"),
    "shift-jis": JAPANESE.encode("shift-jis"),
    "crlf": SAMPLE.replace("\n", "\r\n").encode(),
    "cr": SAMPLE.replace("\n", "\r").encode(),
    "crlf twice": SAMPLE.replace("\n", "\r\r\n").encode(),
    "no last newline": SAMPLE.rstrip().encode(),
    "dos end mark": SAMPLE.encode() + b"\x1a",
    "no-break spaces": SAMPLE.replace(" = ", "\xa0=\xa0").encode(),
    "indented": SAMPLE.replace("\n", "\n\t ").encode(),
    "two files joined": SAMPLE.replace("[hardening]", "\ufeff[hardening]").encode("utf-8-sig"),
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_file_reads_the_same_however_it_was_saved(form):
    config = reader.loads(AS_SAVED[form])
    assert (config.name, config.heap.arenas, config.hardening.canaries) == ("acme", 8, False)
    assert config.heap.size_classes == (16, 48, 1024)


@pytest.mark.parametrize(
    "size",
    [
        "65536",
        "65_536",
        "0x10000",
        '"65536"',
        '"64KiB"',
        '"64kB"',
        '"64k"',
        '" 64 KB "',
        '"0.0625M"',
    ],
)
def test_a_size_has_many_spellings(size):
    assert reader.loads(f"[target]\npage_size = {size}").target.page_size == 65536


@pytest.mark.parametrize(
    ("written", "classes"),
    [
        ('[64, "1k", 16]', (16, 64, 1024)),
        ("{ per_doubling = 1, max = 128 }", (16, 32, 64, 128)),
        ("{ per_doubling = 2, max = 208 }", (16, 32, 48, 64, 96, 128, 192, 208)),
        ("{ start = [64, 16], max = 128 }", (16, 64, 80, 96, 112, 128)),
        ('{ start = ["4k"], per_doubling = 1, max = "page" }', (4096, 8192, 16384)),
        ("{ per_doubling = 1, max = 128, extra = [80, 64, 48] }", (16, 32, 48, 64, 80, 128)),
        ("{ per_doubling = 1, max = 64, extra = [] }", (16, 32, 64)),
    ],
)
def test_classes_come_from_a_list_in_any_order_or_from_a_rule(written, classes):
    config = reader.loads(f'heap.size_classes = {written}\ntarget.page_size = "16k"')
    assert config.heap.size_classes == classes


@pytest.mark.parametrize(
    "text",
    [
        "[heap.size_classes]\nper_doubling = 1\nmax = 64",
        "[heap]\nsize_classes.per_doubling = 1\nsize_classes.max = 64",
        "heap = { size_classes = { per_doubling = 1, max = 64 } }",
        '["heap"]\n\'size_classes\' = { per_doubling = 1, max = """64""" }',
    ],
)
def test_every_toml_spelling_of_a_table_works(text):
    assert reader.loads(text).heap.size_classes == (16, 32, 64)


def test_an_empty_file_is_the_default_preset_for_this_machine():
    config = reader.loads("")
    assert config == Config() == reader.load("default")
    assert (config.target.arch, config.target.page_size) == (host_arch(), host_page_size())


def test_the_nearest_file_wins_and_paths_start_from_the_file_that_names_them(tmp_path):
    (tmp_path / "shared").mkdir()
    (tmp_path / "shared/root.toml").write_text('extends = "paper"\nname = "root"\nheap.arenas = 9')
    (tmp_path / "shared/base.toml").write_text('extends = "root.toml"\nheap.arenas = 7')
    (tmp_path / "own.toml").write_text('extends = "shared/base.toml"\ntarget.page_size = "64k"')
    source = reader.read(tmp_path / "own.toml")
    config = source.config
    assert (config.name, config.heap.arenas, config.hardening.on_misuse) == ("root", 7, "ignore")
    assert config.heap.size_classes[-1] == 65536  # the preset's rule, on this file's pages
    assert [f.stem for f in source.files] == ["own", "base", "root", "paper"]


@pytest.mark.parametrize("preset", reader.preset_names())
def test_extending_a_preset_gives_that_preset(preset):
    assert reader.loads(f'extends = "{preset}"') == reader.load(preset)
    assert not notes(reader.load(preset))


@pytest.mark.parametrize(
    ("loose", "plain"),
    [
        ('extends = "LIGHT"', 'extends = "light"'),
        ('extends = " Default "', ""),
        ('heap.arenas = "8"', "heap.arenas = 8"),
        ('cache.length = " 1_024 "', "cache.length = 1024"),
        ('cache.length = "0"', "cache.length = 0"),
        ('heap.size_classes.per_doubling = "2"', "heap.size_classes.per_doubling = 2"),
        ('hardening.canaries = "False"', "hardening.canaries = false"),
        ('hardening.kind_mismatch = "true"', "hardening.kind_mismatch = true"),
    ],
)
def test_what_has_one_meaning_is_accepted(loose, plain):
    assert to_toml(reader.loads(loose)) == to_toml(reader.loads(plain))


def test_a_file_named_like_a_preset_in_capitals_is_still_that_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert reader.load("LIGHT") == reader.load("light")
    (tmp_path / "LIGHT").write_text("heap.arenas = 9")
    assert reader.load("LIGHT").heap.arenas == reader.loads('extends = "LIGHT"').heap.arenas == 9


def test_a_config_from_the_first_release_opens_whole():
    path = Path(__file__).with_name("config-0.1.0.toml")
    stored, read = tomllib.loads(path.read_text()), tomllib.loads(to_toml(reader.load(path)))
    assert len(stored["hardening"]) == 26
    for name, value in stored.items():
        assert (
            value.items() <= read[name].items() if isinstance(value, dict) else value == read[name]
        )


def test_the_default_file_has_a_bare_name_too():
    assert reader.read("config").files[0] == paths.CONFIG / "config.toml"


@given(strategies.settings())
def test_each_key_that_is_set_arrives_and_no_other_changes(chosen):
    config = reader.loads(strategies.text_of(chosen))
    for key in keys():
        written = chosen.get(key.path, key.default)
        assert value_of(config, key) == key.kind.parse(written, config.target.page_size)


@given(strategies.configs())
def test_a_resolved_config_is_plain_toml_and_reads_back_the_same(config):
    text = to_toml(config)
    assert tuple(tomllib.loads(text)["heap"]["size_classes"]) == config.heap.size_classes
    assert reader.loads(text) == config


@given(st.lists(st.integers(0, 0xD7FF) | st.integers(0xE000, 0x10FFFF)))
def test_any_text_survives_being_written_as_toml(codes):
    text = "".join(map(chr, codes))
    assert tomllib.loads(f"key = {toml_value(text)}")["key"] == text
