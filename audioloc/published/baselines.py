"""pyroomacoustics' NormMUSIC, SRP and AuxIVA. Unlike audioloc's own methods, they are told how many people speak."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyroomacoustics as pra
from scipy.signal import ShortTimeFFT

from audioloc.detection.intervals import INTERVAL_S
from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.support.aliases import Floats

WINDOW_S = 0.5
BAND_HZ = (500.0, 4000.0)
GRIDS: dict[int, dict[str, Any]] = {  # by the number of the array's axes
    1: {"azimuth": np.radians(np.arange(181))},
    2: {"n_grid": 360},
    3: {"dim": 3, "n_grid": 2000},
}


def peaks(
    name: str,
    mix: Floats,
    sample_rate: int,
    array: Array,
    counts: Mapping[int, int],
    band_hz: tuple[float, float] = BAND_HZ,
) -> Iterator[tuple[int, Floats]]:
    """Yield each interval with its directions, (at most its count, 3), by "NormMUSIC" or "SRP" on a window around it.

    mix: (samples, mics). counts: how many people speak, by the number of the interval.
    """
    stft = stft_of(sample_rate, 0.032, overlap=2)
    # In the array's own axes, a line lies along x and a flat array in the xy plane, as pyroomacoustics expects.
    axes = np.vstack([array.axes, np.asarray(array.front)]) if len(array.axes) == 1 else array.axes
    finder = pra.doa.algorithms[name](axes @ array.centred.T, sample_rate, stft.mfft, **GRIDS[len(array.axes)])
    reach, frames = int(WINDOW_S / 2 / stft.delta_t), stft.p_max(len(mix))
    for interval, count in sorted(counts.items()):
        centre = round(interval * INTERVAL_S / stft.delta_t)
        window = stft.stft(mix.T, p0=max(centre - reach, 0), p1=min(centre + reach + 1, frames))
        finder.locate_sources(window, num_src=min(count, len(array) - 1), freq_range=list(band_hz))
        yield interval, finder.grid.cartesian[: len(axes), finder.src_idx].T @ axes


def auxiva(mix: Floats, sample_rate: int, count: int) -> Floats:
    """Return (samples, count): 50 passes of AuxIVA with the time-varying Gaussian model, on windows of 128 ms."""
    if count > mix.shape[1]:
        raise InputError(f"AuxIVA separates no more talkers than there are microphones, here {mix.shape[1]}.")
    stft = stft_of(sample_rate, 0.128, overlap=4)
    spectra = stft.stft(mix.T).T
    # The model can null one quiet frame, whose variance then falls to zero. It is scored from before that collapse.
    for passes in range(50, 0, -10):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            voices = pra.bss.auxiva(spectra, n_src=count, n_iter=passes, model="gauss")
            if np.isfinite(voices).all():
                return stft.istft(voices.T, k1=len(mix)).T
    raise InputError("AuxIVA's matrices are singular on this sound. Use another method; in a room, add sensor_snr_db.")


def stft_of(sample_rate: int, window_s: float, *, overlap: int) -> ShortTimeFFT:
    hop = round(window_s * sample_rate / overlap)
    return ShortTimeFFT.from_window("hann", sample_rate, overlap * hop, (overlap - 1) * hop)
