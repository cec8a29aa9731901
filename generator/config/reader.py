"""A config file and the files it extends -> Config, or every mistake in them."""

import dataclasses
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from generator import paths
from generator.errors import ConfigError, Mistake

from . import statements
from .schema import SECTIONS, Config, Key, keys
from .statements import Setting
from .value_types import BadValue, format_size, host_page_size, shown, suggestion

MAX_FILE_SIZE = 256 << 10
MAX_EXTENDS_DEPTH = 16
DEFAULT = "default"

# The C library's own libraries, and the headers that it and the compiler install.
_SYSTEM_NAMES = """
    c m dl rt gcc gcc_s util resolv atomic alloca assert complex cpuid ctype dirent dlfcn elf endian
    err errno error fcntl features fenv float getopt glob inttypes limits link locale malloc math
    memory poll pthread regex sched search semaphore setjmp signal stdarg stdatomic stdbool
    stdc-predef stddef stdint stdio stdlib string strings syscall syslog threads time unistd wchar
"""
_TAKEN_PREFIXES = {"c": "cfree", "p": "pvalloc", "posix_": "posix_memalign"}


@dataclass(frozen=True)
class Source:
    """A config with where it came from, so that Ninja can read it again when a file changes."""

    config: Config
    files: tuple[Path, ...]  # the file asked for, then those it extends
    changed: frozenset[str] = frozenset()  # keys that those files do not leave at their default

    @property
    def argument(self) -> str:
        """What reads it again from any folder."""
        return str(self.files[0]) if self.files else DEFAULT


def preset_names() -> list[str]:
    return [DEFAULT, *paths.presets()]


def _preset_meant(name: str, path: Path) -> str:
    """LIGHT is the preset, unless a file has just that name."""
    plain = name.strip().lower()
    return plain if plain in preset_names() and not os.path.isfile(path) else name


def load(path_or_preset: str | os.PathLike[str]) -> Config:
    return read(path_or_preset).config


def loads(text: str | bytes, file: str = "config.toml") -> Config:
    return read_text(text, file).config


def read_text(text: str | bytes, file: str) -> Source:
    """Reads text as if it were the content of `file`."""
    return _read_chain(Path(file), os.fsencode(text))


def read(path_or_preset: str | os.PathLike[str]) -> Source:
    path = Path(path_or_preset)
    name = _preset_meant(os.fspath(path_or_preset), path)
    if name == DEFAULT:
        return Source(Config(), ())
    if name == "config" and not path.is_file():  # the bare name of config/config.toml
        path = paths.CONFIG / "config.toml"
    path = paths.presets().get(name, path)
    try:
        data = _content(path, name)
    except BadValue as bad:
        raise ConfigError([Mistake(_display(path), 0, "", bad.args[0])]) from None
    return _read_chain(path, data)


def _display(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _content(path: Path, written: str) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_SIZE + 1)
    except FileNotFoundError:
        presets = preset_names()
        near = suggestion(written, presets)
        remedy = f"give a file or one of {', '.join(presets)}"
        if path == paths.default_config():
            remedy = f"write one with `{paths.PROGRAM} init`, or {remedy}"
        elif near:
            remedy = f'did you mean the preset "{near}"?'
        raise BadValue(f"no such file or preset; {remedy}") from None
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise BadValue(f"cannot be read ({cause}); give a readable TOML file") from None
    if len(data) > MAX_FILE_SIZE:
        raise BadValue(f"larger than {format_size(MAX_FILE_SIZE)}; give a TOML config")
    return data


def _parent(extends: Setting, chain: list[Path]) -> tuple[Path, bytes] | None:
    name = extends.value
    if not isinstance(name, str) or not name or len(extends.path) > 1:
        raise BadValue(f"{shown(name)} is not a name; give one preset or path, in quotes")
    name = _preset_meant(name, chain[-1].parent / name)
    if name == DEFAULT:
        return None
    path = paths.presets().get(name, chain[-1].parent / name)
    try:
        data = _content(path, name)
    except BadValue as bad:
        raise BadValue(f"{shown(name)}: {bad.args[0]}") from None
    if path.resolve() in (link.resolve() for link in chain):
        cycle = " -> ".join(map(_display, [*chain, path]))
        raise BadValue(f"the files extend each other ({cycle}); remove one link")
    if len(chain) > MAX_EXTENDS_DEPTH:
        raise BadValue(f"more than {MAX_EXTENDS_DEPTH} levels deep; merge some of the files")
    return path, data


def _read_chain(path: Path, data: bytes) -> Source:
    chain: list[Path] = []
    layers: list[dict[str, Setting]] = []
    mistakes: list[Mistake] = []
    link: tuple[Path, bytes] | None = (path, data)
    while link:
        chain.append(link[0])
        settings, faults = statements.parse(link[1], _display(link[0]))
        mistakes += faults
        layers.append(_by_key((s for s in settings if s.path[0] != "extends"), mistakes))
        link = None
        for extends in [s for s in settings if s.path[0] == "extends"][:1]:
            try:
                link = _parent(extends, chain)
            except BadValue as bad:
                mistakes.append(_mistake(extends, bad.args[0]))
    config = _resolve(layers, mistakes)
    if mistakes:
        order = [_display(file) for file in chain]
        raise ConfigError(sorted(mistakes, key=lambda m: (order.index(m.file), m.line)))
    nearest = {path: s.value for layer in reversed(layers) for path, s in layer.items()}
    changed = (key.path for key in keys() if nearest.get(key.path, key.default) != key.default)
    return Source(config, tuple(file.absolute() for file in chain), frozenset(changed))


