"""Notices a device whose channels arrive rotated, as some I2S drivers deliver them."""

import numpy as np

from audioloc.audio.blocks import name_channels
from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.keys import MAX_MICROPHONES

WINDOW = 8192  # samples
WINDOWS = 40  # of sound, after which the order is taken to be right
STRIKES = 2


class RotationWatch:
    """Takes blocks of all a device's channels, and looks for empty ones in the array and microphones outside it."""

    def __init__(self, array: Array) -> None:
        self.warnings: list[str] = []
        self._mics = channels_of(array)
        self._pending: list[np.ndarray] = []
        self._strikes = 0
        self._windows = WINDOWS if "ambisonics" in array.hearing else 0  # its spare channels are higher orders

    def push(self, block: np.ndarray) -> None:
        if self.warnings or self._windows >= WINDOWS or not len(self._mics) < block.shape[1] <= MAX_MICROPHONES:
            return
        self._pending = [piece for piece in self._pending if piece.shape[1] == block.shape[1]]
        samples = np.vstack([*self._pending, block])
        while len(samples) >= WINDOW and self._windows < WINDOWS and not self.warnings:
            self._judge(np.where(abs(samples[:WINDOW]) < 1e30, samples[:WINDOW], 0).astype(float))
            samples = samples[WINDOW:]
        self._pending = [samples[:WINDOW]]

    def _judge(self, window: np.ndarray) -> None:
        window -= window.mean(axis=0)
        gram = window.T @ window
        power = gram.diagonal()
        if not power[self._mics].any():
            return
        self._windows += 1
        loudest = self._mics[np.argmax(power[self._mics])]
        empty = [mic for mic in self._mics if power[mic] < 1e-3 * power[loudest]]
        # A microphone is about as loud as its neighbours, and like them; a processed or playback channel is not.
        likeness = (gram / np.sqrt(np.outer(power, power) + 1e-200))[sorted(set(self._mics) - set(empty))].max(axis=0)
        is_mic = (likeness > 0.6) & (power > power[loudest] / 8) & (power < 4 * power[loudest])
        strays = sorted(set(np.flatnonzero(is_mic).tolist()) - set(self._mics))
        self._strikes += 0 < len(empty) <= len(strays)
        if self._strikes >= STRIKES:
            self.warnings.append(
                f"The device's channels seem to be rotated: the array expects a microphone on {name_channels(empty)}, "
                f"but there is one on {name_channels(strays)} instead. The directions are wrong. "
                "Run `audioloc check` on the recording, with --out, to mend the array's `channels`."
            )
