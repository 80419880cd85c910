"""Runs a separator on sound as it arrives, a frame at a time."""

import numpy as np

from audioloc.audio.stft import Stft
from audioloc.separation.base import Scene, Separator, Speech
from audioloc.separation.synthesis import Synthesis
from audioloc.support.aliases import Floats
from audioloc.tracking.base import Sighting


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
            self._synthesis = Synthesis(self._stft)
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
