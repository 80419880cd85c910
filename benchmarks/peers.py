"""What the benchmarks share: the separation peer, and random rooms."""

from typing import Any

import numpy as np
from nara_wpe.wpe import wpe
from scipy.signal import istft, stft

import audioloc
from audioloc.published.baselines import auxiva
from audioloc.support import shipped
from audioloc.support.aliases import Floats

RATE = 16000
ARRAYS = ("circle:4:3.2cm", "circle:7:4.3cm", "line:7:4cm", "2l:4:4cm")


def wpe_auxiva(mix: Floats, count: int) -> Floats:
    """Return (samples, count): nara_wpe (32 ms frames, 10 taps, delay 3), then AuxIVA, which is told the count."""
    spectra = stft(mix.T.astype(float), nperseg=512, noverlap=384)[2]
    dry = istft(wpe(spectra.swapaxes(0, 1), taps=10, delay=3).swapaxes(0, 1), nperseg=512, noverlap=384)[1]
    return auxiva(dry.T[: len(mix)], RATE, count)


def cast(seed: int) -> list[str]:
    """Return the voices of a scene's talkers, in order."""
    return np.random.default_rng(seed).permutation(list(shipped.voices())).tolist()


def scene(geometry: str, talkers: int, walking: bool, seed: int, seconds: float = 12) -> Any:
    """Return a random room in which all speak at once, on the +y side. Walking, the outer two trade places."""
    rng = np.random.default_rng(seed)
    azimuths = np.linspace(35, 145, talkers) + rng.uniform(-10, 10, talkers)
    sources: list[dict[str, Any]] = [
        {"audio": voice, "azimuth": azimuth, "distance": rng.uniform(1.1, 1.8)}
        for voice, azimuth in zip(cast(seed), azimuths, strict=False)
    ]
    for source, sign in [(sources[0], 1), (sources[-1], -1)] if walking else []:
        source["speed"] = sign * np.radians(np.ptp(azimuths)) * source["distance"] / seconds
    return audioloc.simulate(
        {
            "size": [rng.uniform(5.5, 7), rng.uniform(5, 6), 3],
            "rt60": rng.uniform(0.3, 0.6),
            "snr_db": rng.uniform(15, 25),
            "sensor_snr_db": 40,
            "seconds": seconds,
            "seed": seed,
            "array": {"geometry": geometry, "at": [2.8, 2.3, 1.1], "gain_error_db": 1},
            "source": sources,
        }
    )
