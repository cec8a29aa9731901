"""The one writer: puts generated files in a build folder and runs Ninja there."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from generator import paths
from generator.config.reader import Source
from generator.config.schema import Config
from generator.errors import ToolError
from generator.plan.planner import Plan, make_plan
from generator.sources import render
from tools.host import files, packages, programs

from . import toolchain
from .toolchain import Toolchain

ABI_VERSION = 0  # in the soname; raised when a symbol is removed or changes meaning
_COLD = (
    *("fault", "fork_", "inspection", "instance", "layout", "libc_names", "locking", "mailbox"),
    *("module", "report", "signals", "statistics", "symbol_editor"),
)


@dataclass(frozen=True)
class Build:
    plan: Plan
    directory: Path  # absolute
    toolchain: Toolchain

    @property
    def config(self) -> Config:
        return self.plan.config

    @property
    def shared(self) -> Path:
        return self.directory / f"lib{self.config.name}.so"

    @property
    def static(self) -> Path:
        return self.directory / f"lib{self.config.name}.a"

    @property
    def soname(self) -> str:
        return f"{self.shared.name}.{ABI_VERSION}"

    @property
    def include_dir(self) -> Path:
        return self.directory / "include"

    @property
    def header(self) -> Path:
        return self.include_dir / f"{self.config.name}.h"

    @property
    def gdb_script(self) -> Path:
        return self.directory / f"{self.shared.name}-gdb.py"

    @property
    def generated_dir(self) -> Path:
        """Holds plan.h, identity.h and resolved.toml."""
        return self.directory / "generated"

    @property
    def include_dirs(self) -> tuple[Path, ...]:
        """What code that uses the runtime's own headers must search."""
        return (paths.RUNTIME, self.generated_dir, self.include_dir)

    @property
    def bitcode(self) -> list[Path]:
        """What the shared library is made of, in a build from bitcode."""
        units = _units(self.config, paths.RUNTIME, ())
        return [self.directory / unit.bitcode for unit in units if unit.in_shared]


@dataclass(frozen=True)
class Unit:
    source: Path
    object: str
    flags: tuple[str, ...]
    hot: bool
    in_shared: bool
    in_static: bool

    @property
    def bitcode(self) -> str:
        return f"{self.object.removesuffix('.o')}.bc"


def _source_folders() -> list[Path]:
    return [paths.RUNTIME / name for name in ("api", "checks", "os")]


def checks_copies(config: Config) -> bool:
    """Whether the C library's copies are wrapped. Where misuse is ignored, all would go ahead."""
    hardening = config.hardening
    wanted = (
        hardening.checked_writes or hardening.checked_reads
    ) and hardening.on_misuse == "abort"
    return wanted and config.target.libc == "glibc" and not config.symbol_prefix


def _is_wanted(config: Config, source: Path) -> bool:
    if source.stem.startswith(("copies_", "next_definitions", "rebinding_")):
        return checks_copies(config)
    explains = config.hardening.explain_faults and not config.symbol_prefix
    if source.stem == "fault":
        return explains
    if source.stem in ("report", "mailbox"):
        return explains or config.hardening.detailed_reports
    return not (config.symbol_prefix and source.stem.startswith("operators"))


def _own_flags(config: Config, source: Path) -> tuple[str, ...]:
    flags = ["-fexceptions"] if source.stem.startswith("operators_") else []
    if not checks_copies(config):
        return tuple(flags)
    flags.append("-DTEMPER_CHECKED_COPIES")
    if not source.stem.startswith("copies_"):
        flags += ["-include", "os/own_copies.h"]
    elif config.hardening.checked_reads:
        flags.append("-DTEMPER_CHECKED_READS")
    # These may run before the library is relocated. ARM64 would reach the stack's canary, and with
    # -fno-plt even the library's own functions, through the global offset table.
    if source.stem in ("loaded_object", "next_definitions"):
        flags += ["-fplt", "-fno-stack-protector"]
    elif source.stem == "copies_shared":
        flags.append("-fplt")
    return tuple(flags)


def _is_hot(source: Path) -> bool:
    """The others are compiled for size: every process has most of the library's pages resident."""
    return not source.stem.startswith(_COLD)


def _units(config: Config, runtime: Path, extra_sources: Sequence[Path]) -> list[Unit]:
    found = [source for folder in _source_folders() for source in sorted(folder.glob("*.cc"))]
    # Of two copies of an inline function, the linker keeps the first.
    found.sort(key=lambda source: not _is_hot(source))
    found = [runtime / source.relative_to(paths.RUNTIME) for source in found]
    return [
        Unit(
            source=source,
            object=f"objects/{source.parent.name}_{source.stem}.o",
            flags=_own_flags(config, source),
            hot=_is_hot(source),
            in_shared=not source.stem.endswith("_static"),
            in_static=not source.stem.endswith("_shared"),
        )
        for source in (*found, *extra_sources)
        if _is_wanted(config, source)
    ]


def _runtime_for_ninja() -> Path:
    """Ninja misreads quotes and the like in dependency files, so a link stands in for those."""
    return paths.RUNTIME if re.fullmatch(r"[\w +,./@~-]+", str(paths.RUNTIME)) else Path(".runtime")


