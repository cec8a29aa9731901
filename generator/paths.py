"""Where the data folders are, in a checkout and once installed."""

import os
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
INSTALLED = (PACKAGE / "data").is_dir()
ROOT = PACKAGE / "data" if INSTALLED else PACKAGE.parent

CONFIG = ROOT / "config"
TEMPLATES = ROOT / "templates"
RUNTIME = ROOT / "runtime"
PROOFS = ROOT / "proofs"
CHECKER = ROOT / "checker"
BENCH = ROOT / "bench"
TESTS = ROOT / "tests"  # in a checkout only

PROGRAM = "temper" if INSTALLED else "./configure.py"


def cache_root() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("TEMPER_CACHE_DIR") or Path(base, "temper")).absolute()


def cache_dir(*parts: str) -> Path:
    """A folder outside the checkout for what is slow to make and safe to delete."""
    folder = cache_root().joinpath(*parts)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def presets() -> dict[str, Path]:
    """The presets that are files, by name. "default" is the schema's defaults, not a file."""
    return {path.stem: path for path in sorted(CONFIG.glob("*.toml")) if path.stem != "config"}


def default_config() -> Path:
    """The file that commands read when given no --config."""
    return Path("config.toml") if INSTALLED else CONFIG / "config.toml"
