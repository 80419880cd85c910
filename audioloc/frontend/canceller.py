"""Takes a device's own playback out of its microphones' channels, linearly, so that the talkers' phases survive."""

import math

import numpy as np

from audioloc.audio.blocks import LARGEST_SAMPLE, as_float, name_channels
from audioloc.frontend.echo_delay import LONGEST_DELAY_S, DelayFinder
from audioloc.frontend.echo_filter import TAIL_S, TINY, EchoFilter
from audioloc.frontend.repair import History
from audioloc.frontend.residual import Residual, ResidualMeter
from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.presets import PRESETS
from audioloc.geometry.steering import SPEED_OF_SOUND
from audioloc.support.aliases import Floats

BLOCKS_PER_S = 50
STEPS_PER_S = 10  # for each of which the residual is described
PRECURSOR_S = 0.003  # of the filters before the correlation's peak, for the converters' ringing
REPLAY_S = 0.3  # a new filter first learns from this much of the past
SETTLING_BLOCKS, DOUBTING_BLOCKS = 25, 3  # a filter is checked after so many, and then once in so many
LEARNING_BLOCKS = 150  # in which it converges
POOR = 0.25  # the share of the microphones' power above which the output suggests a wrong filter
# An echo may be there, but not yet found, for so many blocks after the reference first reaches an audible RMS; and
# again after it grows so many times as loud.
SEARCH_BLOCKS, AUDIBLE, LOUDER = 35, 1e-3, 30.0
LOCATING_BLOCKS = 50  # between two looks at where the loudspeakers are


