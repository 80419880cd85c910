"""The commands. Each one parses, calls and prints, and imports what is slow only when it runs."""

import sys
from types import TracebackType

_show_traceback = sys.excepthook


def _quiet_on_interrupt(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
    if not issubclass(kind, KeyboardInterrupt):
        _show_traceback(kind, error, traceback)


# Set here, before any command is imported, since Ctrl-C may come during those imports.
sys.excepthook = _quiet_on_interrupt
