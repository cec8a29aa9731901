"""Reads textual LLVM IR. A function is parsed when first called; what is unknown is refused."""

import re
from dataclasses import replace
from functools import cached_property

from . import UnsupportedError
from .ir import ORDERS, POINTER, VOID, Function, Global, Instruction, Operand, Type
from .terms import BINARY

NAME = r'(?:"[^"]*"|[-\w.$]+)'
_TOKEN = re.compile(rf'c?"[^"]*"|[%@!#]{NAME}|[-\w.$]+|<{{|}}>|\S')
_TYPE_START = re.compile(r"i\d+$|ptr$|void$|[%<\[{]")
_CASTS = ("trunc", "zext", "sext", "ptrtoint", "inttoptr", "bitcast")
_NUMBERS = {"true": 1, "false": 0, "null": 0, "zeroinitializer": 0}
_CLOSERS = {"<": ">", "[": "]", "{": "}", "<{": "}>", "(": ")"}
# Promises to the optimizer about a value. None changes what a call computes.
_ATTRIBUTES = frozenset({
    "noundef", "nonnull", "zeroext", "signext", "noalias", "nocapture", "readonly", "writeonly",
    "readnone", "returned", "immarg", "writable", "dead_on_unwind", "align", "dereferenceable",
    "dereferenceable_or_null", "range", "sret", "nofree", "elementtype", "byval",
})  # fmt: skip


class Module:
    def __init__(self, text: str, prefix: str = "") -> None:
        """With a prefix, the module's private symbols cannot be taken for another's."""
        if prefix:
            private = rf"^(?:define (?:internal|private) [^@\n]*(@{NAME})|(@{NAME}) = (?:int|pri))"
            own = {first or second for first, second in re.findall(private, text, re.MULTILINE)}
            text = re.sub(f"@{NAME}", lambda at: _prefixed(at[0], prefix, own), text)

        def table(pattern: str) -> dict[str, str]:
            return dict(re.findall(pattern, text, re.MULTILINE))

        self._type_texts = table(rf"^(%{NAME}) = type (.*)")
        self._global_texts = table(rf"^(@{NAME}) = .*?\b((?:global|constant) .*)")
        self._function_texts = table(rf"^define [^@\n]*(@{NAME})(\(.*\n(?:[^}}\n].*\n|\n)*)}}")
        self.aliases = table(rf"^(@{NAME}) = [\w ]*\balias .*, ptr (@{NAME})$")
        self._text = text
        self._types: dict[str, Type] = {}
        self._functions: dict[str, Function] = {}
        self._globals: dict[str, Global] = {}

    def defines(self, name: str) -> bool:
        return name in self._function_texts

    def has(self, name: str) -> bool:
        return name in self._function_texts or name in self._global_texts

    @property
    def symbols(self) -> list[str]:
        """Of the functions that it defines."""
        return list(self._function_texts)

    @property
    def variables(self) -> list[str]:
        return list(self._global_texts)

    def gives_nothing(self, function: str) -> bool:
        return f" void {function}(" in self._text

    def text_of(self, name: str) -> str:
        return self._function_texts.get(name) or self._global_texts.get(name, "")

    @cached_property
    def _notes(self) -> dict[str, str]:
        return dict(re.findall(r"^(!\d+) = (?:distinct )?!DI(.*)", self._text, re.MULTILINE))

    def source(self, note: str) -> tuple[str, int]:
        """The file and line that a note of the debug information gives; "" and 0 without one."""
        text = self._notes.get(note, "")
        line = re.search(r"\bline: (\d+)", text)
        while further := re.search(r"\bfile: (!\d+)", text) or re.search(r"scope: (!\d+)", text):
            text = self._notes[further[1]]
        file = re.search(r'filename: "([^"]*)"', text)
        return file[1] if file else "", int(line[1]) if line else 0

    def source_of(self, function: str) -> tuple[str, int]:
        return self.source(_note(self._function_texts[function].partition("\n")[0]))

    def named_type(self, name: str) -> Type:
        if name not in self._types:
            self._types[name] = _Line(self, self._type_texts[name]).type()
        return self._types[name]

    def variable(self, name: str) -> Global | None:
        if name not in self._globals and name in self._global_texts:
            line = _Line(self, self._global_texts[name])
            constant, kind = line.take() == "constant", line.type()
            initial = None if line.peek() in (",", "") else line.value(kind)
            self._globals[name] = Global(kind, constant, initial)
        return self._globals.get(name)

    def function(self, name: str) -> Function:
        if name not in self._functions:
            self._functions[name] = self._parse_function(name)
        return self._functions[name]

    def _parse_function(self, name: str) -> Function:
        header, body = self._function_texts[name].split("\n", 1)
        line = _Line(self, header)
        parameters = tuple(operand.name for operand in line.operands(_CLOSERS[line.take()]))
        # An unnamed entry block takes the first number that the parameters left.
        label = f"%{sum(parameter[1:].isdigit() for parameter in parameters)}"
        blocks: dict[str, list[Instruction]] = {}
        for text in re.sub(r"\n(?:    |  (?=\]))", " ", body).splitlines():
            if match := re.match(rf"({NAME}):", text):
                label = f"%{match[1]}"
            elif text.strip():
                blocks.setdefault(label, []).append(_statement(self, text))
        ordered = {at: tuple(blocks[at]) for at in _ordered(blocks)}
        return Function(name, parameters, ordered, tuple(blocks))


