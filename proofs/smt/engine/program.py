"""What a proof runs: the library's IR, and a harness's for whatever the library does not define."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from .ir import Function, Global
from .parser import Module


@dataclass
class Program:
    harness: Module
    library: Module = field(default_factory=lambda: Module(""))
    names: Mapping[str, str] = field(default_factory=dict)  # of functions, by symbol
    read: set[str] = field(default_factory=set)  # every symbol that a run has depended on

    def name(self, symbol: str) -> str:
        return self.names.get(symbol, symbol[1:])

    def target(self, symbol: str) -> str:
        """What an alias stands for."""
        self.read.add(symbol)
        return self.library.aliases.get(symbol, symbol)

    def home(self, symbol: str) -> Module:
        return self.library if self.library.has(symbol) else self.harness

    def function(self, symbol: str) -> Function | None:
        self.read.add(symbol)
        module = self.home(symbol)
        return module.function(symbol) if module.defines(symbol) else None

    def variable(self, symbol: str) -> Global | None:
        """One of the library's that can change has no first value: a proof starts at any time."""
        self.read.add(symbol)
        if (found := self.library.variable(symbol)) is None:
            return self.harness.variable(symbol)
        return found if found.constant else Global(found.type, False, None)

    def fingerprint(self, symbol: str) -> str:
        """Changes with the symbol's meaning, and not with its line or the numbering of types."""
        meaning = self.function(symbol) or self.variable(symbol)
        text = repr((self.library.has(symbol), self.target(symbol), meaning))
        return hashlib.sha256(text.encode()).hexdigest()[:16]
