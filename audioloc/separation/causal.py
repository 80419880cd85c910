"""Runs a separator on sound as it arrives, a frame at a time."""

from collections import deque

import numpy as np

from audioloc.audio.stft import Stft
from audioloc.detection.intervals import INTERVAL_S
from audioloc.separation.base import UNKNOWN, Scene, Separator, Speech, StreamSeparator, path_at
from audioloc.separation.synthesis import Synthesis
from audioloc.support.aliases import Complexes, Floats

REMEMBERED = 5  # silent sources that stay in the scene, so that their next first syllable is caught
BEFORE_S, AFTER_S = 0.25, 0.35  # a source counts as active this long before and after it is heard


class CausalVoices:
    """Separates each frame `delay_s` after it is complete, steered by all that the tracker knows by then."""

    def __init__(self, sample_rate: int, delay_s: float = 0.0) -> None:
        self._sample_rate, self._delay_s = sample_rate, delay_s
        self._stft: Stft | None = None
        self._pieces: list[Speech] = []
        self._heard = self._taken = self._held = 0
        self._is_first = True

    def use(self, separator: StreamSeparator, mics: list[int]) -> None:
        """Go on with this separator, whose array is made of `mics`, and with no talkers."""
        if self._stft is None:
            self._stft = Stft(self._sample_rate, separator.window_s, separator.hop_s)
            self._synthesis = Synthesis(self._stft)
        self._speak(0)
        self._separator = separator
        self._mics = [mics[n] for n in separator.mics]
        self._behind = round(self._delay_s * self._sample_rate) // self._stft.hop
        self._span = self._separator.start(self._stft.frequencies, self._behind)
        self._places: dict[int, Floats] = {}
        self.see([], 0)

    def see(self, lately: list[dict[int, Floats]], known: int) -> None:
        """Take who was heard where in each of the latest intervals. Numbers above `known` are only expected."""
        assert self._stft is not None
        hop, size = self._stft.hop, self._stft.size
        # The frames' and the intervals' centres, in seconds from now.
        time_s = (np.arange(1 - self._span, 1) * hop - self._heard % hop - size / 2) / self._sample_rate
        rows: dict[int, list[tuple[float, ...]]] = {}
        for k, heard in enumerate(lately, -len(lately)):
            for source, direction in heard.items():
                rows.setdefault(source, []).append(((k + 0.5) * INTERVAL_S, *direction.tolist()))
        tables = {source: np.array(own) for source, own in sorted(rows.items(), key=lambda item: item[1][-1][0])}
        silent = [(source, place) for source, place in self._places.items() if source not in tables and source <= known]
        self._places = dict(silent[-REMEMBERED:]) | {source: table[-1, 1:] for source, table in tables.items()}
        self._is_first &= not known
        sources = tuple(sorted(self._places))
        directions, activity = np.empty((len(sources), self._span, 3)), np.zeros((len(sources), self._span))
        for k, source in enumerate(sources):
            directions[k] = self._places[source]
            if source in tables:
                heard_s = tables[source][:, 0]
                directions[k] = path_at(time_s, heard_s, tables[source][:, 1:])
                activity[k] = heard_s.searchsorted(time_s + BEFORE_S) > heard_s.searchsorted(time_s - AFTER_S)
        self._separator.follow(Scene(sources, directions, activity))

    def push(self, samples: Floats) -> None:
        """Take (samples, all microphones)."""
        self._heard += len(samples)
        self._separate(samples)

    def flush(self) -> None:
        """Finish the last frames on silence."""
        if self._stft and self._heard:
            self._separate(np.zeros((self._stft.size, self._stft.channels), np.float32))
            self._speak(0)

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
            self._separator.listen(frame[:, self._mics])
            self._held += 1
            self._speak(self._behind)

    def _speak(self, held: int) -> None:
        """Turn frames into sound until only that many are held back."""
        assert self._stft is not None
        while self._held > held:
            self._held -= 1
            voices = self._separator.speak()
            if (unknown := voices.pop(UNKNOWN, None)) is not None and self._is_first:
                voices[1] = unknown
            spectra = np.array([*voices.values()], np.complex64).reshape(-1, len(self._stft.frequencies))
            self._pieces.append(self._synthesis.push(tuple(voices), spectra.T[None], self._heard))


class FrameByFrame:
    """A StreamSeparator made of a Separator, which gains from a delay only by the better tracks."""

    def __init__(self, separator: Separator) -> None:
        self._separator = separator
        self.window_s, self.hop_s, self.mics = separator.window_s, separator.hop_s, separator.mics
        self._waiting: deque[Complexes] = deque()

    def start(self, frequencies: Floats, behind: int) -> int:
        self._frequencies = frequencies
        return behind + 1

    def follow(self, scene: Scene) -> None:
        self._scene, self._since = scene, 0

    def listen(self, frame: Complexes) -> None:
        self._waiting.append(frame[None])
        self._since += 1

    def speak(self) -> dict[int, Complexes]:
        then = [min(self._since - len(self._waiting), -1)]
        scene = Scene(self._scene.sources, self._scene.directions[:, then], self._scene.activity[:, then])
        spectra = self._waiting.popleft()
        dry = self._separator.dereverberate(spectra, self._frequencies)
        voices = self._separator.process(spectra, dry, self._frequencies, scene)
        return dict(zip(scene.sources, voices[0].T, strict=True))
