"""The kinds of value a key can hold: how each is parsed, described and put in JSON Schema."""

import difflib
import json
import os
import platform
import re
import textwrap
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol

KIB, MIB, GIB, TIB = (1 << shift for shift in (10, 20, 30, 40))
_SCALES = (("TiB", TIB), ("GiB", GIB), ("MiB", MIB), ("KiB", KIB))
_UNITS = {"": 1, "k": KIB, "m": MIB, "g": GIB, "t": TIB}
_SIZE = re.compile(r"\s*([0-9][0-9_]{0,24}(?:\.[0-9]{1,6})?)\s*(?:([kmgt])(?:i?b|i)?|b?)\s*", re.I)
_SIZE_SCHEMA = {"type": "string", "pattern": r"^\s*[0-9][0-9_.]*\s*([kKmMgGtT][iI]?)?[bB]?\s*$"}
_QUOTED_COUNT = r"^\s*[0-9](_?[0-9]){0,24}\s*$"
_ALIGNMENT = 16


class BadValue(Exception):
    """A value is refused. Each argument reads `cause; remedy`."""


class Kind(Protocol):
    def parse(self, value: object, page_size: int) -> Any:
        """The resolved form of a TOML value, or BadValue."""

    def describe(self) -> str:
        """What is allowed, as a phrase that can follow `use`."""

    def schema(self) -> dict[str, Any]:
        """What is allowed, as JSON Schema."""


def host_arch() -> str:
    return platform.machine()


def host_page_size() -> int:
    return os.sysconf("SC_PAGE_SIZE")


def format_size(size: int) -> str:
    """`65536` as `64KiB`: the largest unit that is exact."""
    for unit, scale in _SCALES:
        if size and size % scale == 0:
            return f"{size // scale}{unit}"
    return str(size)


def amount(size: float) -> str:
    """`1500` as `1.5 KiB`: rounded, for people."""
    for unit, scale in _SCALES:
        if size >= scale:
            return f"{size / scale:.1f}".removesuffix(".0") + f" {unit}"
    return f"{size:.0f} B"


def _escaped(character: str) -> str:
    code = ord(character)
    if character.isprintable():
        return "\\" + character if character in '"\\' else character
    return f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"


