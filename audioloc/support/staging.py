"""Writing files so that they appear whole or not at all, and never over something that should stay.

`owned` names audioloc's own files in one kind of folder by glob patterns. In a pattern `{n}` stands for a number, so
that `source-{n}.wav` leaves a user's `source-1-edited.wav` alone; a pattern that ends in `/` names a folder.
"""

import errno
import fnmatch
import os
import re
import secrets
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from audioloc.errors import InputError
from audioloc.support.text import printable

Paths = Iterable[str | os.PathLike[str]]

TEMPORARY = "the temporary files (TMPDIR says where they go)"

_PREFIX = ".audioloc-staging-"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_RIGHT = (errno.EACCES, errno.EPERM, errno.EROFS)
_IN_USE = (32, 33)  # Windows' sharing and lock violations, which Python reports as a lack of permission
_ACCESS_DENIED = 5  # also what Windows says to replacing a file that is open


def check_folder(folder: Path, owned: Sequence[str], *, force: bool, inputs: Paths = ()) -> None:
    """Raise InputError unless results can go to `folder`. Leaves nothing behind, so call it before any work."""
    _check_writable(folder)
    with explain_write_errors(folder):
        earlier, inputs = own_files(folder, owned), tuple(inputs)
    for path in earlier:
        _check_not_input(path, inputs)
        if path.is_dir() and not _matches(path.name + "/", owned):
            raise _refusal(f"{path} is a folder, but a file of that name belongs there. Move it, or change --out.")
    if earlier and not force:
        names = ", ".join(path.name for path in earlier[:3]) + (", ..." if len(earlier) > 3 else "")
        raise _refusal(
            f"{folder} already holds results ({names}). Add --force to replace them, or name another folder with --out."
        )


def check_file(path: Path, *, force: bool, inputs: Paths = ()) -> None:
    """Raise InputError unless one file can be written at `path`."""
    _check_writable(path.parent)
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise _refusal(f"{path} is a folder. Give the name of a file.")
    _check_not_input(path, inputs)
    if os.path.lexists(path) and not force:
        raise _refusal(f"{path} already exists. Add --force to replace it, or give another name.")


def own_files(folder: Path, owned: Sequence[str]) -> list[Path]:
    """Return what `folder` holds of audioloc's own."""
    entries = sorted(folder.iterdir()) if folder.is_dir() else []
    return [path for path in entries if is_owned(path.name, owned)]


def is_owned(name: str, owned: Sequence[str]) -> bool:
    """Whether a file or a folder of this name is audioloc's own."""
    return _matches(name, owned) or _matches(name + "/", owned)


@contextmanager
def staged(folder: Path, owned: Sequence[str], *, force: bool, inputs: Paths = ()) -> Iterator[Path]:
    """Yield an empty scratch folder. If the block ends well, its files take the place of the owned ones in `folder`."""
    inputs = tuple(inputs)
    check_folder(folder, owned, force=force, inputs=inputs)
    with explain_write_errors(folder), _workshop(_nearest_existing(folder)) as workshop:
        new = workshop / "new"
        new.mkdir()
        yield new
        check_folder(folder, owned, force=force, inputs=inputs)  # another run may have finished there meanwhile
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
        if folder.exists():
            _swap(folder, own_files(folder, owned), new, workshop / "old")
        else:
            new.rename(folder)


def write_file(path: Path, data: bytes | str) -> None:
    """Write one file in a single step, over any that is there. Text is stored as UTF-8."""
    with explain_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with _workshop(path.parent) as workshop:
            draft = workshop / "new"
            draft.write_bytes(data.encode(errors="replace") if isinstance(data, str) else data)
            draft.replace(path)


@contextmanager
def explain_write_errors(target: Path | str) -> Iterator[None]:
    """Turn the failures to write that a user can cure into InputError."""
    try:
        yield
    except OSError as error:
        code = getattr(error, "winerror", None)
        if code in _IN_USE or (code == _ACCESS_DENIED and error.filename2):
            target = error.filename2 if code == _ACCESS_DENIED else error.filename or target
            cure = "Close the program that has it open, such as a player, and run this again."
        elif error.errno in _NO_ROOM:
            cure = "Free some space, or write to another disk."
        elif error.errno in (*_NO_RIGHT, errno.ENAMETOOLONG, errno.EISDIR, errno.ENOTDIR):
            cure = "Name another place."
        else:
            raise
        raise _refusal(f"Cannot write {target}: {error.strerror}. {cure}") from error


