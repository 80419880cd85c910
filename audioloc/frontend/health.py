"""Each channel's role, and its health over time: the changes, and their words."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from audioloc.audio.blocks import name_channels
from audioloc.frontend.repair import Repair
from audioloc.geometry.array import Array, channels_of

Role = Literal["microphone", "playback", "unused"]
Event = Literal["inverted", "level", "swapped", "slipped", "drifting", "bad", "recovered", "unexplained", "miswired"]

MOST_WARNINGS = 6


def roles_of(array: Array, channel_count: int, playback: Collection[int] = ()) -> list[Role]:
    """Return the role of each of a device's channels. playback: those that hold what the device itself plays."""
    mics = channels_of(array)
    return ["microphone" if n in mics else "playback" if n in playback else "unused" for n in range(channel_count)]


@dataclass(frozen=True)
class Change:
    """From `sample` until the next change, the microphones need `repair`."""

    sample: int
    event: Event
    channels: list[int]
    repair: Repair
    amount: float = 0.0
    """Of a slip in samples, of a drift in parts per million, and of a change of level in decibels."""
    noticed: int | None = None
    """In a stream, the sample from which the repair was in force."""


def health_warnings(changes: list[Change], sample_rate: int, start_s: float = 0.0) -> list[str]:
    """Return a warning for each of the first changes. start_s: the time of sample 0."""
    midway = [change for change in changes if change.event != "miswired"]  # the monitor has words for those
    warnings = [_warning(change, sample_rate, start_s) for change in midway[:MOST_WARNINGS]]
    if len(midway) > MOST_WARNINGS:
        warnings.append(
            f"The channels keep changing from {start_s + midway[MOST_WARNINGS].sample / sample_rate:.1f} s on. "
            "They are treated as before, with no more warnings. Look for a loose cable or an overloaded recorder."
        )
    return warnings


def _warning(change: Change, sample_rate: int, start_s: float) -> str:
    opening = f"From {start_s + change.sample / sample_rate:.1f} s on,"
    if change.event == "unexplained":
        return (
            f"{opening} the channels no longer fit each other, and no single fault explains it. Directions and "
            "voices may be wrong. Check the wiring, or process the two parts apart with --start and --end."
        )
    one, amount = len(change.channels) == 1, change.amount
    names, are = name_channels(change.channels), "is" if one else "are"
    if change.event == "recovered":
        return f"{opening} {names} {are} sound again, and used."
    since = "" if change.noticed is None else f" from {start_s + change.noticed / sample_rate:.1f} s on"
    if change.event == "bad":
        return (
            f"{opening} {names} {are} dead, or full of noise, and replaced{since} by a prediction from the other "
            "microphones. Directions and voices are less exact meanwhile. Check the cable."
        )
    if change.repair.is_none:
        return f"{opening} {names} {are} as at first again."
    samples = f"{abs(amount):g} sample{'s' * int(abs(amount) != 1)} ({1000 * abs(amount) / sample_rate:.2g} ms)"
    fault, cure = {
        "inverted": ("inverted", "Check the wiring."),
        "level": (f"{abs(amount):.0f} dB {'louder' if amount > 0 else 'quieter'}", "Keep the gains fixed."),
        "swapped": ("swapped", "Check the wiring and the driver."),
        "slipped": (f"{'late' if amount > 0 else 'early'} by {samples}", "The recorder may be losing samples."),
        "drifting": (f"drifting by about {amount:+.0f} ppm", "Run all channels from one clock."),
    }[change.event]
    return f"{opening} {names} {are} {fault}. That was mended{since}. {cure}"
