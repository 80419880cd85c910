"""Says why no source was found, and what to try."""

from collections.abc import Iterable

import numpy as np

from audioloc.audio.stft import Stft
from audioloc.detection.cells import WINDOW_S
from audioloc.support.aliases import Floats

OUTSIDE = 0.1  # with less than this share of the sound in the band, the sound lies elsewhere
MOST = 0.98  # a quantile that stands for all but a stray bin
SHARED = 0.3  # the coherence that microphones near each other have at least, in some bins


def why_nothing(blocks: Iterable[Floats], sample_rate: int, band_hz: tuple[float, float]) -> str:
    """Return a warning. blocks: (samples, mics). band_hz: where the detector listened."""
    stft = Stft(sample_rate, WINDOW_S, WINDOW_S / 2)
    sums = np.zeros((4, len(stft.frequencies)), complex)
    frames = 0
    for block in blocks:
        first, second = stft.push(block[:, :2]).astype(complex).transpose(2, 0, 1)
        power = abs(first) ** 2
        sums += np.sum([power, abs(second) ** 2, first * second.conj(), np.log(power + 1e-30)], axis=1)
        frames += len(power)
    if not sums[0].any():
        return "No source was found, because the recording is silent. Check the input's level and its mixer."

    # Steady noise has a mean 1.8 times its geometric mean, so what lies well beyond that comes and goes.
    mean = sums[0].real / frames
    changing = np.maximum(mean - 3 * np.exp(sums[3].real / frames), 0)
    sound = changing if changing.sum() > OUTSIDE * mean.sum() else mean
    sound[0] = 0
    inside = (stft.frequencies >= band_hz[0]) & (stft.frequencies <= band_hz[1])
    if sound[inside].sum() < OUTSIDE * sound.sum():
        low, high = stft.frequencies[np.searchsorted(sound.cumsum() / sound.sum(), [1 - MOST, MOST])]
        low, high = max(100 * int(low / 100) - 100, 0), 100 * int(high / 100) + 200
        return (
            f"No source was found between {band_hz[0]:.0f} and {band_hz[1]:.0f} Hz, but there is sound outside that "
            f"band. Try --band {low}:{high}."
        )
    if np.quantile(abs(sums[2]) ** 2 / (sums[0] * sums[1] + 1e-300).real, MOST) < SHARED:
        return (
            "No source was found, because the channels have next to nothing in common. Check that they are the raw "
            "microphones of one array, and that the sound stands above their hiss."
        )
    return (
        "No source was found: no sound comes from one direction clearly enough. It may be only noise, or too far away "
        "in an echoing room. Record nearer to it, and run `audioloc check` to see whether the geometry fits."
    )
