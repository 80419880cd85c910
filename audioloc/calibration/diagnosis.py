"""From long-term coherence to what is wrong with the wiring.

At low frequencies, neighbours hear the same whatever the room: that shows polarity, and channels
that are no microphone. Higher up, likeness falls with distance: that shows the order and the scale.
A fault is reported only if mending it explains the sound better under both views of `geometry.fit`.
"""

from dataclasses import dataclass, replace

import numpy as np

from audioloc.audio.coherence import Coherence
from audioloc.calibration.order import best_order, simplest_orders, usual_slips
from audioloc.geometry import fit
from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.keys import MAX_WIDTH, MIN_GAP
from audioloc.geometry.steering import diffuse_coherence
from audioloc.support.aliases import Bools, Complexes, Floats, Ints

MIN_SECONDS = 1.5
MIN_BANDS = 5
EVIDENCE = 0.35  # nats per band that another wiring must gain
FOREIGN = 0.8  # more, to call a channel foreign: real microphones differ a little in phase
BETTER = 0.005  # and the squared error per band, summed over pairs, that it must save
# Housings, and rooms that are wider than high, make a right array sound between these sizes.
RIGHT_SIZE = 0.75, 1.42
PLAUSIBLE = 0.9, 1.25  # a wrong size must also fit clearly better than these
# Millimetres read as centimetres, a diameter as a radius, and the reverse; and how far off an estimate of each may be.
USUAL_SLIPS = {0.1: 1.6, 0.5: 1.17, 2.0: 1.17, 10.0: 1.6}


@dataclass(frozen=True)
class Sound:
    """The bands that hold something to judge by."""

    coherence: Complexes
    frequencies: Floats

    def of(self, signals: Ints | list[int]) -> "Sound":
        return replace(self, coherence=self.coherence[:, signals][:, :, signals])

    def within(self, bands: Bools) -> "Sound":
        return Sound(self.coherence[bands], self.frequencies[bands])

    def flipped(self, signs: Floats) -> "Sound":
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


def telling_sound(coherence: Coherence, signals: list[int] | None = None) -> Sound | None:
    """Return what can be judged, or None for too little: silence, hum, or noise that the channels do not share."""
    sound = Sound(coherence.matrix, coherence.frequencies)
    sound = sound if signals is None else sound.of(signals)
    others = abs(sound.coherence) * (1 - np.eye(sound.coherence.shape[1]))
    shared = np.median(others.max(axis=2), axis=1) > 0.5
    if coherence.seconds < MIN_SECONDS or shared.sum() < 3:
        return None
    if coherence.lively_seconds >= 0.5:
        bands = shared | (coherence.clarity > 0.8)
        return sound.within(bands) if bands.sum() >= MIN_BANDS else None
    return sound.within(shared) if shared.mean() > 2 / 3 else None


def diagnose(array: Array, sound: Sound, *, thorough: bool = False) -> Diagnosis:
    """Return the faults that the sound shows. thorough: search until the order is right, not just better."""
    signs, foreign = low_end(array.distances, sound)
    sound = sound.flipped(signs)
    while True:
        mics = [mic for mic in range(len(array)) if mic not in foreign]
        part, heard = Array(array.positions[mics]), sound.of(mics)
        size = _rough_size(part.distances, heard)
        order, stranger = _rewiring(part, heard, size, thorough)
        if stranger is None:
            break
        foreign.append(mics[stranger])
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


def raw_signals(sound: Sound) -> list[int]:
    """Return the signals that share their low end with most others, as the microphones of any small array do."""
    signals = sound.coherence.shape[1]
    _, foreign = low_end(0.1 * (1 - np.eye(signals)), sound)
    return [signal for signal in range(signals) if signal not in foreign]


def explained_share(array: Array, sound: Sound) -> float:
    """How much of the channels' coherence a sound field at these positions accounts for, from 0 to 1."""
    sound = _resolved(array, sound, 1.0)
    mics = len(array)
    total = float((abs(sound.coherence) ** 2).sum() / len(sound.frequencies) - mics) / (mics * (mics - 1))
    return max(1 - _residual(array, sound, 1.0) / max(total, 1e-9), 0.0)


