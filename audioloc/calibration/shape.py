"""From the cues to the microphones' positions.

Reverberation gives each pair's distance, to a tenth or so. A source's leads are exact to a millimetre, but fix the
positions only up to a stretch, since its direction is unknown. One robust least-squares fit takes both.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # its parts load on first use, and most runs need no estimate

from audioloc.calibration.cues import Cells, Waves, coherence_of, interpolated_peaks
from audioloc.geometry.fit import STRETCH, pair_distances, wavenumbers
from audioloc.geometry.keys import MAX_WIDTH
from audioloc.support.aliases import Complexes, Floats

DISTANCES = np.geomspace(0.003, 1.5 * MAX_WIDTH, 240)  # metres; those that are tried
BANDS = 10  # in each, the sources and the reverberation have a level of their own
MOST_SOURCES = 6
DISTANCE_ERROR = 0.08  # as a share of the distance
NEAREST_M = 0.6  # a source this close curves its wavefront as much as is allowed for
ELEVATION_PRIOR = 0.92, 0.1  # the cosine of a talker's elevation over a flat array, and its spread
EXTRA_DIMENSION = 2.0  # the factor by which one more dimension must lower 1 + misfit
COHERENCE_FLOOR = 0.5  # sources and chance give a second of sound up to this much coherence at any distance
CLOSEST = 0.002  # metres between two microphones


@dataclass(frozen=True)
class Shape:
    coordinates: Floats
    """(mics, rank), metres from their centroid."""
    misfit: float
    """Robust squared error per microphone, in standard deviations."""


def lead_error(width: float) -> float:
    """Metres by which a lead strays, through reflections and the microphones' own phase."""
    return 0.0005 + 0.01 * width


def main_sources(waves: Waves, width: float) -> Waves:
    """Merge the waves that come from one place, strongest first. Each place then counts once, however long it spoke."""
    gaps = np.sqrt(((waves.leads[:, None] - waves.leads) ** 2).mean(axis=2))
    near, left = gaps < 3 * lead_error(width), waves.strength.copy()
    leads, strength = [], []
    while (support := near @ left).max() > 0.02 * waves.strength.sum():
        best = int(np.argmax(support))
        share = left * near[best]
        leads.append(share @ waves.leads / share.sum())
        strength.append(share.sum())
        left[gaps[best] < 5 * lead_error(width)] = 0
    return Waves(np.reshape(leads, (-1, waves.leads.shape[1])), np.array(strength), np.zeros(len(leads)))


def diffuse_distances(coherence: Complexes, frequencies: Floats, leads: Floats | None = None) -> tuple[Floats, float]:
    """Fit sin(kd)/kd to each pair. Return (mics, mics) metres, and the share of the sound that is diffuse.

    leads: (sources, mics). These sources linger in the tails, and are fitted along with the diffuse sound.
    """
    first, second = np.triu_indices(coherence.shape[1], 1)
    per_metre, heard = wavenumbers(frequencies), coherence[:, first, second]
    curves, weight = np.sinc(np.outer(DISTANCES, per_metre) / np.pi), per_metre**-0.5

    def fitted(rest: Floats, level: Floats) -> Floats:
        """Return each pair's distance by weighted least squares, on a grid that is even in its logarithm."""
        correlation = rest.T @ (curves * weight * level).T
        energy = curves**2 @ (weight * level**2)
        best = interpolated_peaks(2 * correlation - energy)
        return np.exp(np.interp(best, np.arange(len(DISTANCES)), np.log(DISTANCES)))

    level, rest = np.ones(len(per_metre)), heard.real.copy()
    lengths = fitted(rest, level)
    if leads is None or len(first) == 1:  # one pair cannot part several sources from the echo
        # Direct sound stays coherent in the highest bins, where diffuse sound does not.
        high = len(per_metre) // 2
        level *= 1 - np.mean(abs(heard[high:]) ** 2 - np.sinc(np.outer(per_metre[high:], lengths) / np.pi) ** 2)
    else:
        leads = leads[:MOST_SOURCES]
        direct = np.exp(1j * per_metre[:, None, None] * (leads[:, first] - leads[:, second]).T[None])
        # Alternate the parts' shares, by non-negative least squares in each band, with the distances.
        for _ in range(4):
            diffuse = np.sinc(np.outer(per_metre, lengths) / np.pi)
            for band in np.array_split(np.arange(len(per_metre)), BANDS):
                parts = np.dstack([diffuse[band], direct[band]]).reshape(-1, len(leads) + 1)
                # The shares add up to 1, or to a little less where the microphones hiss.
                whole = np.full((1, parts.shape[1]), 0.2 * np.sqrt(len(parts)))
                target = np.r_[heard[band].real.ravel(), heard[band].imag.ravel(), whole[0, 0]]
                shares = scipy.optimize.nnls(np.vstack([parts.real, parts.imag, whole]), target)[0]
                level[band], rest[band] = max(shares[0], 0.02), (heard[band] - direct[band] @ shares[1:]).real
            lengths = fitted(rest, level)
    distances = np.zeros(coherence.shape[1:])
    distances[first, second] = lengths
    return distances + distances.T, float(level @ weight / weight.sum())


