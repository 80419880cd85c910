"""Which fault best explains a stretch of surprising sound: a generalised likelihood ratio test over the usual ones."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np

from audioloc.frontend.repair import Repair
from audioloc.frontend.spatial import Cells, SpatialModel, coherence_of
from audioloc.geometry.array import Array
from audioloc.geometry.fit import field_residual
from audioloc.support.aliases import Complexes, Floats

Fault = Literal["inverted", "level", "swapped", "slipped", "bad"]

LEVEL_STEP = 1.4, 10.0  # a smaller change of a channel's amplitude does no harm, and after a larger it is hiss
MOST_SWAPPED = 16  # microphones, up to which swaps are tried
ALL_GROUPS = 8  # and up to which any group may be inverted or slip
LONGEST_SLIP_S = 0.002
UNRELATED = 0.7  # by `SpatialModel.relatedness`: a microphone above it does more good than harm
SILENT = 1e-3  # of the power of the second loudest microphone
SHORTEST_BIN = 3  # cells, with fewer of which a bin has no coherence to speak of
EVIDENCE, LEAST_GAIN = 1.5, 0.1  # a rewiring must lower the misfit by this over the frames, and by this at least
SINGLE_GAIN = 0.7  # and leaving a microphone out, or a new level, by this: a talker close to one gives less
HEALTHY = 0.45  # the misfit that a cure may leave, or else a third of what there was
# The share of the best physical sound field's error that a rewiring may leave, and a slip, which is more like a talker.
SECOND_OPINION = 0.85, 0.6
LEAST_ERROR = 0.004  # a smaller error needs no cure


@dataclass(frozen=True)
class Cure:
    """Misfits are mean log Mahalanobis distances: near 0 for sound like that heard so far."""

    fault: Fault
    mics: list[int]
    repair: Repair
    """To follow the one in force. For a bad microphone it does nothing."""
    cost: float
    """The negative log-likelihood per microphone, by which cures are compared."""
    misfit: float
    """What is left after it."""

    @property
    def amount(self) -> float:
        """Of a slip in samples, and of any other fault in decibels."""
        mic = self.mics[0]
        return float(self.repair.delay[mic] if self.fault == "slipped" else -20 * np.log10(abs(self.repair.gain[mic])))


def misfit_of(precision: Complexes, covariance: Complexes, share: Floats) -> float:
    """precision, covariance: (bins, mics, mics). share: (bins,), the weights."""
    return float(share @ np.log(np.einsum("bij,bji->b", precision, covariance).real))


class Examination:
    """cells: those of the array's microphones `mics`."""

    def __init__(self, array: Array, model: SpatialModel, cells: Cells, mics: list[int]) -> None:
        self._array, self._model, self._cells, self._mics = array, model, cells, mics
        self._none, self._share = Repair.none(len(array)), cells.share
        scatter = cells.scatter + 1e-6 * np.eye(len(mics))
        self._covariance = scatter / np.einsum("bii->b", scatter).real[:, None, None]
        self._precision = model.precision(mics)
        self.misfit = misfit_of(self._precision, self._covariance, self._share)

    def proven_cure(self) -> Cure | None:
        """Return the likeliest cure, if the sound leaves no doubt of it."""
        if silent := self._silent_microphones():
            return Cure("bad", silent, self._none, 0.0, 0.0)
        cure = self.slip  # the one fault that can be too slight for a clear misfit
        if self.misfit > HEALTHY / 2 or self.misfit - cure.cost > LEAST_GAIN:
            rivals = self._inversion(), self._level(), self._swap(), self.worst_microphone()
            cure = min([cure, *filter(None, rivals)], key=lambda each: each.cost)
        if cure.fault == "bad":
            return self._with_other_bad_ones(cure)
        least = SINGLE_GAIN if cure.fault == "level" else max(EVIDENCE / self._cells.frames, LEAST_GAIN)
        if self.misfit - cure.cost < least or not self._is_healthy(cure):
            return None
        return cure if cure.fault == "level" or self._fits_physics_better(cure.repair) else None

    def _silent_microphones(self) -> list[int]:
        """Several that die together agree with each other, so only their level tells which side is at fault."""
        usual = np.einsum("bii->i", self._model.covariance).real[self._mics]
        level = self._share @ np.einsum("bii->bi", self._covariance).real / usual
        silent = np.flatnonzero(level < SILENT * np.sort(level)[-2])
        return [self._mics[place] for place in silent]

    def _is_healthy(self, cure: Cure) -> bool:
        return cure.misfit < max(HEALTHY, self.misfit / 3)

    def _with_other_bad_ones(self, cure: Cure) -> Cure | None:
        """Leave out more, one at a time, until the rest fit. The bad ones must stay a minority."""
        while cure.misfit > HEALTHY and 2 * (len(cure.mics) + 1) < len(self._mics):
            places = [place for place, mic in enumerate(self._mics) if mic not in cure.mics]
            cells = Cells(self._cells.vectors[..., places], self._cells.counted)
            worst = Examination(self._array, self._model, cells, [self._mics[p] for p in places]).worst_microphone()
            if worst is None or cure.misfit - worst.misfit < SINGLE_GAIN / 2:
                break
            cure = replace(worst, mics=sorted(cure.mics + worst.mics))
        related = max(self._model.relatedness(self._cells, self._mics, mic) for mic in cure.mics)
        least = SINGLE_GAIN if related > UNRELATED / 2 else SINGLE_GAIN / 2
        is_proven = related < UNRELATED and self.misfit - cure.misfit > least and cure.misfit < HEALTHY
        return cure if is_proven else None

    def _fits_physics_better(self, repair: Repair) -> bool:
        """The second opinion. A new talker may sound like an old one rewired, but fits a sound field as it is."""
        coordinates = self._array.centred[self._mics] @ self._array.axes.T
        heard = self._cells.counted.sum(axis=1) >= SHORTEST_BIN
        if not heard.any():
            return False

        def errors(covariance: Complexes) -> list[float]:
            both = covariance, self._mended(covariance, repair)
            return [field_residual(coordinates, coherence_of(each[heard]), frequencies) for each in both]

        frequencies = self._model.frequencies[heard]
        before, after = errors(self._covariance)
        if after > SECOND_OPINION[repair.is_timed] * before or before < LEAST_ERROR:
            return False
        # If it suits the earlier sound as well, the fault was there from the start, and is the monitor's to find.
        before, after = errors(self._model.heard[:, self._mics][:, :, self._mics])
        return after > before

    def _groups(self) -> Floats:
        """(groups, mics) of 0 and 1: the channels that may fail together. Each is the smaller side of its split."""
        count, numbers = len(self._mics), np.arange(len(self._mics))
        if count <= ALL_GROUPS:
            groups = (2 * np.arange(1, 2 ** (count - 1)))[:, None] >> numbers & 1
        else:
            pairs = numbers // 2 == numbers[: count // 2, None]
            groups = np.vstack([np.eye(count), pairs, numbers > numbers[:-1, None], [numbers % 2]])
        return np.where(groups.sum(axis=1, keepdims=True) > count / 2, 1 - groups, groups).astype(float)

    def _best_turn(self, turns: Complexes) -> tuple[list[int], int]:
        """Return the group, and the row of phase factors (rows, bins) by which to multiply it, that fit best."""
        groups, terms = self._groups(), self._precision.mT * self._covariance
        # Only the terms of the trace that join the group to the rest change.
        across = ((groups @ terms) * (1 - groups)).sum(axis=2).T
        traces = terms.sum(axis=(1, 2)).real + 2 * (across[:, None] * (turns - 1)).real
        group, row = np.unravel_index(np.argmin(np.log(np.maximum(traces, 1e-9)) @ self._share), traces.shape[:2])
        return [self._mics[place] for place in np.flatnonzero(groups[group])], int(row)

    def _inversion(self) -> Cure:
        mics, _ = self._best_turn(-np.ones((1, len(self._share)), complex))
        return self._scored("inverted", mics, replace(self._none, gain=self._spread(mics, -1, 1)))

    @cached_property
    def slip(self) -> Cure:
        """The likeliest one, proven or not."""
        longest = round(LONGEST_SLIP_S * self._model.sample_rate)
        delays = np.delete(np.arange(-longest, longest + 1), longest)
        mics, row = self._best_turn(np.exp(1j * np.outer(delays, self._model.radians)))
        return self._scored("slipped", mics, replace(self._none, delay=self._spread(mics, delays[row], 0)))

    def _level(self) -> Cure | None:
        usual = np.einsum("bii->bi", self._model.covariance).real[:, self._mics]
        change = self._share @ np.log(np.einsum("bii->bi", self._covariance).real / usual) / 2
        change -= np.median(change)
        place = int(np.argmax(abs(change)))
        if len(self._mics) < 3 or not LEVEL_STEP[0] < np.exp(abs(change[place])) < LEVEL_STEP[1]:
            return None
        mics = [self._mics[place]]
        return self._scored("level", mics, replace(self._none, gain=self._spread(mics, np.exp(-change[place]), 1)))

    def _swap(self) -> Cure | None:
        count = len(self._mics)
        if not 2 < count <= MOST_SWAPPED:
            return None
        numbers = np.arange(count)
        orders = [np.where(numbers == a, b, np.where(numbers == b, a, numbers)) for a, b in combinations(numbers, 2)]
        orders += [np.roll(numbers, shift) for shift in range(1, count)]
        distances = self._array.distances[self._mics][:, self._mics]
        # A turn or a mirror image of the array sounds like a talker somewhere else, and cannot be proven.
        orders = [o for o in orders if not np.allclose(distances[o][:, o], distances, rtol=0.05)]
        if not orders:
            return None
        order = min(orders, key=lambda o: misfit_of(self._precision, self._covariance[:, o][:, :, o], self._share))
        source = self._none.source.copy()
        source[self._mics] = np.array(self._mics)[order]
        moved = np.flatnonzero(source != self._none.source).tolist()
        return self._scored("swapped", moved, replace(self._none, source=source))

    def worst_microphone(self) -> Cure | None:
        """Let one microphone's prediction error have any variance."""
        count = len(self._mics)
        if count < 3:
            return None
        whitened = self._precision @ self._covariance
        own = np.einsum("bij,bji->bi", whitened, self._precision).real / np.einsum("bii->bi", self._precision).real
        others = np.maximum(np.einsum("bii->b", whitened).real[:, None] - own, 1e-9) / (count - 1)
        costs = self._share @ ((count - 1) * np.log(others) + np.log(np.maximum(own, others))) / count + np.log(count)
        place = int(np.argmin(costs))
        places = [other for other in range(count) if other != place]
        rest = self._covariance[:, places][:, :, places]
        rest /= np.einsum("bii->b", rest).real[:, None, None]
        misfit = misfit_of(self._model.precision([self._mics[other] for other in places]), rest, self._share)
        return Cure("bad", [self._mics[place]], self._none, float(costs[place]), misfit)

    def _spread(self, mics: list[int], value: float, default: float) -> Floats:
        return np.where(np.isin(self._none.source, mics), value, float(default))

    def _mended(self, covariance: Complexes, repair: Repair) -> Complexes:
        order = [self._mics.index(source) for source in repair.source[self._mics]]
        factors = (repair.gain * np.exp(1j * np.outer(self._model.radians, repair.delay)))[:, self._mics]
        return covariance[:, order][:, :, order] * factors[:, :, None] * factors[:, None].conj()

    def _scored(self, fault: Fault, mics: list[int], repair: Repair) -> Cure:
        jacobian = 2 * np.log(abs(repair.gain[self._mics])).mean()
        cost = misfit_of(self._precision, self._mended(self._covariance, repair), self._share) - jacobian
        return Cure(fault, mics, repair, cost, cost)
