"""Recognises sound whose channels differ in level and not in delay: B-format, and coincident or panned stereo."""

from functools import partial

import numpy as np

from audioloc.audio.stft import Stft
from audioloc.geometry.array import Array
from audioloc.support.aliases import Complexes, Floats

WINDOW_S = 0.032
LEAST_FRAMES = 20
LOW_HZ, MIDDLE_HZ, HIGH_HZ = (150, 600), (200, 3000), (2000, 5000)
IN_PHASE_ONSETS, IN_PHASE_TAILS = 0.2, 0.45  # of B-format, and of a coincident pair, which shares even diffuse sound
IN_PHASE_DRY = 0.8  # of B-format in a dry room; bare microphones are alike too, but part in phase higher up
IN_PHASE_N3D = 0.4
DIPOLE_POWER = {"ambix": 1.0, "fuma": 2.0, "n3d": 3.0}  # X, Y and Z together over W, whatever the directions
POWER_RANGE = {"ambix": (0.6, 1.5), "fuma": (1.35, 2.45), "n3d": (2.45, 3.9)}  # what a microphone may make of that
ENCODER_TOLERANCE = 1.05  # the factor by which an encoder may miss it
CAPSULE_COHERENCE = (
    0.4  # the mean low coherence that pressure or cardioid capsules exceed, and dipoles only in a dry room
)
ONSETS = 0.03  # the share of the cells that are taken as direct sound
PANNED_DB, CHANGING_DB = 4.0, 3.0  # a level difference, or a spread of it, that no error of gain explains
NAMES = {"ambix": "Ambisonic B-format (AmbiX)", "fuma": "Ambisonic B-format (FuMa)"}
NAMES["n3d"] = "Ambisonic B-format with N3D levels"
NAMES["xy"] = "a stereo pair that differs in level alone"


def recognise(samples: Floats, sample_rate: int) -> str | None:
    """Return the preset that (samples, channels) sound like, "" for none, or None if there is too little to tell."""
    count = samples.shape[1]
    if count != 2 and count**0.5 % 1:  # higher orders begin with the first
        return ""
    stft = Stft(sample_rate, WINDOW_S, WINDOW_S / 2)
    spectra = stft.push(samples[:, :4] / max(samples.max(), -samples.min(), 1e-30))
    band = partial(_whitened, spectra, stft.frequencies)
    middle = band(MIDDLE_HZ)
    power = np.vecdot(middle.mT, middle.mT).real
    total = power.sum(axis=1)
    loud = total > (max(4 * np.quantile(total, 0.1), 1e-3 * total.max()) if len(total) else 0)
    swelling = total > np.roll(total, 2)
    if min((loud & swelling).sum(), (loud & ~swelling).sum()) < LEAST_FRAMES:
        return None
    rising, falling = loud & swelling, loud & ~swelling
    if count == 2:
        return "xy" if _in_phase(band(HIGH_HZ)[falling]) > IN_PHASE_TAILS and _is_panned(_onsets(middle)) else ""

    # Direct sound and its tail must agree: raw capsules may have the ratio for one direction, but not for all at once.
    first_shares = np.array([(power[part, 0] / total[part]).mean() for part in (rising, falling)])
    ratios = 1 / (first_shares + 1e-9) - 1 + 1e-9  # the other three channels' power over the first's
    name = min(DIPOLE_POWER, key=lambda name: abs(np.log(ratios / DIPOLE_POWER[name]).mean()))
    tails = band(LOW_HZ)[falling].reshape(-1, 4)
    tails = tails / (np.linalg.norm(tails, axis=0) + 1e-30)
    is_coherent = (tails.T @ tails.conj()).real[np.triu_indices(4, 1)].mean() > CAPSULE_COHERENCE
    least, most = (
        (DIPOLE_POWER[name] / ENCODER_TOLERANCE, DIPOLE_POWER[name] * ENCODER_TOLERANCE)
        if is_coherent
        else POWER_RANGE[name]
    )
    if not least < ratios.min() <= ratios.max() < most:
        return ""
    in_phase = _in_phase(_onsets(band(HIGH_HZ)))
    if name == "n3d":  # any four capsules of one kind have its ratio too, but are alike at the low end, or far apart
        return name if not is_coherent and in_phase > IN_PHASE_N3D else ""
    return name if in_phase > (IN_PHASE_DRY if is_coherent else IN_PHASE_ONSETS) else None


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
        if given in (None, "n3d"):  # in a dry room N3D cannot be told from capsules
            return ""
        return "it does not look like B-format: for the raw capsules of an Ambisonic microphone use --array a-format"
    if heard == "xy" and array.hearing:  # capsules, a head and a sphere all make a talker louder on one side
        return ""
    if "responses" in array.hearing:  # which may be those of an Ambisonic microphone
        return ""
    return f"it looks like {NAMES[heard]}, so use --array {heard}"


def _whitened(spectra: Complexes, frequencies: Floats, band: tuple[int, int]) -> Complexes:
    part = spectra[:, slice(*frequencies.searchsorted(band))]
    power = np.square(abs(part)).sum(axis=0).sum(axis=1)
    return part * np.repeat(1 / np.sqrt(power[:, None] + 1e-30), part.shape[2], axis=1)


def _onsets(spectra: Complexes) -> Complexes:
    """Return the cells of (frames, bins, channels) that rise most above the frames before."""
    power = np.vecdot(spectra, spectra).real
    rise = power[4:] / (power[2:-2] + power[:-4] + np.median(power, axis=0) + 1e-30)
    return spectra[4:][rise >= np.quantile(rise, 1 - ONSETS)]


def _is_panned(cells: Complexes) -> bool:
    left, right = abs(cells.T) + 1e-12
    low, middle, high = np.quantile(20 * np.log10(left / right), [0.15, 0.5, 0.85])
    return bool(abs(middle) > PANNED_DB or high - low > CHANGING_DB)


def _in_phase(spectra: Complexes) -> float:
    """Return 1 if all cells have their channels in phase or inverted, and 0 for random phases, as delays give."""
    cells = spectra.reshape(-1, spectra.shape[-1]).astype(complex)
    power = np.vecdot(cells, cells).real + 1e-60
    # Squaring doubles the phases, so that an inverted channel counts as in phase.
    squares = (cells**2 / power[:, None])[power >= np.median(power)]  # the rest may be hiss
    pairs = np.triu_indices(cells.shape[1], 1)
    in_phase = (squares.T @ squares.conj()).real[pairs].sum()
    at_most = (abs(squares).T @ abs(squares))[pairs].sum()
    return float(in_phase / (at_most + 1e-30))
