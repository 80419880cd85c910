"""Runs a separator on a file, in long runs: on all of them, or on a chosen range."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Self

import numpy as np

from audioloc.audio.stft import Stft
from audioloc.frontend.recording import Recording
from audioloc.geometry.array import Array
from audioloc.geometry.selection import voice_mic
from audioloc.separation.base import Scene, Separator, Speech, path_at, seen_from
from audioloc.separation.offline.bleed import with_raw_channels, without_bleed
from audioloc.separation.synthesis import Synthesis
from audioloc.support.aliases import Bools, Complexes, Floats
from audioloc.support.threads import one_ahead
from audioloc.tracking.base import Track

RUN_S = 20.0
RUN_VALUES = 10_000_000  # complex values in a run at most, to bound memory at high rates
HANGOVER_S = 0.3  # a talker counts as active this long before and after their rows
ABSENT_S = 2.0  # and is left out of the scene after this long


@dataclass(frozen=True)
class _Run:
    """Many seconds of a recording's STFT."""

    time_s: Floats
    """(frames,): their centres."""
    spectra: Complexes
    """(frames, bins, mics)."""
    dry: Any = None
    """What dereverberation made of it, where anyone speaks."""


class FileSeparator:
    """Separates a recording in long runs. Between `with` and its end, dereverberation works one run ahead.

    So it fills the cores that tracking, and each run's slowest band, leave idle.

    runs: a slice of consecutive runs, by their positions in `spans`; by default all. Only their sound is read.
    The separator starts afresh at the first of them, so that ranges need nothing of each other. It has then not learnt
    from the runs before, and its voices are close to those of a whole pass but not the same.
    """

    def __init__(
        self, new_separator: Callable[[Array], Separator], recording: Recording, runs: slice = slice(None)
    ) -> None:
        self._new_separator, self._recording = new_separator, recording
        self._separator = new_separator(recording.array)
        self._stft = Stft(recording.sample_rate, self._separator.window_s, self._separator.hop_s)
        self._run_length = _run_length(self._stft, recording)
        # Overlap-add completes a sample only when the frames after it have come, so each run's voices trail its sound.
        later_starts = range(self._run_length, recording.length, self._run_length)
        edges = [0, *(max(start - self._stft.lag, 0) for start in later_starts), recording.length]
        self.spans = [range(edges[n], edges[n + 1]) for n in range(len(edges) - 1)]
        """For each run of the whole recording, the samples that its `Speech` covers."""
        self._chosen = range(len(self.spans))[runs]
        if not self._chosen or self._chosen.step != 1:
            raise ValueError(f"{runs} does not choose one or more consecutive runs of {len(self.spans)}.")
        self._runs = self._read_runs()
        self._threads = ExitStack()

    def __enter__(self) -> Self:
        self._first = self._threads.enter_context(one_ahead(map(self._dereverberated, islice(self._runs, 1))))
        return self

    def __exit__(self, *error: object) -> None:
        self._threads.close()

    def separate(self, tracks: list[Track]) -> Iterator[Speech]:
        """Yield the tracks' voices, run by run."""
        recording = self._recording
        self._voice_mics = {track.id: voice_mic(recording.array, track.directions) for track in tracks}
        raw = without_bleed(recording, tracks) if recording.array.close else {}
        waiting = [(run, self._scene(run, tracks)) for run in self._first]
        if not waiting[0][1].sources:
            # Dereverberation has learnt from noise alone, which would cost the next run about 1 dB.
            self._separator = self._new_separator(self._recording.array)
        later = self._threads.enter_context(one_ahead(self._prepared(run, tracks) for run in self._runs))
        synthesis = Synthesis(self._stft, start=self.spans[self._chosen.start].start)
        while prepared := waiting.pop() if waiting else next(later, None):
            run, scene = prepared
            voices = run.spectra[..., :0]
            if scene.sources:
                voices = self._separator.process(run.spectra, run.dry, self._stft.frequencies, scene)
            yield with_raw_channels(synthesis.push(scene.sources, voices, recording.length), recording, raw)
            del prepared, run, voices  # free their memory before the next run arrives

    def _scene(self, run: _Run, tracks: list[Track]) -> Scene:
        scene = seen_from(self._recording.pose, scene_of(tracks, run.time_s), run.time_s)
        return replace(scene, voice_mics=tuple(self._voice_mics[source] for source in scene.sources))

    def _prepared(self, run: _Run, tracks: list[Track]) -> tuple[_Run, Scene]:
        scene = self._scene(run, tracks)
        return self._dereverberated(run) if scene.sources else run, scene

    def _dereverberated(self, run: _Run) -> _Run:
        return replace(run, dry=self._separator.dereverberate(run.spectra, self._stft.frequencies))

    def _read_runs(self) -> Iterator[_Run]:
        """Yield the chosen runs. The first begins with the earliest frame that holds any sample of its span."""
        stft, recording = self._stft, self._recording
        position, stop = self._chosen.start * self._run_length, self._chosen.stop * self._run_length
        first_voiced = self.spans[self._chosen.start].start
        lead_in = []
        if position:
            # That frame reaches back by another lag. The frames before it lack sound, and are dropped.
            start = max(first_voiced - stft.lag, 0)
            spectra = self._transform(next(recording.blocks(position - start, start, position)))
            lead_in.append(spectra[(first_voiced - start) // stft.hop :])
        frame = first_voiced // stft.hop
        for samples in recording.blocks(self._run_length, position, stop):
            position += len(samples)
            if position >= recording.length:
                samples = np.pad(samples, ((0, stft.size), (0, 0)))  # silence completes the last frames
            spectra = self._transform(samples)
            if lead_in:
                spectra = np.concatenate([lead_in.pop(), spectra])
            ends = (frame + 1 + np.arange(len(spectra))) * stft.hop
            frame += len(spectra)
            yield _Run((ends - stft.size / 2) / recording.sample_rate, spectra)

    def _transform(self, samples: Floats) -> Complexes:
        mics = self._separator.mics
        return self._stft.push(samples[:, mics] if len(mics) < samples.shape[1] else samples)


def _run_length(stft: Stft, recording: Recording) -> int:
    """Return the samples in a run, in whole hops. Runs are equally long: a short last one would learn little."""
    values_per_frame = len(stft.frequencies) * len(recording.array)
    most_frames = min(RUN_S * recording.sample_rate / stft.hop, RUN_VALUES / values_per_frame)
    frames = math.ceil(recording.length / stft.hop)
    runs = math.ceil(frames / most_frames)
    return math.ceil(frames / runs) * stft.hop


def scene_of(tracks: list[Track], time_s: Floats) -> Scene:
    """Return the scene at these times, (frames,), with the tracks that sound during or near them."""
    tracks = [track for track in tracks if _near_rows(track, time_s, ABSENT_S).any()]
    directions = [path_at(time_s, track.time_s, track.directions) for track in tracks]
    activity = [_near_rows(track, time_s, HANGOVER_S) for track in tracks]
    shape = len(tracks), len(time_s)
    sources = tuple(track.id for track in tracks)
    not_speech = frozenset(track.id for track in tracks if track.kind != "speech")
    return Scene(sources, np.reshape(directions, (*shape, 3)), np.reshape(activity, shape).astype(float), not_speech)


def _near_rows(track: Track, time_s: Floats, reach_s: float) -> Bools:
    """Whether the track has a row within `reach_s` of each time."""
    return np.searchsorted(track.time_s, time_s + reach_s) > np.searchsorted(track.time_s, time_s - reach_s)
