"""The `audioloc` command: the table of commands, and how each ends."""

import atexit
import errno
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from io import TextIOWrapper
from typing import Annotated

import typer

from audioloc.errors import InputError
from audioloc.version import __version__

# Each command, in the order of the help, and the module whose function of that name runs it.
COMMANDS = {
    "demo": "demo",
    "track": "process",
    "separate": "process",
    "live": "live",
    "record": "record",
    "check": "check",
    "edit": "edit",
    "review": "review",
    "enrol": "edit",
    "transcribe": "transcribe",
    "simulate": "simulate",
    "score": "score",
    "export": "export",
    "experiment": "experiment",
    "batch": "batch",
    "reproduce": "reproduce",
    "arrays": "arrays",
    "devices": "record",
}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def overview(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Who spoke from where, and one clean WAV per talker, from a microphone array."""
    if version:
        print(f"audioloc {__version__}")
        raise typer.Exit


for _name, _module in COMMANDS.items():
    app.command(_name)(getattr(import_module(f"audioloc.cli.{_module}"), _name))


@contextmanager
def _interruptible() -> Iterator[None]:
    """End quietly after Ctrl-C, also where a library that it struck while loading raises something else for it."""
    interrupted = False

    def interrupt(number: int, frame: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if is_ours := is_usual and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except Exception:
        if not interrupted:
            raise
        sys.exit(128 + signal.SIGINT)
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def _checked_output() -> Iterator[None]:
    """Name a full disk under stdout, which may show only when the last lines are flushed."""
    try:
        try:
            yield
        finally:
            if sys.stdout and not sys.stdout.closed:
                sys.stdout.flush()
    except OSError as error:
        if error.filename or error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EPIPE):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries again as it exits
        if error.errno == errno.EPIPE:  # the reader has had enough
            sys.exit(1)
        raise InputError(f"Cannot write the output: {error.strerror}. Free some space, or send it elsewhere.") from None


def main() -> None:
    """Run a command. Status 2 means that the input is at fault, and 1 anything else."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):  # a narrow code page has no degree sign, nor every file's name
            stream.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # spares the search for cycles in memory that is about to be freed whole
    try:
        with _interruptible(), _checked_output():
            app(prog_name="audioloc")
    except InputError as error:
        print(f"audioloc: {error}", file=sys.stderr)
        sys.exit(2)
