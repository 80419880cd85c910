"""From long-term coherence to what is wrong with the wiring.

At low frequencies neighbours are coherent in any room, which shows polarity, and channels that are no microphone.
Higher up, coherence falls with distance, which shows the order and the scale. A fault is reported only if mending it
both raises the likelihood of a diffuse field and lowers the residual of a field with talkers (see `geometry.fit`).
"""

from dataclasses import dataclass, replace

import numpy as np

from audioloc.audio.coherence import Coherence
from audioloc.calibration.order import best_order, common_miswirings, simplest_orders
from audioloc.geometry import fit
from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.keys import MAX_WIDTH, MIN_GAP
from audioloc.geometry.steering import diffuse_coherence
from audioloc.support.aliases import Bools, Complexes, Floats, Ints

MIN_SECONDS = 1.5
MIN_BANDS = 5
LEAST_LLR = 0.35  # nats per band that another wiring must gain
OUTLIER_LLR = 0.8  # more, to call a channel foreign: real microphones differ a little in phase
LEAST_SAVING = 0.005  # and the squared error per band, summed over pairs, that it must save
# Housings, and rooms that are wider than high, make a right array sound between these sizes.
RIGHT_SIZE = 0.75, 1.42
PLAUSIBLE = 0.9, 1.25  # a wrong size must also fit clearly better than these
# Millimetres read as centimetres, a diameter as a radius, and the reverse; and how far off an estimate of each may be.
COMMON_FACTORS = {0.1: 1.6, 0.5: 1.17, 2.0: 1.17, 10.0: 1.6}


@dataclass(frozen=True)
class BandCoherence:
    """Coherence matrices, (bands, signals, signals), and the bands' frequencies in hertz."""

    coherence: Complexes
    frequencies: Floats

    def of(self, signals: Ints | list[int]) -> "BandCoherence":
        return replace(self, coherence=self.coherence[:, signals][:, :, signals])

    def within(self, bands: Bools) -> "BandCoherence":
        return BandCoherence(self.coherence[bands], self.frequencies[bands])

    def flipped(self, signs: Floats) -> "BandCoherence":
        return replace(self, coherence=self.coherence * np.outer(signs, signs))


@dataclass(frozen=True)
class Diagnosis:
    """Numbers are those of the signals, which are given in the order of the array's microphones."""

    foreign: tuple[int, ...] = ()
    """Signals that are not the raw sound of a microphone."""
    inverted: tuple[int, ...] = ()
    orders: tuple[tuple[int, ...], ...] = ()
    """If the order is wrong, the equally simple right ones: entry m is the signal that belongs at microphone m."""
    scale: float = 1.0
    """What the positions should be multiplied by."""

    def __bool__(self) -> bool:
        return self != Diagnosis()


def informative_bands(coherence: Coherence, signals: list[int] | None = None) -> BandCoherence | None:
    """Return what can be judged, or None for too little: silence, hum, or noise that the channels do not share."""
    sound = BandCoherence(coherence.matrix, coherence.frequencies)
    sound = sound if signals is None else sound.of(signals)
    others = abs(sound.coherence) * (1 - np.eye(sound.coherence.shape[1]))
    shared = np.median(others.max(axis=2), axis=1) > 0.5
    if coherence.seconds < MIN_SECONDS or shared.sum() < 3:
        return None
    if coherence.lively_seconds >= 0.5:
        bands = shared | (coherence.clarity > 0.8)
        return sound.within(bands) if bands.sum() >= MIN_BANDS else None
    return sound.within(shared) if shared.mean() > 2 / 3 else None


def diagnose(array: Array, sound: BandCoherence, *, thorough: bool = False) -> Diagnosis:
    """Return the faults that the sound shows. thorough: search until the order is right, not just better."""
    signs, foreign = polarity_and_outliers(array.distances, sound)
    sound = sound.flipped(signs)
    while True:
        mics = [mic for mic in range(len(array)) if mic not in foreign]
        part, heard = Array(array.positions[mics]), sound.of(mics)
        size = _diffuse_scale(part.distances, heard)
        order, outlier = _rewiring(part, heard, size, thorough)
        if outlier is None:
            break
        foreign.append(mics[outlier])
    orders = []
    for simple in [] if order is None else simplest_orders(part, order):
        whole = np.arange(len(array))
        whole[mics] = whole[mics][simple]
        orders.append(tuple(whole.tolist()))
    return Diagnosis(
        foreign=tuple(sorted(foreign)),
        inverted=tuple(mic for mic in mics if signs[mic] < 0),
        orders=tuple(sorted(orders, key=lambda each: [channels_of(array)[signal] for signal in each])),
        scale=_scale(part, heard if order is None else heard.of(order), size),
    )


def raw_signals(sound: BandCoherence) -> list[int]:
    """Return the signals that share their low end with most others, as the microphones of any small array do."""
    signals = sound.coherence.shape[1]
    _, foreign = polarity_and_outliers(0.1 * (1 - np.eye(signals)), sound)
    return [signal for signal in range(signals) if signal not in foreign]


