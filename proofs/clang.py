"""The compiler whose view of the runtime the static and the SMT obligations check."""

import subprocess
from pathlib import Path

from generator import paths
from generator.config.value_types import host_arch
from proofs.obligation import Subject
from tools.build import toolchain
from tools.host import packages

PROGRAM = toolchain.CLANG


def command(subject: Subject) -> list[str]:
    arch = subject.config.target.arch
    headers = "g++" if arch == host_arch() else f"g++-{arch.replace('_', '-')}-linux-gnu"
    packages.require("clang-19", headers)
    folders = (paths.RUNTIME, subject.generated, subject.generated.parent / "include")
    return [
        *(PROGRAM, f"--target={arch}-linux-gnu", "-std=c++20"),
        *("-fno-exceptions", "-fno-rtti", "-fsized-deallocation"),
        *toolchain.macros(subject.config),
        *(f"-I{folder}" for folder in folders),
    ]


def errors(*arguments: str | Path) -> str:
    """Runs a compiler; what it printed if it failed, and otherwise nothing."""
    done = subprocess.run(arguments, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode == 0:
        return ""
    return done.stderr.replace(f"{paths.ROOT}/", "").strip() or f"status {done.returncode}"
