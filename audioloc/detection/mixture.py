"""Greedy EM for a mixture of waves over the background: each wave that joins explains its own side lobes away.

A mixture is held as its likelihood ratio in each cell, (cells,), against the background alone. An llr is a
log-likelihood ratio in nats, summed over the cells.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from audioloc.detection.waves import Candidates
from audioloc.support.aliases import Bools, Floats
from audioloc.support.kernels import lean

MAX_WAVES = 6  # in an interval
START_PROPORTION = 0.1  # the mixing proportion at which a wave is first tried
PROPORTION_STEPS = 7  # of EM
CHANCE_LLR = 6.0  # that diffuse sound reaches by chance
MIN_LLR = CHANCE_LLR / 2  # for a wave to join the mixture, or to say that a known source sounds
SAME_PEAK = 0.1  # slowness around a wave in which no other is sought
LOBE_SHARE = 0.4  # of a peak's llr, that its grating lobe has on the grid: a sharp one falls between the points
LOBES_APART = 0.5  # slowness: a nearer point is on the same lobe's flank
MAX_LOBES = 3  # that are tried beside a peak
# Grating lobes can fit equally well, so priors break the tie. Each adds this share to a lobe's llr:
IN_PLANE_BONUS = 0.3  # if it lies in the array's plane and not on its axis, where few sources are
KNOWN_BONUS = 0.05  # if a source is known to be there
CELLS_PER_LOG = 64  # logarithms are dear, so they are taken of products of so many cells, which cannot overflow


@dataclass(frozen=True, slots=True)
class Wave:
    """A component of the mixture."""

    slowness: Floats
    curvature: float
    """Of the log-likelihood, summed over the coordinates of the slowness."""
    llr: float
    """Of the mixture with it against the mixture without, when it joined."""
    proportion: float
    """Its mixing proportion, when it joined."""
    ratios: Floats
    """(cells,): its own likelihood ratios."""

    def added_to(self, mixture: Floats) -> Floats:
        return (1 - self.proportion) * mixture + self.proportion * self.ratios


def fit_mixture(candidates: Candidates, common_mode: Bools, known: list[Floats]) -> tuple[list[Wave], Floats]:
    """Return the waves in the order in which they joined, and their responsibilities, (waves, cells).

    common_mode: the cells that may hold an electrical signal common to all channels.
    known: the slowness of sources that were heard otherwise. The first wave is also tried there.
    """
    mixture = np.ones(len(common_mode), np.float32)
    if common_mode.any():
        ratios = np.where(common_mode, candidates.ratios[:, -1], mixture)
        proportion, _ = fit_proportion(ratios, mixture)
        mixture = (1 - proportion) * mixture + proportion * ratios
    waves, terms, mixture = _add_waves(candidates, mixture, known)

    # One round of backfitting: each wave but the last was drawn towards those that had not joined yet.
    responsibilities = np.empty((len(waves), len(mixture)), np.float32)
    for k, term in enumerate(terms):
        if k < len(waves) - 1:
            proportion = min(float((term / mixture).mean()), 1 - 1 / len(mixture))
            others = np.maximum(mixture - term, 1e-6)
            peak = candidates.climb(waves[k].slowness, others / (1 - proportion), proportion)
            waves[k] = replace(waves[k], slowness=peak.slowness, curvature=peak.curvature)
            term = proportion * peak.ratios
            mixture = others + term
        responsibilities[k] = term / mixture
    useful = [k for k, wave in enumerate(waves) if wave.llr > 0]
    return [waves[k] for k in useful], responsibilities[useful]


def _add_waves(candidates: Candidates, mixture: Floats, known: list[Floats]) -> tuple[list[Wave], list[Floats], Floats]:
    """Add the best wave again and again. Return the waves, each one's term in the mixture's sum, and that mixture."""
    score, points = partial(_score, known=known), candidates.points
    waves: list[Wave] = []
    terms: list[Floats] = []
    llrs, untried = _grid_llrs(candidates, mixture), np.ones(len(points))
    while len(waves) < MAX_WAVES and llrs.max() >= MIN_LLR:
        top = llrs.argmax()
        starts = [points[top]] if waves else [points[top], *known]
        wave = max((_fitted_wave(candidates, start, mixture) for start in starts), key=score)
        llrs_after = _grid_llrs(candidates, wave.added_to(mixture))
        lobes = [_fitted_wave(candidates, lobe, mixture) for lobe in _grating_lobes(points, llrs, llrs_after, wave)]
        best = max([wave, *lobes], key=score)
        if best is not wave:
            llrs_after = _grid_llrs(candidates, best.added_to(mixture))
        waves.append(best)
        terms = [(1 - best.proportion) * term for term in terms] + [best.proportion * best.ratios]
        mixture = best.added_to(mixture)
        untried[top] = 0
        untried *= _squared_distances(points, best.slowness) > SAME_PEAK**2
        llrs = llrs_after * untried
    return waves, terms, mixture


def _grid_llrs(candidates: Candidates, mixture: Floats) -> Floats:
    """Return the llr that each point would have if it joined the mixture with START_PROPORTION."""
    products = np.ones((len(mixture) // CELLS_PER_LOG + 1, candidates.ratios.shape[1]))
    _multiply_ratios(candidates.ratios, mixture, products)
    return np.log(products).sum(axis=0)[: len(candidates.points)]


@lean
def _multiply_ratios(ratios: Floats, mixture: Floats, products: Floats) -> None:
    """Multiply each cell's ratios of the new mixture over the old into one of the rows of `products`."""
    for n in range(len(mixture)):
        weight = np.float32(START_PROPORTION / mixture[n])
        row, product = ratios[n], products[n % len(products)]
        for point in range(len(row)):
            product[point] *= np.float32(1 - START_PROPORTION) + weight * row[point]


