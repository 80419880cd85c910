"""Says why no source was found, and what to try."""

from collections.abc import Iterable

import numpy as np

from audioloc.audio.stft import Stft
from audioloc.detection.cells import WINDOW_S
from audioloc.support.aliases import Floats

MIN_SHARE = 0.1  # a part of the sound that is smaller than this does not count
QUANTILE = 0.98  # stands for all but a stray bin
MIN_COHERENCE = 0.3  # that microphones near each other have in some bins


def why_nothing(blocks: Iterable[Floats], sample_rate: int, band_hz: tuple[float, float]) -> str:
    """Return a warning. blocks: (samples, mics). band_hz: where the detector listened."""
    stft = Stft(sample_rate, WINDOW_S, WINDOW_S / 2)
    first_energy, second_energy, log_sum = np.zeros((3, len(stft.frequencies)))
    cross_spectrum = np.zeros(len(stft.frequencies), complex)
    frames = 0
    for block in blocks:
        first, second = stft.push(block[:, :2]).astype(complex).transpose(2, 0, 1)
        power = abs(first) ** 2
        first_energy += power.sum(axis=0)
        second_energy += (abs(second) ** 2).sum(axis=0)
        cross_spectrum += (first * second.conj()).sum(axis=0)
        log_sum += np.log(power + 1e-30).sum(axis=0)
        frames += len(power)
    if not first_energy.any():
        return "No source was found, because the recording is silent. Check the input's level and its mixer."

    # Steady noise has a mean 1.8 times its geometric mean, so what lies well beyond that comes and goes.
    mean = first_energy / frames
    changing = np.maximum(mean - 3 * np.exp(log_sum / frames), 0)
    sound = changing if changing.sum() > MIN_SHARE * mean.sum() else mean
    sound[0] = 0
    inside = (stft.frequencies >= band_hz[0]) & (stft.frequencies <= band_hz[1])
    if sound[inside].sum() < MIN_SHARE * sound.sum():
        low, high = stft.frequencies[np.searchsorted(sound.cumsum() / sound.sum(), [1 - QUANTILE, QUANTILE])]
        low, high = max(100 * int(low / 100) - 100, 0), 100 * int(high / 100) + 200  # round, with a margin
        return (
            f"No source was found between {band_hz[0]:.0f} and {band_hz[1]:.0f} Hz, but there is sound outside that "
            f"band. Try --band {low}:{high}."
        )
    coherence = abs(cross_spectrum) ** 2 / (first_energy * second_energy + 1e-300)
    if np.quantile(coherence, QUANTILE) < MIN_COHERENCE:
        return (
            "No source was found, because the channels have next to nothing in common. Check that they are the raw "
            "microphones of one array, and that the sound stands above their hiss."
        )
    return (
        "No source was found: no sound comes from one direction clearly enough. It may be only noise, or too far away "
        "in an echoing room. Record nearer to it, and run `audioloc check` to see whether the geometry fits."
    )
