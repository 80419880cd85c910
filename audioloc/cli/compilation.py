"""Tells the user why the first run is slow, and shares its work between two cores."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from numba.core import event

from audioloc.support.threads import thread_count

NOTICE = "Compiling for this processor. That takes some seconds, and only the first time.\n"


class _Announcer(event.Listener):
    def __init__(self, quiet: bool, separating: bool) -> None:
        self._quiet, self._separating, self._done = quiet, separating, False
        self.assistant: subprocess.Popen[bytes] | None = None

    def on_start(self, _: event.Event) -> None:
        if self._done:
            return
        self._done = True
        if not self._quiet:
            print(NOTICE, end="", file=sys.stderr, flush=True)
        if self._separating and thread_count() > 1:
            # numba compiles one kernel at a time. Another process can fill its cache with the separator's meanwhile.
            nowhere = subprocess.DEVNULL
            with suppress(OSError):
                command = sys.executable, "-P", "-m", "audioloc.pipeline.warm_up"
                self.assistant = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)

    def on_end(self, _: event.Event) -> None:
        """Nothing more is to be said."""


@contextmanager
def announced_compilation(quiet: bool, *, separating: bool = False) -> Iterator[None]:
    """Print the notice once if numba compiles meanwhile. separating: the separator for files will be needed."""
    announcer = _Announcer(quiet, separating)
    try:
        with event.install_listener("numba:compile", announcer):
            yield
    finally:
        if announcer.assistant:
            announcer.assistant.kill()
            announcer.assistant.wait()
