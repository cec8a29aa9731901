"""`build`: configure, run Ninja, and say what was made."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from generator.config.value_types import format_size
from tools.options import Subparsers, add_build_options, add_command, variants

if TYPE_CHECKING:
    from .builder import Build


def register(subparsers: Subparsers) -> None:
    parser = add_command(
        subparsers,
        "build",
        run,
        "build the shared and static libraries and the header",
        [
            "build",
            "build --config product.toml --build-dir out",
            "build --config light --config strict    # into build/light and build/strict",
        ],
    )
    add_build_options(parser, several=True)
    parser.add_argument("--quiet", action="store_true", help="print only errors")


def _count(number: int, one: str, many: str) -> str:
    return f"{number} {one if number == 1 else many}"


def summary(build: "Build", directory: Path) -> str:
    config = build.config
    target, classes = config.target, config.heap.size_classes
    interval = config.hardening.guard_interval
    heap = [
        f"{_count(len(classes), 'class', 'classes')} up to {format_size(classes[-1])}",
        _count(config.heap.arenas, "arena", "arenas"),
        "thread caches" if config.cache.length else "no thread caches",
        {0: "no slab guards", 1: "a guard per slab"}.get(interval, f"a guard per {interval} slabs"),
    ]
    lines = [
        f"built {config.name} for {target.arch}, {target.libc}, {format_size(target.page_size)} "
        f"pages, with {build.toolchain.version}",
        f"  {', '.join(heap)}",
        *(
            f"  {directory / path.relative_to(build.directory)}"
            for path in (build.shared, build.static, build.header)
        ),
    ]
    return "\n".join(lines)


def run(options: argparse.Namespace) -> None:
    from . import builder

    for source, directory in variants(options):
        build = builder.build(source, directory, quiet=options.quiet)
        if not options.quiet:
            print(summary(build, directory), flush=True)
