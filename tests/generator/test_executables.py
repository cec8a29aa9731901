"""libc_malloc_for: any path stays itself, in TOML and in C++, and what is no path is refused."""

import subprocess

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from generator.config import reader, schema_text
from generator.config.schema import to_toml
from generator.config.value_types import toml_value
from generator.errors import ConfigError
from generator.plan.planner import make_plan
from generator.sources import render
from tools.host import packages

AWKWARD = [
    '/a "b" \\n ??/ é\n\r\t\u2028\ufeff#1',
    "/a  b" * 500,
    "/" + "[{." * 600,
    "/" + "w" * 4094,
]
NAMES = st.text(st.characters(codec="utf-8", exclude_characters="/\0"), min_size=1, max_size=40)
PATHS = st.lists(NAMES.filter(lambda name: name not in (".", "..")), min_size=1, max_size=4).map(
    lambda names: "/" + "/".join(names)
)


def listing(paths):
    return reader.loads(f"libc_malloc_for = {toml_value(paths)}")


@given(st.lists(PATHS, max_size=8))
@example(AWKWARD)
@example(["/" + "\x01" * 4094] * 4)
def test_any_path_survives_being_written_and_read(paths):
    config = listing(paths)
    assert list(config.libc_malloc_for) == paths
    assert reader.loads(to_toml(config)) == config
    assert reader.loads(schema_text.commented_config(config, "default", set_all=True)) == config


def test_the_compiler_sees_the_same_bytes(tmp_path):
    packages.require("g++")
    header = render.sources(make_plan(listing(AWKWARD)))["generated/identity.h"]
    (tmp_path / "identity.h").write_text(header)
    (tmp_path / "main.cc").write_text(
        '#include <cstdio>\n#include "identity.h"\nint main() {\n'
        'for (auto* p = temper::kLibcMallocFor; *p; p++) printf("%s%c", *p, 0);\n}'
    )
    subprocess.run(["g++", "-std=c++20", "-trigraphs", "main.cc"], cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "a.out").decode().split("\0")[:-1] == AWKWARD


@pytest.mark.parametrize(
    ("value", "said"),
    [
        ('"/bin/ls"', "is not a list"),
        ('["ls"]', "not an absolute path"),
        ("[1]", "not an absolute path"),
        ('["/bin/"]', "names a folder"),
        ('["//bin/ls"]', "would never match"),
        ('["/bin/../ls"]', "would never match"),
        ('["/bin/./ls"]', "would never match"),
        ('["/bin/l\\u0000s"]', "holds a NUL"),
        (toml_value(["/" + "é" * 2048]), "longer than any path"),
        (toml_value(["/bin/ls"] * 2049), "list fewer"),
        ('["/bin/ls"]\nsymbol_prefix = "acme_"', "with a symbol_prefix"),
        ('["/bin/ls"]\ntarget.libc = "musl"', "musl"),
    ],
    ids=lambda text: text[:24],
)
def test_what_could_never_match_is_refused(value, said):
    with pytest.raises(ConfigError, match=f"^config.toml:1: libc_malloc_for: .*{said}"):
        reader.loads(f"libc_malloc_for = {value}")
