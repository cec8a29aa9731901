"""`bench`: score and time variants beside glibc and other allocators."""

import argparse
import dataclasses
import sys
from collections.abc import Sequence
from pathlib import Path

from generator.config.value_types import MIB, suggestion
from generator.errors import ToolError, UserError
from tools.build import builder, toolchain
from tools.host import packages
from tools.options import Subparsers, add_build_options, add_command, variants

from . import misuse, public, results, tables, tools, workloads
from .launcher import GLIBC, Failed, Launcher, Library
from .race import Race

# Each is a function in parts.py.
_PARTS = {
    "workloads": "time and peak RSS of real programs and microbenchmarks (the default)",
    "misuse": "which heap bugs each allocator stops, case by case",
    "finders": "bugs found and time, beside Valgrind and AddressSanitizer (use --config debug)",
    "copies": "time of memcpy on heap, stack and static memory",
    "flatness": "cost per operation at ten times the blocks, threads and heap",
    "threads": "the same work on 1, 2, 8 and 64 threads",
    "latency": "a redis server's throughput, and its median and 99.9th-percentile latency",
    "startup": "time and memory of a trivial program",
    "instructions": "instructions per malloc/free pair, by callgrind",
    "floors": "time and instructions of a pair, beside one wipe and one zero check alone",
    "unpredictability": "how often the best guess at a block's address or neighbour is right",
    "sharing": "locks and shared cache lines per pair on 2, 16 and 256 threads; peers take no part",
    "kernel": "page faults and system calls of each workload",
    "defences": "the price of each defence, by building without it; peers take no part",
}
_BY_NAME_ONLY = [workload.name for workload in workloads.by_name_only()]
_OWN = [*(workload.name for workload in workloads.ALL), *_BY_NAME_ONLY]
_WORKLOADS = [*_OWN, *public.NAMES]
# What a part runs unless --only says otherwise.
_USUAL = {
    "workloads": [workload.name for workload in workloads.ALL],
    "kernel": [workload.name for workload in workloads.ALL],
    # Few enough to run on every variant, and between them they reach every defence.
    "defences": ["python", "small", "heap", "containers", "producer-consumer"],
    "public": [name for name in public.NAMES if name not in public.BY_NAME_ONLY],
}


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "bench",
        run,
        "measure time, memory and misuse stopped, beside glibc and other allocators",
        [
            "bench",
            "bench --peer mimalloc=/usr/local/lib/libmimalloc.so --runs 7",
            "bench --config strict --only python,redis",
            "bench --misuse --peer other=/usr/local/lib/libother.so",
            "bench --config default --config strict --misuse --public ~/mimalloc-bench",
            "bench --only browser",
            "bench --threads --startup",
            "bench --defences",
            "bench --config debug --finders",
        ],
    )
    add_build_options(parser, several=True)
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
        help=f"for --workloads, --kernel, --defences and --public: {', '.join(_WORKLOADS)}; "
        f"{', '.join(_BY_NAME_ONLY)} run only if named",
    )
    parser.add_argument(
        "--big-heap",
        type=int,
        default=workloads.BIG_HEAP // MIB,
        metavar="MIB",
        help="the data of chase and redis-big (default: %(default)s)",
    )
    group = parser.add_argument_group("parts, whose results accumulate in DIR/bench.json")
    for name, summary in _PARTS.items():
        group.add_argument(
            f"--{name}", action="append_const", const=name, dest="parts", help=summary
        )
    group.add_argument(
        "--public",
        type=Path,
        metavar="CHECKOUT",
        help="time and peak RSS of the public workloads, from a mimalloc-bench checkout whose "
        f"programs are built; {' and '.join(public.BY_NAME_ONLY)} run only if --only names them",
    )
    group.add_argument("--all", action="store_true", help="every part that needs no checkout")