def _mistake(setting: Setting, message: str) -> Mistake:
    key = ".".join(part if part.isprintable() else shown(part) for part in setting.path)
    return Mistake(setting.file, setting.line, key[:120], message)


def _unknown(setting: Setting) -> str:
    *table, name = setting.path
    if not table and name in SECTIONS:
        return f"this is a section; write [{name}] on a line of its own, with its keys below"
    if not table and setting.value == {}:
        near = suggestion(name, SECTIONS)
        return "unknown section; " + (
            f"did you mean [{near}]?" if near else f"use one of {', '.join(SECTIONS)}"
        )
    homes = {key.name: key.section for key in keys()} | {"extends": ""}
    siblings = [known for known, home in homes.items() if home == ".".join(table)]
    near = name if name in homes else suggestion(name, siblings) or suggestion(name, homes)
    if near is None:
        return f"unknown key; `{paths.PROGRAM} schema --reference` lists them all"
    if near in siblings:
        return f"unknown key; did you mean {near}?"
    home = f"under [{homes[near]}]" if homes[near] else "above the first section"
    return f"unknown key here; did you mean {near}, {home}?"


def _by_key(settings: Iterable[Setting], mistakes: list[Mistake]) -> dict[str, Setting]:
    """One file's settings under their keys, with the parts of a table-valued key put together."""
    known = {tuple(key.path.split(".")): key.path for key in keys()}
    found: dict[str, Setting] = {}
    unknown_sections = set()
    for setting in settings:
        path, value = setting.path, setting.value
        if path[0] in unknown_sections or (len(path) == 1 and path[0] in SECTIONS and value == {}):
            continue
        head = path[:2] if path[0] in SECTIONS else path[:1]
        if head not in known:
            # Spelling suggestions are slow, and only the first mistakes are shown.
            message = _unknown(setting) if len(mistakes) < 200 else "unknown key; remove it"
            mistakes.append(_mistake(setting, message))
            if len(path) == 1 and value == {}:
                unknown_sections.add(path[0])
            continue
        for part in reversed(path[len(head) :]):
            value = {part: value}
        earlier = found.get(known[head])
        if earlier is None:
            found[known[head]] = dataclasses.replace(setting, path=head, value=value)
        elif isinstance(earlier.value, dict) and isinstance(value, dict):
            earlier.value.update(value)
        else:
            mistakes.append(_mistake(setting, f"already given on line {earlier.line}; keep one"))
    return found


def _value(key: Key, layers: list[dict[str, Setting]], page: int, mistakes: list[Mistake]) -> Any:
    """The nearest file wins, but a value that it overrides must be valid too."""
    value = key.kind.parse(key.default, page)
    for layer in reversed(layers):
        if setting := layer.get(key.path):
            try:
                value = key.kind.parse(setting.value, page)
            except BadValue as bad:
                mistakes += (_mistake(setting, message) for message in bad.args)
    return value


def _resolve(layers: list[dict[str, Setting]], mistakes: list[Mistake]) -> Config:
    values: dict[str, dict[str, Any]] = {section: {} for section in ("", *SECTIONS)}
    for key in keys():  # target.page_size comes before the keys that can say "page"
        page = values["target"].get("page_size", host_page_size())
        values[key.section][key.name] = _value(key, layers, page, mistakes)
    sections = {name: holder(**values[name]) for name, holder in SECTIONS.items()}
    config = Config(**values[""], **sections)
    for path, message in _conflicts(config):
        setting = next(layer[path] for layer in layers if path in layer)
        mistakes.append(_mistake(setting, message))
    return config


def _conflicts(config: Config) -> Iterable[tuple[str, str]]:
    """Rules that span keys. Each blames a key whose default could not have broken it."""
    if config.hardening.memory_tagging and config.target.arch != "aarch64":
        yield (
            "hardening.memory_tagging",
            f'{config.target.arch} has no memory tags; set target.arch = "aarch64", or use false',
        )
    if config.name in _SYSTEM_NAMES.split():
        yield "name", f'"{config.name}" would hide a system library or header; choose another'
    if taken := _TAKEN_PREFIXES.get(config.symbol_prefix):
        yield "symbol_prefix", f"this would replace the C library's {taken}; choose another"
    if config.libc_malloc_for and config.symbol_prefix:
        yield "libc_malloc_for", "with a symbol_prefix no malloc is replaced; remove one of the two"
    if config.libc_malloc_for and config.target.libc == "musl":
        yield "libc_malloc_for", "musl's malloc cannot be reached once replaced; use [] with musl"
