"""Separates one band of a long run of frames, by expectation-maximisation over the whole run."""

from dataclasses import dataclass

import numpy as np

from audioloc.aliases import Complexes, Floats, Ints
from audioloc.geometry.array import Array
from audioloc.geometry.directions import angle_between, normalise
from audioloc.separation import mixture, spatial
from audioloc.separation.base import Scene
from audioloc.separation.dereverberation import Dereverberator
from audioloc.separation.mixture import BACKGROUND, across_bins, softmax

PASSES = 8
NODE_DEG = 5.0  # a walker gets a new covariance this often
POOL_DEG = 10.0  # and each learns from the places within about this angle
SHARED_BINS = 100  # who owns the bins within this reach is a cell's prior
REMEMBERED = 0.7  # the weight of earlier runs
ANC = 0.3
T0 = 0.5
FT = 0.6
SP = 0.5
PRI = 1.0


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
            travel = np.cumsum(angle_between(path, np.vstack([path[0], path[:-1]])))
            stretch = np.unique(travel // max(NODE_DEG, travel[-1] / 48), return_inverse=True)[1]
            index.append(len(owners) + stretch)
            owners += [source] * (stretch[-1] + 1)
            directions += [normalise(path[stretch == n].mean(axis=0)) for n in range(stretch[-1] + 1)]
        index.append(np.full(scene.directions.shape[1], len(owners)))
        return cls(np.array(index), np.array([*owners, BACKGROUND]), np.array([*directions, np.zeros(3)]))

    def kinship(self, owner: Ints | int, direction: Floats) -> Floats:
        """Return how much each node learns from sound of that owner and direction."""
        near = np.exp(-0.5 * np.minimum(angle_between(self.directions, direction) / POOL_DEG, 6) ** 2)
        return (near * (self.owners == owner)).astype(np.float32)


class BatchBand:
    """One band's state from run to run. The number of `frequencies` is a multiple of LANES."""

    def __init__(self, array: Array, frequencies: Floats) -> None:
        self._priors = mixture.Priors(array, frequencies)
        self._dereverberator = Dereverberator(len(array))
        self._memory: dict[int, tuple[Floats, Floats]] = {}
        """Per class: where it last was, and the scatter of its cells there."""

    def process(self, spectra: Complexes, scene: Scene) -> Complexes:
        """Turn (frames, bins, mics) into (frames, bins, sources)."""
        nodes = Nodes.of(scene)
        dry = self._dereverberator.process(spectra)
        power = mixture.mean_power(dry)
        x = mixture.unit_cells(dry, power)
        floor = across_bins(np.partition(power, len(power) // 10, axis=0)[len(power) // 10], 4)
        odds = mixture.class_odds(scene.activity, power, floor, _recent_past(mixture.mean_power(spectra)))
        loudness = np.sqrt(np.sqrt(power))
        around = across_bins(loudness, SHARED_BINS)

        start = np.concatenate([self._priors.talkers(nodes.directions[:-1]), self._priors.background], axis=1)
        earlier = np.zeros_like(start)
        for source, (direction, scatter) in self._memory.items():
            if source in nodes.owners:
                earlier += (REMEMBERED * nodes.kinship(source, direction))[:, None, None, None] * scatter[:, None]
        pool = nodes.kinship(nodes.owners[:, None], nodes.directions[:, None])

        covariances, prior = PRI * start + earlier, odds
        for step in range(PASSES + 1):
            logs, variances = mixture.log_likelihoods(x, covariances, nodes.index)
            if step == PASSES:
                break
            # Early passes are tempered, and all are tied to the first: else a bin's classes can trade places.
            shares = softmax(logs * (T0 if step < PASSES - 1 else 1) + prior)
            if step == 0:
                anchored = odds + ANC * np.log(shares + 0.02)
            weighted = shares * loudness
            prior = np.log(across_bins(weighted, SHARED_BINS) / around + 0.02)
            prior += anchored if step < PASSES - 1 else odds
            prior[:-1] += SP * _timbres(weighted[:-1] * loudness)
            learnt = np.zeros_like(start)
            spatial.scatter(x, shares / variances, nodes.index, learnt)
            learnt = (pool @ learnt.reshape(*learnt.shape[:2], -1)).reshape(learnt.shape) + earlier
            covariances = PRI * start + learnt
        for source, node in zip((*scene.sources, BACKGROUND), nodes.index[:, -1], strict=True):
            self._memory[source] = nodes.directions[node], learnt[:, node].copy()

        variances *= softmax(FT * (logs + prior)) * power
        variances[:, 1:-1] = 0.8 * variances[:, 1:-1] + 0.1 * (variances[:, :-2] + variances[:, 2:])
        return mixture.voices(x, covariances, nodes.index, variances, power, floor)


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