@lean
def fit_proportion(ratios: Floats, mixture: Floats) -> tuple[float, float]:
    """Return the most likely mixing proportion of a new component, by EM, and its llr."""
    proportion = START_PROPORTION
    for _ in range(PROPORTION_STEPS):
        responsibility = 0.0
        for n in range(len(mixture)):
            responsibility += proportion * ratios[n] / ((1 - proportion) * mixture[n] + proportion * ratios[n])
        proportion = responsibility / len(mixture)
    llr = 0.0
    for n in range(len(mixture)):
        llr += np.log(1 - proportion + proportion * ratios[n] / mixture[n])
    return proportion, llr


def _fitted_wave(candidates: Candidates, start: Floats, mixture: Floats) -> Wave:
    peak = candidates.climb(start, mixture, START_PROPORTION)
    proportion, llr = fit_proportion(peak.ratios, mixture)
    return Wave(peak.slowness, peak.curvature, llr, proportion, peak.ratios)


def _grating_lobes(points: Floats, llrs_before: Floats, llrs_after: Floats, wave: Wave) -> list[Floats]:
    """Return far points that lose much of their llr when the wave joins, since they explain the same cells."""
    peak_llr = llrs_before.max()
    if peak_llr <= CHANCE_LLR:  # not worth the time
        return []
    lobes: list[Floats] = []
    lost, latest = llrs_before - np.maximum(llrs_after, 0), wave.slowness
    while len(lobes) < MAX_LOBES:
        lost = lost * (_squared_distances(points, latest) > LOBES_APART**2)
        if lost.max() < LOBE_SHARE * peak_llr:
            break
        latest = points[lost.argmax()]
        lobes.append(latest)
    return lobes


def _score(wave: Wave, known: list[Floats]) -> float:
    """Return the wave's llr with the bonuses that choose among grating lobes."""
    is_known = any(math.dist(wave.slowness, place) < SAME_PEAK for place in known)
    return wave.llr * (1 + IN_PLANE_BONUS * math.hypot(*wave.slowness) + KNOWN_BONUS * is_known)


def _squared_distances(points: Floats, slowness: Floats) -> Floats:
    offsets = points - slowness
    return np.vecdot(offsets, offsets)
