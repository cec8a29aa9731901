"""Failures that are the user's to fix. The command line prints them with no traceback."""

from collections.abc import Iterable
from dataclasses import dataclass


class UserError(Exception):
    """The message names the cause and the way out."""

    status = 2


class ToolError(UserError):
    """The request was sound, but a compiler, an installer or another tool failed."""

    status = 1


@dataclass(frozen=True)
class Mistake:
    file: str
    line: int  # 0 when the fault is the whole file's
    key: str
    message: str  # `cause; remedy`

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else self.file
        return ": ".join(part for part in (place, self.key, self.message) if part)


class ConfigError(UserError):
    """Every mistake found in a config and the files it extends."""

    _MOST_SHOWN = 100

    def __init__(self, mistakes: Iterable[Mistake]) -> None:
        self.mistakes = tuple(mistakes)
        lines = [str(mistake) for mistake in self.mistakes[: self._MOST_SHOWN]]
        if hidden := len(self.mistakes) - len(lines):
            lines.append(f"... and {hidden} more")
        super().__init__("\n".join(lines))
