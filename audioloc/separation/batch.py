"""Separates one band of a long run of frames, by expectation-maximisation over the whole run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.directions import blended, degrees_apart
from audioloc.separation import mixture, overlap, spatial
from audioloc.separation.base import SPEECH_HZ, Scene
from audioloc.separation.mixture import BACKGROUND, across_bins, softmax
from audioloc.support.aliases import Complexes, Floats, Ints

# From which frequency on a band gets how many passes of the mixture, and of the overlap model.
# The lowest band has most of the energy and the least resolution.
PASSES = {0.0: (12, 3), 1000.0: (5, 3), SPEECH_HZ - 500: (2, 0)}
NODE_DEG = 5.0  # a walker gets a new covariance this often
POOL_DEG = 10.0  # and each learns from the places within about this angle
SHARED_BINS = 100  # who owns the bins within this reach is a cell's prior
REMEMBERED = 0.7  # the weight of earlier runs
REFLECTED = 0.025  # a talker's diffuse share, before any is learnt
GEOMETRY_CELLS, TYPICAL_CELLS = 2.0, 6.0  # what geometry, and the band's mean covariance, count for beside the cells
LATE_LEFT = 0.03  # the share of the recent past's power that outlives dereverberation


@dataclass(frozen=True)
class Nodes:
    """The stretches of each class's path that have a covariance of their own."""

    index: Ints
    """(classes, frames): the node in force."""
    owners: Ints
    """(nodes,): whose it is."""
    directions: Floats
    """(nodes, 3); zeros for the background."""

    @classmethod
    def of(cls, scene: Scene) -> "Nodes":
        index, directions = [], []
        owners: list[int] = []
        for source, path in zip(scene.sources, scene.directions, strict=True):
            travel = np.cumsum(degrees_apart(path, np.vstack([path[0], path[:-1]])))
            stretch = np.unique(travel // max(NODE_DEG, travel[-1] / 48), return_inverse=True)[1]
            index.append(len(owners) + stretch)
            owners += [source] * (stretch[-1] + 1)
            directions += [blended(path[stretch == n]) for n in range(stretch[-1] + 1)]
        index.append(np.full(scene.directions.shape[1], len(owners)))
        return cls(np.array(index), np.array([*owners, BACKGROUND]), np.array([*directions, np.zeros(3)]))

    def pooled(self, matrices: Floats) -> Floats:
        """Add to each node's matrices, (tiles, nodes, ...), those of its kin."""
        return (self._pool @ matrices.reshape(*matrices.shape[:2], -1)).reshape(matrices.shape)

    @cached_property
    def _pool(self) -> Floats:
        return self.kinship(self.owners[:, None], self.directions[:, None])

    def kinship(self, owner: Ints | int, direction: Floats) -> Floats:
        """Return how much each node learns from sound of that owner and direction."""
        near = np.exp(-0.5 * np.minimum(degrees_apart(self.directions, direction) / POOL_DEG, 6) ** 2)
        return (near * (self.owners == owner)).astype(np.float32)


class BatchBand:
    """One band's state from run to run. The number of `frequencies` is a multiple of LANES."""

    def __init__(self, array: Array, frequencies: Floats) -> None:
        self._priors = mixture.Priors(array, frequencies, REFLECTED)
        self._passes, self._overlap_passes = PASSES[max(edge for edge in PASSES if edge <= frequencies[0])]
        self._level = mixture.Leveller(array)
        self._memory: dict[int, tuple[Floats, Floats]] = {}
        """Per class: where it last was, and the scatter of its cells there."""

    def process(self, wet: Complexes, dry: Complexes, scene: Scene) -> Complexes:
        """Turn (frames, bins, mics), before and after dereverberation, into (frames, bins, sources)."""
        nodes = Nodes.of(scene)
        dry = self._level(dry)
        power = mixture.mean_power(dry)
        x = mixture.unit_cells(dry, power)
        floor = across_bins(np.partition(power, len(power) // 10, axis=0)[len(power) // 10], 4)
        late = _recent_past(mixture.mean_power(wet))
        covariances, variances = self._fit(x, power, mixture.class_odds(scene.activity, power, floor, late), nodes)
        variances[:, 1:-1] = 0.8 * variances[:, 1:-1] + 0.1 * (variances[:, :-2] + variances[:, 2:])
        for _ in range(self._overlap_passes):
            variances = mixture.blurred(variances, 0.2)
            relative = mixture.relative(variances, power, 2 * floor).clip(1e-4, 1e4)
            ratios, heard, expected = overlap.slopes(x, covariances, nodes.index, relative)
            variances *= np.sqrt(ratios)
            overlap.stretch(covariances, nodes.pooled(heard), nodes.pooled(expected))
        variances[-1] += LATE_LEFT * late
        return mixture.voices(x, covariances, nodes.index, variances, power, floor)

    def _fit(self, x: Floats, power: Floats, odds: Floats, nodes: Nodes) -> tuple[Floats, Floats]:
        """Return the nodes' covariances, and each class's part of the power, (classes, frames, bins)."""
        loudness = np.sqrt(np.sqrt(power))
        around = across_bins(loudness, SHARED_BINS)
        start = np.concatenate([self._priors.talkers(nodes.directions[:-1]), self._priors.background], axis=1)
        earlier = np.zeros_like(start)
        for source, (direction, scatter) in self._memory.items():
            if source in nodes.owners:
                earlier += (REMEMBERED * nodes.kinship(source, direction))[:, None, None, None] * scatter[:, None]

        covariances, prior = start + earlier, odds
        for step in range(self._passes):
            last = step == self._passes - 1
            logs, variances = mixture.log_likelihoods(x, covariances, nodes.index)
            # Early passes are tempered, and tied to the first: else a bin's classes can trade places.
            shares = softmax(logs * (1 if last else 0.5) + prior)
            own = np.zeros_like(start)
            spatial.scatter(x, shares / variances, nodes.index, own)
            if step == 0:
                anchored = odds + 0.3 * np.log(shares + 0.02)
                start[:, -1] *= 1e-4  # the background's geometry is now needed only in digital silence
                guess = GEOMETRY_CELLS * start + TYPICAL_CELLS * mixture.typical(own)
            weighted = shares * loudness
            prior = np.log(across_bins(weighted, SHARED_BINS) / around + 0.02) + (odds if last else anchored)
            prior[:-1] += 0.5 * _timbres(weighted[:-1] * loudness)
            learnt = nodes.pooled(own) + earlier
            covariances = guess + learnt
        for node in nodes.index[:, -1]:
            self._memory[int(nodes.owners[node])] = nodes.directions[node], learnt[:, node].copy()
        logs, variances = mixture.log_likelihoods(x, covariances, nodes.index)
        return covariances, variances * softmax(0.6 * (logs + prior)) * power


def _recent_past(power: Floats) -> Floats:
    """Return a fading mean, (frames, bins), of the frames that are old enough to be late reverberation."""
    past = np.zeros_like(power)
    for t in range(3, len(power)):
        past[t] = 0.7 * past[t - 1] + 0.3 * power[t - 3]
    return past


def _timbres(magnitudes: Floats) -> Floats:
    """Return the log-odds, (talkers, 1, bins), that each talker's long-term spectrum gives.

    Voices of different pitch favour different bins, which still tells two talkers apart while they cross.
    """
    spectra = across_bins(magnitudes.sum(axis=1, keepdims=True), 1)
    spectra /= across_bins(spectra, SHARED_BINS) + mixture.TINY
    return np.log(spectra / (spectra.mean(axis=0) + mixture.TINY) + 0.02)
