"""AMEND's scenarios on snapshots: 16 sensors half a wavelength apart, and coherent sources of unit power."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from audioloc import narrowband as nb
from audioloc.narrowband.null_space import Rule
from audioloc.papers.study import Study, gaussian, rms
from audioloc.support.aliases import Complexes, Floats

SENSORS = 16
RMS_FACTOR, DB_MARGIN = 1.15, 0.5
SECONDS = np.arange(61.0)
SETTLED = slice(400, 500)
COUNTERS = {
    "MENSE, QR": lambda y: nb.mense(y, pivoting="qr"),
    "MENSE, QRP": lambda y: nb.mense(y, pivoting="qrp"),
    "MENSE, QRPP": nb.mense,
    "SS-MDL": lambda y: nb.mdl(y, backward=False),
    "FBSS-MDL": nb.mdl,
}


def snapshots(
    rng: np.random.Generator, angles: ArrayLike, samples: int, snr_db: float, gains: ArrayLike = 1
) -> Complexes:
    """Return (..., samples, sensors) for angles (..., sources). NaN marks a silent source."""
    response = np.nansum(nb.line_response(angles, SENSORS) * np.asarray(gains)[..., None], axis=-2)
    shape = (*response.shape[:-1], samples)
    return gaussian(rng, *shape, 1) * response[..., None, :] + gaussian(
        rng, *shape, SENSORS, power=10 ** (-snr_db / 10)
    )


def decibels(power: ArrayLike) -> Floats:
    return 10 * np.log10(power)


@dataclass(frozen=True)
class Curves:
    """Simulated learning curves and their theory."""

    msd: Floats
    mse: Floats
    inverse_gram: Floats
    theory: nb.LearningCurves

    @property
    def worst_gap_db(self) -> float:
        return float(abs(decibels(self.msd / self.theory.msd))[49:].max())


def learn(study: Study, rule: Rule, snr_db: float = 10, angles: tuple[float, ...] = (10,)) -> Curves:
    """Average the learning curves of 500 snapshots. An LMS rule gets the theory of RLS, for its true operator."""
    p, rls = len(angles), rule if isinstance(rule, nb.RLS) else nb.RLS()
    theory = nb.learning_curves(angles, np.ones((p, p)), 10 ** (-snr_db / 10), sensors=SENSORS, samples=500, rule=rls)
    decay = rls.forgetting ** np.arange(501.0)
    total = np.zeros((3, 500))
    for rng in study.trials(1000, type(rule).__name__):
        y = snapshots(rng, angles, 500, snr_db)
        operators, errors = nb.NullSpace(SENSORS, p, rule).update(y)
        first_row = (abs(nb.hankel_matrices(y, 1)[:, 0]) ** 2).sum(axis=1)
        gram = rls.regularisation * decay[1:] + np.convolve(first_row, decay)[:500]  # Ψ of one source
        total += (abs(operators - theory.true_operator) ** 2).sum(axis=(1, 2)), errors, 1 / gram
    msd, mse, inverse_gram = total / study.runs
    return Curves(msd, mse, inverse_gram, theory)


def example_1(study: Study) -> None:
    """Example 1: learning curves

    One source at 10° and 10 dB. Solid lines are simulated and dashed ones are theory. The theory is a first-order
    expansion derived for audioloc: the paper's own mean-square recursion, and its closed forms for LMS, are not built.
    """
    forgetting = {f"γ = {g}": learn(study, nb.RLS(g)) for g in (1, 0.975, 0.9, 0.8, 0.6)}
    start = {f"ω = {omega}": learn(study, nb.RLS(1, omega)) for omega in (1000, 100, 10, 1, 0.1)}
    noise = {f"{snr} dB": learn(study, nb.RLS(1), snr) for snr in (0, 5, 10, 15, 20)}
    lms = {f"μ = {step}": learn(study, nb.LMS(step)) for step in (0.00283, 0.005, 0.01, 0.02)}
    two = {"γ = 0.975": learn(study, nb.RLS(0.975), angles=(5, 25))}

    expected = zip(
        (-14.3, -13.2, -10.9, -9.0, -6.5), (-14.3, -13.3, -10.6, -8.4, -5.5), (1.4, 4.5, 18, 32, 54), strict=True
    )
    for (name, run), (simulated, theory, inverse) in zip(forgetting.items(), expected, strict=True):
        study.near(f"Settled MSD, {name}, simulated", decibels(run.msd[SETTLED].mean()), simulated, DB_MARGIN, " dB")
        study.near(f"Settled MSD, {name}, theory", decibels(run.theory.msd[SETTLED].mean()), theory, DB_MARGIN, " dB")
        ratio = run.theory.inverse_gram[SETTLED, 0, 0].real / run.inverse_gram[SETTLED]
        study.near(f"Error of W against the mean Ψ⁻¹, {name}", 100 * abs(ratio.mean() - 1), inverse, 2, "%")
    study.near("Settled MSE, γ = 1", decibels(forgetting["γ = 1"].mse[SETTLED].mean()), 10.8, DB_MARGIN, " dB")
    gap = max(abs(decibels(run.mse[SETTLED].mean() / run.theory.mse[SETTLED].mean())) for run in forgetting.values())
    study.near("Largest gap in settled MSE", gap, 0.2, DB_MARGIN, " dB")
    worst = max(run.worst_gap_db for run in (start | noise).values())
    study.near("Largest gap in MSD from k = 50, over ω and SNR", worst, 0.5, DB_MARGIN, " dB")
    study.near("The same, sources at 5° and 25°", two["γ = 0.975"].worst_gap_db, 0.24, DB_MARGIN, " dB")
    for (name, run), level in zip(lms.items(), (-13.1, -12.2, -10.2, -6.8), strict=True):
        study.near(f"Settled MSD, LMS, {name}", decibels(run.msd[SETTLED].mean()), level, DB_MARGIN, " dB")
    study.claim(
        "Theory that replaces Ψ by its mean predicts how RLS learns.",
        [worst < 1, forgetting["γ = 0.6"].worst_gap_db < 1],
        f"From snapshot 50 the MSD lies within {worst:.1f} dB of it for γ = 1, "
        f"and {forgetting['γ = 0.6'].worst_gap_db:.1f} dB for γ = 0.6.",
        "We judge our own expansion, at γ = 1, and also try γ = 0.6.",
    )

    sweeps = {"MSD: forgetting": forgetting, "MSE: forgetting": forgetting, "MSD: start": start}
    sweeps |= {"MSD: SNR": noise, "MSD: LMS": lms, "MSD: two sources": two}
    for axes, (title, sweep) in zip(study.panels("snapshot", "dB", *sweeps), sweeps.items(), strict=True):
        measure, k = title[:3].lower(), np.arange(1, 501)
        for name, run in sweep.items():
            (line,) = axes.plot(k, decibels(getattr(run, measure)), lw=0.8, label=name)
            if sweep is not lms:
                axes.plot(
                    k, decibels(getattr(run.theory, measure)), "--", color=line.get_color(), label=f"_{name}, theory"
                )


CROSSING_PATHS = np.stack([-40 + SECONDS, -10 - 0.5 * SECONDS, 8.28 + 0.012 * SECONDS**2, 60 - 0.8 * SECONDS], axis=1)


def follow_crossings(
    rng: np.random.Generator, rule: Rule, snr_db: float = 10, random_phases: bool = False, published_gain: bool = False
) -> Floats:
    """Run one trial of Example 2. Returns the errors, (intervals, 4): infinite if the count was wrong."""
    gains = np.exp(2j * np.pi * rng.random(4) * random_phases)
    y = snapshots(rng, CROSSING_PATHS, 100, snr_db, gains)
    tracks = nb.amend(y, rule=rule, observer=nb.Observer(published_gain=published_gain))
    return np.array(tracks) - CROSSING_PATHS if len(tracks[0]) == 4 else np.full_like(CROSSING_PATHS, np.inf)


def example_2(study: Study) -> None:
    """Example 2: four coherent sources that cross

    10 dB unless stated, 100 snapshots a second. A run is kept if every track ends within 2° of its own source and is
    never 10° off; the RMS error is over the kept runs.
    """
    variants: dict[str, tuple[tuple, float, float]] = {
        "RLS": ((nb.RLS(),), 100, 0.22),
        "RLS, ℓ = g": ((nb.RLS(), 10, False, True), 100, 0.26),
        "block RLS": ((nb.BlockRLS(),), 100, 0.12),
        "NLMS": ((nb.NLMS(),), 98.5, 0.49),
        "LMS": ((nb.LMS(),), 99, 0.55),
        "RLS, random phases": ((nb.RLS(), 10, True), 100, 0.39),
        "block RLS, random phases": ((nb.BlockRLS(), 10, True), 98.5, 0.16),
        "NLMS, random phases": ((nb.NLMS(), 10, True), 66, 0.74),
        "NLMS, μ̄ = 0.05, random phases": ((nb.NLMS(0.05), 10, True), 95, 0.52),
        "RLS, 0 dB": ((nb.RLS(), 0), 100, 0.58),
        "block RLS, 0 dB": ((nb.BlockRLS(), 0), 100, 0.19),
    }
    paths, spread = study.panels("time (s)", "degrees", "One run of RLS", "RMS error")
    shares = {}
    for name, (settings, kept_percent, error_deg) in variants.items():
        errors = np.array([follow_crossings(rng, *settings) for rng in study.trials(400, name)])
        kept = (abs(errors[:, -1]) < 2).all(axis=1) & (abs(errors) < 10).all(axis=(1, 2))
        if name == "RLS":
            counted = np.isfinite(errors[:, 0, 0])
            study.share("Start: count right", counted, 100)
            study.error("Start: RMS error", rms(errors[counted, 0]), 0.041, RMS_FACTOR)
            for source, truth in enumerate(CROSSING_PATHS.T):
                paths.plot(SECONDS, truth, color="grey", lw=0.8, label=f"_source {source + 1}, true")
                paths.plot(SECONDS, truth + errors[0, :, source], ".", ms=4, label=f"source {source + 1}")
        shares[name] = kept.mean()
        study.share(f"{name}: kept", kept, kept_percent)
        study.error(f"{name}: RMS error", rms(errors[kept, 1:]), error_deg, RMS_FACTOR)
        if settings[1:] in ((), (10, False, True)):
            spread.plot(SECONDS, [rms(errors[kept, n]) for n in range(len(SECONDS))], label=name)
    ours, *others = (shares[name] for name in ("RLS", "RLS, ℓ = g", "RLS, random phases", "RLS, 0 dB"))
    study.claim(
        "Coherent sources keep their identities through crossings, with no step that associates them.",
        np.array([ours, *others]) >= 0.95,
        f"RLS keeps all four in {ours:.0%} of the runs, and in at least {min(others):.0%} with the other choices.",
        "We chose the paths, sources in phase and the gain ℓ = F⁻¹g, and also try random phases, ℓ = g and 0 dB.",
    )


def example_3(study: Study) -> None:
    """Example 3: sources that come and go

    Self-initialising AMEND at 15 dB, with 50 snapshots a second. From 13 to 29 s two sources are too close to part.
    """
    n = SECONDS
    comes_twice = np.where((n // 10 == 1) | (n // 10 == 4), -30, np.nan)
    truth = np.stack([comes_twice, 4 + 0.005 * n**2, 15 - 0.4 * n, np.where((n >= 30) & (n <= 44), np.nan, 40)], axis=1)
    present, apart = [np.sort(row[~np.isnan(row)]) for row in truth], (n < 13) | (n > 29)
    counts: dict[str, list[list[int]]] = {name: [] for name in COUNTERS}
    errors: dict[str, list[float]] = {"RLS": [], "NLMS": []}
    for rng in study.trials(200):
        y = snapshots(rng, truth, 50, 15)
        for name, count in COUNTERS.items():
            counts[name].append([count(interval) for interval in y])
        for name, rule in ("NLMS", nb.NLMS()), ("RLS", nb.RLS(0.95)):
            tracks = nb.amend(y, rule=rule, self_initialising=True)
            for i in np.flatnonzero(apart):
                if len(tracks[i]) == len(present[i]):
                    errors[name] += list(np.sort(tracks[i]) - present[i])

    paths, counting = study.panels("time (s)", "degrees", "One run of RLS", "Count right")
    counting.set_ylabel("% of runs")
    for source, path in enumerate(truth.T, 1):
        paths.plot(n, path, color="grey", lw=0.8, label=f"_source {source}, true")
    paths.plot(np.repeat(n, [len(row) for row in tracks]), np.concatenate(tracks), ".", ms=4, label="estimates")
    right = {name: np.equal(found, [len(row) for row in present]) for name, found in counts.items()}
    for name, percent in zip(COUNTERS, (88, 89, 91, 85, 92), strict=True):
        study.share(f"{name}: count right", right[name], percent)
        study.share(f"{name}: count right while the sources are apart", right[name][:, apart], 100)
        counting.plot(n, 100 * right[name].mean(axis=0), label=name)
    for name, error_deg in ("RLS", 0.13), ("NLMS", 0.32):
        study.error(f"{name}: RMS error while the sources are apart", rms(errors[name]), error_deg, RMS_FACTOR)
    share = right["MENSE, QRPP"]
    study.claim(
        "The self-initialising version follows sources that appear and vanish.",
        [right[f"MENSE, {order}"][:, apart].mean() >= 0.95 for order in ("QRPP", "QRP", "QR")],
        f"The count is right {share[:, apart].mean():.0%} of the time while they are apart, "
        f"and {share[:, ~apart].mean():.0%} around the crossing, where it restarts and loses identities.",
        "We chose the paths and the column order of QRPP, and also try QR and QRP.",
    )


def outward_bias(rng: np.random.Generator, rule: Rule, intervals: int, snr_db: float) -> float:
    """Return how far each of the pair is pushed from the other, once Newton's method has converged."""
    null_space, angles = nb.NullSpace(SENSORS, 2, rule), np.array([5.0, 12.0])
    for _ in range(intervals):
        null_space.update(snapshots(rng, (5, 12), 100, snr_db))
    projector = null_space.projector
    for _ in range(20):
        angles += nb.newton_step(projector, angles)
    return (angles[1] - angles[0] - 7) / 2


