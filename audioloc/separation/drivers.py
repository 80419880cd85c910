"""Runs a separator on a file, in long runs."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Self

import numpy as np

from audioloc.audio.recording import Recording
from audioloc.audio.stft import Stft
from audioloc.geometry.array import Array
from audioloc.separation.base import Scene, Separator, Speech, path_at
from audioloc.separation.synthesis import Synthesis
from audioloc.support.aliases import Bools, Complexes, Floats
from audioloc.support.threads import one_ahead
from audioloc.tracking.base import Track

RUN_S = 20.0
RUN_VALUES = 10_000_000  # complex values in a run at most, to bound memory at high rates
MARGIN_S = 0.3  # a talker counts as active this long before and after their rows
ABSENT_S = 2.0  # and is left out of the scene after this long


class FileSeparator:
    """Separates a recording in long runs. Between `with` and its end, dereverberation works one run ahead.

    So it fills the cores that tracking, and each run's slowest band, leave idle.
    """

    def __init__(self, new_separator: Callable[[Array], Separator], recording: Recording) -> None:
        self._new_separator, self._recording = new_separator, recording
        self._separator = new_separator(recording.array)
        self._stft = Stft(recording.sample_rate, self._separator.window_s, self._separator.hop_s)
        self._runs = _runs(self._stft, recording, self._separator.mics)
        self._threads = ExitStack()

    def __enter__(self) -> Self:
        self._first = self._threads.enter_context(one_ahead(map(self._dried, islice(self._runs, 1))))
        return self

    def __exit__(self, *error: object) -> None:
        self._threads.close()

    def separate(self, tracks: list[Track]) -> Iterator[Speech]:
        """Yield the tracks' voices, run by run."""
        waiting = list(self._first)
        if not scene_of(tracks, waiting[0].time_s).sources:
            # It learnt from noise alone, which would cost the next run about 1 dB.
            self._separator = self._new_separator(self._recording.array)
        later = self._threads.enter_context(
            one_ahead(self._dried(run) if scene_of(tracks, run.time_s).sources else run for run in self._runs)
        )
        synthesis = Synthesis(self._stft)
        while run := waiting.pop() if waiting else next(later, None):
            scene, voices = scene_of(tracks, run.time_s), run.spectra[..., :0]
            if scene.sources:
                voices = self._separator.process(run.spectra, run.dry, self._stft.frequencies, scene)
            yield synthesis.push(scene.sources, voices, self._recording.length)
            del run, voices  # before the next run arrives

    def _dried(self, run: "_Run") -> "_Run":
        return replace(run, dry=self._separator.dereverberate(run.spectra, self._stft.frequencies))


@dataclass(frozen=True)
class _Run:
    """Many seconds of a recording's STFT."""

    time_s: Floats
    """(frames,)."""
    spectra: Complexes
    """(frames, bins, mics)."""
    dry: Any = None
    """What dereverberation made of it, where anyone speaks."""


def _runs(stft: Stft, recording: Recording, mics: list[int]) -> Iterator[_Run]:
    rate, length = recording.sample_rate, recording.length
    longest = min(RUN_S * rate / stft.hop, RUN_VALUES / (len(stft.frequencies) * len(recording.array)))
    frames = -(-length // stft.hop)
    # The runs are equally long: a short last one would learn little.
    size = int(np.ceil(frames / np.ceil(frames / longest))) * stft.hop
    heard = 0
    for samples in recording.blocks(size):
        if len(mics) < samples.shape[1]:
            samples = samples[:, mics]
        first, heard = heard // stft.hop, heard + len(samples)
        spectra = stft.push(samples if heard < length else np.pad(samples, ((0, stft.size), (0, 0))))
        yield _Run(((first + 1 + np.arange(len(spectra))) * stft.hop - stft.size / 2) / rate, spectra)


def scene_of(tracks: list[Track], time_s: Floats) -> Scene:
    sources, directions, activity = [], [], []
    for track in tracks:

        def sounds(margin_s: float, rows: Floats = track.time_s) -> Bools:
            return np.searchsorted(rows, time_s + margin_s) > np.searchsorted(rows, time_s - margin_s)

        if sounds(ABSENT_S).any():
            sources.append(track.id)
            directions.append(path_at(time_s, track.time_s, track.directions))
            activity.append(sounds(MARGIN_S))
    shape = len(sources), len(time_s)
    return Scene(tuple(sources), np.reshape(directions, (*shape, 3)), np.reshape(activity, shape).astype(float))