def _workload_names(text: str) -> tuple[str, ...]:
    names = tuple(text.replace(",", " ").split())
    for name in names:
        if name not in _WORKLOADS:
            near = suggestion(name, _WORKLOADS)
            remedy = f"did you mean {near}?" if near else f"choose from {', '.join(_WORKLOADS)}"
            raise UserError(f"--only: there is no workload {name}; {remedy}")
    return names


def _chosen(
    part: str, only: Sequence[str], options: argparse.Namespace
) -> list[workloads.Workload]:
    if part not in _USUAL:
        return []
    known = public.NAMES if part == "public" else _OWN
    names = [name for name in known if name in (only or _USUAL[part])]
    if not names:
        raise UserError(f"--only names no workload of --{part}; add one of {', '.join(known)}")
    own = {w.name: w for w in (*workloads.ALL, *workloads.by_name_only(options.big_heap * MIB))}
    return [own.get(name) or public.workload(options.public, name) for name in names]


def _peers(arguments: Sequence[str], own_names: Sequence[str]) -> tuple[Library, ...]:
    peers: list[Library] = []
    for argument in arguments:
        name, _, file = argument.partition("=")
        if name in (GLIBC.name, *own_names, *(peer.name for peer in peers)):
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
    from . import parts

    sources = variants(options)
    for config in (source.config for source, _ in sources):
        if not toolchain.runs_here(config) or config.target.libc != "glibc" or config.symbol_prefix:
            raise UserError(
                "bench preloads the library into this machine's programs; "
                "use a config for this CPU and page size, for glibc, with no symbol_prefix"
            )
    if options.runs < 1:
        raise UserError(f"--runs: {options.runs} is too few; use 1 or more")
    if options.big_heap < 1:
        raise UserError(f"--big-heap: {options.big_heap} MiB is too little; use 1 or more")
    names = [folder.name if len(sources) > 1 else source.config.name for source, folder in sources]
    only, peers = _workload_names(options.only), _peers(options.peer, names)
    if not options.public and (stray := [name for name in only if name not in _OWN]):
        raise UserError(f"--only: {stray[0]} is a public workload; add --public CHECKOUT")
    asked = [*(_PARTS if options.all else options.parts or ()), *["public"] * bool(options.public)]
    chosen = {part: _chosen(part, only, options) for part in asked or ["workloads"]}
    packages.require(*(p for each in chosen.values() for one in each for p in one.packages))

    print(f"building {', '.join(names)} and the benchmark", file=sys.stderr)
    built = [builder.build(source, folder) for source, folder in sources]
    builds = {Library(name, (b.shared,)): b for name, b in zip(names, built, strict=True)}
    race = Race(builds, peers, Launcher(tools.build(built[0].toolchain)), options.runs)
    for library in (*builds, *peers):
        _check_loads(race.launcher, library)
    saved = {s: folder / "bench.json" for s, (_, folder) in zip(builds, sources, strict=True)}

    def publish(part: str, found: Sequence[tables.Table]) -> None:
        runs = misuse.REPEATS if part == "misuse" else race.runs
        for subject, path in saved.items():
            others = [library for library in race.libraries[1:] if library != subject]
            results.save(path, subject, others, part, runs, found)
        print("".join(f"\n{tables.text(table)}\n" for table in found), end="", flush=True)

    print(f"{results.machine()}\nruns: {race.runs}; figures are medians (least-most)")
    done, status = {}, 0
    for part, each in chosen.items():
        try:
            done[part] = getattr(parts, part)(dataclasses.replace(race, chosen=each))
        except Failed as failure:  # of a run that has no cell of its own
            raise ToolError(f"--{part} cannot be measured: {failure}") from None
        publish(part, done[part])
        for (column, why), rows in tables.failures(done[part]).items():
            print(f"{column}, on {', '.join(rows)}: {why}", file=sys.stderr)
            if part in ("defences", "misuse") or column not in (peer.name for peer in peers):
                status = 1
    if "misuse" in done and "public" in done:
        publish("headline", [tables.headline(done["misuse"], done["public"])])
    print(f"\nsaved in {', '.join(map(str, saved.values()))}")
    return status
