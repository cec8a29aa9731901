"""The schema as text: a commented config, a JSON Schema and the reference."""

import textwrap
from collections.abc import Collection, Iterator
from typing import Any

from generator import __version__, paths

from .schema import SECTIONS, Config, Key, keys, value_of
from .value_types import Size, Switch, format_size, toml_value, wrapped

_EXTENDS = "A preset, or a path relative to this file. Keys given here override it."


def _section_keys(section: str) -> list[Key]:
    return [key for key in keys() if key.section == section]


def _written(config: Config, key: Key, changed: Collection[str]) -> str:
    """The key's value as a person would write it."""
    value = value_of(config, key)
    # A page size or CPU that was asked for must not become "native" for matching this machine's.
    if value == value_of(Config(), key) and key.path not in changed:
        return toml_value(key.default)
    if isinstance(key.kind, Size) and not format_size(value).isdigit():
        return toml_value(format_size(value))
    return toml_value(value)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="## ", subsequent_indent="## ")


def _key_lines(key: Key, value: str, active: bool) -> Iterator[str]:
    allowed = "" if isinstance(key.kind, Switch) else f" Use {key.kind.describe()}."
    yield from _comment(key.doc + allowed)
    for line in wrapped(f"{key.name} = {value}", 98):
        yield line if active else f"# {line}"


def commented_config(
    config: Config, extends: str, *, set_all: bool = False, changed: Collection[str] = ()
) -> str:
    """Every key with its meaning. Only `name` is set, unless all are."""
    lines = _comment(
        f"A Temper variant; `{paths.PROGRAM} build` builds it. Every key is optional"
        + ("." if set_all else ": remove the # before one to change it.")
    )
    lines += ["", *_comment(_EXTENDS), f"extends = {toml_value(extends)}"]
    for section in ("", *SECTIONS):
        if section:
            lines += ["", *_comment(SECTIONS[section].__doc__ or ""), f"[{section}]"]
        for key in _section_keys(section):
            value = _written(config, key, changed)
            lines += ["", *_key_lines(key, value, set_all or key.path == "name")]
    return "\n".join(lines) + "\n"


def _table_schema(section: str) -> dict[str, Any]:
    properties = {
        key.name: {"description": key.doc, "default": key.default, **key.kind.schema()}
        for key in _section_keys(section)
    }
    return {"type": "object", "properties": properties, "additionalProperties": False}


def json_schema() -> dict[str, Any]:
    schema = _table_schema("")
    schema["properties"]["extends"] = {"description": _EXTENDS, "type": "string", "minLength": 1}
    for section, holder in SECTIONS.items():
        schema["properties"][section] = {"description": holder.__doc__, **_table_schema(section)}
    dialect = "http://json-schema.org/draft-07/schema#"
    return {"$schema": dialect, "title": f"Temper {__version__} config", **schema}


def reference() -> str:
    """Every key, as Markdown tables."""
    lines = []
    for section in ("", *SECTIONS):
        if section:
            lines += ["", f"### `[{section}]`", "", SECTIONS[section].__doc__ or "", ""]
        lines += ["| key | default | allowed | meaning |", "|---|---|---|---|"]
        if not section:
            lines.append(f'| `extends` | `"default"` | a name, in quotes | {_EXTENDS} |')
        lines += (
            f"| `{key.name}` | `{toml_value(key.default)}` | {key.kind.describe()} | {key.doc} |"
            for key in _section_keys(section)
        )
    return "\n".join(lines) + "\n"
