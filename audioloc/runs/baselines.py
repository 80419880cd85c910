"""pyroomacoustics' methods as baselines. Unlike audioloc's, they are told how many people speak."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyroomacoustics as pra
from scipy.signal import ShortTimeFFT

from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.directions import angle_between, reported_angles
from audioloc.scoring.tracks import FRAME_S, GATE_DEG, frames_of
from audioloc.scoring.truth import Bearings, directions_of
from audioloc.support.aliases import Floats

WINDOW_S = 0.5
BAND_HZ = (500, 4000)
GRIDS: dict[int, dict[str, Any]] = {  # by the array's rank
    1: {"azimuth": np.radians(np.arange(181))},
    2: {"n_grid": 360},
    3: {"dim": 3, "n_grid": 2000},
}


def talker_counts(truth: Bearings) -> dict[int, int]:
    """Return how many people speak in each frame of 0.1 s where anyone does."""
    return {frame: len(talkers) for frame, talkers in frames_of(truth, directions_of(truth)).items()}


def locate(name: str, mix: Floats, sample_rate: int, array: Array, counts: Mapping[int, int]) -> Bearings:
    """Run "NormMUSIC" or "SRP" on a sliding window, and give each peak to the nearest track within 20°.

    mix: (samples, mics). counts: as from `talker_counts`.
    """
    stft = _stft(sample_rate, 0.032, overlap=2)
    spectra = stft.stft(mix.T, p0=0)
    if array.hearing or array.locates:
        raise InputError(f"{name} is for bare omnidirectional microphones close together. Leave it out for this array.")
    # In the array's own axes, a line lies along x and a flat array in the xy plane, as pyroomacoustics expects.
    axes = np.vstack([array.axes, np.asarray(array.front)]) if array.rank == 1 else array.axes
    finder = pra.doa.algorithms[name](axes @ array.centred.T, sample_rate, stft.mfft, **GRIDS[array.rank])
    reach = int(WINDOW_S / 2 / stft.delta_t)
    latest: list[Floats] = []
    times, sources, directions = [], [], []
    for frame, count in sorted(counts.items()):
        centre = round(frame * FRAME_S / stft.delta_t)
        window = spectra[..., max(centre - reach, 0) : centre + reach + 1]
        finder.locate_sources(window, num_src=min(count, len(array) - 1), freq_range=list(BAND_HZ))
        free = set(range(len(latest)))
        for direction in finder.grid.cartesian[: len(axes), finder.src_idx].T @ axes:
            gap, track = min(((angle_between(direction, latest[k]), k) for k in free), default=(np.inf, 0))
            if gap > GATE_DEG:
                track = len(latest)
                latest.append(direction)
            latest[track] = direction
            free.discard(track)
            times.append(frame * FRAME_S)
            sources.append(track + 1)
            directions.append(direction)
    return Bearings(np.array(times), np.array(sources, int), *reported_angles(array, np.reshape(directions, (-1, 3))))


def auxiva(mix: Floats, sample_rate: int, count: int) -> Floats:
    """Return (samples, count): 50 passes of AuxIVA with the time-varying Gaussian model, on windows of 128 ms."""
    if count > mix.shape[1]:
        raise InputError(f"AuxIVA separates no more talkers than there are microphones, here {mix.shape[1]}.")
    stft = _stft(sample_rate, 0.128, overlap=4)
    spectra = stft.stft(mix.T).T
    # The model can null one quiet frame, whose variance then falls to zero. It is scored from before that collapse.
    for passes in range(50, 0, -10):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            voices = pra.bss.auxiva(spectra, n_src=count, n_iter=passes, model="gauss")
            if np.isfinite(voices).all():
                return stft.istft(voices.T, k1=len(mix)).T
    raise InputError("AuxIVA's matrices are singular on this scene. Add sensor noise to the room with sensor_snr_db.")


def _stft(sample_rate: int, window_s: float, *, overlap: int) -> ShortTimeFFT:
    hop = round(window_s * sample_rate / overlap)
    return ShortTimeFFT.from_window("hann", sample_rate, overlap * hop, (overlap - 1) * hop)
