"""The library as the proofs read it: the front end's output, linked, with variables in registers.

No optimizer has run, so none has assumed anything. A build from bitcode starts from the same files.
"""

import functools
import os
import re
import subprocess
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from proofs.obligation import Subject
from tools.build import builder
from tools.host import files, packages, programs

_OPERATOR = re.compile(r"\boperator(\(\)|->|<<=?|>>=?|<=?>?|>=?| [\w ]+(\[\])?)")
_FLAGS = ("CPPFLAGS", "CXXFLAGS", "LDFLAGS")  # these are for the user's own compiler


def as_text(parts: Sequence[Path], output: Path) -> None:
    packages.require("llvm-19")
    linked = output.with_suffix(".linked")
    programs.output("llvm-link-19", *parts, "-o", linked)
    programs.output("opt-19", "-passes=sroa", "-S", linked, "-o", output)
    linked.unlink()


def compiled(subject: Subject, only: Collection[str] | None = None) -> list[Path]:
    """The library's parts, or those with these names."""
    folder = subject.generated.parent / "bitcode"
    environment = {name: value for name, value in os.environ.items() if name not in _FLAGS}
    with files.locked(folder / ".lock"):
        build = builder.configure(
            subject.config, folder, from_bitcode=True, environment=environment
        )
        # The checks of the plan have no code, and an obligation of their own.
        parts = [part for part in build.bitcode if not part.name.startswith("checks_")]
        parts = [part for part in parts if only is None or part.name in only]
        builder.run_ninja(folder, *(f"objects/{part.name}" for part in parts), quiet=True)
    return parts


def library(subject: Subject) -> str:
    """Made once for a run, however many obligations and processes ask."""
    text = files.made_once(
        subject.work / "library.ll",
        lambda scratch: as_text(subject.bitcode or compiled(subject), scratch),
    )
    return text.read_text(encoding="utf-8")


def runtime_file(path: str) -> str:
    """A file of the debug information, from runtime/ on; or nothing, if it is not there."""
    return found[1] if (found := re.search(r"(?:^|temper/)runtime/(.*)", path)) else ""


def _without(pair: str, text: str) -> str:
    inner = re.compile(rf"\{pair[0]}[^{pair}]*\{pair[1]}")
    while (shorter := inner.sub("", text)) != text:
        text = shorter
    return text


@functools.cache
def short_name(demangled: str) -> str:
    """As a harness gives it: `Cache::try_put`, for every copy and overload of that function."""
    operators = [found[0].replace(" ", "_") for found in _OPERATOR.finditer(demangled)]
    text = _OPERATOR.sub("operator", demangled.replace("(anonymous namespace)::", ""))
    text = re.sub(r" (const|requires .*)", "", _without("<>", _without("()", text))).split()[-1]
    text = re.sub(r"^temper\w*::", "", re.sub(r"('lambda\d*'|\$_\d+)::operator", r"\1", text))
    return re.sub(r"\boperator$", lambda _: operators[-1], text.replace("'", ""))


def demangled(symbols: Iterable[str]) -> dict[str, str]:
    packages.require("llvm-19")
    listed = list(symbols)
    text = "".join(symbol.strip('@"') + "\n" for symbol in listed)
    done = subprocess.run(
        ["llvm-cxxfilt-19", "-p"], input=text, capture_output=True, text=True, check=True
    )
    return dict(zip(listed, done.stdout.splitlines(), strict=True))


def names(symbols: Iterable[str]) -> dict[str, str]:
    return {symbol: short_name(text) for symbol, text in demangled(symbols).items()}


def first_argument(member: str) -> str:
    """Of the class template that a function belongs to, as a short name."""
    return short_name(_without("<>", _without("()", member.partition("<")[2])).split(",")[0])
