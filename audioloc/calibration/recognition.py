"""Recognises sound whose channels differ in level and not in delay: B-format, and coincident or panned stereo."""

import numpy as np

from audioloc.audio.stft import Stft
from audioloc.geometry.array import Array
from audioloc.support.aliases import Complexes, Floats

WINDOW_S = 0.032
LEAST_FRAMES = 20
LOW_HZ, MIDDLE_HZ, HIGH_HZ = (150, 600), (200, 3000), (1500, 4000)
IN_PHASE = {2: 0.6, 4: 0.25}  # by channel count: the mean cosine of twice the phase difference, which any delay spoils
DIPOLE_POWER = {"ambix": 1.0, "fuma": 2.0}  # X, Y and Z together over W, from whatever directions sound comes
LEEWAY, EXACT = 1.4, 1.05  # factors by which a microphone may miss that, and an encoder
ALIKE = 0.5  # low coherence that all pairs of pressure or cardioid capsules exceed, and dipoles do not
PANNED_DB, CHANGING_DB = 4.0, 1.5  # a level difference, or a spread of it, that no error of gain explains
NAMES = {"ambix": "Ambisonic B-format (AmbiX)", "fuma": "Ambisonic B-format (FuMa)"}
NAMES["xy"] = "a stereo pair that differs in level alone"


def recognise(samples: Floats, sample_rate: int) -> str | None:
    """Return the preset that (samples, channels) sound like, "" for none, or None if there is too little to tell."""
    count = samples.shape[1]
    if count != 2 and count**0.5 % 1:  # higher orders begin with the first
        return ""
    stft = Stft(sample_rate, WINDOW_S, WINDOW_S / 2)
    spectra = stft.push(samples[:, :4] / max(float(abs(samples).max()), 1e-30))
    low, middle, high = (_whitened(spectra, stft.frequencies, band) for band in (LOW_HZ, MIDDLE_HZ, HIGH_HZ))
    power = (abs(middle) ** 2).sum(axis=1)
    total = power.sum(axis=1)
    loud = total > (max(4 * np.quantile(total, 0.1), 1e-3 * total.max()) if len(total) else 0)
    swelling = total > np.roll(total, 2)
    if min((loud & swelling).sum(), (loud & ~swelling).sum()) < LEAST_FRAMES:
        return None
    if _in_phase(high[loud & swelling]) < IN_PHASE[spectra.shape[2]]:
        return ""
    shares = power / (total[:, None] + 1e-30)
    if count == 2:
        gap_db = 10 * np.log10((shares[loud, 0] + 1e-3) / (shares[loud, 1] + 1e-3))
        return "xy" if abs(gap_db.mean()) > PANNED_DB or gap_db.std() > CHANGING_DB else ""

    # Direct sound and its tail must agree: raw capsules may have the ratio for one direction, but not for all at once.
    ratios = np.array([1 / (shares[loud & part, 0].mean() + 1e-9) - 1 for part in (swelling, ~swelling)]) + 1e-9
    tails = low[loud & ~swelling].reshape(-1, 4)
    tails = tails / (np.linalg.norm(tails, axis=0) + 1e-30)
    leeway = EXACT if (tails.T @ tails.conj()).real.min() > ALIKE else LEEWAY
    name = min(DIPOLE_POWER, key=lambda name: abs(np.log(ratios / DIPOLE_POWER[name]).mean()))
    return name if abs(np.log(ratios / DIPOLE_POWER[name])).max() < np.log(leeway) else ""


def caveat(name: str) -> str:
    """Return the warning for a preset that was recognised in place of a geometry."""
    doubt = " Angles are true only for cardioids crossed at 90°." * (name == "xy")
    return f"The sound looks like {NAMES[name]}, and was read as that.{doubt} Confirm it with --array {name}."


def misreading(array: Array, samples: Floats, sample_rate: int) -> str:
    """Return a clause if (samples, mics) are of another kind than the array, else nothing."""
    given = array.hearing.get("ambisonics")
    if (heard := recognise(samples, sample_rate)) is None or heard == given:
        return ""
    if not heard:
        return (
            "it does not look like B-format: convert raw capsules (A-format) first, or name their array"
            if given
            else ""
        )
    if heard == "xy" and array.hearing:  # capsules, a head and a sphere all make a talker louder on one side
        return ""
    if "responses" in array.hearing:  # which may be those of an Ambisonic microphone
        return ""
    return f"it looks like {NAMES[heard]}, so use --array {heard}"


def _whitened(spectra: Complexes, frequencies: Floats, band: tuple[int, int]) -> Complexes:
    part = spectra[:, (frequencies > band[0]) & (frequencies < band[1])]
    return part / np.sqrt((abs(part) ** 2).sum(axis=(0, 2))[:, None] + 1e-30)


def _in_phase(spectra: Complexes) -> float:
    """Return 1 if the stronger half of the cells have all channels in phase or inverted, and 0 for random phases."""
    cells = spectra.reshape(-1, spectra.shape[2]).astype(complex)
    power = np.vecdot(cells, cells).real + 1e-60
    squares = (cells**2 / power[:, None])[power >= np.median(power)]
    pairs = np.triu_indices(cells.shape[1], 1)
    return float(
        (squares.T @ squares.conj()).real[pairs].sum() / ((abs(squares).T @ abs(squares))[pairs].sum() + 1e-30)
    )
