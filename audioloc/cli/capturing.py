"""What `record` and `live` share: their options, and what they show while sound is captured."""

import os
import select
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Annotated

import typer

from audioloc.cli.common import warn
from audioloc.errors import InputError

if TYPE_CHECKING:
    from audioloc.live.capture import Capture
    from audioloc.live.listener import Listener
    from audioloc.live.sources import Source
    from audioloc.live.status import Status, Watch

POLL_S, PATIENCE_S = 0.1, 1.0  # with a reader of stdout that takes nothing

DeviceName = Annotated[
    str | None,
    typer.Option("--device", metavar="NAME", help="Words of an input's name, or its number in `audioloc devices`."),
]
Seconds = Annotated[float | None, typer.Option("--seconds", metavar="S", help="Stop after this long.")]
Rate = Annotated[int | None, typer.Option("--rate", metavar="HZ", help="Default: the preset's, or else 16000.")]


def check_seconds(seconds: float | None) -> None:
    if seconds is not None and not 0 < seconds < 1e9:
        raise InputError(f"--seconds is {seconds:g}. Give a length above 0, or leave it out and stop with Ctrl-C.")


@contextmanager
def opened(source: "Source", doing: str, quiet: bool) -> Iterator[None]:
    source.open()
    try:
        if not quiet:
            form = f"{source.channels} channels at {source.sample_rate} Hz"
            print(f"{doing} {source.name}: {form}. Ctrl-C stops.", file=sys.stderr)
        yield
    finally:
        source.close()


@contextmanager
def shown(capture: "Capture", listener: "Listener | None", hidden: bool, warnings: list[str]) -> Iterator["Watch"]:
    """Watch the run, and show it: on a terminal as the dashboard, and in a log as a line when the sound fails."""
    from audioloc.live.status import Watch

    on_terminal = sys.stdout.isatty()
    watch = Watch(capture, warnings, None if hidden or on_terminal else _log_state)
    with watch, _dashboard(capture, listener, watch) if on_terminal and not hidden else nullcontext():
        yield watch


def _log_state(status: "Status") -> None:
    if status.state in ("stalled", "muted"):
        with suppress(OSError):
            print(f"{status.state}: {status.text}", file=sys.stderr)


@contextmanager
def _dashboard(capture: "Capture", listener: "Listener | None", watch: "Watch") -> Iterator[None]:
    """Keep the dashboard fresh from a thread of its own, so that a slow terminal holds up nothing."""
    from rich.live import Live

    from audioloc.live.dashboard import dashboard

    display = Live(
        get_renderable=lambda: dashboard(capture, listener, watch.status),
        refresh_per_second=8,
        transient=True,
        redirect_stderr=sys.stderr.isatty(),
    )
    display.start()
    try:
        yield
    finally:
        with suppress(OSError):  # the terminal was closed, and the results are still to be written
            display.stop()


class Lines:
    """Prints on stdout at once. When the reader goes away, the capture stops as if asked to."""

    def __init__(self, capture: "Capture") -> None:
        self._capture = capture
        self.closed = False

    def show(self, line: str) -> None:
        try:
            if line:
                self._wait_for_reader()
                print(line, flush=True)
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains at exit
            if not isinstance(error, BrokenPipeError) and sys.platform != "win32":
                self._capture.failure = f"Cannot go on writing to stdout: {error.strerror}."
            self.closed = True
            self._capture.stop()

    def _wait_for_reader(self) -> None:
        """A write to a full pipe would outlast any signal. So wait here, and give up soon after a stop was asked."""
        try:
            descriptor = sys.stdout.fileno()
        except OSError:  # it is no file
            return
        polls = 0
        while sys.platform != "win32" and not select.select([], [descriptor], [], POLL_S)[1]:
            polls += self._capture.is_stopping
            if polls * POLL_S > PATIENCE_S:
                raise BrokenPipeError


class Warner:
    """Prints each warning when it first arises, and those with counts once more at the end."""

    def __init__(self, capture: "Capture", listener: "Listener | None" = None) -> None:
        self._capture, self._listener = capture, listener
        self._kinds: set[str] = set()
        self.said: list[str] = []

    def say(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self.said:
                self.said.append(warning)
                with suppress(OSError):  # a closed terminal must not cost the results
                    warn(warning)

    def during(self) -> None:
        troubles = self._capture.warnings()
        self.say([text for kind, text in troubles.items() if kind not in self._kinds])
        self._kinds.update(troubles)
        if self._listener:
            self.say(self._listener.stream.warnings)

    def at_end(self) -> list[str]:
        """Print and return the capture's warnings in their last form."""
        warnings = list(self._capture.warnings().values())
        self.say(warnings)
        return warnings


def exit_on(failure: str | None, capture: "Capture") -> None:
    from audioloc.support.text import printable

    if failure:
        kept = f" {printable(capture.path)} holds the {capture.seconds:.1f} s up to then." if capture.path else ""
        print(f"audioloc: {failure}{kept}", file=sys.stderr)
        raise typer.Exit(1)