def pair(study: Study) -> None:
    """A close pair: accuracy, bias and count

    Not in the paper. Two fixed coherent sources at 5° and 12°, and 100 snapshots. Updates from single snapshots push
    them apart however long they run; block RLS averages first.
    """
    levels = 0, 10, 20
    curves: dict[str, list[float]] = {"SUMWE, RMS": [], "Cramér-Rao bound": [], "RLS, bias": [], "block RLS, bias": []}
    for snr in levels:
        found = np.array([nb.sumwe(snapshots(rng, (5, 12), 100, snr), 2) for rng in study.trials(1000, "SUMWE")])
        curves["SUMWE, RMS"].append(rms(found - (5, 12)))
        bound = nb.cramer_rao_bound((5, 12), np.ones((2, 2)), 10 ** (-snr / 10), sensors=SENSORS, samples=100)
        curves["Cramér-Rao bound"].append(rms(bound))
        for name, rule, intervals in ("RLS, bias", nb.RLS(1, 0), 1), ("block RLS, bias", nb.BlockRLS(), 5):
            bias = np.mean([outward_bias(rng, rule, intervals, snr) for rng in study.trials(1000, name)])
            curves[name].append(float(abs(bias)))
    (axes,) = study.panels("SNR (dB)", "degrees", "Two coherent sources 7° apart")
    expected = (0.56, 0.075, 0.023), (0.168, 0.052, 0.017), (2.1, 1.1, 0.06), (0.38, 0.014, 0.001)
    for (name, values), row in zip(curves.items(), expected, strict=True):
        axes.semilogy(levels, values, "o-", label=name)
        for snr, value, error_deg in zip(levels, values, row, strict=True):
            study.error(f"{name}, {snr} dB", value, error_deg, RMS_FACTOR)
    for (name, count), percent in zip(COUNTERS.items(), (94, 100, 100, 55, 100), strict=True):
        right = [count(snapshots(rng, (5, 12), 100, -5)) == 2 for rng in study.trials(1000, name)]
        study.share(f"{name}: count right at −5 dB", right, percent)
