"""The record of finished tasks, from which an interrupted run goes on."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from audioloc.geometry.files import array_toml
from audioloc.simulation.room import Room
from audioloc.support.staging import explain_write_errors
from audioloc.support.text import printable, unreadable
from audioloc.version import __version__

Entry = dict[str, Any]

FIRST_VERSION = "0.1.0"
"""Made the entries that name no version. It is also part of every fingerprint, so that those entries still match."""


class Journal:
    """A file with a line of JSON for each entry. A later entry takes the place of an earlier one with its `key`.

    Each entry has `version`, the audioloc that made it.
    """

    def __init__(self, path: Path, *, afresh: bool) -> None:
        """With `afresh` the file is ignored, and replaced when the first entry comes."""
        self.path, self._afresh = path, afresh
        self.entries: dict[str, Entry] = {}
        if afresh or not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
            return
        try:
            with path.open("rb") as file:
                for line in file:
                    self._read(line)
        except OSError as error:
            raise unreadable(path, error) from None

    def _read(self, line: bytes) -> None:
        try:
            entry = json.loads(line)
            self.entries[entry["key"]] = {"version": FIRST_VERSION} | entry
        except (ValueError, TypeError, KeyError):
            pass  # cut short by a crash; that task runs again

    def add(self, *entries: Entry) -> None:
        """Put entries on the disk at once."""
        entries = tuple(entry | {"version": __version__} for entry in entries)
        with explain_write_errors(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if self._afresh:
                self.path.unlink(missing_ok=True)
                self._afresh = False
            with self.path.open("a", encoding="ascii") as file:
                # The line end comes first, so that a torn line spoils no other.
                file.writelines("\n" + json.dumps(entry) for entry in entries)
                file.flush()
                os.fsync(file.fileno())
        self.entries |= {entry["key"]: entry for entry in entries}


class RoomPrints:
    """What decides a room's sound, for a fingerprint. Audio and geometry count by content, so folders can be moved."""

    def __init__(self) -> None:
        self._digests: dict[Path | None, str] = {None: ""}

    def of(self, room: Room) -> tuple[dict[str, Any], list[str], str]:
        audio = {"__all__": {"audio"}}
        keys = room.table.model_dump(exclude={"array": {"geometry"}, "source": audio, "noise": audio})
        sounds = [self._digest(emitter.part.audio) for emitter in (*room.talkers, *room.noises)]
        return keys, sounds, array_toml(room.mount.array)

    def _digest(self, path: Path | None) -> str:
        if path and path not in self._digests:
            with path.open("rb") as file:
                self._digests[path] = hashlib.file_digest(file, "sha256").hexdigest()
        return self._digests[path]


def mixed_versions(versions: Iterable[str]) -> str:
    """Return a warning if rows come from several versions of audioloc, and else nothing."""
    counts = Counter(versions)
    if len(counts) < 2:
        return ""
    shares = ", ".join(f"{count} from {printable(version)}" for version, count in sorted(counts.items()))
    return f"The rows come from several versions of audioloc: {shares}. Add --force to make them all with this one."


def fingerprint(*parts: Any) -> str:
    """Return a short digest of values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]
