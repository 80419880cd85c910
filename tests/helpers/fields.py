"""Quick sound fields, built from the physics alone: plane waves of bursts, with echo from all sides."""

import numpy as np

RATE = 16000


def field(positions, azimuths=(40,), *, seconds=3.0, echo=0.5, hiss=0.003, seed=0, rate=RATE):
    """Return (samples, mics), about 0.05 RMS. echo and hiss: amplitudes beside the direct sound."""
    rng = np.random.default_rng(seed)
    positions, length = np.asarray(positions, float), int(seconds * rate)
    time_s, hertz = np.arange(length) / rate, np.fft.rfftfreq(length, 1 / rate)

    def wave(direction, start):
        bursts = np.sin(2 * np.pi * (1.7 * time_s + start)).clip(0) ** 2
        spectrum = np.fft.rfft(bursts * rng.normal(size=length)) / np.hypot(1, hertz / 800)
        phase = (2 * np.pi * np.outer(hertz, positions @ direction / 343)).astype(np.float32)
        return spectrum[:, None] * (np.cos(phase) + 1j * np.sin(phase))

    heard = 0
    for index, azimuth in enumerate(np.radians(azimuths)):
        heard += wave(np.array([np.cos(azimuth), np.sin(azimuth), 0]), index / len(azimuths))
        for step in range(24 if echo else 0):
            z, turn = 1 - (step + 0.5) / 12, 2.4 * step + index
            side = np.array([np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z])
            heard += echo / np.sqrt(24) * wave(side, index / len(azimuths) - 0.05)
    sound = np.fft.irfft(heard, length, axis=0)
    return (0.05 * (sound / sound.std() + hiss * rng.normal(size=sound.shape))).astype(np.float32)


def damaged(data, edits, cut):
    """Return the bytes with (place, new bytes) edits made, and cut after a share of their length."""
    data = bytearray(data)
    for place, new in edits:
        data[place % len(data) : place % len(data) + len(new)] = new
    return bytes(data[: round(cut * len(data))])
