"""Ending a capture in good order when the user or the system asks."""

import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_CONSOLE_CLOSED = 2  # Windows' events above it are logging off and shutting down
_ECHO_S = 1.0  # a wrapper script may pass on a signal that the process got as well


@contextmanager
def stop_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Within the block, Ctrl-C, SIGTERM and a closed terminal call `stop`.

    A later Ctrl-C interrupts outright. A second SIGTERM does not: supervisors repeat it, and the results would be lost.
    """
    first: float | None = None

    def handle(number: int, frame: object) -> None:
        nonlocal first
        if first is None:
            first = time.monotonic()
            stop()
        elif number not in (signal.SIGTERM, getattr(signal, "SIGHUP", None)) and time.monotonic() - first > _ECHO_S:
            raise KeyboardInterrupt

    numbers = [signal.SIGINT, signal.SIGTERM, *filter(None, [getattr(signal, "SIGBREAK", None)])]  # Ctrl-Break
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup means go on
        numbers.append(signal.SIGHUP)
    with ExitStack() as stack:
        for number in numbers:
            stack.callback(signal.signal, number, signal.signal(number, handle))
        if sys.platform == "win32":
            stack.enter_context(_outlasting_the_console(stop, ctypes.windll.kernel32, ctypes.WINFUNCTYPE))
        yield


@contextmanager
def _outlasting_the_console(stop: Callable[[], None], kernel32: Any, prototype: Any) -> Iterator[None]:
    """Windows ends a process as soon as its handler for a closed console returns, or after 5 s. So this one waits."""
    done = threading.Event()

    def handle(event: int) -> bool:
        if event >= _CONSOLE_CLOSED:
            stop()
            done.wait()
        return event >= _CONSOLE_CLOSED

    handler = prototype(ctypes.c_int, ctypes.c_uint)(handle)
    kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        done.set()
        kernel32.SetConsoleCtrlHandler(handler, False)
