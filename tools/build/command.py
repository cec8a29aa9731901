"""`configure`, `build` and `install`: each does what the one before does, and then more."""

import argparse
import os
import shlex
import shutil
from pathlib import Path

from generator.config.reader import Source
from generator.config.value_types import format_size
from generator.errors import ToolError, UserError
from tools.host import packages
from tools.options import Subparsers, add_build_options, add_command, add_from_bitcode, variants

from . import builder, installer
from .builder import Build


def register(subparsers: Subparsers) -> None:
    commands = {
        configure: (
            "read the config; write the sources and build.ninja",
            ["configure && ninja -C build", "configure --config light --build-dir build-light"],
        ),
        build: (
            "build the shared and static libraries and the header",
            [
                "build --config product.toml --build-dir out",
                "build --config light --config strict    # into build/light and build/strict",
            ],
        ),
        install: (
            "build, then install the libraries, the header, and pkg-config and CMake packages",
            [
                "install --prefix ~/.local",
                "install --offline --prefix /usr --libdir lib64 --destdir stage",
                "install --prefix /opt/acme --config server.toml --config agent.toml",
            ],
        ),
    }
    for run, (about, examples) in commands.items():
        parser = add_command(subparsers, run.__name__, run, about, examples)
        add_build_options(parser, several=True)
        add_from_bitcode(parser)
        parser.add_argument("--quiet", action="store_true", help="print only errors")
    for name, default, meaning in (
        ("--prefix", "/usr/local", "(default: /usr/local)"),
        ("--libdir", "lib", "under the prefix (default: lib)"),
        ("--destdir", os.environ.get("DESTDIR") or "/", "stage the files here (default: $DESTDIR)"),
    ):
        subparsers.choices["install"].add_argument(
            name, type=Path, default=default, metavar="DIR", help=meaning
        )


def configure(options: argparse.Namespace) -> None:
    for source, directory in variants(options):
        builder.configure(source, directory, from_bitcode=options.from_bitcode)
        if not options.quiet:
            ninja = "ninja" if shutil.which("ninja") else packages.ninja()
            command = shlex.join([ninja, "-C", str(directory)])
            print(f"wrote {directory / 'build.ninja'}; build it with `{command}`")


def _count(number: int, one: str, many: str) -> str:
    return f"{number} {one if number == 1 else many}"


def _summary(build: Build, directory: Path) -> str:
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


def _build(source: Source, directory: Path, options: argparse.Namespace) -> Build:
    return builder.build(source, directory, quiet=options.quiet, from_bitcode=options.from_bitcode)


def build(options: argparse.Namespace) -> None:
    for source, directory in variants(options):
        built = _build(source, directory, options)
        if not options.quiet:
            print(_summary(built, directory), flush=True)


def _source_date() -> int | None:
    text = os.environ.get("SOURCE_DATE_EPOCH", "")
    if text and not (text.isascii() and text.isdecimal() and len(text) <= 11):
        raise UserError(f"SOURCE_DATE_EPOCH: {text!r} is not a time; give seconds since 1970")
    return int(text) if text else None


def _absolute(path: Path) -> Path:
    # A shell leaves the ~ in --prefix=~/x alone. No `..` may remain, or it would leave DESTDIR.
    return Path("/", os.path.abspath(os.path.expanduser(path)).lstrip("/"))


def install(options: argparse.Namespace) -> None:
    chosen, date = variants(options), _source_date()
    names = [source.config.name for source, _ in chosen]
    if shared := next((name for name in names if names.count(name) > 1), None):
        raise UserError(f"two configs would both install lib{shared}.so; give each its own `name`")
    prefix = _absolute(options.prefix)
    layout = installer.Layout(prefix, _absolute(prefix / options.libdir))
    builds = [_build(source, folder, options) for source, folder in chosen]
    entries = [entry for build in builds for entry in installer.entries(build, layout)]
    os.umask(0o022)  # every user's programs must be able to reach the library
    for entry in entries:
        try:
            path = installer.place(entry, options.destdir.expanduser(), date)
        except PermissionError:
            raise ToolError(
                f"no permission to write {entry.path}; choose another --prefix, or run as root"
            ) from None
        if not options.quiet:
            print(f"installed {path}")
