"""Plan -> the text of each generated file. Nothing here writes to disk."""

import functools
import os
import shlex
from collections.abc import Iterable
from typing import TYPE_CHECKING

from generator import __version__, paths
from generator.config.schema import to_toml
from generator.config.value_types import format_size
from generator.errors import UserError
from generator.plan.planner import Plan

if TYPE_CHECKING:
    import jinja2


def c_string(text: str) -> str:
    """A C string literal that holds exactly this text."""
    escapes = {ord('"'): '\\"', ord("\\"): "\\\\", ord("\n"): "\\n", ord("?"): "\\?"}
    pieces = (escapes.get(b) or (chr(b) if 32 <= b < 127 else f"\\{b:03o}") for b in text.encode())
    return f'"{"".join(pieces)}"'


def _ninja_text(text: str) -> str:
    if "\n" in text or "\r" in text:
        raise UserError(f"Ninja cannot express the line break in {text!r}; use a name without one")
    return text.replace("$", "$$")


def ninja_path(path: str | os.PathLike[str]) -> str:
    """A path in a build statement. Ninja has no escape for |, so the file defines `pipe`."""
    text = _ninja_text(os.fspath(path))
    return text.replace(" ", "$ ").replace(":", "$:").replace("|", "${pipe}")


def ninja_command(words: Iterable[str | os.PathLike[str]]) -> str:
    """Arguments that reach the program unchanged through both Ninja and the shell."""
    return _ninja_text(shlex.join(os.fspath(word) for word in words))


@functools.cache
def environment() -> "jinja2.Environment":
    import jinja2  # late, since a command may have to install it first

    result = jinja2.Environment(
        loader=jinja2.FileSystemLoader([paths.TEMPLATES, paths.ROOT]),
        autoescape=jinja2.select_autoescape(["html", "html.j2"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    result.filters.update(c_string=c_string, ninja_path=ninja_path, ninja_command=ninja_command)
    result.filters["size"] = format_size
    return result


def template(name: str, /, **values: object) -> str:
    return environment().get_template(name).render(version=__version__, **values)


def sources(plan: Plan) -> dict[str, str]:
    """The generated C++, the resolved config and the gdb script, by path in the build folder."""
    resolved = to_toml(plan.config)
    return {
        "generated/plan.h": template("plan.h.j2", plan=plan),
        "generated/identity.h": template("identity.h.j2", config=plan.config, config_text=resolved),
        "generated/resolved.toml": resolved,
        f"include/{plan.config.name}.h": template("temper.h.j2", plan=plan),
        f"lib{plan.config.name}.so-gdb.py": template("gdb.py.j2", config=plan.config),
    }