def low_end(distances: Floats, sound: Sound) -> tuple[Floats, list[int]]:
    """Return each signal's sign, and those that have little in common with their neighbours."""
    mics = len(distances)
    # Within a fifth of a wavelength, two microphones are in phase from whichever side the sound comes.
    close = (fit.wavenumbers(sound.frequencies)[:, None, None] * distances < 1.2) & (distances > 0)
    close &= sound.frequencies[:, None, None] < 600
    judged = close.sum(axis=0) >= 3
    likeness = judged * (sound.coherence.real * close).sum(axis=0) / np.maximum(close.sum(axis=0), 1)
    kinship = abs(likeness).max(axis=1)
    usual = np.sort(kinship)[mics // 2]
    if usual < 0.4:
        return np.ones(mics), []
    kin = kinship > 0.6 * usual
    foreign = np.flatnonzero(~kin & judged.any(axis=1)).tolist() if usual > 0.6 and kin.sum() >= 2 else []
    # Hand the sign on along the strongest links (a maximum spanning tree).
    links = np.where(np.outer(kin, kin) & (abs(likeness) > 0.6 * usual), likeness, 0)
    signs = np.zeros(mics)
    while not signs.all():
        group = [int(np.argmin(abs(signs)))]
        signs[group] = 1
        while (reach := abs(links[group]) * (signs == 0)).any():
            known, new = np.unravel_index(np.argmax(reach), reach.shape)
            signs[new] = signs[group[known]] * np.sign(links[group[known], new])
            group.append(int(new))
        if signs[group].sum() < 0:  # the fewer are the inverted ones
            signs[group] *= -1
    return signs, foreign


def _rough_size(distances: Floats, sound: Sound) -> float:
    """The scale at which diffuse sound would be this coherent. Pairs are matched by rank, so order is no matter."""
    upper = np.triu_indices(len(distances), 1)
    some = slice(None, None, len(upper[0]) // 100 + 1)
    heard = np.sort(sound.coherence.real[:, upper[0], upper[1]])[:, some]
    sizes = 2 ** np.arange(-4, 4.1, 1 / 6, dtype=np.float32)
    phase = np.outer(fit.wavenumbers(sound.frequencies), np.sort(distances[upper])[::-1][some]).astype(np.float32)
    phase = sizes[:, None, None] * phase
    return float(sizes[np.argmin(((np.sort(np.sin(phase) / phase) - heard) ** 2).sum(axis=(1, 2)))])


def _rewiring(array: Array, sound: Sound, size: float, thorough: bool) -> tuple[Ints | None, int | None]:
    """Return a better order, or a signal that is better left out, or neither."""
    mics, distances = len(array), size * array.distances
    telling = sound.within(fit.telling_bins(distances, sound.frequencies))
    if mics < 3 or len(telling.frequencies) < MIN_BANDS:
        return None, None
    model = fit.with_noise(diffuse_coherence(distances, telling.frequencies), telling.coherence)
    given = fit.gaussian_cost(model, telling.coherence)
    order = best_order(array, model, telling.coherence.real, thorough=thorough)
    order_gain = given - fit.gaussian_cost(model, telling.of(order).coherence)
    gains = _distrust(model, telling.coherence.real)
    if gains.max() > 0.02 and mics <= 8:  # among more microphones, distrust alone shows a mixture
        gains = np.maximum(gains, _as_mixture(size * array.centred, model, telling))
    stranger = int(np.argmax(gains))
    if gains[stranger] > max(order_gain + EVIDENCE, FOREIGN) and mics > 3:
        rest = [mic for mic in range(mics) if mic != stranger]
        if _saving(array, sound, Array(array.positions[rest]), sound.of(rest), size) > BETTER:
            return None, stranger
    if order_gain > EVIDENCE and _saving(array, sound, array, sound.of(order), size) > BETTER:
        return (_without_echo(array, sound, order, size) if thorough else order), None
    return None, None


def _without_echo(array: Array, sound: Sound, order: Ints, size: float) -> Ints:
    """With little echo, the order that suits diffuse sound can be wrong. See if a simple slip fits far better."""
    if len(array) > 8:
        return order
    sound = _resolved(array, sound, max(size, 1))
    scale = 1.0 if RIGHT_SIZE[0] < size < RIGHT_SIZE[1] else size
    errors = [(_residual(array, sound.of(slip), scale, size), slip) for slip in usual_slips(len(array))]
    error, slip = min(errors, key=lambda pair: pair[0])
    return slip if error < 0.5 * _residual(array, sound.of(order), scale, size) else order


def _distrust(model: Floats, coherence: Floats) -> Floats:
    """(mics,): nats per band gained by letting each signal stray from what its neighbours predict."""
    precision = np.linalg.inv(model)
    weight = np.einsum("bii->bi", precision)
    surprise = np.einsum("bij,bji->bi", precision @ coherence, precision) / weight  # error² over the expected
    mics = model.shape[1]
    total = np.einsum("bij,bij->b", precision, coherence)[:, None]
    rest = np.maximum(total - surprise, 1e-9) / (mics - 1)
    gain = mics * np.log(total / mics) - (mics - 1) * np.log(rest) - np.log(np.maximum(surprise, 1e-9))
    return np.where(surprise > rest, gain, 0).mean(axis=0)


def _as_mixture(centred: Floats, model: Floats, sound: Sound) -> Floats:
    """(mics,): nats per band gained by taking each signal for a mix of all, which sounds like one at their centre."""
    gains = np.zeros(len(centred))
    given = fit.gaussian_cost(model, sound.coherence)
    for mic in range(len(centred)):
        moved = np.where(np.arange(len(centred))[:, None] == mic, 0, centred)
        gains[mic] = given - fit.diffuse_cost(fit.pair_distances(moved), sound.coherence, sound.frequencies)
    return gains


def _saving(array: Array, sound: Sound, mended: Array, mended_sound: Sound, size: float) -> float:
    """The second opinion: the squared error saved, with the array at its stated size or at the size it sounds."""
    bands = _resolved_bands(array, sound, max(size, 1))
    before, after = (
        min(_residual(positions, heard.within(bands), scale, size) for scale in {1.0, size})
        for positions, heard in ((array, sound), (mended, mended_sound))
    )
    return (before - after) * len(array) * (len(array) - 1) / 2


def _scale(array: Array, sound: Sound, size: float) -> float:
    """Return the factor on the positions that fits clearly better, or 1."""
    if 1.15 * RIGHT_SIZE[0] < size < RIGHT_SIZE[1] / 1.15:
        return 1.0
    sound = _resolved(array, sound, size)
    # Talkers near broadside make an array sound small, so the search reaches further up than down.
    scales = size * 2 ** np.arange(-0.5, 0.8, 0.25)
    errors = np.array([_residual(array, sound, scale, size) for scale in scales])
    best = int(np.argmin(errors))
    scale = float(scales[best])
    if 0 < best < len(scales) - 1:
        below, at, above = errors[best - 1 : best + 2]
        scale *= 2 ** (0.25 * (below - above) / max(2 * (below - 2 * at + above), 1e-12))
    if RIGHT_SIZE[0] < scale < RIGHT_SIZE[1]:
        return 1.0
    # With more talkers than waves the estimate strays, so any but a gross verdict must survive one more wave.
    count = 3 if scale > 0.6 else 2
    *given, mended = (_residual(array, sound, each, size, count) for each in (1.0, PLAUSIBLE[int(scale > 1)], scale))
    if min(given) < 1.15 * mended + 0.001:
        return 1.0
    scale = next((slip for slip, off in USUAL_SLIPS.items() if 1 / off < scale / slip < off), float(f"{scale:.2g}"))
    distances = array.distances[array.distances > 0]
    return scale if scale * distances.min() >= MIN_GAP and scale * distances.max() <= MAX_WIDTH else 1.0


def _resolved_bands(array: Array, sound: Sound, size: float) -> Bools:
    """The bands in which the grid of directions is fine enough for an array of this size, and at least a few."""
    phase = fit.wavenumbers(sound.frequencies) * size
    bands = (phase * array.distances.max() < 12) | (phase * fit.spacing(array.distances) < 2)
    return bands | (np.arange(len(bands)) < MIN_BANDS)


def _resolved(array: Array, sound: Sound, size: float) -> Sound:
    return sound.within(_resolved_bands(array, sound, size))


def _residual(array: Array, sound: Sound, scale: float, size: float | None = None, count: int = 2) -> float:
    coordinates = scale * array.centred @ array.axes.T
    zoom = 1.0 if size is None or size > scale / 2 else 1.5 * size / scale
    return fit.field_residual(coordinates, sound.coherence, sound.frequencies, zoom=zoom, count=count)
