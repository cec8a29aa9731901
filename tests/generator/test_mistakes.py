"""A bad file gets its place, key, cause and remedy; never a traceback."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from generator.config import reader
from generator.config.schema import SECTIONS, Config, keys, to_toml
from generator.errors import ConfigError


def mistakes(text, file="p.toml"):
    with pytest.raises(ConfigError) as caught:
        reader.loads(text, str(file))
    return str(caught.value).splitlines()


def test_all_mistakes_come_at_once_in_the_order_of_the_file():
    text = """\
name = "my lib"
[heap]
arenas = 0
size_classes = [16, 24, 16]
slab_size = 64KiB
guard_interval = 2
[hardening]
canarys = true
wipe_on_free = "no"
sized_free = "exactly"
[cach]
length = 3
"""
    assert mistakes(text) == [
        'p.toml:1: name: "my lib" is not allowed here; '
        "use a letter, then up to 63 letters, digits, - or _, in quotes",
        "p.toml:3: heap.arenas: 0 is out of range; use 1 to 256",
        "p.toml:4: heap.size_classes: 24 is not a multiple of 16, "
        "the alignment malloc guarantees; use 16 or 32",
        "p.toml:4: heap.size_classes: 16 is listed twice; remove one",
        "p.toml:5: heap.slab_size: not TOML (expected newline or end of document after a "
        'statement); put it in quotes: "64KiB"',
        "p.toml:6: heap.guard_interval: unknown key here; "
        "did you mean guard_interval, under [hardening]?",
        "p.toml:8: hardening.canarys: unknown key; did you mean canaries?",
        'p.toml:9: hardening.wipe_on_free: "no" is not a switch; use true or false',
        'p.toml:10: hardening.sized_free: "exactly" is not a choice here; did you mean "exact"?',
        "p.toml:11: cach: unknown section; did you mean [cache]?",
    ]


@pytest.mark.parametrize(
    ("text", "line", "said"),
    [
        ("[heap]\narenas = 2\narenas = 3", 3, "already given on line 2"),
        ("heap.arenas = 2\n[heap]\narenas = 3", 3, "already given on line 1"),
        ("[heap]\nsize_classes = [16]\nsize_classes.max = 32", 3, "already given on line 2"),
        ("[heap]\narenas = true", 2, "true is not a whole number"),
        ("[heap]\narenas = 2.0", 2, "2.0 is not a whole number"),
        ('[heap]\narenas = "1,000"', 2, "is not a whole number"),
        ('[heap]\narenas = "257"', 2, "use 1 to 256"),
        ("[heap]\narenas = 257", 2, "use 1 to 256"),
        ("[heap]\narenas =", 2, "write key = value"),
        ('[heap]\nextends = "light"', 2, "above the first section"),
        ("[heap]\nsize_classes = []", 2, "names no class"),
        ("[heap]\nsize_classes = [16, 32\narenas = 2", 2, "check the quotes, commas and brackets"),
        ("[heap]\nsize_classes = { maxx = 64 }", 2, "did you mean max?"),
        ("[heap]\nsize_classes = { per_doubling = 3 }", 2, "use 1, 2, 4, 8, 16 or 32"),
        ("[heap]\nsize_classes = { start = [64], max = 32 }", 2, "raise max"),
        ("[heap]\nsize_classes = { extra = [64], max = 32 }", 2, "extra reaches 64, past max"),
        ("[heap]\nsize_classes = { extra = [40] }", 2, "extra: 40 is not a multiple of 16"),
        ("[heap]\nsize_classes = { extra = 48 }", 2, "extra: 48 names no class"),
        ('[heap]\nsize_classes = { per_doubling = 32, max = "1M" }', 2, "use at most 254"),
        (f"[heap]\nsize_classes = {list(range(16, 4096, 16))}", 2, "255 classes are too many"),
        ('[heap]\nretain_min = "1,5M"', 2, "is not a size"),
        ("[target]\npage_size = 5000", 2, 'use "4KiB" or "8KiB"'),
        ("[hardening]\ncanaries = True", 2, "in lower case"),
        ('target.arch = "x86_64"\nhardening.memory_tagging = true', 2, "has no memory tags"),
        ("name = \u201cacme\u201d", 1, "use straight quotes"),
        ('name = "../acme"', 1, "is not allowed here"),
        ('name = "acme\\n"', 1, "is not allowed here"),
        ('name = "Zoë"', 1, '"Zoë" is not allowed here'),
        ('name = "c"', 1, "would hide a system library"),
        ('name = "string"', 1, "would hide a system library or header"),
        ('symbol_prefix = "posix_"', 1, "would replace the C library's posix_memalign"),
        ('symbol_prefix = "a-b"', 1, "a C identifier"),
        (b'name = "caf\xe9"', 1, "save the file as UTF-8"),
        ("heap = 3", 1, "write [heap]"),
        ("[[heap]]", 1, "single brackets"),
        ("[heap\narenas = 2", 1, "write a section as [name]"),
        ("```toml", 1, "Markdown fence"),
        ("<<<<<<< HEAD", 1, "merge conflict"),
        ('extends = "ligth"', 1, 'did you mean the preset "light"?'),
        ('extends = ["light"]', 1, "give one preset or path"),
        ('extends = "/"', 1, "cannot be read"),
        ('extends = "a\\u0000b"', 1, "cannot be read"),
        ('extends = "/dev/zero"', 1, "larger than 256KiB"),
        ("a = " + "[" * 5000, 1, "this deep or long"),
        ("heap.arenas = " + "9" * 5000, 1, "this deep or long"),
        ("a." * 5000 + "a = 1", 1, "this deep or long"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_one_mistake_gets_one_message_on_its_line(text, line, said):
    [message] = mistakes(text)
    assert message.startswith(f"p.toml:{line}: ")
    assert said in message


def test_lines_are_counted_alike_in_every_encoding():
    text = "# é\n\n[heap]\narenas = 0\n"
    assert mistakes(text.replace("\n", "\r\n").encode("utf-16")) == mistakes(text)


def test_a_binary_file_is_named_as_one():
    assert mistakes(b"\x7fELF\2\1\1" + bytes(57) + b"\1") == [
        "p.toml: this is not a text file; give a TOML config"
    ]


def test_a_flood_of_mistakes_is_cut_short():
    lines = mistakes("".join(f"key{number} = 1\n" for number in range(1000)))
    assert lines[100:] == ["... and 900 more"]


def test_a_mistake_in_an_extended_file_names_that_file_even_if_overridden(tmp_path):
    (tmp_path / "base.toml").write_text("\nheap.arenas = 0")
    [message] = mistakes('extends = "base.toml"\nheap.arenas = 1', tmp_path / "p.toml")
    assert message.startswith(f"{tmp_path}/base.toml:2: heap.arenas: ")


def test_a_cycle_is_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text('extends = "b.toml"')
    (tmp_path / "b.toml").write_text('extends = "a.toml"')
    with pytest.raises(ConfigError, match=r"^b.toml:1: extends: .*a.toml -> b.toml -> a.toml"):
        reader.load("a.toml")


def test_extends_goes_as_deep_as_stated_and_no_deeper(tmp_path):
    (tmp_path / "0.toml").write_text("heap.arenas = 5")
    for level in range(1, 18):
        (tmp_path / f"{level}.toml").write_text(f'extends = "{level - 1}.toml"')
    assert reader.load(tmp_path / "16.toml").heap.arenas == 5
    with pytest.raises(ConfigError, match="more than 16 levels"):
        reader.load(tmp_path / "17.toml")


def test_a_file_is_as_large_as_stated_and_no_larger(tmp_path):
    file = tmp_path / "p.toml"
    file.write_text("heap.arenas = 5 #".ljust(256 << 10, "x"))
    assert reader.load(file).heap.arenas == 5
    file.write_text("#" * ((256 << 10) + 1))
    with pytest.raises(ConfigError, match="larger than 256KiB"):
        reader.load(file)


PIECES = [
    *(key.name for key in keys()),
    *SECTIONS,
    *(
        "extends",
        "start",
        "max",
        "extra",
        "per_doubling",
        "true",
        "16",
        "-1",
        "nan",
        "1979-05-27",
        '"page"',
    ),
    *(
        "[",
        "]",
        "{",
        "}",
        "{}",
        "[]",
        " = ",
        ".",
        ",",
        '"',
        "'",
        '"""',
        "#",
        "\\",
        "\n",
        "\n",
        "\0",
    ),
]


