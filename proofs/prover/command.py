"""`prove`: check every obligation for one config, or show that the seeded bugs are caught."""

import argparse
import fnmatch
from collections.abc import Sequence
from pathlib import Path

from generator import paths
from generator.config.reader import Source
from generator.config.value_types import suggestion
from generator.errors import UserError
from tools.host.programs import cores
from tools.options import Subparsers, add_build_options, add_command, add_from_bitcode, variants

from . import campaign
from .bugs import load_bugs
from .catalog import obligations
from .mutants import Draw


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text} is not a number from 1 up")
    return int(text)


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "prove",
        run,
        "check the runtime against its specification, for this config",
        [
            "prove",
            "prove --config paper --only 'sizes.*'",
            "prove --from-bitcode   # and build the library from just what is proved",
            "prove --seeded-bugs    # show that the checks can fail",
        ],
    )
    add_build_options(parser, several=True)
    add_from_bitcode(parser)
    parser.add_argument(
        "--afresh", action="store_true", help="check again even what has not changed"
    )
    parser.add_argument(
        "--only",
        action="append",
        metavar="GLOB",
        help="just the obligations, or seeded bugs, whose names match; may be repeated",
    )
    parser.add_argument("--list", action="store_true", help="name them, and check nothing")
    parser.add_argument(
        "--seeded-bugs",
        action="store_true",
        help="put each known bug into a copy of the sources, and show which obligation catches it",
    )
    parser.add_argument(
        "--mutants",
        type=_positive,
        metavar="N",
        help="make so many wrong edits at random, and show which the obligations catch",
    )
    parser.add_argument("--seed", type=int, default=1, help="chooses those edits (default: 1)")
    parser.add_argument(
        "--jobs",
        type=_positive,
        default=cores(),
        metavar="N",
        help="checks to run at once (default: one for each core)",
    )


def _matching(globs: Sequence[str] | None, names: Sequence[str]) -> set[str]:
    chosen = set() if globs else set(names)
    for glob in globs or ():
        if not (found := fnmatch.filter(names, glob)):
            near = suggestion(glob, names)
            remedy = f"did you mean {near}?" if near else "--list shows the names"
            raise UserError(f"--only: nothing matches {glob}; {remedy}")
        chosen.update(found)
    return chosen


def _prove(source: Source, directory: Path, options: argparse.Namespace) -> bool:
    every = obligations(source.config)
    names = _matching(options.only, [obligation.name for obligation in every])
    if options.mutants:
        if options.list or options.from_bitcode:
            raise UserError("--mutants goes with neither --list nor --from-bitcode")
        draw = Draw(options.mutants, options.seed, frozenset(names))
        return campaign.try_mutants(source, directory, every, options.jobs, draw)
    chosen = [obligation for obligation in every if obligation.name in names]
    if options.list:
        width = max(map(len, names))
        print("\n".join(f"{each.name:<{width}}  {each.claim}" for each in chosen))
        return True
    if any(obligation.of_the_others for obligation in chosen):
        chosen = every
    complete = len(chosen) == len(every)
    settings = campaign.Settings(options.jobs, complete, options.from_bitcode, not options.afresh)
    return campaign.check(source, directory, chosen, settings)


def _try_bugs(options: argparse.Namespace) -> bool:
    if options.config:
        raise UserError("each seeded bug names its own preset; leave out --config")
    every = load_bugs(paths.PROOFS)
    names = _matching(options.only, [name for b in every for name in (b.name, b.caught_by)])
    bugs = [bug for bug in every if bug.name in names or bug.caught_by in names]
    width, place = max(len(bug.name) for bug in bugs), max(len(bug.file) for bug in bugs)
    rows = [f"{bug.name:<{width}}  {bug.file:<{place}}  by {bug.caught_by}" for bug in bugs]
    if options.list:
        print("\n".join(rows))
        return True

    return campaign.try_bugs(bugs, rows, options.jobs)


def run(options: argparse.Namespace) -> int:
    if options.seeded_bugs:
        return 0 if _try_bugs(options) else 1
    passed = [_prove(source, directory, options) for source, directory in variants(options)]
    return 0 if all(passed) else 1
