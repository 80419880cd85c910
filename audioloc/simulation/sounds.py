"""Dry sound: what each source plays and when, and noise."""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import soxr

from audioloc.audio.files import AudioFile, NotAudio
from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.steering import diffuse_field
from audioloc.support.aliases import Bools, Floats
from audioloc.support.text import printable, unreadable

SOUND_FILE = re.compile(
    r"[^.].*\.(wave?|flac|og[ga]|opus|mp3|aif[fc]?|caf|w64|rf64|au|sph|mp4|m4[av]|mov|mk[av]|webm|avi|wv)", re.I | re.S
)
FADE_S = 0.01  # where a turn cuts into the audio
FRAME_S = 0.01
QUIET_DB = 35.0  # this far below a talker's loud frames is a pause
SHORTEST_PAUSE_S = 0.3
PINK_FROM_HZ = 150.0
VOCODER_S = 0.032  # a window that resolves a voice's harmonics, and smears its syllables little


@dataclass(frozen=True)
class Part:
    """What a source plays. Each turn, (start, stop) in seconds, takes the audio up where the last one left it."""

    audio: Path | None
    """None is pink noise."""
    length_s: float
    offset_s: float
    loop: bool
    turns: list[tuple[float, float]]
    pitch: float = 0.0
    """Semitones."""
    tempo: float = 1.0
    """Seconds of the audio that are played in a second."""

    @property
    def end_s(self) -> float:
        """When the source falls silent for good."""
        left = np.inf if self.loop else (self.length_s - self.offset_s) / self.tempo
        for start, stop in self.turns:
            if left <= stop - start:
                return min(start + left, stop)
            left -= stop - start
        return self.turns[-1][1]


def duration_s(path: Path) -> float:
    """Return the length of a sound file."""
    file = _opened(path)
    return file.length / file.sample_rate


def _opened(path: Path) -> AudioFile:
    try:
        status = path.stat()
    except OSError as error:
        raise unreadable(path, error) from None
    return _measured(path, (path.absolute(), status.st_size, status.st_mtime_ns))


@lru_cache(maxsize=256)
def _measured(path: Path, stamp: object) -> AudioFile:
    """A sweep asks for a file once per scene, and only decoding tells some files' length. stamp: changes with it."""
    try:
        file = AudioFile(path)
    except NotAudio:  # its advice, --raw, is no option of a room
        raise _unreadable(path) from None
    if not file.measured_length():
        raise _unreadable(path)
    return file


def dry_signal(part: Part, seconds: float, sample_rate: int, rng: np.random.Generator) -> Floats:
    """Return (samples,): the part laid out in time, with power 1 while it sounds."""
    signal = np.zeros(round(seconds * sample_rate), np.float32)
    if part.audio is None:
        sound = pink_noise(None, len(signal), sample_rate, rng)[0]
    else:
        sound = _played(part, part.audio, part.offset_s, seconds, sample_rate)
        if part.loop and len(sound) < len(signal):
            sound = np.append(sound, np.resize(_played(part, part.audio, 0, seconds, sample_rate), len(signal)))
    for start, stop in part.turns:
        turn = signal[round(start * sample_rate) : round(min(stop, seconds) * sample_rate)]
        piece, sound = sound[: len(turn)], sound[len(turn) :]
        from_edge = np.minimum(np.arange(len(piece)), np.arange(len(piece))[::-1])
        turn[: len(piece)] = piece * np.sin(np.pi / 2 * np.minimum(from_edge / (FADE_S * sample_rate), 1)) ** 2
    active = activity(signal, sample_rate)
    if not active.any():
        raise InputError(f"{printable(str(part.audio))} is silent where it is played. Change offset, or the file.")
    return signal / np.float32(np.sqrt(frame_power(signal, sample_rate)[active].mean()))


def frame_power(signal: Floats, sample_rate: int) -> Floats:
    """Return the mean square in each FRAME_S."""
    edges = (np.arange(int(len(signal) / sample_rate / FRAME_S) + 1) * FRAME_S * sample_rate).round().astype(int)
    return np.add.reduceat(signal[: edges[-1]].astype(float) ** 2, edges[:-1]) / np.diff(edges)


