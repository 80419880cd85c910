"""Fits the spatial mixture to one band of a long run, by expectation-maximisation (EM) over the whole run."""

import numpy as np

from audioloc.geometry.array import Array
from audioloc.separation.kernels.expectation import ClassPrior, e_step
from audioloc.separation.model import mixture
from audioloc.separation.model.constants import LATE_DECAY, LATE_FRAMES, MIN_PRIOR, Mode
from audioloc.separation.model.covariances import CovarianceStore
from audioloc.separation.model.levels import Normaliser
from audioloc.separation.model.mixture import Cells, Fit
from audioloc.separation.model.nodes import Nodes
from audioloc.separation.model.priors import SpatialPrior
from audioloc.support.aliases import Floats, Ints
from audioloc.support.filters import moving_mean
from audioloc.support.tiled import Matrices, Spectra

# Exponents that temper the likelihood (deterministic annealing): in all passes but the last, and for the Wiener filter.
EARLY_EXPONENT, OUTPUT_EXPONENT = 0.5, 0.6
FORGETTING = 0.7  # the weight of the earlier runs' scatter
WARM_PASSES = 2  # are enough for those who sit where they sat before: they start from their own covariances


class BatchMixture:
    """One band's state from run to run."""

    def __init__(self, array: Array, prior: SpatialPrior, passes: int) -> None:
        self._prior, self._passes = prior, passes
        self._normalise = Normaliser(array)
        self._memory: dict[int, tuple[Floats, Matrices]] = {}
        """For each class: where it last was, and the scatter of its cells there."""

    def fit(self, dry: Spectra, wet_power: Floats, nodes: Nodes, index: Ints, activity: Floats) -> Fit:
        """Fit a dereverberated run.

        wet_power: (frames, bins), before dereverberation. index: as in `Fit`. activity: as in `Scene`.
        """
        x, power = self._normalise(dry)
        cells = Cells(x, power, _noise_floor(power), _late_power(wet_power))
        store = CovarianceStore(self._prior, nodes)
        recalled = self._recall(store)

        level_odds = np.ones((len(index), *power.shape), np.float32)
        level_odds[-1] = mixture.background_prior(power, cells.floor, cells.late)
        activity_odds = np.vstack([mixture.activity_prior(activity), np.ones(len(power))], dtype=np.float32)
        by_cell, by_frame, by_bin = level_odds, activity_odds, np.ones_like(level_odds[:, 0])
        loudness = mixture.loudness(power)
        frame_loudness, magnitudes = loudness.sum(axis=1), loudness * loudness

        covariances = store.prior + recalled
        posteriors, variances = np.zeros_like(level_odds), np.zeros_like(level_odds)
        passes = WARM_PASSES if self._remembers(nodes, index) else self._passes
        for step in range(passes):
            exponent = EARLY_EXPONENT if step < passes - 1 else 1
            prior = ClassPrior(by_cell, by_frame, by_bin)
            store.scatter = e_step(x, covariances, index, prior, exponent, posteriors, variances)
            if step == 0:
                # Against the permutation problem, later passes are tied to this one, which the spatial prior guided.
                by_cell = level_odds * np.sqrt(np.sqrt(posteriors + MIN_PRIOR))
                store.update_mean()
            # The M-step: each class's share of each frame, each talker's long-term spectrum, and the covariances.
            by_frame = activity_odds * (np.vecdot(posteriors, loudness) / frame_loudness + MIN_PRIOR)
            spectra = np.einsum("ktf,tf->kf", posteriors[:-1], magnitudes)
            by_bin[:-1] = mixture.spectrum_prior(spectra, Mode.OFFLINE)
            covariances = store.estimate()
            covariances += recalled
        self._memorise(store, recalled, index)

        # The Wiener filter does better with softer posteriors, so the last E-step tempers the priors too.
        level_odds[-1] = np.sqrt(level_odds[-1])
        prior = ClassPrior(level_odds, by_frame**OUTPUT_EXPONENT, by_bin**OUTPUT_EXPONENT)
        e_step(x, covariances, index, prior, OUTPUT_EXPONENT, posteriors, variances)
        return Fit(cells, covariances, index, posteriors, variances)

    def _remembers(self, nodes: Nodes, index: Ints) -> bool:
        """Whether every class that sounds stays near where it last was."""
        closeness = np.zeros(len(nodes.owners))
        for owner, (direction, _) in self._memory.items():
            closeness += nodes.closeness(owner, direction)
        return bool(closeness[index[index >= 0]].min() > 1 / 2)

    def _recall(self, store: CovarianceStore) -> Matrices:
        """Return what each node inherits of its owner's scatter in earlier runs."""
        recalled = store.scatter.zeros_like()
        for owner, (direction, scatter) in self._memory.items():
            at = np.flatnonzero(store.nodes.owners == owner)
            recalled[at] = scatter.scaled(FORGETTING * store.nodes.closeness(owner, direction)[at])
        return recalled

    def _memorise(self, store: CovarianceStore, recalled: Matrices, index: Ints) -> None:
        """Keep the scatter at the last node of each class that sounded."""
        last_nodes = index.max(axis=1)
        last_nodes = last_nodes[last_nodes >= 0]
        scatter = store.pooled_scatter(last_nodes) + recalled[last_nodes]
        for k, node in enumerate(last_nodes):
            self._memory[int(store.nodes.owners[node])] = store.nodes.directions[node], scatter[k : k + 1]


def _noise_floor(power: Floats) -> Floats:
    """Return each bin's 10% quantile over the frames, smoothed across bins."""
    rank = len(power) // 10
    return moving_mean(np.partition(power, rank, axis=0)[rank], 4)


def _late_power(power: Floats) -> Floats:
    """Return an exponential average, (frames, bins), of the frames that are old enough to be late reverberation."""
    late = np.zeros_like(power)
    late[LATE_FRAMES:] = (1 - LATE_DECAY) * power[:-LATE_FRAMES]
    for lag in 1, 2, 4, 8:  # the recursion over 16 frames, unrolled by doubling
        late[lag:] += LATE_DECAY**lag * late[:-lag]
    return late
