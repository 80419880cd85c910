"""Edits a result folder in place: one process at a time, and wholly or not at all."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from audioloc.editing.apply import Paths, edited
from audioloc.editing.words import Edit
from audioloc.errors import InputError
from audioloc.output.folder import MIXTURE_FILE, write_result
from audioloc.output.stored import open_folder
from audioloc.result import Result
from audioloc.support.aliases import Progress
from audioloc.support.staging import TEMPORARY, claimed, explain_write_errors
from audioloc.support.text import printable, read_bytes


class Outdated(InputError):
    """The folder has changed since its editor looked."""


def revision(folder: Path) -> str:
    """Return what changes with every edit of a folder."""
    return hashlib.sha256(read_bytes(folder / "summary.json", 1_000_000_000)).hexdigest()[:16]


def edit_folder(
    folder: Path,
    words: Sequence[str],
    *,
    seen: str | None = None,
    recording: Paths = (),
    progress: Progress | None = None,
) -> Result:
    """Carry out an edit, write every output again, and return the result as the folder now has it.

    seen: the `revision` whose numbers the edit uses. recording: its files, if they have moved.
    """
    edit = Edit.parse(words)
    with rewriting(folder) as result:
        if seen not in (None, revision(folder)):
            raise Outdated("The result has been edited elsewhere meanwhile. Look at it as it is now, and try again.")
        new = edited(result, edit, recording, progress)
        same_tracks = Edit.parse(result.edits[-1]).only_names if edit.undo else edit.only_names
        if progress:
            progress("writing", 1.0)
        write_again(new, folder, same_tracks=same_tracks)
    return open_folder(folder)


@contextmanager
def rewriting(folder: Path) -> Iterator[Result]:
    """Yield a folder's result, while no other process may rewrite it."""
    if not folder.is_dir():
        open_folder(folder)  # which says what is wrong
    with claimed(folder) as is_ours, explain_write_errors(TEMPORARY):
        if not is_ours:
            raise InputError(f"{printable(folder)} is being edited by another program. Try again when that is done.")
        yield open_folder(folder)


def write_again(result: Result, folder: Path, *, same_tracks: bool) -> None:
    """Write a result over the folder that it came from. It has a report if that had one."""
    unchanged = [MIXTURE_FILE, "evidence.npz", *(["tracks.png"] if same_tracks else [])]
    write_result(result, folder, force=True, report=(folder / "report.html").exists(), unchanged=unchanged)