def rough_positions(cells: Cells) -> Floats:
    """(mics, 3): rough positions from the size of the coherence in each second, which no delay or drift changes."""
    seconds = np.array_split(np.arange(len(cells.tail)), len(cells.tail) // 8 + 1)
    size = np.mean([abs(coherence_of(cells.spectra[each], cells.tail[each])) for each in seconds], axis=0)
    first, second = np.triu_indices(size.shape[1], 1)
    curves = np.maximum(np.sinc(np.outer(DISTANCES, wavenumbers(cells.frequencies)) / np.pi), COHERENCE_FLOOR)
    # Sources keep the highest bins coherent, so only the first fall counts.
    smoothed = scipy.ndimage.uniform_filter1d(size[:, first, second], 5, axis=0)
    heard = np.maximum(np.minimum.accumulate(smoothed), COHERENCE_FLOOR)
    errors = (curves**2).sum(axis=1)[:, None] - 2 * curves @ heard  # squared, less a constant
    distances = np.zeros(size.shape[1:])
    distances[first, second] = DISTANCES[np.argmin(errors, axis=0)]
    points = _classical_mds(distances + distances.T, min(len(distances) - 1, 3))
    return _within_limits(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))


def dry_distances(sources: Waves) -> Floats:
    """(mics, mics): a guess for sound without echo. It takes the sources to be level, and spread evenly around."""
    slowness, size, coordinates = np.linalg.svd(sources.leads, full_matrices=False)
    rank = 1 + int(len(size) > 1 and size[1] > 0.1 * size[0])
    scale = STRETCH * np.linalg.norm(slowness[:, :rank], axis=1).max() / ELEVATION_PRIOR[0]
    points = scale * size[:rank] * coordinates[:rank].T
    return np.maximum(pair_distances(points), CLOSEST) * (1 - np.eye(len(points)))


def best_shape(distances: Floats, sources: Waves, diffuse: float) -> Shape:
    """Return the line, plane or solid that fits, with no more dimensions than the sound calls for."""
    shapes = [_fit(distances / STRETCH, sources, diffuse, rank) for rank in range(1, min(len(distances), 4))]
    return min(shapes, key=lambda shape: (1 + shape.misfit) * EXTRA_DIMENSION ** shape.coordinates.shape[1])


def conventional(coordinates: Floats, sources: Waves) -> Floats:
    """Turn and mirror a shape, which sound cannot do. Return (mics, 3), to a tenth of a millimetre.

    It lies as level as it can, with the sources above. The first microphone off the centre is at 0°, and the
    microphones follow each other counter-clockwise as far as they can.
    """
    points = np.pad(coordinates @ np.linalg.svd(coordinates)[2].T, ((0, 0), (0, 3 - coordinates.shape[1])))
    plan = points[:, 0] + 1j * points[:, 1]
    outer = plan[abs(plan) > 0.25 * abs(plan).max()]
    plan *= abs(outer[0]) / outer[0]
    if np.sin(np.angle(outer[1:] / outer[:-1])).sum() < 0:
        plan = plan.conj()
    upward = sources.strength @ sources.leads @ np.linalg.pinv(points)[2]
    points = np.column_stack([plan.real, plan.imag, points[:, 2] * (-1 if upward < 0 else 1)])
    return _within_limits(points)


