"""`bench`: measure a variant beside glibc and other allocators."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from generator.config.value_types import suggestion
from generator.errors import UserError
from tools.build import toolchain
from tools.options import Subparsers, add_build_options, add_command, variant

from . import results, tables, tools, workloads
from .launcher import GLIBC, Failed, Launcher, Library

# Each is a function in parts.py.
_PARTS = {
    "workloads": "time and peak RSS of real programs and microbenchmarks (the default)",
    "flatness": "cost per operation at ten times the blocks, threads and heap",
    "threads": "the same work on 1, 2, 8 and 64 threads",
    "startup": "time and memory of a trivial program",
    "instructions": "instructions per malloc/free pair, by callgrind",
    "kernel": "page faults and system calls of each workload",
    "defences": "the price of each defence, by building without it; peers take no part",
}
_WORKLOADS = [workload.name for workload in workloads.ALL]


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "bench",
        run,
        "measure time and memory beside glibc and other allocators",
        [
            "bench",
            "bench --peer mimalloc=/usr/local/lib/libmimalloc.so --runs 7",
            "bench --config strict --only python,redis",
            "bench --threads --startup",
            "bench --defences",
        ],
    )
    add_build_options(parser)
    parser.add_argument(
        "--peer",
        action="append",
        default=[],
        metavar="NAME=LIB.so",
        help="another allocator to measure; repeat it for several",
    )
    parser.add_argument(
        "--runs", type=int, default=3, metavar="N", help="rounds of each timing (default: 3)"
    )
    parser.add_argument(
        "--only",
        default="",
        metavar="A,B",
        help=f"workloads for --workloads, --kernel and --defences: {', '.join(_WORKLOADS)}",
    )
    group = parser.add_argument_group("parts, whose results accumulate in DIR/bench.json")
    for name, summary in _PARTS.items():
        group.add_argument(
            f"--{name}", action="append_const", const=name, dest="parts", help=summary
        )
    group.add_argument("--all", action="store_true", help="every part")


def _workload_names(text: str) -> tuple[str, ...]:
    names = tuple(text.replace(",", " ").split())
    for name in names:
        if name not in _WORKLOADS:
            near = suggestion(name, _WORKLOADS)
            remedy = f"did you mean {near}?" if near else f"choose from {', '.join(_WORKLOADS)}"
            raise UserError(f"--only: there is no workload {name}; {remedy}")
    return names


def _peers(arguments: Sequence[str], own_name: str) -> tuple[Library, ...]:
    peers: list[Library] = []
    for argument in arguments:
        name, _, file = argument.partition("=")
        if name in (GLIBC.name, own_name, *(peer.name for peer in peers)):
            raise UserError(f"--peer {argument}: {name} is measured already; choose another name")
        if not name or not file:
            raise UserError(f"--peer {argument}: write it as NAME=LIB.so")
        path = Path(file).expanduser().absolute()
        if not path.is_file():
            raise UserError(f"--peer {argument}: there is no file {path}")
        peers.append(Library(name, (path,)))
    return tuple(peers)


def _check_loads(launcher: Launcher, library: Library) -> None:
    path = library.preload[0]
    try:
        if not launcher.provides_malloc(library):
            raise UserError(f"{path} gives programs no malloc; name an allocator's shared library")
    except Failed as failure:
        raise UserError(f"a trivial program fails on {path}: {failure}") from None


def run(options: argparse.Namespace) -> int:
    from tools.build import builder

    from . import parts

    source = variant(options)
    config = source.config
    if not toolchain.runs_here(config) or config.target.libc != "glibc" or config.symbol_prefix:
        raise UserError(
            "bench preloads the library into this machine's programs; "
            "use a config for this CPU and page size, for glibc, with no symbol_prefix"
        )
    if options.runs < 1:
        raise UserError(f"--runs: {options.runs} is too few; use 1 or more")
    only, peers = _workload_names(options.only), _peers(options.peer, config.name)

    print(f"building {config.name} and the benchmark", file=sys.stderr)
    build = builder.build(source, options.build_dir)
    race = parts.Race(build, peers, Launcher(tools.build(build.toolchain)), options.runs, only)
    for library in (race.subject, *peers):
        _check_loads(race.launcher, library)

    print(f"{results.machine()}\nruns: {race.runs}; figures are medians (least-most)")
    saved, status = options.build_dir / "bench.json", 0
    for name in _PARTS if options.all else dict.fromkeys(options.parts or ["workloads"]):
        found = getattr(parts, name)(race)
        results.save(saved, race.subject, peers, name, race.runs, found)
        print("".join(f"\n{tables.text(table)}\n" for table in found), end="", flush=True)
        for (column, why), rows in tables.failures(found).items():
            print(f"{column}, on {', '.join(rows)}: {why}", file=sys.stderr)
            if name == "defences" or column not in (peer.name for peer in peers):
                status = 1
    print(f"\nsaved in {saved}")
    return status
