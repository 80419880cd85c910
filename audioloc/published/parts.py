"""The parts of a method that can be taken out, to measure what each earns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parts:
    """A method has them all, except in benchmarks/methods.py and in the tests."""

    memory: bool = True
    """The recursion carries its state from one interval, or block of frames, to the next."""
    restarts: bool = True
    """A course that has lost its talker starts again."""
    autoregression: bool = True
    """Kalman/AR models each talker as autoregressive."""


WHOLE = Parts()
