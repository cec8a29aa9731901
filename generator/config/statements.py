"""One TOML file as people save it, turned into settings that know their lines.

tomllib reports no positions and stops at the first fault. So the text is cut into statements, and
tomllib reads each on its own.
"""

import codecs
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from generator.errors import Mistake

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TOKEN = re.compile(
    r"""(?P<comment>\#[^\n]*)
      | (?P<string>\"\"\"(?:[^\\]|\\.)*?(?:\"{3,5}|\Z) | '''.*?(?:'{3,5}|\Z)
                   | "(?:[^"\\\n]|\\[^\n])*"? | '[^'\n]*'?)
      | (?P<space>(?:[^\S\n]|[\ufeff\u200b])+)
      | [\w.-]+ | .""",
    re.VERBOSE | re.DOTALL,
)
# No line inside an array looks like this, so a forgotten bracket spoils only its own statement.
_FRESH_START = re.compile(r"[ \t]*(?:[\w.-]+[ \t]*=|\[[a-z][\w.]*\][ \t]*[\n#])")
_LONGEST_STATEMENT = 16384


@dataclass(frozen=True)
class Setting:
    path: tuple[str, ...]
    value: object  # {} for a table's header
    file: str
    line: int


def decode(data: bytes) -> str:
    """Bytes that are not UTF-8 survive as surrogates: harmless in a comment, refused elsewhere."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    text = data.decode(encoding, "replace") if encoding else data.decode(errors="surrogateescape")
    return re.sub(r"\r+\n|\r", "\n", text.rstrip("\x1a\0"))


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each header or `key = value` with its first line, and without comments."""
    line, first, depth = 1, 1, 0
    parts: list[str] = []
    for token in _TOKEN.finditer(text + "\n"):
        word = token[0]
        line += word.count("\n")
        depth += (word in ("[", "{")) - (word in ("]", "}"))
        if word == "\n" and (depth <= 0 or _FRESH_START.match(text, token.end())):
            if statement := "".join(parts).strip():
                yield first, statement
            first, depth, parts = line, 0, []
        elif token.lastgroup != "comment":
            parts.append(" " if token.lastgroup == "space" else word)
    if statement := "".join(parts).strip():
        yield first, statement


def _remedy(statement: str) -> str:
    value = statement.partition("=")[2].strip()
    if re.search("[\u2018\u2019\u201c\u201d]", statement):
        return "use straight quotes"
    if statement.startswith("```"):
        return "remove this Markdown fence"
    if statement.startswith(("<<<<<<<", "=======", ">>>>>>>")):
        return "resolve this merge conflict"
    if statement.startswith("["):
        return "write a section as [name], on a line of its own"
    if not value:
        return "write key = value, or start a comment with #"
    if value.lower() in ("true", "false", "yes", "no", "on", "off"):
        return "write true or false in lower case, and other words in quotes"
    if re.fullmatch(r"[\w ./-]*[A-Za-z][\w ./-]*", value):
        return f'put it in quotes: "{value[:60]}"'
    return "check the quotes, commas and brackets"


def _parse(statement: str) -> dict[str, Any]:
    """Raises ValueError with `cause; remedy`."""
    if re.search("[\udc80-\udcff]", statement):
        raise ValueError("this is not UTF-8 text; save the file as UTF-8")
    # Strings may hold anything: it is the rest that can exhaust tomllib.
    bare = "".join(t[0] for t in _TOKEN.finditer(statement) if t.lastgroup != "string")
    if len(bare) > _LONGEST_STATEMENT:
        raise ValueError(f"this is over {_LONGEST_STATEMENT} characters long; shorten it")
    brackets = bare.count("[") + bare.count("{")
    if brackets > 32 or bare.count(".") > 512 or re.search(r"\w{256}", bare):
        raise ValueError("no key takes a value this deep or long; simplify it")
    if statement.startswith("[["):
        raise ValueError("no section repeats; write it with single brackets")
    try:
        return tomllib.loads(statement)
    except tomllib.TOMLDecodeError as error:
        cause = str(error).rpartition(" (at ")[0]
        raise ValueError(
            f"not TOML ({cause[:1].lower()}{cause[1:]}); {_remedy(statement)}"
        ) from None


def _leaves(path: tuple[str, ...], value: object) -> Iterator[tuple[tuple[str, ...], object]]:
    # Nothing in the schema is deeper than section.key.part.
    if isinstance(value, dict) and value and len(path) < 4:
        for name, inner in value.items():
            yield from _leaves((*path, name), inner)
    else:
        yield path, value


def parse(data: bytes, file: str) -> tuple[list[Setting], list[Mistake]]:
    text = decode(data)
    if "\0" in text:
        return [], [Mistake(file, 0, "", "this is not a text file; give a TOML config")]
    settings: dict[tuple[str, ...], Setting] = {}
    mistakes = []
    table: tuple[str, ...] | None = ()  # None after a broken header: its keys cannot be judged
    for line, statement in _statements(text):
        is_header = statement.startswith("[")
        try:
            parsed = _parse(statement)
        except ValueError as error:
            name = re.match(r"([\w.-]{1,80}) ?=", statement)
            key = ".".join((*(table or ()), name[1])) if name else ""
            mistakes.append(Mistake(file, line, key, str(error)))
            table = None if is_header else table
            continue
        if is_header:
            table, parsed = next(_leaves((), parsed))[0], {}
        if table is None:
            continue
        for path, value in _leaves(table, parsed):
            if earlier := settings.get(path):
                message = f"already given on line {earlier.line}; keep one of the two"
                mistakes.append(Mistake(file, line, ".".join(path), message))
            else:
                settings[path] = Setting(path, value, file, line)
    return list(settings.values()), mistakes
