"""A trained voice model in an ONNX file of 3D-Speaker or WeSpeaker. Only this module needs the extra `voices`."""

import hashlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile
import soxr

from audioloc.errors import InputError
from audioloc.identity.voices.base import RATE
from audioloc.identity.voices.filterbank import BANDS, log_mel
from audioloc.identity.voices.hub import cache_folder
from audioloc.support import shipped
from audioloc.support.aliases import Floats
from audioloc.support.staging import write_file
from audioloc.support.text import printable, read_bytes

MAX_BYTES = 2_000_000_000
PROBE_S, PROBE_SPEEDS = 2.0, (0.85, 1.0, 1.15)
LEAST_SPREAD = 1e-3  # a model whose vectors differ less between speakers does not listen
CURE = "Name the ONNX file of a 3D-Speaker or WeSpeaker speaker model, or use --voice-model builtin."


class OnnxModel:
    """A VoiceModel. It takes (1, frames, 80) filter banks less their mean over time, under any tensor name."""

    def __init__(self, path: Path, name: str) -> None:
        try:
            import onnxruntime
        except ImportError:
            raise InputError(
                f'The voice model {printable(name)} needs ONNX Runtime. In the checkout: pip install ".[voices]"'
            ) from None
        data = read_bytes(path, MAX_BYTES)
        self.name, self.fingerprint = name, hashlib.sha256(data).hexdigest()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4  # one thread adds up alike on every machine
        try:
            self._session = onnxruntime.InferenceSession(data, options, ["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime has a class for each status, and no common one
            cure = "Download it again, or use --voice-model builtin."
            raise InputError(f"{printable(path)} is damaged, or is no ONNX file ({_reason(error)}). {cure}") from None
        inputs = self._session.get_inputs()
        if len(inputs) != 1 or len(inputs[0].shape) != 3 or inputs[0].shape[2] != BANDS:
            takes = " and ".join(str(one.shape) for one in inputs)
            raise InputError(f"{printable(path)} takes {printable(takes)}, not (batch, frames, {BANDS}). {CURE}")
        self._input = inputs[0].name
        self.spread = self._known_spread() or self._measured_spread(path)

    def embed(self, sound: Floats) -> Floats:
        # A little noise fills empty bands, whose logarithms would else swing widely.
        noise = np.random.default_rng(0).standard_normal(len(sound))
        features = log_mel(3000 * sound / (sound.std() + 1e-30) + noise)
        vector = self._session.run(None, {self._input: (features - features.mean(axis=0))[None]})[-1].ravel()
        return vector / (np.linalg.norm(vector) + 1e-30)

    @property
    def _spread_file(self) -> Path:
        return cache_folder() / f"{self.fingerprint}.spread"

    def _known_spread(self) -> float | None:
        with suppress(OSError, ValueError):
            return spread if LEAST_SPREAD <= (spread := float(self._spread_file.read_text())) <= 2 else None
        return None

    def _measured_spread(self, path: Path) -> float:
        """Try the model on the shipped synthetic voices, each at three speeds. That also shows that it works."""
        speakers, sounds = [], []
        for speaker, file in enumerate(shipped.voices().values()):
            voice, rate = soundfile.read(file, dtype="float32")
            for part, speed in zip(np.array_split(voice, len(PROBE_SPEEDS)), PROBE_SPEEDS, strict=True):
                speakers.append(speaker)
                sounds.append(soxr.resample(part, rate * speed, RATE)[: round(PROBE_S * RATE) + 160 * speaker])
        try:
            vectors = np.array([self.embed(sound) for sound in sounds])
        except Exception as error:
            trouble = f"does not give one vector for speech of any length ({_reason(error)})"
            raise InputError(f"{printable(path)} {trouble}. {CURE}") from None
        spread = float(1 - (vectors @ vectors.T)[np.not_equal.outer(speakers, speakers)].mean())
        if not (spread >= LEAST_SPREAD and vectors.any()):
            raise InputError(f"{printable(path)} does not tell voices apart. {CURE}")
        with suppress(InputError, OSError):  # without a cache it is measured again
            write_file(self._spread_file, repr(spread))
        return spread


def _reason(error: Exception) -> str:
    return printable(str(error).strip().partition("\n")[0].rpartition(" : ")[2][:120]).rstrip(". ")
