"""When each seat sounds, also under another's voice.

The cells are a mixture of the seats and a background, each a complex angular central Gaussian with a spatial covariance
per bin (cACGMM). The covariances are learnt from the syllables whose pattern was a seat's, so they hold its levels, its
delays and its echoes. A seat sounds while it wins enough cells.
"""

from collections.abc import Sequence

import numpy as np

from audioloc.calibration.patterns import FRAMES, CloseCells
from audioloc.support.aliases import Bools, Complexes, Floats, Ints

PRIOR_CELLS = 2.0  # pseudo-counts, in each bin, of a covariance that has a seat's levels and no delays
LEAST_POWER = 0.01  # of a microphone in that prior, beside a mean of 1
PRIOR_PASSES = 6  # of EM on the classes' shares of an interval
SOUNDING_CELLS, PHRASE_CELLS = 2.0, 60.0  # that a seat must win in an interval, and in a whole phrase
LEAST_STRAYS = 0.05  # of the cells that a seat wins, that go astray to each other one
STRAY_MARGIN = 2.5  # and how far above its median that share may lie
MISFIT_MARGIN = 2.0  # strays to a seat, for each audible cell that the background wins
PAUSE = 5  # intervals: a shorter silence is a breath within a phrase


class SeatMixture:
    """The scatter of each class's cells. The background comes first, and seat k is class k + 1.

    forgetting: the weight that a class's earlier cells keep each time that it learns.
    """

    def __init__(self, forgetting: float) -> None:
        self._forgetting = forgetting
        self._scatter: dict[int, Complexes] = {}

    def learn(self, cells: CloseCells, weights: Floats) -> None:
        """Add cells to the classes. weights: (classes, frames, bins)."""
        unit = _unit(cells.spectra)
        for k, own in enumerate(weights):
            if (frames := own.any(axis=1)).any():
                x = unit[:, frames]
                earlier = self._forgetting * self._scatter.get(k, 0)
                self._scatter[k] = earlier + (x * own[frames].T[..., None]).mT @ x.conj()

    def posteriors(self, cells: CloseCells, shares: Sequence[Floats]) -> Floats:
        """Return whose each cell is, (classes, frames, bins). shares: each seat's, as its typical pattern has them."""
        frames, bins, mics = cells.spectra.shape
        powers = [np.ones(mics), *(mics * own + LEAST_POWER for own in shares)]
        priors = (np.broadcast_to(PRIOR_CELLS * np.diag(own), (bins, mics, mics)) for own in powers)
        covariances = np.array([prior + self._scatter.get(k, 0) for k, prior in enumerate(priors)], np.complex64)
        likelihoods = _likelihoods(cells, covariances).reshape(len(covariances), frames // FRAMES, -1)
        weights = cells.audible.reshape(frames // FRAMES, -1)
        class_shares = np.ones(likelihoods.shape[:2], np.float32)
        for _ in range(PRIOR_PASSES):
            evidence = np.einsum("ki,kic->ic", class_shares, likelihoods)
            class_shares = class_shares * np.vecdot(likelihoods, weights / evidence) + np.float32(0.01)
        joint = likelihoods * class_shares[..., None]
        return (joint / joint.sum(axis=0)).reshape(-1, frames, bins)


def labelled_weights(cells: CloseCells, labels: Ints, seats: int) -> Floats:
    """Return (classes, frames, bins) for `learn`. labels: (frames,), the seat whose pattern each lies in, if any."""
    own = cells.weights * (labels == np.arange(seats)[:, None])[..., None]
    return np.concatenate([(cells.audible == 0)[None], own], dtype=np.float32)


def won_cells(cells: CloseCells, posteriors: Floats) -> Floats:
    """Return the audible cells that each class wins in each interval, (classes, intervals)."""
    return np.vecdot(posteriors, cells.audible).reshape(len(posteriors), -1, FRAMES).sum(axis=2)


def without_strays(won: Floats, labels: Ints) -> Floats:
    """Return the seats' `won_cells`, less those that went astray from another. Under automatic gain that is many.

    labels: (intervals,), the seat whose pattern each has, if any.
    """
    background, won = won[0], won[1:]
    strays = np.full((len(won), len(won)), LEAST_STRAYS)  # to the row's seat, for each cell of the column's
    for seat in range(len(won)):
        if (own := (labels == seat) & (won[seat] > SOUNDING_CELLS)).any():
            strays[:, seat] += STRAY_MARGIN * np.median(won[:, own] / won[seat, own], axis=1)
    np.fill_diagonal(strays, 0)
    leaders = np.where(labels >= 0, labels, won.argmax(axis=0))
    # Audible cells that the background wins fit no seat well, and as many may have fallen to a wrong one.
    misfits = MISFIT_MARGIN * background * (labels != np.arange(len(won))[:, None])
    return np.maximum(won - strays[:, leaders] * won.max(axis=0) - misfits, 0)


def phrases(won: Floats) -> Bools:
    """Return whether a seat sounds in each interval, from the cells that it wins in a whole recording."""
    sounding = np.zeros(len(won), bool)
    heard = np.flatnonzero(won > SOUNDING_CELLS)
    for phrase in np.split(heard, np.flatnonzero(np.diff(heard) > PAUSE + 1) + 1):
        if won[phrase].sum() > PHRASE_CELLS:
            sounding[phrase[0] : phrase[-1] + 1] = True
    return sounding


def _unit(spectra: Complexes) -> Complexes:
    """Return (bins, frames, mics), each cell at a mean power of 1."""
    power = np.vecdot(spectra, spectra).real / spectra.shape[2]
    return np.ascontiguousarray((spectra / np.sqrt(power + np.float32(1e-20))[..., None]).swapaxes(0, 1))


def _likelihoods(cells: CloseCells, covariances: Complexes) -> Floats:
    """Return (classes, frames, bins), relative to the likeliest class."""
    unit, logs = _unit(cells.spectra), np.zeros((len(covariances), *cells.weights.shape), np.float32)
    sets, set_of_frame = np.unique(cells.live, axis=0, return_inverse=True)
    for n, live in enumerate(sets):
        # A recorder that has stopped is left out. But one channel alone says nothing, so then silence counts.
        mics = np.flatnonzero(live) if live.sum() > 1 else np.arange(len(live))
        frames = np.flatnonzero(set_of_frame.ravel() == n)
        x = unit if len(sets) == 1 and live.all() else unit[:, frames][..., mics]
        factors = np.linalg.cholesky(covariances[..., mics[:, None], mics])
        log_determinants = 2 * np.log(np.diagonal(factors, axis1=2, axis2=3).real).sum(axis=2)
        for k, whitener in enumerate(np.linalg.inv(factors)):
            white = x @ whitener.mT
            logs[k, frames] = -len(mics) * np.log(np.vecdot(white, white).real.T + 1e-20) - log_determinants[k]
    return np.exp(np.maximum(logs - logs.max(axis=0), -30))
