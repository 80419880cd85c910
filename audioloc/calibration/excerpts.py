"""The stretches of a recording that are listened to, so that the work does not grow with its length."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from audioloc.audio.blocks import LARGEST_SAMPLE
from audioloc.calibration.timing import LISTEN_S, Timing, find_timing, follow_drift
from audioloc.geometry.array import Array, channels_of
from audioloc.support.aliases import Floats

PIECE_S = 2
PIECES, LEAST_PIECES = 15, 3
SEARCHED = 2**25  # samples of all channels: four minutes of eight at 16 kHz, which take about a second to decode
KEPT = 2**24
LIVELY_DB = 4.0  # spread of the level within a piece; steady noise has less, and speech more


@dataclass(frozen=True)
class Excerpts:
    """A recording that can be read from its start any number of times."""

    blocks: Callable[[int], Iterator[Floats]]
    """Takes a size, and yields (samples, channels)."""
    sample_rate: int
    length: int
    channel_count: int

    def liveliest(self, timing: Timing | None = None, channels: list[int] | None = None) -> Floats:
        """Return half a minute, (samples, channels). timing: undo that of `channels`."""
        pieces = [(start, piece if channels is None else piece[:, channels]) for start, piece in self._chosen]
        return np.vstack([timing.undo(piece, self.sample_rate, start) if timing else piece for start, piece in pieces])

    @cached_property
    def _chosen(self) -> list[tuple[int, Floats]]:
        """The liveliest piece of each part of the first minutes, with its start. If few are lively, it reads on."""
        size = PIECE_S * self.sample_rate
        count = int(np.clip(KEPT // (size * self.channel_count), 2, PIECES))
        searched = min(max(SEARCHED // (size * self.channel_count), count), -(-self.length // size))
        best: dict[int, tuple[float, int, Floats]] = {}
        for number, piece in enumerate(self._pieces()):
            if number >= searched and sum(kept[0] > LIVELY_DB for kept in best.values()) > count // 3:
                break
            quietest = min(best, key=lambda part: best[part][0], default=0)
            part = number * count // searched if number < searched else quietest
            spread = _spread_db(piece)
            if part not in best or spread >= best[part][0]:
                best[part] = spread, number * size, piece
        chosen = sorted((kept[1:] for kept in best.values()), key=lambda kept: kept[0])
        # A channel that is dead in some pieces would seem far from all others, so those give way if enough remain.
        live = [_live_channels(piece) for _, piece in chosen]
        whole = [kept for kept, number in zip(chosen, live, strict=True) if number in (0, max(live))]
        return whole if len(whole) >= LEAST_PIECES else chosen

    def timing(self, array: Array, *, confirm: bool = True) -> Timing:
        """Find how the microphones' channels are out of step. A confirmed drift is followed to the end."""
        start, samples = self._stretch(array, 0)
        timing = find_timing(array, samples, self.sample_rate, start, confirm=confirm)
        last = (self.length if confirm else self._chosen[-1][0]) - len(samples)
        while timing.drift_ppm.any() and start + len(samples) // 2 < last:
            # Each leap is short enough for the error so far to stay within the search.
            start, samples = self._stretch(array, min(5 * (start + len(samples)), last))
            timing = follow_drift(array, timing, samples, self.sample_rate, start)
        return timing

    def _stretch(self, array: Array, earliest: int) -> tuple[int, Floats]:
        """Return the next seconds that begin lively, (samples, mics), and the number of their first sample."""
        size, count = PIECE_S * self.sample_rate, int(LISTEN_S / PIECE_S)
        first, kept = earliest // size, []
        for piece in islice(self._pieces(), first, None):
            kept.append(piece[:, channels_of(array)] * np.array(array.polarity, np.float32))
            if len(kept) > count:
                first, kept = first + 1, kept[1:]
            if len(kept) == count and (_spread_db(kept[0]) > LIVELY_DB or (first - earliest // size) * size > SEARCHED):
                break
        return first * size, np.vstack(kept)

    def _pieces(self) -> Iterator[Floats]:
        for block in self.blocks(PIECE_S * self.sample_rate):
            yield np.where(abs(block) <= LARGEST_SAMPLE, block, 0)


def _live_channels(piece: Floats) -> int:
    """How many channels of (samples, channels) change at all."""
    return int((piece[::16] != piece[0]).any(axis=0).sum())


def _spread_db(piece: Floats) -> float:
    """How much the level varies, over 32 frames of (samples, channels)."""
    slopes = np.diff(piece, axis=0)[: (len(piece) - 1) // 32 * 32].reshape(32, -1)
    power = np.einsum("fn,fn->f", slopes, slopes)
    return float(np.std(10 * np.log10(power + 1e-3 * power.max()))) if power.any() else 0.0
