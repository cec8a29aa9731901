"""Wrong edits of one line of C++, made mechanically."""

import re
from collections.abc import Iterator

_OPERATORS = {
    **{"<": "<=", "<=": "<", ">": ">=", ">=": ">", "==": "!=", "!=": "==", "&&": "||", "||": "&&"},
    **{"+": "-", "-": "+", "*": "+", "/": "*", "%": "/", "<<": ">>", ">>": "<<", "&": "|"},
    **{"|": "&", "^": "|", "+=": "-=", "-=": "+=", "|=": "&=", "&=": "|=", "^=": "|="},
}
_WORDS = {
    **{"true": "false", "false": "true", "min": "max", "max": "min"},
    **{"round_up": "round_down", "round_down": "round_up"},
}
# clang-format puts a space on each side of a binary operator, and of nothing that looks like one.
_RULES = (
    ("operator", r"(?<= )[-+*/%<>=!&|^]{1,2}(?= )", _OPERATORS.get),
    ("operator", r"\b(true|false|min|max|round_up|round_down)\b", _WORDS.get),
    ("operator", r"!(?=[\w(])", lambda _: ""),
    ("constant", r"(?<![\w.])\d+(?![\w.])", lambda number: str(int(number) + 1)),
    ("narrowed", r"(?<=const )(size_t|uintptr_t|uint64_t)(?= \w+ =)", lambda _: "uint32_t"),
    ("narrowed", r"(?<=const )size_t(?= \w+ =)", lambda _: "uint16_t"),
    ("order", r"\bk(Acquire|Release)\b", lambda _: "kRelaxed"),
    (
        "dropped",
        r"^ +(?!return|const|static)[\w*][\w:.>\[\]()*-]*(\(| [-+|&^]?= |\+\+|--).*;$",
        lambda _: ";",
    ),
)


def edits(line: str) -> Iterator[tuple[str, str]]:
    """Each kind of edit that applies, and the line with it."""
    code = line.partition("//")[0].rstrip()
    hidden = re.sub(r'"(\\.|[^"\\])*"', lambda text: "_" * len(text[0]), code)
    for kind, pattern, change in _RULES:
        for found in re.finditer(pattern, hidden):
            if (new := change(found[0])) is not None:
                yield kind, code[: found.start()] + new + code[found.end() :]
