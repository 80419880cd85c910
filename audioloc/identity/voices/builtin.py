"""The built-in voice model: a small time-delay network with attentive mean pooling. recipes/voice fits it.

Its pooling is a weighted sum. So each row of the evidence can hold its own part of that sum, and the voice of any set
of rows is had by adding up.
"""

import hashlib
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from audioloc.identity.spectra import BIN_HZ, BINS, Spectra, analyse, mel_means, times
from audioloc.identity.voices.base import BUILTIN, RATE
from audioloc.support.aliases import Floats
from audioloc.support.weights import Weights, dense, load_weights, relu, sigmoid

WEIGHTS_FILE = Path(__file__).parents[1] / "weights" / "voice.npz"
FEATURE_VERSION = 1
HOP = 400  # samples, as between the frames of an interval
BANDS, PITCH_BANDS = 64, 40  # the pitches are pooled into semitones, up to 650 Hz
RANGE = 1e-4  # of a frame's mean band: fainter bands hold the room's noise, or what a mask left
TAPS = 0, 2, 4  # the frames that the time-delay layer joins
SIZE = 32  # of a vector

_MEL = mel_means(BINS, BANDS)


def frame_features(spectra: Spectra) -> Floats:
    """Return (..., frames, BANDS + PITCH_BANDS): each frame's log mel bands, less their mean, and its salience."""
    bands = times(spectra.power, _MEL)
    logs = np.log(bands + RANGE * bands.mean(axis=-1, keepdims=True))
    salience = spectra.salience[..., : 4 * PITCH_BANDS]
    pooled = np.maximum(np.maximum(salience[..., ::4], salience[..., 1::4]), salience[..., 2::4])
    return np.concatenate([(logs - logs.mean(axis=-1, keepdims=True)) / 2, 3 * pooled], axis=-1)


def frame_vectors(features: Floats, weights: Weights) -> tuple[Floats, Floats]:
    """Return vectors (..., frames - 4, SIZE), and the attention on each, from 0 to 1."""
    frames = relu(dense(weights["frame"], features))
    count = frames.shape[-2] - TAPS[-1]
    context = np.concatenate([frames[..., tap : tap + count, :] for tap in TAPS], axis=-1)
    outputs = dense(weights["last"], relu(dense(weights["hidden"], relu(dense(weights["context"], context)))))
    return outputs[..., 1:], sigmoid(outputs[..., 0])


def voice_sums(spectra: Spectra, purity: Floats) -> Floats:
    """Return (rows, 1 + SIZE): the mean weight of each row's frames, and the mean of their weighted vectors.

    spectra: of (rows, frames). purity: (rows, frames), the share of each frame that is the source's own.
    """
    vectors, attention = frame_vectors(frame_features(spectra), load_weights(WEIGHTS_FILE, FEATURE_VERSION))
    weights = attention * purity[:, TAPS[1] : -TAPS[1]]
    return np.column_stack([weights.mean(axis=1), (weights[..., None] * vectors).mean(axis=1)])


def power_spectra(sound: Floats) -> Floats:
    """Return (frames, BINS) of (samples,) at RATE, framed as the observer's beams are."""
    size = round(RATE / BIN_HZ)
    frames = sliding_window_view(sound, size)[::HOP] * np.hanning(size + 1)[:-1].astype(np.float32)
    return np.square(abs(np.fft.rfft(frames)[:, :BINS]), dtype=np.float32)


class BuiltinModel:
    """A VoiceModel. The observer does not go through it, since it has each row's spectra at hand."""

    name, spread = BUILTIN, 1.0

    def __init__(self) -> None:
        self.fingerprint = hashlib.sha256(WEIGHTS_FILE.read_bytes()).hexdigest()

    def embed(self, sound: Floats) -> Floats:
        spectra = analyse(power_spectra(sound)[None])
        vector = voice_sums(spectra, np.ones(spectra.power.shape[:2]))[0, 1:]
        return vector / np.linalg.norm(vector)