def _refusal(message: str) -> InputError:
    return InputError(printable(message))


def _matches(name: str, patterns: Sequence[str]) -> bool:
    numberless = re.sub(r"[0-9]+", "{n}", name)
    return any(
        fnmatch.fnmatchcase(numberless if "{n}" in pattern else name, pattern)
        for pattern in patterns
        if pattern.endswith("/") == name.endswith("/")
    )


def _nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.parents) if os.path.lexists(place))


def _check_writable(folder: Path) -> None:
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            folder.lstat()  # raises on a name that the file system refuses
        home = _nearest_existing(folder)
        if not home.is_dir():
            raise _refusal(f"Cannot write to {folder}: {home} is not a folder. Name another place.")
        probe = _new_name(home)  # permission bits do not tell of read-only or full disks
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise _refusal(f"Cannot write to {folder}: {error.strerror}. Name another place.") from error


def _check_not_input(path: Path, inputs: Paths) -> None:
    for given in map(Path, inputs):
        with suppress(OSError):
            if path.samefile(given) or path.resolve() in given.resolve().parents:
                raise _refusal(f"Writing {path} would replace the input {given}. Name another place.")


def _swap(folder: Path, stale: list[Path], new: Path, old: Path) -> None:
    """Move `stale` into `old` and the content of `new` into `folder`; undo it all if that is cut short."""
    old.mkdir()
    moves = [(path, old / path.name) for path in stale] + [(path, folder / path.name) for path in new.iterdir()]
    begun = []
    try:
        for origin, goal in moves:
            if os.path.lexists(goal):
                raise _refusal(f"{goal} is in the way and is not audioloc's own. Move it, or change --out.")
            begun.append((origin, goal))
            origin.rename(goal)
    except BaseException:
        for origin, goal in reversed(begun):
            if not os.path.lexists(origin):
                goal.rename(origin)
        raise


@contextmanager
def temporary_folder(home: Path | None = None) -> Iterator[Path]:
    """Yield a hidden folder in `home`, by default in TMPDIR. If the process is killed, the next one removes it."""
    home = home or Path(tempfile.gettempdir())
    _sweep(home)
    folder = _new_name(home)
    folder.mkdir(0o700 if sys.platform != "win32" else 0o777)  # on Windows, files would take a private mode along
    try:
        with claimed(folder):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _new_name(home: Path) -> Path:
    """Where Windows denies writing, `tempfile` takes the refusal for a clash of names, and tries two billion more."""
    return home / (_PREFIX + secrets.token_hex(6))


@contextmanager
def _workshop(home: Path) -> Iterator[Path]:
    """Yield a hidden folder in `home`, hence on the same disk, and remove it however the block ends."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
        yield stack.enter_context(temporary_folder(home))


def _sweep(home: Path) -> None:
    """Remove the workshops of runs that were killed, unless one holds earlier results."""
    for workshop in home.glob(_PREFIX + "*"):
        with suppress(OSError):
            # A new workshop is unclaimed for an instant, so age counts too.
            if time.time() - workshop.stat().st_mtime > 60 and not (workshop / "old").exists():
                with claimed(workshop) as abandoned:
                    pass
                if abandoned:
                    shutil.rmtree(workshop)


@contextmanager
def claimed(workshop: Path) -> Iterator[bool]:
    """Hold a lock that ends with the process, and yield whether it was to be had."""
    windows = sys.platform == "win32"  # it locks no folder, only bytes of a file
    handle = os.open(workshop / "lock", os.O_RDWR | os.O_CREAT) if windows else os.open(workshop, os.O_RDONLY)
    try:
        held = False
        with suppress(OSError):
            _lock(handle)
            held = True
        yield held
    finally:
        os.close(handle)


def _lock(handle: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
