"""The kernels of motion and smoothing, each against its formula in plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from audioloc.tracking import motion, smoothing
from audioloc.tracking.motion import CONTEXT, SEAT


def miss(a, b, rank):
    step, middle = b - a, (a + b) / 2
    radial = np.vecdot(step, middle) ** 2 / np.maximum(np.vecdot(middle, middle), motion.STEEP**2)
    return np.vecdot(step, step) - (rank == 2) * (1 - motion.RADIAL_WEIGHT) * radial


def student(squared, variance, rank):
    dof, dimensions = motion.STUDENT_DOF, min(rank, 2)
    return (1 + squared / variance / dof) ** (-(dof + dimensions) / 2) / (2 * np.pi * variance) ** (dimensions / 2)


class Imm:
    """The textbook's filter, with matrices. Arrays begin with the modes."""

    def __init__(self, z, variance):
        self.probabilities = np.linalg.matrix_power(motion._TRANSITIONS, 10**5)[0]
        self.x = np.tile([z, np.zeros(3)], (3, 1, 1))
        self.p = np.array([np.diag([variance, speed**2]) for speed in motion.SPEEDS])

    def predict(self):
        joint = self.probabilities[:, None] * motion._TRANSITIONS
        self.probabilities = joint.sum(axis=0)
        weights = joint / self.probabilities
        x = np.einsum("ij,iak->jak", weights, self.x)
        offsets = self.x[:, None] - x
        p = np.einsum("ij,ijab->jab", weights, self.p[:, None] + offsets @ offsets.mT / 2)
        f = np.array([[[1, decay], [0, decay]] for decay in motion._VELOCITY_DECAY])
        q = motion.ACCELERATIONS[:, None, None] ** 2 + np.diag([motion.ACCELERATIONS[1] ** 2, 0])
        self.x, self.p = f @ x, f @ p @ f.mT + q

    def update(self, z, variance, rank):
        squared, spread = miss(self.x[:, 0], z, rank), self.p[:, 0, 0] + variance
        joint = self.probabilities * student(squared, spread, rank)
        robust = variance * (1 + squared / spread / motion.STUDENT_DOF)
        gain = self.p[:, :, :1] / (self.p[:, 0, 0] + robust)[:, None, None]
        self.x, self.p = self.x + gain * (z - self.x[:, :1]), self.p - gain * self.p[:, :1]
        self.probabilities = np.maximum(joint / joint.sum(), 1e-9)
        return joint.sum()


def log_likelihood(rows, rank):
    """Return it, and the explanations that won."""
    uniform, last = motion.UNIFORM_DENSITY[rank - 1], rows[0]
    imm, total, winners = Imm(last[1:4], last[4] + SEAT**2), np.log(uniform), set()
    for gap, row in zip(np.diff(rows[:, 0]), rows[1:], strict=True):
        z, variance, pause = row[1:4], row[4] + SEAT**2, min(gap / CONTEXT, 1)
        drift = motion.DRIFT_CHANCE + motion.DRIFT_CHANCE_IF_MOVING * imm.probabilities[1:].sum()
        drift *= max(pause, motion.DRIFT_WITHOUT_PAUSE) if gap else 0
        for _ in range(min(int(gap), CONTEXT)):
            imm.predict()
        imm.p[:, 0, 0] += (SEAT * pause) ** 2
        kept = (1 - motion.RELOCATION_CHANCE) * (1 - drift) * imm.update(z, variance, rank)
        squared, reach = miss(last[1:4], z, rank), variance + (motion.RELOCATION_SPEED * (row[0] - last[0])) ** 2
        far = uniform / (1 + squared / reach / motion.STUDENT_DOF) ** motion.STUDENT_DOF
        left = motion.RELOCATION_CHANCE * max(student(squared, reach, rank), far)
        left += drift * student(squared, motion.DRIFT**2, 1) * uniform * (2 if rank == 1 else 2 * np.pi)
        source, clutter = (1 - row[5]) * (kept + left), row[5] * uniform
        total += np.log(source + clutter)
        winner = "clutter" if clutter >= source else "left" if left > kept else "kept"
        winners.add(winner)
        last = last if winner == "clutter" else row
        imm = Imm(z, variance) if winner == "left" else imm
    return total, winners


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_the_log_likelihood_of_a_walk_with_pauses_jumps_and_clutter(rank):
    rng = np.random.default_rng(rank)
    times = np.cumsum(rng.choice([0, 1, 1, 1, 4, 40], 80))
    angles = 0.01 * times + np.cumsum(rng.random(80) < 0.05) + 2 * (rng.random(80) < 0.1) + rng.normal(0, 0.03, 80)
    z = 0.9 * np.column_stack([np.cos(angles), np.sin(angles), rng.normal(0, 0.03, 80)]) * (np.arange(3) < rank)
    rows = np.column_stack([times, z, rng.uniform(0.01, 0.05, 80) ** 2, rng.choice([0, 0.3], 80)])
    expected, winners = log_likelihood(rows, rank)
    assert winners == {"kept", "left", "clutter"}
    assert motion._log_likelihood(rows, rank) == pytest.approx(expected, rel=1e-6)


def test_smoothing_is_reweighted_least_squares():
    rng, times = np.random.default_rng(0), np.array([0, 1, 2, 2, 3, 7, 8, 9, 10, 14, 15])
    z, variances = 0.6 + 0.02 * times[:, None] + rng.normal(0, 0.02, (11, 3)), rng.uniform(0.01, 0.04, 11) ** 2
    picks, first, second = np.eye(16)[times], np.diff(np.eye(16), axis=0), np.diff(np.eye(16), 2, axis=0)
    x = np.zeros((16, 3))
    for step in range(smoothing.PASSES):
        weights = 1 / (variances + (step > 0) * miss(picks @ x, z, 2) / smoothing.STUDENT_DOF)
        knees = (smoothing.PASSES / (step + 1) * np.array([smoothing.SPEED_KNEE, smoothing.ACCELERATION_KNEE])) ** 2
        moving = 2 * smoothing.SPEED_PENALTY * knees[0] / (knees[0] + ((first @ x) ** 2).sum(axis=1)) ** 2
        turning = smoothing.ACCELERATION_PENALTY / np.sqrt(knees[1] + ((second @ x) ** 2).sum(axis=1))
        normal = picks.T * weights @ picks + first.T * moving @ first + second.T * turning @ second
        x = np.linalg.solve(normal, picks.T * weights @ z)
    assert_allclose(smoothing.smooth(times, z, variances, 2).points, x[times], atol=1e-7)
