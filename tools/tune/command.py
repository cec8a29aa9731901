"""`tune`: record a program, fit a config to it, and measure what that gains."""

import argparse
import os
import sys
import tempfile
from pathlib import Path
from shlex import quote

from generator import paths
from generator.config import reader
from generator.config.schema import Config
from generator.errors import ToolError, UserError
from tools.bench import tools
from tools.build import builder, toolchain
from tools.host import files, preload
from tools.options import Subparsers, add_build_options, add_command, program, variant

from . import advice, outcome, record
from . import profile as profiles
from .profile import Profile
from .workload import Cost, Workload, ending


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "tune",
        run,
        "record a program's requests, and write a config with classes that fit them",
        [
            "tune -- ./server --self-test",
            "tune --classes 32 --output lean.toml -- sqlite3 shop.db < queries.sql",
            "tune --save-profile import.json --force -- ./app import",
            "tune --profile import.json --profile export.json    # merge, and run nothing",
        ],
    )
    add_build_options(parser)
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("tuned.toml"),
        metavar="FILE",
        help="the config to write (default: tuned.toml)",
    )
    parser.add_argument(
        "--classes", type=int, metavar="N", help="how many (default: as in the starting config)"
    )
    parser.add_argument(
        "--profile",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="an earlier profile to merge in; may be repeated",
    )
    parser.add_argument(
        "--save-profile",
        type=Path,
        metavar="FILE",
        help="keep the merged profile here, as well as in DIR/profile.json",
    )
    parser.add_argument(
        "--runs",
        type=int,
        default=3,
        metavar="N",
        help="measured runs before and after (default: 3); 0 measures nothing",
    )
    parser.add_argument("--force", action="store_true", help="replace files that exist")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="-- PROGRAM [ARGUMENT...]")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _check_options(options: argparse.Namespace, source: reader.Source) -> None:
    """All that can be refused is, before the user's program has run."""
    advice.check_count(source.config, options.classes)
    if options.runs < 0:
        raise UserError(f"--runs: {options.runs} is too few; use 0 or more")
    if not all(map(Path.is_file, source.files)):
        raise UserError("the tuned config extends the starting one; give a file, not a pipe")
    inputs = {path.resolve() for path in source.files}
    for option, path in (("--output", options.output), ("--save-profile", options.save_profile)):
        if path is None:
            continue
        if path.resolve() in inputs:
            raise UserError(f"{option}: tune needs {path} for another purpose; name another file")
        if path.is_dir():
            raise UserError(f"{option}: {path} is a folder; name a file")
        if os.path.lexists(path) and not options.force:
            raise UserError(f"{path} exists; name another file with {option}, or add --force")
        inputs.add(path.resolve())


def _check_program(config: Config, name: str) -> None:
    if not toolchain.loads_here(config) or config.target.libc != "glibc":
        raise UserError(
            "recording needs a config for this machine and glibc; record with --config default "
            "--save-profile FILE, then give that --profile with this config and no command"
        )
    preload.check_program(config, name)


def _extends(source: reader.Source, output: Path) -> str:
    """How the output names the starting config: as a preset, or by a path that survives a move."""
    if not source.files:
        return reader.DEFAULT
    start = source.files[0]
    presets = {path: name for name, path in paths.presets().items()}
    relative = os.path.relpath(start, output.parent.resolve())
    return presets.get(start, f"./{relative}" if relative in reader.preset_names() else relative)


def _record(workload: Workload, directory: Path) -> Profile:
    _say("building the recorder")
    recorder = record.build_recorder(directory / "tune" / "recorder")
    _say(f"recording {workload.command[0]}")
    profile, status = record.record(workload, recorder)
    if status:
        kept = directory / "failed-profile.json"
        files.write(kept, profiles.to_text(profile))
        raise ToolError(
            f"{workload.command[0]} ended with {ending(status)}; if that run was typical all the "
            f"same, use `{paths.PROGRAM} tune --profile {quote(str(kept))}`"
        )
    return profile


def _measure(
    workload: Workload, source: reader.Source, tuned: Config, options: argparse.Namespace
) -> tuple[list[Cost], list[Cost]]:
    _say("building both libraries")
    folder: Path = options.build_dir
    builds = [builder.build(source, folder), builder.build(tuned, folder / "tune" / "after")]
    launcher = tools.build(builds[0].toolchain) / "launch"
    costs: tuple[list[Cost], list[Cost]] = ([], [])
    for number in range(options.runs):
        _say(f"measuring, round {number + 1} of {options.runs}")
        for side in (1, 0) if number % 2 else (0, 1):
            costs[side].append(workload.measure(builds[side].shared, launcher))
    return costs


def _tune(options: argparse.Namespace, source: reader.Source, workload: Workload | None) -> None:
    start = source.config
    parts = [profiles.read(path) for path in options.profile]
    if workload:
        parts.append(_record(workload, options.build_dir))
    profile = profiles.merge(parts)
    if options.save_profile:
        files.create(options.save_profile, profiles.to_text(profile), force=options.force)
    files.write(options.build_dir / "profile.json", profiles.to_text(profile))
    print(
        f"saved {options.save_profile or options.build_dir / 'profile.json'} "
        f"(requests: {profile.allocations:,}, processes: {profile.processes:,}, "
        f"threads at once: {profile.threads:,})",
        flush=True,
    )

    tuned = advice.advise(start, profile, options.classes)
    if tuned == start:
        print("no gain: the starting config fits this profile already, so no other was written")
        return
    text = advice.config_text(start, tuned, _extends(source, options.output))
    files.create(options.output, text, force=options.force)
    option = f"--config {quote(str(options.output))}"
    print(f"wrote {options.output}; build it with `{paths.PROGRAM} build {option}`", flush=True)
    costs = _measure(workload, source, tuned, options) if workload and options.runs else ([], [])
    print(f"\n{outcome.summary(start, tuned, profile, *costs)}")


def run(options: argparse.Namespace) -> None:
    source = variant(options)
    _check_options(options, source)
    if options.profile and not options.command:
        return _tune(options, source, None)
    command = program(options.command)
    _check_program(source.config, command[0])
    with tempfile.TemporaryDirectory(prefix="temper-tune-") as scratch:
        return _tune(options, source, Workload(command, Path(scratch)))
