"""How well a geometry explains the long-term coherence of what the microphones heard.

Coherence is (bins, mics, mics), Hermitian with a unit diagonal, at frequencies (bins,) in hertz.
There are two views. `diffuse_cost` asks whether microphones that stand close sound alike: it is
quick, sharp, and blind to the number of talkers. `field_residual` allows for the talkers'
directions too, so it holds where a room has too little echo for the first.
"""

from itertools import combinations

import numpy as np

from audioloc.geometry.steering import SPEED_OF_SOUND, diffuse_coherence
from audioloc.support.aliases import Bools, Complexes, Floats

STRETCH = 1.08  # rooms are wider than high, so their echo makes level distances sound longer by this factor
MISMATCH = 0.02  # the share of its power in which even a good microphone differs from its twin


def pair_distances(positions: Floats) -> Floats:
    """(mics, mics), metres."""
    return np.linalg.norm(positions[:, None] - positions, axis=2)


def spacing(distances: Floats) -> float:
    """The typical distance from a microphone to its nearest neighbour."""
    return float(np.median(np.sort(distances, axis=1)[:, 1]))


def wavenumbers(frequencies: Floats) -> Floats:
    """Radians per metre."""
    return 2 * np.pi * frequencies / SPEED_OF_SOUND


def telling_bins(distances: Floats, frequencies: Floats) -> Bools:
    """Bins in which neighbours sound alike, but not the same."""
    phase = wavenumbers(frequencies) * spacing(distances)
    return (phase > 0.2) & (phase < 2.5)


def with_noise(model: Floats, coherence: Complexes) -> Floats:
    """Give a model as much sensor noise as the data show: their least eigenvalue, which no rewiring changes."""
    noise = np.clip(np.linalg.eigvalsh(coherence.real)[:, 0], MISMATCH, 0.5)[:, None, None]
    return (1 - noise) * model + noise * np.eye(model.shape[-1])


def gaussian_cost(model: Floats, coherence: Complexes) -> float:
    """Negative log-likelihood of a real model coherence, with the level left free; nats per bin."""
    mics = model.shape[-1]
    spread = np.einsum("bij,bij->b", np.linalg.inv(model), coherence.real) / mics
    return float(np.mean(mics * np.log(spread) + np.linalg.slogdet(model)[1]))


def diffuse_cost(distances: Floats, coherence: Complexes, frequencies: Floats) -> float:
    """`gaussian_cost` of sound that comes from all sides."""
    return gaussian_cost(with_noise(diffuse_coherence(distances, frequencies), coherence), coherence)


def _slowness_grid(rank: int) -> Floats:
    """(directions, rank): directions as an array of that rank sees them. Zero is sound common to all channels."""
    if rank == 1:
        return np.linspace(-1, 1, 41)[:, None]
    index = np.arange(400) + 0.5
    z, turn = 1 - index / 200, index * np.pi * (3 - np.sqrt(5))
    sphere = np.column_stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
    return np.vstack([np.zeros(3), sphere if rank == 3 else sphere[:200]])[:, :rank]


def field_residual(
    coordinates: Floats, coherence: Complexes, frequencies: Floats, *, zoom: float = 1.0, count: int = 2
) -> float:
    """Squared error per pair and bin that the best mix of diffuse sound and a few plane waves leaves.

    coordinates: (mics, rank), metres along the array's own axes.
    zoom: below 1, also try the grid of directions drawn in by this factor towards broadside.
    count: of plane waves. With many, too large a geometry fits almost as well as the right one.
    """
    mics, rank = coordinates.shape
    grid = _slowness_grid(rank)
    if zoom < 1 and rank < 3:
        grid = np.vstack([grid, zoom * grid])
    phase = (wavenumbers(frequencies)[:, None, None] * (grid @ coordinates.T)).astype(np.float32)
    waves = np.cos(phase) + 1j * np.sin(phase)  # (bins, directions, mics)
    off_diagonal = 1 - np.eye(mics)

    def inner(a: Complexes, b: Complexes) -> float:
        return float(np.vdot(a, b).real)

    def with_waves(matrix: Complexes) -> Floats:
        return np.einsum("bdi,bdi->d", waves.conj() @ matrix.astype(np.complex64), waves).real

    # Orthogonal least squares: add the wave that explains most of what the parts so far cannot.
    target = coherence * off_diagonal
    parts = [diffuse_coherence(pair_distances(coordinates), frequencies) * off_diagonal + 0j]
    basis: list[np.ndarray] = []
    energy = len(frequencies) * mics * (mics - 1)
    overlap, novelty = with_waves(target), np.full(len(grid), float(energy))
    for _ in range(count):
        new = parts[-1] - sum(inner(unit, parts[-1]) * unit for unit in basis)
        basis.append(new / max(np.sqrt(inner(new, new)), 1e-9))
        shares = with_waves(basis[-1])
        overlap, novelty = overlap - shares * inner(basis[-1], target), novelty - shares**2
        wave = waves[:, np.argmax(overlap / np.sqrt(np.maximum(novelty, 1e-4 * energy)))]
        parts.append(wave[:, :, None] * wave[:, None].conj() * off_diagonal)
    gram = np.array([[inner(a, b) for b in parts] for a in parts])
    explained = _best_nonnegative_fit(gram, np.array([inner(part, target) for part in parts]))
    return max(inner(target, target) - explained, 0.0) / energy


def _best_nonnegative_fit(gram: Floats, overlap: Floats) -> float:
    """The energy that a least-squares fit with no negative weight explains. So few parts allow trying every subset."""
    best = 0.0
    for count in range(1, len(gram) + 1):
        for subset in map(list, combinations(range(len(gram)), count)):
            weights = np.linalg.solve(gram[subset][:, subset] + 1e-9 * gram.max() * np.eye(count), overlap[subset])
            if weights.min() >= 0:
                best = max(best, float(weights @ overlap[subset]))
    return best
