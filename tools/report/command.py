"""`report`: write one HTML page about a variant, or about two side by side."""

import argparse
import os
from pathlib import Path

from generator import paths
from generator.errors import UserError
from generator.plan.planner import make_plan
from tools.host import files
from tools.options import Subparsers, add_build_options, add_command, variants
from tools.tune import profile as profiles

from . import evidence, page


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "report",
        run,
        "write an HTML page about a variant, with the results of prove, check and bench",
        [
            "report",
            "report --config config.toml --config tuned.toml    # side by side",
            "report --config strict --profile import.json --output strict.html",
        ],
    )
    add_build_options(parser, several=True)
    parser.add_argument(
        "--profile",
        type=Path,
        action="append",
        metavar="FILE",
        help="a profile from tune; may be repeated (default: DIR/profile.json, if it exists)",
    )
    parser.add_argument("--output", type=Path, metavar="FILE", help="(default: DIR/report.html)")


def _label(name: str) -> str:
    return os.fsencode(name).decode(errors="replace")


def run(options: argparse.Namespace) -> None:
    output: Path = options.output or options.build_dir / "report.html"
    if output.suffix.lower() not in (".html", ".htm"):  # so that no slip replaces a config
        raise UserError(f"--output: {output} does not end in .html; name another file")
    names = options.config or [paths.default_config().name]
    if len(names) > 2:
        raise UserError("a page has room for two variants; give --config at most twice")
    recorded = options.build_dir / "profile.json"
    given = options.profile or ([recorded] if recorded.exists() else [])
    profile = profiles.merge(map(profiles.read, given)) if given else None

    shown = []
    for name, (source, directory) in zip(names, variants(options), strict=True):
        folders = [options.build_dir, directory, options.build_dir / Path(name).stem]
        found = {kind: evidence.gather(kind, source.config, folders) for kind in evidence.READERS}
        for kind, result in found.items():
            print(f"{_label(name)}: {kind}: {_label(result.headline)}")
        shown.append(page.Variant(_label(name), make_plan(source.config), found))
    files.write(output, page.html(shown, profile).encode(errors="replace"))
    print(f"wrote {output}")
