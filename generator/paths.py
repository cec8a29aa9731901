"""Where the sources are. Installed, they are laid out as in a checkout, inside one package."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
INSTALLED = (ROOT / "__main__.py").exists()

FOLDERS = ("config", "generator", "proofs", "runtime", "templates", "tools")  # what is shipped
CONFIG = ROOT / "config"
TEMPLATES = ROOT / "templates"
RUNTIME = ROOT / "runtime"
PROOFS = ROOT / "proofs"

PROGRAM = "temper" if INSTALLED else "./configure.py"


def presets() -> dict[str, Path]:
    """The presets that are files, by name. "default" is the schema's defaults, not a file."""
    return {path.stem: path for path in sorted(CONFIG.glob("*.toml")) if path.stem != "config"}


def default_config() -> Path:
    """The file that commands read when given no --config."""
    return Path("config.toml") if INSTALLED else CONFIG / "config.toml"