def _generator_inputs(source: Source) -> list[Path]:
    code = [*(paths.ROOT / "generator").rglob("*.py"), *Path(__file__).parent.glob("*.py")]
    code += [*paths.TEMPLATES.glob("*.h.j2"), paths.TEMPLATES / "gdb.py.j2"]
    folders = [folder for folder in _source_folders() if folder.is_dir()]
    return sorted({*source.files, *code, *folders, paths.ROOT / "build.ninja.in"})


def _regenerate_command(source: Source, build: Build) -> list[str]:
    """Runs in whatever environment Ninja has later, so it carries today's along."""
    settings = [f"{name}={os.environ.get(name, '')}" for name in toolchain.ENVIRONMENT]
    program = ["-m", paths.ROOT.name] if paths.INSTALLED else [str(paths.ROOT / "configure.py")]
    options = ["--config", source.argument, "--build-dir", str(build.directory), "--quiet"]
    options += ["--from-bitcode"] if build.toolchain.from_bitcode else []
    return ["env", *settings, sys.executable, *program, "configure", *options]


def configure(
    config: Config | Source,
    build_dir: str | os.PathLike[str],
    extra_sources: Sequence[Path] = (),
    *,
    from_bitcode: bool = False,
    environment: Mapping[str, str] = os.environ,
) -> Build:
    """Writes the sources and build.ninja. Given a Source, Ninja can regenerate them itself."""
    source = config if isinstance(config, Source) else None
    plan = make_plan(config.config if isinstance(config, Source) else config)
    tools = (toolchain.find_for_bitcode if from_bitcode else toolchain.find)(
        plan.config, environment
    )
    ninja = packages.ninja()
    result = Build(plan, Path(build_dir).resolve(), tools)
    # Extras are not in the config file, and a config from a pipe cannot be read twice.
    if source and (extra_sources or not all(map(Path.is_file, source.files))):
        source = None
    inputs = _generator_inputs(source) if source else []
    runtime = _runtime_for_ninja()
    folders = (
        *(f"-I{runtime}", "-Igenerated"),
        "-idirafterinclude",  # whatever the header's name, it hides no system one
        # No folder's name reaches the output, so it is the same wherever it is built.
        f"-ffile-prefix-map={runtime}=temper/runtime",
        f"-ffile-prefix-map={result.directory}=build",
    )

    ldflags = [*toolchain.link_flags(plan.config), f"-Wl,-soname,{result.soname}"]
    if checks_copies(plan.config):
        ldflags += ["-Xlinker", f"--version-script={runtime}/api/versions.map"]
    scripts = [runtime / "api/sections.ld"] if tools.has_gnu_ld else []
    ldflags += [word for script in scripts for word in ("-T", str(script))]
    lines = () if any(flag.startswith("-g") for flag in tools.cxxflags) else ("-gline-tables-only",)
    if from_bitcode and lines:
        ldflags.append("-Wl,--strip-debug")

    # Everything is rendered before anything is written: a failure leaves the last build alone.
    texts = render.sources(plan)
    texts["build.ninja"] = render.template(
        "build.ninja.in",
        build=result,
        units=_units(plan.config, runtime, extra_sources),
        cxxflags=(*toolchain.library_flags(plan.config, tools), *folders),
        last_flags=toolchain.last_flags(tools),
        front_end=(*toolchain.FRONT_END, *lines),
        ldflags=ldflags,
        scripts=scripts,
        regenerate=source and _regenerate_command(source, result),
        inputs=inputs,
    )
    if runtime != paths.RUNTIME:
        files.link(result.directory / runtime, str(paths.RUNTIME))
    for name, text in texts.items():
        files.write(result.directory / name, text)
    commands = programs.output(ninja, "-t", "compdb", "compile", cwd=result.directory)
    files.write(result.directory / "compile_commands.json", commands)
    # Ninja regenerates until the manifest is as new as its inputs, even one dated in the future.
    newest = max([time.time_ns(), *(path.stat().st_mtime_ns for path in inputs)])
    os.utime(result.directory / "build.ninja", ns=(newest, newest))
    return result


def run_ninja(directory: Path, *arguments: str, quiet: bool = False) -> None:
    """Progress goes to standard error; when quiet, output is shown only if the build fails."""
    command = [packages.ninja(), *arguments]
    output = subprocess.PIPE if quiet else 2
    environment = os.environ | {"PWD": str(directory)}  # compilers record it in debug information
    with subprocess.Popen(
        command,
        cwd=directory,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as ninja:
        try:
            log = ninja.communicate()[0] or ""
        except KeyboardInterrupt:
            ninja.terminate()  # not kill: Ninja then stops its compilers and removes their output
            ninja.wait()
            raise
    if ninja.returncode:
        raise ToolError(f"{log}the build in {directory} failed; the cause is above")


def build(
    config: Config | Source,
    build_dir: str | os.PathLike[str],
    *,
    extra_sources: Sequence[Path] = (),
    quiet: bool = True,
    from_bitcode: bool = False,
) -> Build:
    """Configures, then brings the libraries up to date. Several processes may ask at once."""
    with files.locked(Path(build_dir) / ".lock"):
        result = configure(config, build_dir, extra_sources, from_bitcode=from_bitcode)
        if (result.directory / ".ninja_log").exists():  # or Ninja would regenerate once more
            run_ninja(result.directory, "-t", "restat", "build.ninja", quiet=True)
        run_ninja(result.directory, quiet=quiet)
    return result
