"""Runs a separator on sound as it arrives, a frame at a time."""

from collections import deque

import numpy as np

from audioloc.audio.stft import Stft
from audioloc.detection.intervals import INTERVAL_S
from audioloc.frontend.pose import Pose
from audioloc.separation.base import (
    UNKNOWN,
    Scene,
    Separator,
    Speech,
    StreamSeparator,
    joined_speech,
    path_at,
    seen_from,
)
from audioloc.separation.synthesis import Synthesis
from audioloc.support.aliases import Complexes, Floats

SILENT_SOURCES = 5  # that stay in the scene, so that their next first syllable is caught
LEAD_S, HANGOVER_S = 0.25, 0.35  # a source counts as active this long before and after it is heard


class CausalVoices:
    """Separates each frame `delay_s` after it is complete, steered by all that the tracker knows by then."""

    def __init__(self, sample_rate: int, delay_s: float = 0.0) -> None:
        self._sample_rate, self._delay_s = sample_rate, delay_s
        self._stft: Stft | None = None
        self._pieces: list[Speech] = []
        self._received = self._taken = self._held = 0
        self.awaits_first_talker = True
        """Meanwhile, all that stands above the noise goes to number 1."""

    def use(self, separator: StreamSeparator, mics: list[int], fixed: dict[int, Floats] | None = None) -> None:
        """Go on with this separator, whose array is made of `mics`. fixed: sources that never leave the scene."""
        if self._stft is None:
            self._stft = Stft(self._sample_rate, separator.window_s, separator.hop_s)
            self._synthesis = Synthesis(self._stft)
        self._speak(held=0)  # the last separator finishes the frames that it has taken
        self._separator = separator
        self._mics = [mics[n] for n in separator.mics]
        self._delay_frames = round(self._delay_s * self._sample_rate) // self._stft.hop
        self._scene_frames = self._separator.start(self._stft.frequencies, self._delay_frames)
        self._fixed = set(fixed or ())
        self._places = dict(fixed or {})
        """Where each source of the scene was last heard, the latest last."""
        self.see([], len(self._fixed))

    def see(self, lately: list[dict[int, Floats]], known: int, pose: Pose | None = None) -> None:
        """Take the direction of each source that was heard in each of the latest intervals, the oldest first.

        known: the highest number that has been shown. Those above it are provisional.
        pose: the array's, if the directions lie along the world's axes.
        """
        assert self._stft is not None
        # Times are the centres of frames and of intervals, in seconds from now.
        frame_ends = np.arange(1 - self._scene_frames, 1) * self._stft.hop - self._received % self._stft.hop
        time_s = (frame_ends - self._stft.size / 2) / self._sample_rate
        tracks = _tracks_of(lately)
        silent = [(source, at) for source, at in self._places.items() if source not in tracks and source <= known]
        kept = [(source, at) for source, at in silent if source in self._fixed] + silent[-SILENT_SOURCES:]
        self._places = dict(kept) | {source: rows[-1, 1:] for source, rows in tracks.items()}
        if known:
            self.awaits_first_talker = False

        sources = tuple(sorted(self._places))
        directions = np.empty((len(sources), self._scene_frames, 3))
        activity = np.zeros((len(sources), self._scene_frames))
        for k, source in enumerate(sources):
            if source in tracks:
                heard_s = tracks[source][:, 0]
                directions[k] = path_at(time_s, heard_s, tracks[source][:, 1:])
                activity[k] = heard_s.searchsorted(time_s + LEAD_S) > heard_s.searchsorted(time_s - HANGOVER_S)
            else:
                directions[k] = self._places[source]
        scene = Scene(sources, directions, activity)
        self._separator.follow(seen_from(pose, scene, time_s + self._received / self._sample_rate))

    def push(self, samples: Floats) -> None:
        """Take (samples, all microphones)."""
        self._received += len(samples)
        self._separate(samples)

    def flush(self) -> None:
        """Finish the last frames on silence."""
        if self._stft and self._received:
            self._separate(np.zeros((self._stft.size, self._stft.channels), np.float32))
            self._speak(held=0)

    def take(self) -> Speech:
        """Return all the sound that is ready, as one piece."""
        speech = joined_speech([Speech(self._taken, 0, {}), *self._pieces])
        self._pieces, self._taken = [], self._taken + speech.length
        return speech

    def _separate(self, samples: Floats) -> None:
        assert self._stft is not None
        for frame in self._stft.push(samples):
            self._separator.listen(frame[:, self._mics])
            self._held += 1
            self._speak(self._delay_frames)

    def _speak(self, held: int) -> None:
        """Turn frames into sound until only that many are held back."""
        assert self._stft is not None
        while self._held > held:
            self._held -= 1
            voices = self._separator.speak()
            unknown = voices.pop(UNKNOWN, None)
            if unknown is not None and self.awaits_first_talker:
                voices[1] = unknown  # whoever it is will get the first number
            spectra = np.array([*voices.values()], np.complex64).reshape(-1, len(self._stft.frequencies))
            self._pieces.append(self._synthesis.push(tuple(voices), spectra.T[None], self._received))


def _tracks_of(lately: list[dict[int, Floats]]) -> dict[int, Floats]:
    """Return each source's rows of time, x, y and z. The source that was heard last comes last."""
    rows: dict[int, list[tuple[float, ...]]] = {}
    for interval, heard in enumerate(lately, -len(lately)):
        for source, direction in heard.items():
            rows.setdefault(source, []).append(((interval + 0.5) * INTERVAL_S, *direction.tolist()))
    by_last_time = sorted(rows, key=lambda source: rows[source][-1][0])
    return {source: np.array(rows[source]) for source in by_last_time}


class FrameByFrame:
    """A StreamSeparator made of a Separator. A delay helps it only through the better tracks."""

    def __init__(self, separator: Separator) -> None:
        self._separator = separator
        self.window_s, self.hop_s, self.mics = separator.window_s, separator.hop_s, separator.mics
        self._waiting: deque[Complexes] = deque()

    def start(self, frequencies: Floats, behind: int) -> int:
        self._frequencies = frequencies
        return behind + 1

    def follow(self, scene: Scene) -> None:
        self._scene, self._frames_since_scene = scene, 0

    def listen(self, frame: Complexes) -> None:
        self._waiting.append(frame[None])
        self._frames_since_scene += 1

    def speak(self) -> dict[int, Complexes]:
        # The oldest waiting frame, counted from the scene's end. Frames that came later share the scene's last.
        then = [min(self._frames_since_scene - len(self._waiting), -1)]
        scene = Scene(self._scene.sources, self._scene.directions[:, then], self._scene.activity[:, then])
        spectra = self._waiting.popleft()
        dry = self._separator.dereverberate(spectra, self._frequencies)
        voices = self._separator.process(spectra, dry, self._frequencies, scene)
        return dict(zip(scene.sources, voices[0].T, strict=True))