def activity(signal: Floats, sample_rate: int) -> Bools:
    """Return whether a dry signal sounds in each FRAME_S. The gaps between words count as sound."""
    power = frame_power(signal, sample_rate)
    if not power.any():
        return power > 0
    active = power > np.percentile(power[power > 1e-6 * power.max()], 95) * 10 ** (-QUIET_DB / 10)
    heard = np.flatnonzero(active)
    gaps = np.diff(heard)
    for gap in np.flatnonzero((gaps > 1) & (gaps * FRAME_S <= SHORTEST_PAUSE_S)):
        active[heard[gap] : heard[gap + 1]] = True
    return active


def pink_noise(array: Array | None, samples: int, sample_rate: int, rng: np.random.Generator) -> Floats:
    """Return (mics, samples) of noise that comes equally from all sides. With no array it is one channel."""
    hop = 2048
    frequencies = np.fft.rfftfreq(2 * hop, 1 / sample_rate)
    powers, shapes = np.linalg.eigh(diffuse_field(array, frequencies) if array else np.ones((hop + 1, 1, 1)))
    # The symmetric root of the coherence, unlike the eigenvectors, changes smoothly from bin to bin.
    mixing = shapes * np.sqrt(powers.clip(0))[:, None] @ shapes.mT.conj()
    mixing /= np.sqrt(np.maximum(frequencies, PINK_FROM_HZ))[:, None, None]
    window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))
    noise = np.zeros((mixing.shape[1], samples + 3 * hop), np.float32)
    for start in range(0, samples + hop, hop):
        spectrum = mixing @ rng.standard_normal((hop + 1, mixing.shape[1], 2))
        noise[:, start : start + 2 * hop] += window * np.fft.irfft(spectrum[..., 0].T + 1j * spectrum[..., 1].T)
    return noise[:, hop : hop + samples]


def _played(part: Part, audio: Path, offset_s: float, seconds: float, sample_rate: int) -> Floats:
    """Return (samples,): up to `seconds` of the audio at the part's pitch and tempo."""
    sound = _read(audio, offset_s, seconds * part.tempo, sample_rate)
    if not part.pitch and part.tempo == 1:
        return sound
    import librosa  # takes seconds to load

    # Resampling scales pitch, formants and pace alike; one pass of the phase vocoder then sets the pace alone.
    ratio, window = 2 ** (part.pitch / 12), 4 * round(VOCODER_S * sample_rate / 4)
    padded = np.pad(sound, (0, window))
    stretched = librosa.effects.time_stretch(padded, rate=part.tempo / ratio, n_fft=window)
    shifted = librosa.resample(stretched, orig_sr=sample_rate * ratio, target_sr=sample_rate)
    return shifted[: int(np.ceil(len(sound) / part.tempo))]


def _read(path: Path, offset_s: float, seconds: float, sample_rate: int) -> Floats:
    """Return (samples,): up to `seconds` of the mean of the file's channels."""
    file = _opened(path)
    first, count = round(offset_s * file.sample_rate), round(seconds * file.sample_rate)
    parts, done = [np.zeros(0, np.float32)], 0
    for block in file.blocks():
        parts.append(block[max(first - done, 0) : first + count - done].mean(axis=1))
        if (done := done + len(block)) >= first + count:
            break
    sound = np.concatenate(parts)
    if not np.isfinite(sound).all():
        raise _unreadable(path)
    if file.sample_rate == sample_rate:
        return sound
    length = int(np.ceil(len(sound) * (sample_rate / file.sample_rate)))  # soxr rounds it, and a loop would shift
    return np.append(soxr.resample(sound, file.sample_rate, sample_rate), np.float32(0))[:length]


def _unreadable(path: Path) -> InputError:
    return InputError(f"{printable(str(path))} is damaged or holds no sound. Convert it to WAV, FLAC, Ogg or MP3.")
