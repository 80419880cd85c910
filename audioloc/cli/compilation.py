"""Tells the user why the first run is slow."""

import sys
from contextlib import AbstractContextManager

from numba.core import event

NOTICE = "Compiling for this processor. That takes some seconds, and only the first time.\n"


class _Announcer(event.Listener):
    def __init__(self, quiet: bool) -> None:
        self._done = quiet

    def on_start(self, _: event.Event) -> None:
        if not self._done:
            self._done = True
            print(NOTICE, end="", file=sys.stderr, flush=True)

    def on_end(self, _: event.Event) -> None:
        """Nothing more is to be said."""


def announced_compilation(quiet: bool) -> AbstractContextManager[None]:
    """Print the notice once if numba compiles meanwhile. Loading from its cache does not count."""
    return event.install_listener("numba:compile", _Announcer(quiet))