def _within_limits(points: Floats) -> Floats:
    """Return (mics, 3) within the limits of an Array."""
    points = points * min(0.9 * MAX_WIDTH / max(pair_distances(points).max(), CLOSEST), 1)
    for mic in range(1, len(points)):  # one source alone cannot part two microphones that it reaches together
        while np.linalg.norm(points[:mic] - points[mic], axis=1).min() < CLOSEST:
            points[mic, 0] -= CLOSEST / 2
    return points.round(4) + 0.0


def _wave_errors(coordinates: Floats, leads: Floats) -> tuple[Floats, Floats]:
    """Fit a slightly curved wave to each row of leads. Return what is left, and the slowness (waves, rank)."""
    centred = coordinates - coordinates.mean(axis=0)
    inverse = np.linalg.pinv(centred)
    slowness = leads @ inverse.T
    rest = leads - slowness @ centred.T
    # The second-order (Fresnel) term of a spherical wave, less what a plane wave could explain of it.
    fresnel = ((slowness @ centred.T) ** 2 - (centred**2).sum(axis=1)) / 2
    fresnel -= fresnel.mean(axis=1, keepdims=True) + fresnel @ inverse.T @ centred.T
    curvature = np.clip((rest * fresnel).sum(axis=1) / ((fresnel**2).sum(axis=1) + 1e-12), 0, 1 / NEAREST_M)
    return rest - curvature[:, None] * fresnel, slowness


def _fit(distances: Floats, sources: Waves, diffuse: float, rank: int) -> Shape:
    """Robust non-linear least squares on the log distances and the sources' leads, from a start by MDS."""
    mics, upper = len(distances), np.triu_indices(len(distances), 1)
    width = float(np.percentile(distances[upper], 90))
    wave_weights = np.sqrt(np.minimum(8 * sources.strength / max(sources.strength.sum(), 1e-30), 1))
    wave_weights *= np.sqrt(
        min(4 / max((wave_weights**2).sum(), 1e-30), 1)
    )  # a walker's many places share their errors
    # The pairs share their errors too: together they are worth a few measurements for each microphone.
    pair_weight = np.sqrt(min(4 / (mics - 1), 1)) * min(diffuse / 0.6, 1)

    def errors(flat: Floats) -> Floats:
        coordinates = flat.reshape(mics, rank) * width
        stretch = np.log((pair_distances(coordinates)[upper] + 1e-4) / distances[upper]) / DISTANCE_ERROR
        rest, slowness = _wave_errors(coordinates, sources.leads)
        speed = np.linalg.norm(slowness, axis=1)
        # No wave is slower than sound. A solid array sees all of its slowness, and a flat one mostly does.
        excess = (speed - 1 if rank == 3 else np.maximum(speed - 1, 0)) / 0.02
        steep = (speed - ELEVATION_PRIOR[0]) / ELEVATION_PRIOR[1] * (rank == 2)
        by_wave = np.column_stack(
            [_cauchy_residuals(rest / lead_error(width)), _cauchy_residuals(excess, 4), _cauchy_residuals(steep, 1)]
        )
        return np.r_[pair_weight * _cauchy_residuals(stretch), (wave_weights[:, None] * by_wave).ravel()]

    start = _classical_mds(distances, rank) / width
    found = scipy.optimize.least_squares(errors, start.ravel(), ftol=1e-3, max_nfev=min(40, 640 // mics))
    coordinates = found.x.reshape(mics, rank) * width
    return Shape(coordinates - coordinates.mean(axis=0), 2 * found.cost / mics)


def _cauchy_residuals(errors: Floats, scale: float = 2.0) -> Floats:
    """Return what, squared, is Cauchy's loss."""
    return np.sign(errors) * scale * np.sqrt(np.log1p((errors / scale) ** 2))


def _classical_mds(distances: Floats, rank: int) -> Floats:
    """Classical multidimensional scaling. A long distance is hard to hear, so none may exceed a path of short ones."""
    distances = distances.copy()
    for via in range(len(distances)):
        distances = np.minimum(distances, 1.05 * (distances[:, [via]] + distances[via]))
    centring = np.eye(len(distances)) - 1 / len(distances)
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    return vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], 0.003 * values[-1]))
