"""`init`, the JSON Schema and the manual all say what the reader does."""

import contextlib
import json
import re
import subprocess
import tomllib

import jsonschema
import pytest
from hypothesis import given, settings

from generator import paths
from generator.config import reader, schema_text
from generator.config.schema import Config, keys
from generator.config.value_types import (
    Executables,
    format_size,
    host_arch,
    host_page_size,
    toml_value,
)
from generator.errors import ConfigError
from tools.host import packages

from . import strategies

MANUAL = paths.ROOT / "docs/configure.md"
VALIDATOR = jsonschema.Draft7Validator(schema_text.json_schema())


def test_the_reference_gives_every_key_with_its_default_and_meaning(cli):
    reference = cli("schema", "--reference").stdout
    for key in keys():
        assert f"| `{key.name}` | `{toml_value(key.default)}` | " in reference
        assert key.doc in reference


def every_default():
    table = {}
    for key in keys():
        (table.setdefault(key.section, {}) if key.section else table)[key.name] = key.default
    return table


def test_the_default_file_ships_with_every_key_at_its_default():
    """Users edit the working copy, so where that differs, the committed one is held to this."""
    with contextlib.suppress(ValueError):
        if tomllib.loads(paths.default_config().read_text()) == every_default():
            return
    packages.require("git")
    show = ["git", "show", "HEAD:./config/config.toml"]
    committed = subprocess.run(show, cwd=paths.ROOT, capture_output=True, text=True)
    if committed.returncode:
        pytest.skip("config/config.toml is edited, and git has no other copy")
    remedy = "commit a variant as a file of its own, and name it with --config"
    assert tomllib.loads(committed.stdout) == every_default(), remedy


def test_the_schema_accepts_every_default():
    VALIDATOR.validate(every_default())


def test_the_schema_accepts_a_number_in_quotes():
    VALIDATOR.validate({"heap": {"arenas": "8", "size_classes": {"per_doubling": "2"}}})


def test_the_manual_names_every_preset():
    for preset in reader.preset_names():
        assert f"`{preset}`" in MANUAL.read_text()


def test_the_manual_states_the_limits():
    assert f"| file size | {format_size(reader.MAX_FILE_SIZE)} |" in MANUAL.read_text()
    assert f"| `extends` depth | {reader.MAX_EXTENDS_DEPTH}" in MANUAL.read_text()
    paths_limit = format_size(Executables.most_bytes)
    assert f"| `libc_malloc_for` | {paths_limit} " in MANUAL.read_text()


def test_the_manual_holds_the_reference():
    assert schema_text.reference() in MANUAL.read_text(), "paste in `schema --reference`"


def test_the_manuals_examples_are_valid():
    text = MANUAL.read_text() + MANUAL.with_name("deploy.md").read_text()
    examples = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    assert examples
    for example in examples:
        reader.loads(example)
        VALIDATOR.validate(tomllib.loads(example))


def test_the_printed_schema_is_a_json_schema(cli):
    schema = json.loads(cli("schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    assert schema == VALIDATOR.schema


@pytest.mark.parametrize("file", paths.presets().values(), ids=lambda file: file.stem)
def test_the_schema_accepts_each_preset(file):
    VALIDATOR.validate(tomllib.loads(file.read_text()))


@settings(max_examples=50)
@given(strategies.settings())
def test_the_schema_accepts_what_the_reader_accepts(chosen):
    VALIDATOR.validate(tomllib.loads(strategies.text_of(chosen)))


@pytest.mark.parametrize(
    "text",
    [
        "nmae = 'a'",
        "name = 'a b'",
        "heap.arena = 1",
        "heap.arenas = 0",
        "heap.size_classes = [24]",
        "heap.size_classes = { step = 2 }",
        "heap.slab_size = 'big'",
        "target.page_size = 5000",
        "hardening.canaries = 1",
        "hardening.on_misuse = 'log'",
    ],
)
def test_the_schema_refuses_what_the_reader_refuses(text):
    assert not VALIDATOR.is_valid(tomllib.loads(text))
    with pytest.raises(ConfigError):
        reader.loads(text)


@pytest.mark.parametrize("preset", reader.preset_names())
def test_a_commented_config_shows_every_key_with_the_presets_value(preset):
    config = reader.load(preset)
    text = schema_text.commented_config(config, preset)
    assert reader.loads(text) == config
    uncommented = re.sub(r"(?m)^# |^extends.*", "", text)
    assert reader.loads(uncommented) == config
    assert all(f"\n{key.name} = " in uncommented for key in keys())


def test_init_writes_a_config_and_never_replaces_one_unasked(cli, tmp_path):
    file = tmp_path / "config.toml"
    assert cli("init", "--name", "acme", "--extends", "light", cwd=tmp_path).returncode == 0
    assert reader.load(file) == reader.loads('extends = "light"\nname = "acme"')
    again = cli("init", cwd=tmp_path)
    assert (again.returncode, reader.load(file).name) == (2, "acme")
    assert "--force" in again.stderr
    assert cli("init", "--force", "--all", cwd=tmp_path).returncode == 0
    assert reader.load(file) == reader.load("default")
    assert f"\narenas = {Config().heap.arenas}\n" in file.read_text()


def test_init_keeps_a_target_that_happens_to_be_this_machine(cli, tmp_path):
    target = {"arch": host_arch(), "page_size": format_size(host_page_size()), "libc": "glibc"}
    (tmp_path / "board.toml").write_text(f"target = {toml_value(target)}")
    assert cli("init", "--extends", "board.toml", "--all", cwd=tmp_path).returncode == 0
    assert tomllib.loads((tmp_path / "config.toml").read_text())["target"] == target


def test_init_blames_the_option_and_writes_nothing(cli, tmp_path):
    done = cli("init", "--name", 'a"b', cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith('--name: "a\\"b" is not allowed')
    assert not list(tmp_path.iterdir())
