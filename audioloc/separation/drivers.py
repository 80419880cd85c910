"""Runs a separator on sound: a frame at a time as it arrives, or a file in long runs."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import numpy as np

from audioloc.audio.recording import Recording
from audioloc.audio.stft import OverlapAdd, Stft
from audioloc.geometry.array import Array
from audioloc.geometry.directions import normalise
from audioloc.separation.base import Scene, Separator, Speech
from audioloc.support.aliases import Bools, Complexes, Floats
from audioloc.support.threads import one_ahead
from audioloc.tracking.base import Sighting, Track

RUN_S = 20.0
RUN_VALUES = 10_000_000  # complex values in a run at most, to bound memory at high rates
MARGIN_S = 0.3  # a talker counts as active this long before and after their rows
ABSENT_S = 2.0  # and is left out of the scene after this long


class _Synthesis:
    """Turns the voices' frames into sound that is aligned with the input."""

    def __init__(self, stft: Stft) -> None:
        self._stft = stft
        self._adders: dict[int, OverlapAdd] = {}
        self._position = -stft.lag

    def push(self, sources: tuple[int, ...], spectra: Complexes, end: int) -> Speech:
        """Take (frames, bins, sources). Sound before sample 0 and from sample `end` on is dropped."""
        sound = {}
        for source in set(self._adders) | set(sources):
            adder = self._adders.setdefault(source, OverlapAdd(self._stft))
            if source in sources:
                sound[source] = adder.push(spectra[..., sources.index(source)])
            else:  # let the last frames ring out
                sound[source] = adder.push(np.zeros(spectra.shape[:2], np.complex64))
                if not sound[source].any():
                    del self._adders[source]
        first, self._position = self._position, self._position + len(spectra) * self._stft.hop
        start = max(first, 0)
        length = max(min(self._position, end) - start, 0)
        return Speech(start, length, {source: voice[start - first :][:length] for source, voice in sound.items()})


class FileSeparator:
    """Separates a recording in long runs. Between `with` and its end, dereverberation works one run ahead.

    So it fills the cores that tracking, and each run's slowest band, leave idle.
    """

    def __init__(self, new_separator: Callable[[Array, bool], Separator], recording: Recording) -> None:
        self._new_separator, self._recording = new_separator, recording
        self._separator = new_separator(recording.array, False)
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
        if not _scene(tracks, waiting[0].time_s).sources:
            # It learnt from noise alone, which would cost the next run about 1 dB.
            self._separator = self._new_separator(self._recording.array, False)
        later = self._threads.enter_context(
            one_ahead(self._dried(run) if _scene(tracks, run.time_s).sources else run for run in self._runs)
        )
        synthesis = _Synthesis(self._stft)
        while run := waiting.pop() if waiting else next(later, None):
            scene, voices = _scene(tracks, run.time_s), run.spectra[..., :0]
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
    dry: Complexes
    """The same after dereverberation, where anyone speaks."""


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
        yield _Run(((first + 1 + np.arange(len(spectra))) * stft.hop - stft.size / 2) / rate, spectra, spectra)


def _scene(tracks: list[Track], time_s: Floats) -> Scene:
    sources, directions, activity = [], [], []
    for track in tracks:

        def sounds(margin_s: float, rows: Floats = track.time_s) -> Bools:
            return np.searchsorted(rows, time_s + margin_s) > np.searchsorted(rows, time_s - margin_s)

        if sounds(ABSENT_S).any():
            sources.append(track.id)
            directions.append(np.stack([np.interp(time_s, track.time_s, part) for part in track.directions.T], axis=1))
            activity.append(sounds(MARGIN_S))
    shape = len(sources), len(time_s)
    return Scene(
        tuple(sources), normalise(np.reshape(directions, (*shape, 3))), np.reshape(activity, shape).astype(float)
    )


class CausalVoices:
    """Separates each frame as soon as it is complete, steered by the latest sightings."""

    REMEMBERED = 5  # silent talkers who stay in the scene, so that their next first syllable is caught

    def __init__(self, sample_rate: int) -> None:
        self._sample_rate = sample_rate
        self._stft: Stft | None = None
        self._pieces: list[Speech] = []
        self._heard = self._taken = 0

    def use(self, separator: Separator, mics: list[int]) -> None:
        """Go on with this separator, whose array is made of `mics`, and with no talkers."""
        self._separator, self._mics = separator, [mics[n] for n in separator.mics]
        if self._stft is None:
            self._stft = Stft(self._sample_rate, separator.window_s, separator.hop_s)
            self._synthesis = _Synthesis(self._stft)
        self._places: dict[int, Floats] = {}
        self.see([])

    def see(self, sightings: list[Sighting]) -> None:
        """Take the talkers who sound now."""
        active = {seen.source: seen.direction for seen in sightings}
        silent = [(source, place) for source, place in self._places.items() if source not in active]
        self._places = dict(silent[-self.REMEMBERED :]) | active
        sources = tuple(sorted(self._places))
        directions = np.reshape([self._places[source] for source in sources], (-1, 1, 3))
        self._scene = Scene(sources, directions, np.reshape([float(source in active) for source in sources], (-1, 1)))

    def push(self, samples: Floats) -> None:
        """Take (samples, all microphones)."""
        self._heard += len(samples)
        self._separate(samples)

    def flush(self) -> None:
        """Finish the last frames on silence."""
        if self._stft and self._heard:
            self._separate(np.zeros((self._stft.size, self._stft.channels), np.float32))

    def take(self) -> Speech:
        """Return all the sound that is ready, as one piece."""
        start, pieces, self._pieces = self._taken, self._pieces, []
        self._taken += sum(piece.length for piece in pieces)
        sources = sorted({source for piece in pieces for source in piece.voices})
        voices: dict[int, Floats] = {source: np.zeros(self._taken - start, np.float32) for source in sources}
        for piece in pieces:
            for source, voice in piece.voices.items():
                voices[source][piece.start - start :][: piece.length] = voice
        return Speech(start, self._taken - start, voices)

    def _separate(self, samples: Floats) -> None:
        assert self._stft is not None
        for frame in self._stft.push(samples):
            spectra, frequencies = frame[None, :, self._mics], self._stft.frequencies
            dry = self._separator.dereverberate(spectra, frequencies)
            voices = self._separator.process(spectra, dry, frequencies, self._scene)
            self._pieces.append(self._synthesis.push(self._scene.sources, voices, self._heard))