def _prefixed(symbol: str, prefix: str, chosen: set[str]) -> str:
    return re.sub('^@"?', rf"\g<0>{prefix}", symbol) if symbol in chosen else symbol


def _note(line: str) -> str:
    return match[1] if (match := re.search(r"!dbg (!\d+)", line)) else ""


def _statement(module: Module, text: str) -> Instruction:
    """What is not understood is refused only if it is reached."""
    try:
        return replace(_Line(module, text).statement(), place=_note(text))
    except UnsupportedError as error:
        return Instruction("unknown", words=frozenset([str(error)]))


def _ordered(blocks: dict[str, list[Instruction]]) -> list[str]:
    seen: set[str] = set()
    finished: list[str] = []

    def visit(label: str) -> None:
        if label not in seen:
            seen.add(label)
            for successor in blocks[label][-1].labels:
                visit(successor)
            finished.append(label)

    visit(next(iter(blocks)))
    return finished[::-1]


class _Line:
    def __init__(self, module: Module, text: str) -> None:
        self._module, self._text = module, text.strip()
        self._tokens: list[str] = _TOKEN.findall(text)[::-1]

    def peek(self) -> str:
        return self._tokens[-1] if self._tokens else ""

    def take(self) -> str:
        if not self._tokens:
            raise self._refusal()
        return self._tokens.pop()

    def skip(self, token: str) -> bool:
        return self.peek() == token and bool(self.take())

    def _refusal(self) -> UnsupportedError:
        return UnsupportedError(f"the checker does not understand `{self._text[:200]}`")

    def type(self) -> Type:
        token = self.take()
        if token in ("ptr", "void"):
            return POINTER if token == "ptr" else VOID
        if re.fullmatch(r"i\d+", token):
            return Type("int", int(token[1:]))
        if token.startswith("%"):
            return self._module.named_type(token)
        if token in ("<", "[") and self.peek().isdigit():
            count, _, member, _ = int(self.take()), self.take(), self.type(), self.take()
            return Type("vector" if token == "<" else "array", count, (member,))
        if token not in ("{", "<{"):
            raise self._refusal()
        members = []
        while not self.skip(_CLOSERS[token]):
            members.append(self.type())
            self.skip(",")
        return Type("struct" if token == "{" else "packed", 0, tuple(members))

    def _skip_parentheses(self) -> None:
        if self.skip("("):
            while self.take() != ")":
                pass

    def _skip_attributes(self) -> int:
        """Gives the size of what is passed by value, or 0."""
        copied = 0
        while self.peek() in _ATTRIBUTES:
            if (word := self.take()) == "align":
                self.take()
            elif word == "byval":
                _, copied, _ = self.take(), self.type().size, self.take()
            self._skip_parentheses()
        return copied

    def _words(self) -> frozenset[str]:
        words = set()
        self._skip_attributes()
        while self.peek() != "(" and not _TYPE_START.match(self.peek()):
            words.add(self.take())
            self._skip_attributes()
        if words & {"float", "double", "half", "fp128", "x86_fp80"}:
            raise self._refusal()
        return frozenset(words)

    def value(self, kind: Type) -> Operand:
        token = self.take()
        if token[0] in "%@":
            return Operand(kind, "local" if token[0] == "%" else "global", name=token)
        if token in _NUMBERS or re.fullmatch(r"-?\d+", token):
            return Operand(kind, "number", number=int(_NUMBERS.get(token, token)))
        if token in ("undef", "poison"):
            return Operand(kind, token)
        if token.startswith('c"'):
            text = re.sub(r"\\(\\|..)", _unescape, token[2:-1]).encode("latin-1")
            return Operand(kind, "number", number=int.from_bytes(text, "little"))
        if token in _CLOSERS:
            return Operand(kind, "members", members=self.operands(_CLOSERS[token]))
        words = self._words()
        if not self.skip("("):
            raise self._refusal()
        expression = self._instruction(token, words)
        self.take()
        return Operand(kind, "expression", expression=expression)

    def operand(self) -> Operand:
        kind = self.type()
        copied, operand = self._skip_attributes(), self.value(kind)
        self.skip(",")
        return replace(operand, copied=copied) if copied else operand

    def operands(self, closer: str) -> tuple[Operand, ...]:
        operands = []
        while not self.skip(closer):
            if not self.skip("..."):
                operands.append(self.operand())
        return tuple(operands)

    def _leading_operands(self) -> tuple[Operand, ...]:
        operands = []
        while _TYPE_START.match(self.peek()):
            operands.append(self.operand())
        return tuple(operands)

    def _orders(self) -> frozenset[str]:
        """Of an atomic step; for a compare-and-swap, of one that succeeds."""
        return frozenset({self.peek()} & ORDERS.keys())

    def _alignment(self) -> tuple[int, ...]:
        return (int(self._tokens[self._tokens.index("align") - 1]),)

    def statement(self) -> Instruction:
        result = self.take() if self.peek().startswith("%") else ""
        self.skip("=")
        op = self.take()
        if op in ("tail", "musttail", "notail"):
            op = self.take()
        if op in ("unreachable", "fence"):
            return Instruction(op)
        if op == "call" and "@llvm.experimental.noalias.scope.decl" in self._tokens:
            return Instruction("fence")
        if op in ("br", "switch"):
            return self._branch(op)
        return replace(self._instruction(op, self._words()), result=result)

    def _branch(self, op: str) -> Instruction:
        operands, labels = [], []
        while self.peek() and not self.peek().startswith("!"):
            if self.skip("label"):
                labels.append(self.take())
            elif not (self.skip(",") or self.skip("[") or self.skip("]")):
                operands.append(self.operand())
        return Instruction(op, VOID, tuple(operands), labels=tuple(labels))

    def _instruction(self, op: str, words: frozenset[str]) -> Instruction:
        if op in BINARY or op in ("icmp", "sdiv", "srem"):
            first = self.operand()
            second = self.operand() if self.peek() == "i64" else self.value(first.type)
            return Instruction(op, first.type, (first, second), words)
        if op in _CASTS:
            source, _ = self.operand(), self.take()
            return Instruction(op, self.type(), (source,), words)
        match op:
            case "call":
                return self._call()
            case "phi":
                return self._phi()
            case "ret":
                return Instruction(op, VOID, () if self.skip("void") else (self.operand(),))
            case "getelementptr" | "load" | "alloca":
                kind, _ = self.type(), self.skip(",")
                operands = self._leading_operands()
                numbers = () if op == "getelementptr" else self._alignment()
                return Instruction(op, kind, operands, words | self._orders(), numbers=numbers)
            case "store" | "cmpxchg" | "atomicrmw":
                operands = self._leading_operands()
                return Instruction(
                    op, VOID, operands, words | self._orders(), (), self._alignment()
                )
            case "select" | "freeze" | "extractelement" | "insertelement" | "shufflevector":
                return Instruction(op, VOID, self._leading_operands())
            case "extractvalue" | "insertvalue":
                operands = self._leading_operands()
                numbers = tuple(int(token) for token in self._tokens[::-1] if token.isdigit())
                return Instruction(op, VOID, operands, numbers=numbers)
        raise self._refusal()

    def _phi(self) -> Instruction:
        kind, operands, labels = self.type(), [], []
        while self.skip("["):
            operands.append(self.value(kind))
            self.skip(",")
            labels.append(self.take())
            self.skip("]")
            self.skip(",")
        return Instruction("phi", kind, tuple(operands), labels=tuple(labels))

    def _call(self) -> Instruction:
        kind = self.type()
        self._skip_parentheses()  # the parameters, of a function that takes any number
        if not self.skip("asm"):
            callee, _ = self.value(POINTER), self.take()
            return Instruction("call", kind, (callee, *self.operands(")")))
        # Empty assembly is a barrier, or hands its operands back to hide their values.
        self.skip("sideeffect")
        code, _, constraints, _ = self.take(), self.take(), self.take(), self.take()
        if code == '""' and kind is VOID:
            return Instruction("fence")
        if code == '""' and re.fullmatch(r'"(=[rxw],0|=r,=r,0,1)(,~\{\w+\})*"', constraints):
            return Instruction("join", kind, self.operands(")"))
        if code == '"mulq $2"' and constraints.startswith('"={ax},={dx},rm,0,~'):
            return Instruction("product", kind, self.operands(")"))
        raise self._refusal()


def _unescape(match: re.Match[str]) -> str:
    return "\\" if match[1] == "\\" else chr(int(match[1], 16))
