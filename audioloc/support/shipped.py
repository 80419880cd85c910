"""The voices, rooms and sweeps that come with audioloc."""

from pathlib import Path
from typing import Literal


def folder(name: Literal["recordings", "rooms"]) -> Path:
    """Return a shipped folder: inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


def voices() -> dict[str, Path]:
    """Return the dry voices by name. Each has its sentences in a text file beside it."""
    return {path.stem: path for path in sorted(folder("recordings").glob("*.flac"))}
