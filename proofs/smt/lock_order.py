"""The lock order, on the call graph of the library's bitcode.

A lock is held only over the action that `with_lock` is given. All that the action can call, along
any path, may take only later locks. A call through a pointer may go to any function of its type
whose address is taken.
"""

import re
from collections.abc import Iterator

from proofs import bitcode
from proofs.obligation import Proved, Refuted, Subject, Undecided, Verdict

from .engine.parser import NAME, Module

# By what each guards. runtime/heap/state.h states the order.
ORDER = (
    *("Root::Start", "ThreadRegistry", "SamplePool", "Cache*", "SizeClass"),
    *("SegmentTable::Cursor", "LargeHeap", "Resources::Supply"),
)
_SCOPES = ("Locked::with_lock", "Locked::try_with_lock")
_LOCKING = ("Hold::Hold", "Hold::~Hold", "Mutex::try_acquire", "Mutex::release")
_FORBIDDEN = ("Process::report", "Linux::report", "Mutex::acquire")
# Of the C library's functions, these take no lock of its own and never allocate.
_HARMLESS = re.compile(r"@(llvm\..*|getauxval|__errno_location|__x86_get_cpu.*|abort)")
# Trusted: by pointer, these call only another object's IFUNC resolver, the vDSO, and a nap.
_CALLS_OUTWARD = ("LoadedObject::find", "CoarseClock::milliseconds", "LastLook::locked")
_SYMBOL = f"@{NAME}"


class _Graph:
    def __init__(self, module: Module) -> None:
        self.module, self.names = module, bitcode.names(module.symbols)
        self._taken: dict[tuple[str, ...], set[str]] = {}
        for symbol in (*module.symbols, *module.variables):
            for other in re.findall(rf"({_SYMBOL})(?![-\w.$(])", module.text_of(symbol)):
                if module.defines(other := module.aliases.get(other, other)):
                    header = module.text_of(other).partition("\n")[0]
                    kind = _types(header, gives_nothing=module.gives_nothing(other))
                    self._taken.setdefault(kind, set()).add(other)

    def callees(self, symbol: str) -> Iterator[str]:
        calls = rf"\b(?:call|invoke) ([^@\n]*?)({_SYMBOL}|%[-\w.]+)(\(.*)"
        for result, callee, arguments in re.findall(calls, self.module.text_of(symbol)):
            if callee.startswith("@"):
                yield self.module.aliases.get(callee, callee)
            elif self.names[symbol] not in _CALLS_OUTWARD:
                kind = _types(arguments, gives_nothing=result.startswith("void "))
                yield from sorted(self._taken.get(kind, ()))

    def under(self, scope: str) -> Iterator[list[str]]:
        """A chain of calls to each function that can run while the scope's lock is the last."""
        chains = [
            [scope, one] for one in self.callees(scope) if self.names.get(one) not in _LOCKING
        ]
        seen = {chain[-1] for chain in chains}
        for chain in chains:
            yield chain
            if self.names.get(chain[-1]) not in _SCOPES:
                for callee in (one for one in self.callees(chain[-1]) if one not in seen):
                    seen.add(callee)
                    chains.append([*chain, callee])


def _types(arguments: str, *, gives_nothing: bool) -> tuple[str, ...]:
    listed = re.sub(r"(?<=\w)\([^()]*\)", "", arguments).partition(")")[0]
    return str(gives_nothing), *re.findall(r"(?:^\(|, )(ptr|i\d+|[\[{<])", listed)


def check(subject: Subject) -> Verdict:
    graph = _Graph(Module(bitcode.library(subject)))
    scopes = [symbol for symbol, name in graph.names.items() if name in _SCOPES]
    guarded = {
        scope: bitcode.first_argument(text) for scope, text in bitcode.demangled(scopes).items()
    }
    if unknown := sorted(set(guarded.values()) - set(ORDER)):
        return Undecided(f"the lock order has no place for {unknown[0]}")
    for scope, data in guarded.items():
        for chain in graph.under(scope):
            last = chain[-1]
            if last in guarded:
                is_wrong = ORDER.index(guarded[last]) <= ORDER.index(data)
            elif last in graph.names:
                is_wrong = graph.names[last] in _FORBIDDEN
            else:
                is_wrong = not _HARMLESS.fullmatch(last)
            if is_wrong:
                steps = " > ".join(graph.names.get(symbol, symbol[1:]) for symbol in chain[1:])
                return Refuted(f"under the lock of {data}: {steps} {guarded.get(last, '')}".strip())
    return (
        Proved(f"{len(scopes)} places that take a lock") if scopes else Undecided("no lock found")
    )
