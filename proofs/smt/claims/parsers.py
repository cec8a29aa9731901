"""The code that reads or makes text and tables, which may be damaged and of any length."""

from collections.abc import Iterator

from generator.config.schema import Config

from . import Proof


def proofs(config: Config) -> Iterator[Proof]:
    yield Proof(
        "text.line",
        "text:line_of_text",
        "a line takes any text and the digits of any number, as far as it has room",
        range(5),
        "functions",
    )
    yield Proof(
        "text.mappings",
        "text:list_of_mappings",
        "any list of mappings is read within its buffers, and is closed",
    )
    yield Proof(
        "text.files",
        "text:listed_files",
        "a page is taken for a file's just if the list of mappings says so",
        bounds="two lines, of mappings among the first 16 pages",
    )
    if not config.hardening.detailed_reports:
        return
    yield Proof(
        "unwind.peek",
        "unwinding:peek_at_page",
        "a page counts as readable just if the kernel has said so",
    )
    yield Proof(
        "unwind.reader",
        "unwinding:dwarf_reader",
        "each of DWARF's encodings is read rightly and within its range, or else fails for good",
        range(6),
        "encodings",
    )
    yield Proof(
        "unwind.tables",
        "unwinding:frame_rule",
        "no unwinding table, however damaged, leads to an access out of bounds",
    )