class Canceller:
    """Takes blocks of all a device's channels. Nothing depends on how they are cut.

    Until the microphones are found to hear the playback, the sound passes unchanged and at once. From then on up to
    20 ms of it are held back.
    """

    def __init__(self, array: Array, sample_rate: int) -> None:
        self._array, self._rate, self._size = array, sample_rate, sample_rate // BLOCKS_PER_S
        self._mics, self._references = channels_of(array), list(array.playback)
        self._polarity = np.array(array.polarity, np.float32)
        self._radius = float(np.linalg.norm(array.centred, axis=1).max()) / SPEED_OF_SOUND * sample_rate  # in samples
        self._meter = ResidualMeter(array, self._size, sample_rate)
        self._loudspeakers: Floats = np.zeros((0, 3))
        self._filter: EchoFilter | None = None
        self._shift = self._age = 0
        """The samples by which the filter's input is delayed, and the blocks that it has taken."""
        self.first_played = math.inf
        """The end of the first block in which a reference was not silent."""
        self.warnings: list[str] = []
        self.rewind()

    @property
    def has_found_echo(self) -> bool:
        return self._filter is not None

    def rewind(self) -> None:
        """Go back to the first sample, but keep what was learnt."""
        self.residuals: dict[int, Residual] = {}
        """By step, for those in which the playback is heard. The reader may remove them."""
        self._heard, self._played = History(len(self._mics)), History(len(self._references))
        self._means = History(2)
        """Over the microphones, before and after cancelling."""
        self._finder = DelayFinder(2, len(self._references), self._size, self._rate)
        self._held: list[Floats] = []
        self._silent_from = self._searching_until = 0
        self._audible = AUDIBLE
        if self._filter:
            self._filter.rewind()

    def push(self, block: np.ndarray) -> Floats:
        """Take (samples, channels), and return those that are ready, as floats."""
        samples = as_float(block)
        if samples.shape[1] <= max(self._references):
            self._note_missing(samples.shape[1])
            return samples
        ready = [samples[:0]]
        while len(samples):
            room = self._size - self._heard.stop % self._size
            piece, samples = samples[:room], samples[room:]
            self._heard.append(_finite(piece[:, self._mics]) * self._polarity)
            self._played.append(_finite(piece[:, self._references]))
            (self._held if self._filter else ready).append(piece.copy())
            if len(piece) == room:
                ready += self._finish_block()
        return np.concatenate(ready)

    def flush(self) -> list[Floats]:
        """End the sound, and return what was held back, if anything."""
        if not self._held:
            return []
        missing = -self._heard.stop % self._size
        return [self.push(np.zeros((missing, self._held[0].shape[1]), np.float32))[:-missing]]

    def _note_missing(self, channels: int) -> None:
        """A preset's playback is often left out of a recording, and then nothing is amiss."""
        if not self.warnings and self._array.name not in PRESETS:
            self.warnings.append(
                f"The array has its playback on {name_channels(self._references)}, but the sound has only {channels} "
                "channels, so nothing is cancelled. Record them all, or correct the array's `playback`."
            )

    def _finish_block(self) -> list[Floats]:
        stop, held, self._held = self._heard.stop, self._held, []
        heard, played = self._heard.read(stop - self._size, stop).T, self._latest(self._played, self._size)
        if (played != played[:, :1]).any():
            self.first_played = min(self.first_played, stop)
            self._silent_from = stop + round((LONGEST_DELAY_S + TAIL_S) * self._rate)
        is_playing = stop <= self._silent_from
        echo = self._echo(heard, stop) if self._filter and is_playing else np.zeros_like(heard)
        means = np.stack([heard.mean(axis=0), (heard - echo).mean(axis=0)], axis=1)
        self._means.append(means)
        if not self._filter:
            self._note_search(float(played.std(axis=1).max()), stop)
        if is_playing and not self.warnings:
            self._finder.play(self._latest(self._played, self._finder.played_samples))
            if not self._filter or self._is_in_doubt(means):
                self._seek_echo()
        for history in self._heard, self._played, self._means:
            history.forget_before(stop - self._rate)
        if not held:
            return []
        block = np.concatenate(held)
        block[:, self._mics] -= echo.T * self._polarity
        return [block]

    def _is_in_doubt(self, means: Floats) -> bool:
        if self._age <= SETTLING_BLOCKS or self._age % DOUBTING_BLOCKS:
            return False
        before, after = means.var(axis=0)
        return bool(after > POOR * before)

    def _note_search(self, level: float, stop: int) -> None:
        if level > self._audible:
            self._audible, self._searching_until = LOUDER * level, stop + SEARCH_BLOCKS * self._size
        if stop < self._searching_until:
            self._residual(stop).is_unknown = True

    def _seek_echo(self) -> None:
        """Start a new filter if the output still holds the playback: at first, and after its way has changed."""
        lag, lag_in_output = self._finder.correlate(self._latest(self._means, self._finder.heard_samples))
        if lag_in_output is None:
            return
        if lag is not None and lag <= self._radius + 1 and not self._filter:
            self.warnings.append(
                f"The playback on {name_channels(self._references)} is not cancelled: it comes no earlier than the "
                "microphones hear it, so it may be a microphone itself. Check the array's `playback`."
            )
            return
        if lag is not None:
            self._shift = max(lag - round(PRECURSOR_S * self._rate + self._radius), 0)
        self._start_filter()

    def _start_filter(self) -> None:
        stop, size = self._heard.stop, self._size
        heard = self._latest(self._heard, 2 * size)
        played = self._played.read(stop - 2 * size - self._shift, stop - self._shift)
        path_power = float(heard.var(axis=1).mean() / (played.var(axis=0).sum() + TINY))
        self._filter = EchoFilter(len(self._mics), len(self._references), size, self._rate, min(path_power, 1e6))
        for end in range(stop - round(REPLAY_S * BLOCKS_PER_S) * size, stop + 1, size):
            self._filter.step(self._heard.read(end - size, end).T, self._delayed(end))
        self._finder.forget()
        self._age, self._loudspeakers = 0, self._located(self._filter)

    def _echo(self, heard: Floats, stop: int) -> Floats:
        """Return the echo in a block, (mics, size), and note what is left of it."""
        assert self._filter is not None
        echo, missed = self._filter.step(heard, self._delayed(stop))
        self._age += 1
        if self._age % LOCATING_BLOCKS == 0:
            self._loudspeakers = self._located(self._filter)
        self._meter.add(self._residual(stop), heard - echo, echo, missed)
        return echo

    def _residual(self, stop: int) -> Residual:
        """Return that of the step in which the block that ends at this sample begins."""
        step = (stop - self._size) * STEPS_PER_S // self._rate
        return self.residuals.setdefault(step, Residual(self._loudspeakers, self._age > LEARNING_BLOCKS))

    def _located(self, echo_filter: EchoFilter) -> Floats:
        direct = echo_filter.first_taps()[..., : round(2 * (PRECURSOR_S * self._rate + self._radius))]
        return self._meter.directions(direct)

    def _delayed(self, stop: int) -> Floats:
        """Return the filter's input for the block that ends at this sample, (references, size)."""
        return self._played.read(stop - self._shift - self._size, stop - self._shift).T

    @staticmethod
    def _latest(history: History, count: int) -> Floats:
        return history.read(history.stop - count, history.stop).T


def _finite(samples: Floats) -> Floats:
    return np.where(abs(samples) <= LARGEST_SAMPLE, samples, np.float32(0))
