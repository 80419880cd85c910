"""Grows a mixture of waves over diffuse sound, greedily, so that each wave explains its side lobes away.

A mixture is held as its likelihood ratio in each cell, (cells,), against the field alone.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from audioloc.detection.waves import Trial
from audioloc.support.aliases import Bools, Floats
from audioloc.support.kernels import lean

FACTORS = 64  # logarithms are dear, so they are taken of products of so many cells, which cannot overflow
MOST_AT_ONCE = 6  # waves in an interval
TRIAL_SHARE = 0.1  # of the mixture, at which each point is first tried
SHARE_STEPS = 7  # of EM
CHANCE_LLR = 6.0  # nats that diffuse sound earns by chance
MIN_LLR = CHANCE_LLR / 2  # for a wave to join the mixture, or to say that a known source sounds
SAME_PEAK = 0.1  # slowness around a wave in which no other is sought
LOBE_SHARE = 0.4  # of a peak's llr, that its grating lobe has on the grid: a sharp one falls between the points
LOBES_APART = 0.5  # slowness: a nearer point is on the same lobe's flank
MOST_LOBES = 3  # that are tried beside a peak
LEVEL = 0.3  # of its llr, the favour for a lobe in the array's plane over one on its axis, where few sources are
KNOWN = 0.05  # and for one where a source is known: in a few bins, lobes fit equally well


@dataclass(frozen=True, slots=True)
class Wave:
    slowness: Floats
    curvature: float
    """Of the log-likelihood, summed over the coordinates of the slowness."""
    llr: float
    """Nats that it added to the mixture when it joined."""
    share: float
    """Of the mixture."""
    ratio: Floats
    """(cells,): its own likelihood ratio."""

    def over(self, mixture: Floats) -> Floats:
        """Return the mixture that it has joined."""
        return (1 - self.share) * mixture + self.share * self.ratio


def fit_mixture(trial: Trial, electrical: Bools, known: list[Floats]) -> tuple[list[Wave], Floats]:
    """Return the waves in the order in which they joined, and each one's share of each cell, (waves, cells).

    electrical: the cells that may be a signal common to all channels.
    known: the slowness of sources that were heard otherwise. The first wave is also tried there.
    """
    mixture = np.ones(len(electrical), np.float32)
    if electrical.any():
        common = np.where(electrical, trial.ratios[:, -1], mixture)
        share, _ = fit_share(common, mixture)
        mixture = (1 - share) * mixture + share * common
    merit = partial(_merit, known=known)
    waves: list[Wave] = []
    parts: list[Floats] = []
    llrs, untried = _grid_llrs(trial, mixture), np.ones(len(trial.points))
    while len(waves) < MOST_AT_ONCE and llrs.max() >= MIN_LLR:
        starts = [trial.points[llrs.argmax()], *(known if not waves else [])]
        wave = max((_climbed(trial, start, mixture) for start in starts), key=merit)
        left = _grid_llrs(trial, wave.over(mixture))
        rivals = [_climbed(trial, lobe, mixture) for lobe in _lobes(trial.points, llrs, left, wave)]
        untried[llrs.argmax()] = 0
        if (best := max([wave, *rivals], key=merit)) is not wave:
            wave, left = best, _grid_llrs(trial, best.over(mixture))
        waves.append(wave)
        parts = [(1 - wave.share) * part for part in parts] + [wave.share * wave.ratio]
        untried *= _squared_gaps(trial.points, wave.slowness) > SAME_PEAK**2
        mixture, llrs = wave.over(mixture), left * untried

    owned = np.empty((len(waves), len(mixture)), np.float32)
    for k, part in enumerate(parts):
        if k < len(waves) - 1:  # it was drawn towards the waves that joined after it
            share, others = min(float((part / mixture).mean()), 1 - 1 / len(mixture)), np.maximum(mixture - part, 1e-6)
            slowness, curvature, ratio = trial.climb(waves[k].slowness, others / (1 - share), share)
            waves[k], part = replace(waves[k], slowness=slowness, curvature=curvature), share * ratio
            mixture = others + part
        owned[k] = part / mixture
    return [wave for wave in waves if wave.llr > 0], owned[[wave.llr > 0 for wave in waves]]


def _grid_llrs(trial: Trial, mixture: Floats) -> Floats:
    """Return what each point would add to the log-likelihood, with TRIAL_SHARE of the mixture."""
    products = np.ones((len(mixture) // FACTORS + 1, trial.ratios.shape[1]))
    _multiply_up(trial.ratios, mixture, products)
    return np.log(products).sum(axis=0)[: len(trial.points)]


@lean
def _multiply_up(ratios: Floats, mixture: Floats, products: Floats) -> None:
    for n in range(len(mixture)):
        added, row, product = np.float32(TRIAL_SHARE / mixture[n]), ratios[n], products[n % len(products)]
        for point in range(len(row)):
            product[point] *= np.float32(1 - TRIAL_SHARE) + added * row[point]


@lean
def fit_share(ratio: Floats, mixture: Floats) -> tuple[float, float]:
    """Return the best share for a new member of the mixture, by EM, and the log-likelihood ratio."""
    share, llr = TRIAL_SHARE, 0.0
    for _ in range(SHARE_STEPS):
        owned = 0.0
        for n in range(len(mixture)):
            owned += share * ratio[n] / ((1 - share) * mixture[n] + share * ratio[n])
        share = owned / len(mixture)
    for n in range(len(mixture)):
        llr += np.log(1 - share + share * ratio[n] / mixture[n])
    return share, llr


def _climbed(trial: Trial, start: Floats, mixture: Floats) -> Wave:
    slowness, curvature, ratio = trial.climb(start, mixture, TRIAL_SHARE)
    share, llr = fit_share(ratio, mixture)
    return Wave(slowness, curvature, llr, share, ratio)


def _lobes(points: Floats, before: Floats, after: Floats, wave: Wave) -> list[Floats]:
    """Return the wave's grating lobes: far peaks whose llr it takes away, since they explain the same cells."""
    lobes: list[Floats] = []
    if (peak := before.max()) > CHANCE_LLR:  # else they are not worth the time
        taken, last = before - np.maximum(after, 0), wave.slowness
        while len(lobes) < MOST_LOBES:
            taken = taken * (_squared_gaps(points, last) > LOBES_APART**2)
            if taken.max() < LOBE_SHARE * peak:
                break
            lobes.append(last := points[taken.argmax()])
    return lobes


def _merit(wave: Wave, known: list[Floats]) -> float:
    is_known = any(math.dist(wave.slowness, place) < SAME_PEAK for place in known)
    return wave.llr * (1 + LEVEL * math.hypot(*wave.slowness) + KNOWN * is_known)


def _squared_gaps(points: Floats, slowness: Floats) -> Floats:
    offsets = points - slowness
    return np.vecdot(offsets, offsets)