def toml_value(value: object) -> str:
    """A value as TOML spells it."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, str):
        return '"' + "".join(map(_escaped, value)) + '"'
    return json.dumps(value) if isinstance(value, bool) else str(value)


def wrapped(setting: str, width: int) -> list[str]:
    """A `key = value` on several lines, broken only where TOML allows it."""
    guarded = re.sub(r' = |"(?:[^"\\]|\\.)*"', lambda text: text[0].replace(" ", "\0"), setting)
    lines = textwrap.wrap(
        guarded, width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )
    return [line.replace("\0", " ") for line in lines]


def suggestion(word: str, known: Iterable[str]) -> str | None:
    plain = unicodedata.normalize("NFKC", word[:80]).lower().replace("-", "_")
    matches = difflib.get_close_matches(plain, list(known), n=1)
    return matches[0] if matches else None


def shown(value: object) -> str:
    """A value for a message: on one line, and short."""
    text = toml_value(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _bytes(value: object) -> int | None:
    if type(value) is int:
        return value
    if isinstance(value, str) and (match := _SIZE.fullmatch(value)):
        size = Fraction(match[1].replace("_", "")) * _UNITS[(match[2] or "").lower()]
        if size.denominator == 1:
            return int(size)
    return None


def _whole(value: object) -> int | None:
    if isinstance(value, str) and re.fullmatch(_QUOTED_COUNT, value, re.ASCII):
        return int(value)
    return value if type(value) is int else None


def _integers(low: int, high: int) -> dict[str, Any]:
    return {"type": "integer", "minimum": low, "maximum": high}


def _is_word(value: object, word: str) -> bool:
    return isinstance(value, str) and value.strip().lower() == word


@dataclass(frozen=True)
class Switch:
    def parse(self, value: object, page_size: int) -> bool:
        if not (isinstance(value, bool) or _is_word(value, "true") or _is_word(value, "false")):
            raise BadValue(f"{shown(value)} is not a switch; use true or false")
        return value is True or _is_word(value, "true")

    def describe(self) -> str:
        return "true or false"

    def schema(self) -> dict[str, Any]:
        return {"enum": [True, False, "true", "false"]}


@dataclass(frozen=True)
class Count:
    low: int
    high: int

    def parse(self, value: object, page_size: int) -> int:
        if (number := _whole(value)) is None:
            raise BadValue(f"{shown(value)} is not a whole number; use {self.describe()}")
        if not self.low <= number <= self.high:
            raise BadValue(f"{shown(value)} is out of range; use {self.describe()}")
        return number

    def describe(self) -> str:
        return f"{self.low} to {self.high}"

    def schema(self) -> dict[str, Any]:
        quoted = {"type": "string", "pattern": _QUOTED_COUNT}
        return {"anyOf": [_integers(self.low, self.high), quoted]}


@dataclass(frozen=True)
class Size:
    low: int
    high: int
    power_of_two: bool = False
    page_word: str | None = None  # a word that stands for the page size

    def parse(self, value: object, page_size: int) -> int:
        if self.page_word and _is_word(value, self.page_word):
            return page_size
        size = _bytes(value)
        if size is None:
            raise BadValue(f'{shown(value)} is not a size; write whole bytes, as 65536 or "64KiB"')
        if not self.low <= size <= self.high:
            raise BadValue(f"{shown(value)} is out of range; use {self.describe()}")
        if self.power_of_two and size.bit_count() != 1:
            below = 1 << (size.bit_length() - 1)
            raise BadValue(
                f"{shown(value)} is not a power of two; "
                f'use "{format_size(below)}" or "{format_size(2 * below)}"'
            )
        return size

    def describe(self) -> str:
        shape = "a power of two from " if self.power_of_two else ""
        word = f', or "{self.page_word}"' if self.page_word else ""
        return f"{shape}{format_size(self.low)} to {format_size(self.high)}{word}"

    def schema(self) -> dict[str, Any]:
        number = _integers(self.low, self.high)
        if self.power_of_two:
            shifts = range(self.low.bit_length() - 1, self.high.bit_length())
            number = {"enum": [1 << shift for shift in shifts]}
        words = [{"const": self.page_word}] if self.page_word else []
        return {"anyOf": [number, _SIZE_SCHEMA, *words]}


@dataclass(frozen=True)
class Choice:
    options: tuple[str, ...]

    def parse(self, value: object, page_size: int) -> str:
        for option in self.options:
            if _is_word(value, option):
                return option
        near = suggestion(value, self.options) if isinstance(value, str) else None
        remedy = f'did you mean "{near}"?' if near else f"use {self.describe()}"
        raise BadValue(f"{shown(value)} is not a choice here; {remedy}")

    def describe(self) -> str:
        *first, last = map(toml_value, self.options)
        return f"{', '.join(first)} or {last}"

    def schema(self) -> dict[str, Any]:
        return {"enum": list(self.options)}


@dataclass(frozen=True)
class Arch(Choice):
    options: tuple[str, ...] = ("native", "x86_64", "aarch64")

    def parse(self, value: object, page_size: int) -> str:
        aliases = {"arm64": "aarch64", "amd64": "x86_64", "x86-64": "x86_64"}
        arch = super().parse(aliases.get(str(value).lower(), value), page_size)
        return host_arch() if arch == "native" else arch


@dataclass(frozen=True)
class Word:
    """Text that becomes part of a file name or a C identifier."""

    pattern: str
    shape: str

    def parse(self, value: object, page_size: int) -> str:
        if not isinstance(value, str) or not re.fullmatch(self.pattern, value):
            raise BadValue(f"{shown(value)} is not allowed here; use {self.shape}, in quotes")
        return value

    def describe(self) -> str:
        return self.shape

    def schema(self) -> dict[str, Any]:
        return {"type": "string", "pattern": f"^{self.pattern}$"}


@dataclass(frozen=True)
class Executables:
    """Paths that are compared, byte for byte, with the one that the kernel gives for a program."""

    longest: int = 4095  # PATH_MAX, less the NUL
    most_bytes: int = 16 * KIB  # so that a resolved config is never too large to read

    def parse(self, value: object, page_size: int) -> tuple[str, ...]:
        if not isinstance(value, list):
            raise BadValue(f'{shown(value)} is not a list; write it as ["/usr/bin/program"]')
        if faults := [f"{shown(path)} {fault}" for path in value if (fault := self._fault(path))]:
            raise BadValue(*faults)
        if sum(len(path.encode()) + 1 for path in value) > self.most_bytes:
            raise BadValue(f"the paths take over {format_size(self.most_bytes)}; list fewer")
        return tuple(value)

    def _fault(self, path: object) -> str | None:
        if not isinstance(path, str) or not path.startswith("/"):
            return "is not an absolute path; give one that starts with /, in quotes"
        if "\0" in path:
            return "holds a NUL, which no path can; remove it"
        if len(path.encode()) > self.longest:
            return f"is longer than any path; use at most {self.longest} bytes"
        if path.endswith("/"):
            return "names a folder; list each executable"
        if {"", ".", ".."} & set(path.split("/")[1:]):
            return "has //, . or .. in it, and would never match; use what `realpath` prints"
        return None

    def describe(self) -> str:
        return "a list of absolute paths"

    def schema(self) -> dict[str, Any]:
        pattern = r"^(/(?!\.\.?(/|$))[^/\x00]+)+$"
        return {"type": "array", "items": {"type": "string", "pattern": pattern}}


@dataclass(frozen=True)
class SizeClasses:
    """A list of slot sizes, or a rule that generates one."""

    most: int = 254
    largest: int = MIB
    per_doubling: tuple[int, ...] = (1, 2, 4, 8, 16, 32)

    def parse(self, value: object, page_size: int) -> tuple[int, ...]:
        classes = self._rule(value, page_size) if isinstance(value, dict) else self._list(value)
        if len(classes) > self.most:
            raise BadValue(f"{len(classes)} classes are too many; use at most {self.most}")
        return classes

    def _slot(self, value: object, page_size: int = 0) -> int:
        size = Size(_ALIGNMENT, self.largest, page_word="page" if page_size else None).parse(
            value, page_size
        )
        if excess := size % _ALIGNMENT:
            raise BadValue(
                f"{size} is not a multiple of {_ALIGNMENT}, the alignment malloc guarantees; "
                f"use {size - excess} or {size - excess + _ALIGNMENT}"
            )
        return size

    def _list(self, value: object) -> tuple[int, ...]:
        if not isinstance(value, list) or not value:
            raise BadValue(f"{shown(value)} names no class; use a list such as [16, 32, 48]")
        if len(value) > self.most:
            raise BadValue(f"{len(value)} classes are too many; use at most {self.most}")
        sizes, faults = set[int](), list[str]()
        for item in value:
            try:
                size = self._slot(item)
            except BadValue as bad:
                faults += bad.args
                continue
            if size in sizes:
                faults.append(f"{size} is listed twice; remove one")
            sizes.add(size)
        if faults:
            raise BadValue(*faults)
        return tuple(sorted(sizes))

    def _rule(self, rule: dict[str, object], page_size: int) -> tuple[int, ...]:
        faults = []
        known = ("start", "per_doubling", "max", "extra")
        for name in rule:
            if name not in known:
                near = suggestion(name, known)
                remedy = (
                    f"did you mean {near}?" if near else "use start, per_doubling, max or extra"
                )
                faults.append(f"a rule has no key {shown(name)}; {remedy}")
        given = rule.get("per_doubling", 4)
        if (steps := _whole(given) or 0) not in self.per_doubling:
            faults.append(f"per_doubling cannot be {shown(given)}; use 1, 2, 4, 8, 16 or 32")
        classes, top = [_ALIGNMENT], self.largest
        try:
            classes = list(self._list(rule.get("start", classes)))
        except BadValue as bad:
            faults += (f"start: {fault}" for fault in bad.args)
        try:
            top = self._slot(rule.get("max", 128 * KIB), page_size)
        except BadValue as bad:
            faults += (f"max: {fault}" for fault in bad.args)
        if classes[-1] > top:
            faults.append(f"start reaches {classes[-1]}, past max; raise max or shorten start")
        extra: tuple[int, ...] = ()
        try:
            extra = self._list(rule["extra"]) if rule.get("extra", []) != [] else ()
        except BadValue as bad:
            faults += (f"extra: {fault}" for fault in bad.args)
        if extra and extra[-1] > top:
            faults.append(f"extra reaches {extra[-1]}, past max; raise max or shorten extra")
        if faults:
            raise BadValue(*faults)
        while (last := classes[-1]) < top:
            step = max(_ALIGNMENT, (1 << (last.bit_length() - 1)) // steps)
            classes.append(min(last + step, top))
        return tuple(sorted({*classes, *extra}))

    def describe(self) -> str:
        return (
            f"a list of 1 to {self.most} multiples of {_ALIGNMENT} "
            f"up to {format_size(self.largest)}, or a rule"
        )

    def schema(self) -> dict[str, Any]:
        number = _integers(_ALIGNMENT, self.largest) | {"multipleOf": _ALIGNMENT}
        sizes = {
            "type": "array",
            "items": {"anyOf": [number, _SIZE_SCHEMA]},
            "minItems": 1,
            "maxItems": self.most,
            "uniqueItems": True,
        }
        rule = {
            "start": sizes,
            "per_doubling": {"enum": [*self.per_doubling, *map(str, self.per_doubling)]},
            "max": {"anyOf": [number, _SIZE_SCHEMA, {"const": "page"}]},
            "extra": sizes | {"minItems": 0},
        }
        return {
            "anyOf": [sizes, {"type": "object", "properties": rule, "additionalProperties": False}]
        }