def assert_read_or_explained(text):
    try:
        assert isinstance(reader.loads(text), Config)
    except ConfigError as error:
        assert error.mistakes
        for mistake in error.mistakes:
            assert "; " in mistake.message
            assert str(mistake).isprintable()


# Any other alphabet would have Hypothesis index all of Unicode first.
ODD_TEXT = st.text('a=."\\\n\r\t\x1b\x7f\x85\xa0é\u2028\ufeff\U0001f600')


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.binary() | ODD_TEXT)
def test_any_file_is_read_or_explained(text):
    assert_read_or_explained(text)


@settings(max_examples=200)
@given(st.integers(0, 2000), st.integers(0, 12), st.sampled_from(PIECES))
def test_any_slip_in_a_good_file_is_read_or_explained(place, removed, inserted):
    text = to_toml(Config())
    place %= len(text)
    assert_read_or_explained(text[:place] + inserted + text[place + removed :])


@pytest.mark.parametrize("key", [key.path for key in keys()] + ["extends", *SECTIONS])
def test_a_value_of_any_type_is_read_or_explained(key):
    for value in ("[[1]]", "[{}]", "{ a = {} }", "{ start = 1 }", "-1", "inf", "07:32:00", '""'):
        assert_read_or_explained(f"{key} = {value}")
