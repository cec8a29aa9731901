"""Builds a minimal ARM64 kernel from the distribution's source package, once per machine."""

import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from generator.config.value_types import format_size, host_arch
from generator.errors import ToolError, UserError
from tools.host import files, packages
from tools.host.programs import cores

SOURCES = Path("/usr/src")
# A third of the archive's bytes, which no ARM64 configuration reads.
UNUSED_SOURCES = ("*/drivers/gpu/drm/amd/include", "*/Documentation/devicetree", "*/boot/dts/*/*")


@dataclass(frozen=True)
class Kernel:
    page_size: int
    address_bits: int

    @property
    def name(self) -> str:
        return f"{self.page_size // 1024}k-{self.address_bits}bit"

    @property
    def options(self) -> tuple[str, ...]:
        common = Path(__file__).with_name("kernel.config").read_text().splitlines()
        return (
            f"CONFIG_ARM64_{self.page_size // 1024}K_PAGES=y",
            f"CONFIG_ARM64_VA_BITS_{self.address_bits}=y",
            *(line for line in common if line.startswith("CONFIG_")),
        )


# One kernel for each ARM64 page size. Between them they have the three usual address widths.
KERNELS = (Kernel(65536, 42), Kernel(16384, 48), Kernel(4096, 39))


def for_page_size(page_size: int) -> Kernel:
    for kernel in KERNELS:
        if kernel.page_size == page_size:
            return kernel
    raise UserError(
        f"no ARM64 kernel has {format_size(page_size)} pages; "
        'set target.page_size to "4KiB", "16KiB" or "64KiB"'
    )


def require_compiler() -> str:
    """Makes sure of the distribution's GCC for ARM64, and returns its programs' prefix."""
    native = host_arch() == "aarch64"
    packages.require("g++" if native else "g++-aarch64-linux-gnu")
    return "" if native else "aarch64-linux-gnu-"


def image(kernel: Kernel) -> Path:
    """The kernel's image, built unless the cache has it. Several processes may ask at once."""
    digest = files.sha256("\n".join(kernel.options).encode())[:12]
    path = files.cache_dir("kernels") / f"Image-{kernel.name}-{digest}"

    def make(scratch: Path) -> None:
        # Not in the cache folder: the kernel's Makefile refuses a path with a space.
        with tempfile.TemporaryDirectory(prefix="temper-kernel-") as tree:
            shutil.copy(_compile(kernel, Path(tree), path.with_suffix(".log")), scratch)

    return files.made_once(path, make)


def _compile(kernel: Kernel, tree: Path, log: Path) -> Path:
    def step(doing: str, *command: str) -> None:
        print(f"kernel {kernel.name}: {doing}", file=sys.stderr, flush=True)
        with log.open("a") as output:
            result = subprocess.run(command, cwd=tree, stdout=output, stderr=output, check=False)
        if result.returncode != 0:
            raise ToolError(f"kernel {kernel.name}: {doing} failed; see {log}")

    packages.require("bc", "bison", "flex", "g++", "make", "xz-utils")
    archive = _source_archive()
    excludes = (f"--exclude={pattern}" for pattern in UNUSED_SOURCES)
    make = ("make", "ARCH=arm64", f"CROSS_COMPILE={require_compiler()}")
    log.write_text("")
    step(f"unpacking {archive}", "tar", "-xf", str(archive), "--strip-components=1", *excludes)
    (tree / "wanted.config").write_text("\n".join(kernel.options) + "\n")
    step("configuring", *make, "KCONFIG_ALLCONFIG=wanted.config", "allnoconfig")
    if dropped := _dropped_options(kernel, tree):
        raise ToolError(f"{archive} cannot be configured with {', '.join(dropped)}")
    step(f"compiling, once; this takes minutes (log: {log})", *make, f"-j{cores()}", "Image")
    return tree / "arch/arm64/boot/Image"


def _dropped_options(kernel: Kernel, tree: Path) -> list[str]:
    """Kconfig silently drops an option whose dependencies are unmet. A retired one is no loss."""
    menu_files = filter(Path.is_file, tree.rglob("Kconfig*"))
    menus = "".join(path.read_text(errors="replace") for path in menu_files)
    known = {f"CONFIG_{name}=y" for name in re.findall(r"^(?:menu)?config (\w+)", menus, re.M)}
    return sorted(known.intersection(kernel.options) - set((tree / ".config").read_text().split()))


def _source_archive() -> Path:
    pattern = "linux-source-*.tar.*"
    if not any(SOURCES.glob(pattern)):
        packages.require("linux-source")
    archives = list(SOURCES.glob(pattern))
    if not archives:
        raise ToolError(f"there is no {SOURCES / pattern}; reinstall the package linux-source")
    return max(archives, key=lambda path: [int(n) for n in re.findall(r"\d+", path.name)])
