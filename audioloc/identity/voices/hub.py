"""Fetches one file from the Hugging Face hub, once. Nothing but its address is sent."""

import hashlib
import os
import shutil
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

from audioloc.support.staging import temporary_folder

TIMEOUT_S = 5.0  # of silence from the hub


class Unavailable(Exception):
    """The message says why, in a clause."""


@dataclass(frozen=True)
class HubFile:
    repository: str
    """OWNER/REPO."""
    file: str
    revision: str = "main"
    sha256: str | None = None

    def __str__(self) -> str:
        return f"{self.repository}/{self.file}"

    @property
    def path(self) -> Path:
        """Where it is kept."""
        return cache_folder() / self.repository / self.revision / self.file


def cache_folder() -> Path:
    """Return where voice models are kept."""
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    return Path(home) / "audioloc" / "voices"


def fetch(wanted: HubFile) -> Path:
    """Return the file's path. It is downloaded unless a whole copy is there; a failure leaves no part of it behind."""
    try:
        if not (wanted.path.is_file() and _is_right(wanted.path, wanted)):
            _download(wanted)
    except (OSError, HTTPException, ValueError) as error:
        raise Unavailable(str(getattr(error, "reason", None) or error)) from None
    return wanted.path


def _download(wanted: HubFile) -> None:
    if os.environ.get("HF_HUB_OFFLINE", "").lower() in ("1", "true", "yes", "on"):
        raise Unavailable("HF_HUB_OFFLINE is set")
    hub = os.environ.get("HF_ENDPOINT", "https://huggingface.co").rstrip("/")
    address = f"{hub}/{quote(wanted.repository)}/resolve/{wanted.revision}/{quote(wanted.file)}"
    with urlopen(address, timeout=TIMEOUT_S) as reply:
        wanted.path.parent.mkdir(parents=True, exist_ok=True)
        with temporary_folder(wanted.path.parent) as scratch:
            with (draft := scratch / "draft").open("wb") as file:
                shutil.copyfileobj(reply, file)
            if int(reply.headers.get("Content-Length", 0)) > draft.stat().st_size:
                raise Unavailable("the download broke off")
            if not _is_right(draft, wanted):
                raise Unavailable("what came has another SHA-256 hash")
            draft.replace(wanted.path)


def _is_right(path: Path, wanted: HubFile) -> bool:
    with path.open("rb") as file:
        return wanted.sha256 is None or hashlib.file_digest(file, "sha256").hexdigest() == wanted.sha256