def explained_share(array: Array, sound: BandCoherence) -> float:
    """How much of the channels' coherence a sound field at these positions accounts for, from 0 to 1."""
    sound = _resolved(array, sound, 1.0)
    mics = len(array)
    per_band = (abs(sound.coherence) ** 2).sum() / len(sound.frequencies)
    total = float(per_band - mics) / (mics * (mics - 1))  # the mean square off the diagonal
    return max(1 - _residual(array, sound, 1.0) / max(total, 1e-9), 0.0)


def polarity_and_outliers(distances: Floats, sound: BandCoherence) -> tuple[Floats, list[int]]:
    """Return each signal's sign, and the signals that are incoherent with their neighbours at low frequencies."""
    mics = len(distances)
    # Within a fifth of a wavelength, two microphones are in phase from whichever side the sound comes.
    close = (fit.wavenumbers(sound.frequencies)[:, None, None] * distances < 1.2) & (distances > 0)
    close &= sound.frequencies[:, None, None] < 600
    judged = close.sum(axis=0) >= 3
    correlation = judged * (sound.coherence.real * close).sum(axis=0) / np.maximum(close.sum(axis=0), 1)
    strongest = abs(correlation).max(axis=1)
    usual = np.sort(strongest)[mics // 2]
    if usual < 0.4:
        return np.ones(mics), []
    is_related = strongest > 0.6 * usual
    can_tell = usual > 0.6 and is_related.sum() >= 2
    outliers = np.flatnonzero(~is_related & judged.any(axis=1)).tolist() if can_tell else []
    is_link = np.outer(is_related, is_related) & (abs(correlation) > 0.6 * usual)
    return _signs_along(np.where(is_link, correlation, 0)), outliers


def _signs_along(links: Floats) -> Floats:
    """Propagate polarity along a maximum spanning tree of signed correlations, (signals, signals)."""
    signs = np.zeros(len(links))
    while not signs.all():
        tree = [int(np.argmin(abs(signs)))]
        signs[tree] = 1
        while (outgoing := abs(links[tree]) * (signs == 0)).any():
            known, new = np.unravel_index(np.argmax(outgoing), outgoing.shape)
            signs[new] = signs[tree[known]] * np.sign(links[tree[known], new])
            tree.append(int(new))
        if signs[tree].sum() < 0:  # the fewer are the inverted ones
            signs[tree] *= -1
    return signs


def _diffuse_scale(distances: Floats, sound: BandCoherence) -> float:
    """The scale at which diffuse sound would be this coherent. Pairs are matched by rank, so order is no matter."""
    upper = np.triu_indices(len(distances), 1)
    some = slice(None, None, len(upper[0]) // 100 + 1)
    heard = np.sort(sound.coherence.real[:, upper[0], upper[1]])[:, some]
    sizes = 2 ** np.arange(-4, 4.1, 1 / 6, dtype=np.float32)
    phase = np.outer(fit.wavenumbers(sound.frequencies), np.sort(distances[upper])[::-1][some]).astype(np.float32)
    phase = sizes[:, None, None] * phase
    expected = np.sort(np.sin(phase) / phase)  # (sizes, bands, pairs)
    errors = ((expected - heard) ** 2).sum(axis=(1, 2))
    return float(sizes[np.argmin(errors)])


def _rewiring(array: Array, sound: BandCoherence, size: float, thorough: bool) -> tuple[Ints | None, int | None]:
    """Return a better order, or a signal that is better left out, or neither."""
    mics, distances = len(array), size * array.distances
    informative = sound.within(fit.telling_bins(distances, sound.frequencies))
    if mics < 3 or len(informative.frequencies) < MIN_BANDS:
        return None, None
    model = fit.with_noise(diffuse_coherence(distances, informative.frequencies), informative.coherence)
    given = fit.gaussian_cost(model, informative.coherence)
    order = best_order(array, model, informative.coherence.real, thorough=thorough)
    order_gain = given - fit.gaussian_cost(model, informative.of(order).coherence)
    gains = _outlier_gains(model, informative.coherence.real)
    if gains.max() > 0.02 and mics <= 8:  # among more microphones, the prediction error alone shows a mixture
        gains = np.maximum(gains, _as_mixture(size * array.centred, model, informative))
    outlier = int(np.argmax(gains))
    if gains[outlier] > max(order_gain + LEAST_LLR, OUTLIER_LLR) and mics > 3:
        rest = [mic for mic in range(mics) if mic != outlier]
        if _residual_saved(array, sound, Array(array.positions[rest]), sound.of(rest), size) > LEAST_SAVING:
            return None, outlier
    if order_gain > LEAST_LLR and _residual_saved(array, sound, array, sound.of(order), size) > LEAST_SAVING:
        return (_anechoic_order(array, sound, order, size) if thorough else order), None
    return None, None


def _anechoic_order(array: Array, sound: BandCoherence, order: Ints, size: float) -> Ints:
    """With little echo, the order that suits diffuse sound can be wrong. See if a simple slip fits far better."""
    if len(array) > 8:
        return order
    sound = _resolved(array, sound, max(size, 1))
    scale = 1.0 if RIGHT_SIZE[0] < size < RIGHT_SIZE[1] else size
    errors = [(_residual(array, sound.of(slip), scale, size), slip) for slip in common_miswirings(len(array))]
    error, slip = min(errors, key=lambda pair: pair[0])
    return slip if error < 0.5 * _residual(array, sound.of(order), scale, size) else order


def _outlier_gains(model: Floats, coherence: Floats) -> Floats:
    """(mics,): the log-likelihood ratio per band for letting one signal's prediction error have any variance."""
    precision = np.linalg.inv(model)
    weight = np.einsum("bii->bi", precision)
    excess = np.einsum("bij,bji->bi", precision @ coherence, precision) / weight  # error² over the expected
    mics = model.shape[1]
    total = np.einsum("bij,bij->b", precision, coherence)[:, None]
    rest = np.maximum(total - excess, 1e-9) / (mics - 1)
    gain = mics * np.log(total / mics) - (mics - 1) * np.log(rest) - np.log(np.maximum(excess, 1e-9))
    return np.where(excess > rest, gain, 0).mean(axis=0)


def _as_mixture(centred: Floats, model: Floats, sound: BandCoherence) -> Floats:
    """(mics,): nats per band gained by taking each signal for a mix of all, which sounds like one at their centre."""
    gains = np.zeros(len(centred))
    given = fit.gaussian_cost(model, sound.coherence)
    for mic in range(len(centred)):
        moved = np.where(np.arange(len(centred))[:, None] == mic, 0, centred)
        gains[mic] = given - fit.diffuse_cost(fit.pair_distances(moved), sound.coherence, sound.frequencies)
    return gains


def _residual_saved(
    array: Array, sound: BandCoherence, mended: Array, mended_sound: BandCoherence, size: float
) -> float:
    """The squared error that mending saves in `fit.field_residual`, at the stated size or the apparent one."""
    bands = _resolved_bands(array, sound, max(size, 1))
    before, after = (
        min(_residual(positions, heard.within(bands), scale, size) for scale in {1.0, size})
        for positions, heard in ((array, sound), (mended, mended_sound))
    )
    return (before - after) * len(array) * (len(array) - 1) / 2


def _scale(array: Array, sound: BandCoherence, size: float) -> float:
    """Return the factor on the positions that fits clearly better, or 1."""
    if 1.15 * RIGHT_SIZE[0] < size < RIGHT_SIZE[1] / 1.15:
        return 1.0
    sound = _resolved(array, sound, size)
    # Talkers near broadside make an array sound small, so the search reaches further up than down.
    scales = size * 2 ** np.arange(-0.5, 0.8, 0.25)
    errors = np.array([_residual(array, sound, scale, size) for scale in scales])
    best = int(np.argmin(errors))
    scale = float(scales[best])
    if 0 < best < len(scales) - 1:  # parabolic interpolation of the minimum
        below, at, above = errors[best - 1 : best + 2]
        scale *= 2 ** (0.25 * (below - above) / max(2 * (below - 2 * at + above), 1e-12))
    if RIGHT_SIZE[0] < scale < RIGHT_SIZE[1]:
        return 1.0
    # With more talkers than waves the estimate strays, so any but a gross verdict must survive one more wave.
    count = 3 if scale > 0.6 else 2
    plausible = min(_residual(array, sound, each, size, count) for each in (1.0, PLAUSIBLE[int(scale > 1)]))
    if plausible < 1.15 * _residual(array, sound, scale, size, count) + 0.001:
        return 1.0
    common = [factor for factor, tolerance in COMMON_FACTORS.items() if 1 / tolerance < scale / factor < tolerance]
    scale = common[0] if common else float(f"{scale:.2g}")
    distances = array.distances[array.distances > 0]
    return scale if scale * distances.min() >= MIN_GAP and scale * distances.max() <= MAX_WIDTH else 1.0


def _resolved_bands(array: Array, sound: BandCoherence, size: float) -> Bools:
    """The bands in which the grid of directions is fine enough for an array of this size, and at least a few."""
    phase = fit.wavenumbers(sound.frequencies) * size
    bands = (phase * array.distances.max() < 12) | (phase * fit.spacing(array.distances) < 2)
    return bands | (np.arange(len(bands)) < MIN_BANDS)


def _resolved(array: Array, sound: BandCoherence, size: float) -> BandCoherence:
    return sound.within(_resolved_bands(array, sound, size))


def _residual(array: Array, sound: BandCoherence, scale: float, size: float | None = None, count: int = 2) -> float:
    coordinates = scale * array.centred @ array.axes.T
    zoom = 1.0 if size is None or size > scale / 2 else 1.5 * size / scale
    return fit.field_residual(coordinates, sound.coherence, sound.frequencies, zoom=zoom, count=count)
