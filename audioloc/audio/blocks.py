"""Blocks of samples: checking those that a device or a caller gives, and cutting them anew."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from audioloc.errors import InputError
from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.keys import MAX_MICROPHONES
from audioloc.geometry.presets import PRESETS
from audioloc.support.aliases import Floats
from audioloc.support.text import brief

MIN_RATE, MAX_RATE = 8_000, 384_000
LARGEST_SAMPLE = 2.0**32  # floats may be on the scale of any integer format; beyond it they are garbage
TRANSPOSED = "The audio has shape {}, but must be (samples, channels). Transpose it: audio.T."


def name_channels(channels: Iterable[int]) -> str:
    """Return "channel 2" or "channels 1, 2 and 5"."""
    *others, last = map(str, channels)
    return f"channels {', '.join(others)} and {last}" if others else f"channel {last}"


def checked_rate(sample_rate: Any) -> int:
    """Return the sample rate as an int, or refuse it."""
    if sample_rate is None:
        raise InputError("Samples need their rate. Pass it in hertz, such as sample_rate=16000.")
    is_number = isinstance(sample_rate, int | float | np.integer | np.floating)
    if not is_number or not MIN_RATE <= sample_rate <= MAX_RATE or sample_rate % 1:
        raise InputError(
            f"The sample rate is {brief(sample_rate)}; it must be a whole number of hertz from {MIN_RATE} to "
            f"{MAX_RATE}. Correct it, or resample the recording."
        )
    return int(sample_rate)


def is_higher_order(count: int, array: Array) -> bool:
    """Whether these may be Ambisonic channels of which the array is the first order. FuMa also mixes orders."""
    convention = array.hearing.get("ambisonics")
    return (
        bool(convention) and count > 4 and (count**0.5 % 1 == 0 or (convention == "fuma" and count in (5, 6, 7, 8, 11)))
    )


def check_channel_count(count: int, array: Array, subject: str = "The audio") -> None:
    """Refuse a number of channels that the array cannot be matched to."""
    needed = max(channels_of(array)) + 1
    if count == 1:
        raise InputError(
            f"{subject} is mono, and a direction takes at least two microphones. "
            f"Record all {needed} raw channels, or give one mono file per channel."
        )
    if count < needed:
        cure = "Record all of the device's raw channels, or choose the array that made this recording."
        if count == len(array):
            cure = "If it holds the microphones alone, use an array file without the `channels` line"
            cure += f": `audioloc arrays {array.name}` prints one." if array.name in PRESETS else "."
        raise InputError(f"{subject} has {count} channels, but the array needs {needed}. {cure}")
    if array.takes_all and count <= MAX_MICROPHONES:
        return
    if count > needed and array.channels is None and "ambisonics" in array.hearing:
        if not is_higher_order(count, array):
            raise InputError(
                f"{subject} has {count} channels, but Ambisonics has 4, 9, 16 or another square. Say which are the "
                "first four with a line such as channels = [0, 1, 2, 3] in a TOML array file, or choose another array."
            )
    elif count > needed and array.channels is None:
        raise InputError(
            f"{subject} has {count} channels, but the array has {needed} microphones. Say which channels carry them "
            f"with a line such as channels = {list(range(needed))} in a TOML array file, or choose another array."
        )


def checked_samples(samples: Any, array: Array | None) -> np.ndarray:
    """Return (samples, channels) of real numbers that suit the array. With none, it is a whole recording."""
    try:
        block = np.asarray(samples)
    except (ValueError, TypeError):
        block = np.asarray(None)
    if block.dtype.kind not in "iuf" or block.ndim not in (1, 2):
        raise InputError(
            f"The audio must be real numbers of shape (samples, channels), not {block.dtype} of shape {block.shape}."
        )
    if block.ndim == 1:
        block = block[:, None]
    rows, columns = block.shape
    if array is None:
        if columns > rows > 1:
            raise InputError(TRANSPOSED.format(block.shape))
        return block
    # A short block with a channel map is valid either way round; but no device has hundreds of spare channels.
    fits = columns == len(array) or is_higher_order(columns, array) or (array.channels is not None and columns <= 128)
    fits |= array.takes_all and columns <= MAX_MICROPHONES
    fits |= array.channels is not None and columns == max(array.channels) + 1
    if columns > rows > 1 and not fits and rows > max(channels_of(array)):
        raise InputError(TRANSPOSED.format(block.shape))
    check_channel_count(columns, array)
    return block


def as_float(samples: np.ndarray) -> Floats:
    """Return float32, with integers scaled so that full scale is 1."""
    if samples.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            return samples.astype(np.float32, copy=False)
    # No converter has 64 bits: such integers come from Python lists, most often of 16-bit samples.
    full_scale = 2.0 ** (8 * samples.itemsize - 1) if samples.itemsize < 8 else 2.0**15
    scaled = (samples / full_scale).astype(np.float32)
    return scaled - 1 if samples.dtype.kind == "u" else scaled


def in_blocks(pieces: Iterable[Floats], size: int) -> Iterator[Floats]:
    """Cut pieces of any length into blocks of `size` samples, and a shorter last one."""
    rest: list[Floats] = []
    for piece in pieces:
        samples = np.vstack([*rest, piece]) if rest else piece
        whole = len(samples) // size * size
        yield from (samples[start : start + size] for start in range(0, whole, size))
        rest = [samples[whole:]] if whole < len(samples) else []
    yield from rest


def cropped(pieces: Iterable[Floats], start: int, stop: int) -> Iterator[Floats]:
    """Yield what lies between samples `start` and `stop` of these consecutive pieces."""
    passed = 0
    for piece in pieces:
        if len(part := piece[max(start - passed, 0) : max(stop - passed, 0)]):
            yield part
        passed += len(piece)
