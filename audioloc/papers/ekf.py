"""The EKF's scenarios on snapshots: arms of 250 elements half a wavelength apart, in noise of power 0.1.

Angles are the paper's (θ, φ): θ runs down from +z, and φ from +x towards +y.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from audioloc import narrowband as nb
from audioloc.geometry.directions import unit_vectors
from audioloc.narrowband.ekf import direction_cosines, filter_from_pencils, filter_lone_wave
from audioloc.papers.study import Study, gaussian, plot_histogram
from audioloc.support.aliases import Complexes, Floats

ELEMENTS, NOISE_POWER, POWERS = 250, 0.1, (2, 3.2, 5)
FACTOR = 2.0
GUESSES = (1, 0.003), (5, 0.05)  # starts that we chose: the most degrees that they are off, and their ratios' variance
BY_ARG = "The paper does not say how it reads the phase. We read arg α, and also try acos(Re α)."
ELEMENT = np.arange(1, ELEMENTS + 1)


def cosines(angles: ArrayLike) -> Floats:
    theta, phi = np.asarray(angles, dtype=float).T
    return unit_vectors(phi, 90 - theta)


def paper_angles(vectors: Floats, fusion: Literal["atan2", "published"] = "atan2") -> Floats:
    azimuth, elevation = nb.fuse_angles(vectors, fusion)
    return np.stack([90 - elevation, azimuth], axis=-1)


def snapshot(rng: np.random.Generator, angles: ArrayLike, powers: ArrayLike, spacing: float = 0.5) -> Complexes:
    """Return the three arms, (3, elements), for angles (sources, 2)."""
    waves = np.sqrt(powers) * np.exp(2j * np.pi * rng.random(np.size(powers)))
    noise = gaussian(rng, 3, ELEMENTS, power=NOISE_POWER)
    noise[:, 0] = noise[0, 0]  # the arms share that element
    return np.exp(-2j * np.pi * spacing * cosines(angles).T[:, None] * (ELEMENT[:, None] - 1)) @ waves + noise


def settling(errors: Floats) -> Floats:
    """Return the element from which errors (..., elements) stay within 0.5°."""
    return np.where(abs(errors) <= 0.5, 0, ELEMENT).max(axis=-1) + 1


def paired_history(arms: Complexes, ratios: Complexes) -> Floats:
    """Pair the arms by their last ratios, and return the cosines after each element, (elements, K, 3), by rising θ."""
    history = direction_cosines(ratios, 0.5)
    last = nb.pair_arms(arms, ratios[:, -1], NOISE_POWER)
    last = last[np.argsort(paper_angles(last)[:, 0])]
    return np.stack([arm[:, abs(arm[-1] - last[:, [i]]).argmin(axis=1)] for i, arm in enumerate(history)], axis=-1)


def from_guesses(rng: np.random.Generator, arms: Complexes, angles: Floats, off_deg: float, variance: float) -> Floats:
    """Return the `paired_history` from a start that is up to `off_deg` from the true angles."""
    guess = np.exp(-1j * np.pi * cosines(angles + rng.uniform(-off_deg, off_deg, angles.shape)).T)
    variances = np.stack([(abs(arms) ** 2).mean(axis=1), np.full(3, variance)], axis=1)
    return paired_history(arms, nb.filter_arm(arms, arms[:, :1] / 3, guess, variances, NOISE_POWER))


def theta_by_acos(ratios: Complexes) -> Floats:
    """Return θ from the z arm's ratios at half a wavelength, with the phase read as acos(Re α)."""
    return np.degrees(np.arccos(np.arccos(np.clip(ratios.real, -1, 1)) / np.pi))


def three_sources(study: Study, angles: Floats, expected: tuple[float, float, float]) -> tuple[Floats, Floats]:
    """Return the cosines from the pencil start, and where θ and φ settle from each of the GUESSES, (2, runs, 2)."""
    warm, close, cold = [], [], []
    for rng in study.trials(200):
        arms = snapshot(rng, angles, POWERS)
        warm.append(paired_history(arms, filter_from_pencils(arms, 3, NOISE_POWER)))
        cold.append(from_guesses(rng, arms, angles, *GUESSES[1]))
        close.append(from_guesses(rng, arms, angles, *GUESSES[0]))
    warm_error, close_error, cold_error = (
        abs(paper_angles(np.array(runs)) - angles).max(axis=2) for runs in (warm, close, cold)
    )
    study.share("All angles within 1°", (warm_error[:, -1] < 1).all(axis=1), 100)
    study.error("θ, median error of the worst source", np.median(warm_error[:, -1, 0]), expected[0], FACTOR)
    study.error("φ, median error of the worst source", np.median(warm_error[:, -1, 1]), expected[1], FACTOR)
    succeeded = (cold_error[:, -1] < 1).all(axis=1)
    study.share("All within 1° from guesses up to 5° off", succeeded, expected[2])
    shown = paper_angles(cold[int(cold_error[:, -1].max(axis=1).argmin())])
    for i, axes in enumerate(study.panels("element", "degrees", "θ, best run from guesses", "φ, the same run")):
        axes.set_ylim(angles[0, i] - 10, angles[-1, i] + 10)
        for source, truth in enumerate(angles[:, i]):
            axes.plot([1, ELEMENTS], [truth, truth], color="grey", lw=0.8, label=f"_source {source + 1}, true")
            axes.plot(ELEMENT, shown[:, source, i], label=f"source {source + 1}")
    return np.array(warm)[:, -1], settling(np.array([close_error, cold_error]).swapaxes(2, 3))


def claim_settling(study: Study, text: str, settled: Floats, counts: tuple[int, int]) -> None:
    close, rough = (settled <= counts).all(axis=2).mean(axis=1)
    study.claim(
        text,
        [close >= 0.5, rough >= 0.5],
        f"By then {close:.0%} of the runs stay within 0.5° from the close start, and {rough:.0%} from the rough one.",
        "The paper gives no start. Ours is within {}° with a variance of {}, and we also try {}° with {}.".format(
            *GUESSES[0], *GUESSES[1]
        ),
    )


def figure_3(study: Study) -> None:
    """Figure 3: three sources

    At (θ, φ) = (60°, 20°), (70°, 30°) and (80°, 40°). The paper gives no start; audioloc's is a matrix pencil.
    """
    _, settled = three_sources(study, np.array([(60, 20), (70, 30), (80, 40)]), (0.002, 0.003, 58))
    claim_settling(study, "θ settles after 80 elements, and φ after 50.", settled, (80, 50))


def figure_4(study: Study) -> None:
    """Figure 4: three close sources

    At (70°, 20°), (74°, 24°) and (78°, 28°). Two of them differ by only 0.005 in their cosine along x.
    """
    angles = np.array([(70, 20), (74, 24), (78, 28)])
    found, settled = three_sources(study, angles, (0.10, 0.12, 6))
    within = (abs(paper_angles(found, "published") - angles) < 1).all(axis=(1, 2))
    study.share("All within 1° with the published fusion", within, 54)
    claim_settling(study, "The angles settle after 116 elements.", settled, (116, 116))


def figure_5(study: Study) -> None:
    """Figure 5: one source on the horizon

    At (90°, 40°).
    """
    snapshots = [snapshot(rng, [(90, 40)], [1]) for rng in study.trials(200)]
    found = [nb.ekf(arms, 1, NOISE_POWER)[0] for arms in snapshots]
    errors = paper_angles(np.array(found)) - (90, 40)
    theta, phi = np.median(abs(errors), axis=0)
    study.error("θ, median error", theta, 0.003, FACTOR)
    study.error("φ, median error", phi, 0.002, FACTOR)
    ratios = np.array([filter_from_pencils(arms, 1, NOISE_POWER)[2, -1] for arms in snapshots])
    by_acos = abs(theta_by_acos(ratios) - 90).mean()
    evidence = (
        f"The median errors are {phi:.4f}° in φ and {theta:.4f}° in θ; by acos, θ's mean error is {by_acos:.2f}°."
    )
    study.claim("φ is sharp there, but θ is poor.", [theta > 10 * phi, by_acos > 10 * phi], evidence, BY_ARG)
    for axes, column in zip(study.panels("error (degrees)", "share of runs", "θ", "φ"), errors.T, strict=True):
        plot_histogram(axes, column, "_error")


def figure_6(study: Study) -> None:
    """Figure 6: settling near the horizon

    The median element from which one source's θ stays within 0.5°, on the z arm. Reading the phase as acos(Re α),
    which is singular at α = 1, gives the paper's trend; that this was its cause is a guess. audioloc reads arg α.
    """
    thetas = 70, 75, 80, 85, 90
    by_arg, by_acos = study.panels("θ (degrees)", "elements", "Read as arg α", "Read as acos(Re α)")
    for name, spacing, expected in ("λ/8", 1 / 8, 26), ("λ/4", 1 / 4, 17), ("λ/2", 1 / 2, 10), ("λ", 1, 7):
        arms = np.array(
            [[snapshot(rng, [(t, 40)], [1], spacing)[2] for t in thetas] for rng in study.trials(200, name)]
        )
        ratios = filter_lone_wave(arms, NOISE_POWER, NOISE_POWER)
        readings = direction_cosines(ratios, spacing), np.arccos(np.clip(ratios.real, -1, 1)) / (2 * np.pi * spacing)
        errors = np.degrees(np.arccos(np.clip(readings, -1, 1))) - np.array(thetas)[:, None]
        arg, acos = np.median(settling(errors), axis=1)
        by_arg.plot(thetas, arg, "o-", label=f"d = {name}")
        by_acos.plot(thetas, acos, "o-", label=f"d = {name}")
        study.error(f"arg, d = {name}, θ = 90°", arg[-1], expected, FACTOR, " elements")
        study.error(f"arg, d = {name}, θ = 70°", arg[0], expected, FACTOR, " elements")
        if spacing == 0.5:
            for theta, count in (70, 12), (80, 16), (85, 27), (90, 122):
                study.error(f"acos, d = λ/2, θ = {theta}°", acos[thetas.index(theta)], count, FACTOR, " elements")
            evidence = f"At d = λ/2 it takes {arg[0]:.0f} elements at 70° and {arg[-1]:.0f} at 90°; "
            evidence += f"read by acos, {acos[0]:.0f} and {acos[-1]:.0f}."
            slower = [counts[-1] > 1.5 * counts[0] for counts in (arg, acos)]
            study.claim("The filter converges more slowly as θ nears 90°.", slower, evidence, BY_ARG)


def figure_7(study: Study) -> None:
    """Figure 7: the horizon and the zenith

    Sources at (90°, 40°) and (0°, 40°). The zenith is the true weak spot: it has no azimuth, and at half a wavelength
    up and down sound alike, so up is assumed.
    """
    runs, horizon = [], []
    for rng in study.trials(200):
        arms = snapshot(rng, [(90, 40), (0, 40)], POWERS[:2])
        ratios = filter_from_pencils(arms, 2, NOISE_POWER)
        horizon.append(theta_by_acos(ratios[2, -1]).max())
        history = paired_history(arms, ratios)
        history[..., 2] = abs(history[..., 2])
        runs.append(history[:, np.argsort(history[-1, :, 2])])
    errors = np.median(abs(paper_angles(np.array(runs))[..., 0] - (90, 0)), axis=0)
    study.error("θ on the horizon, median error", errors[-1, 0], 0.002, FACTOR)
    study.error("θ at the zenith, median error", errors[-1, 1], 0.002, FACTOR)
    z_alone = np.median(paper_angles(np.array(runs)[:, :, 1], "published")[..., 0], axis=0)
    study.error("θ at the zenith as acos(u_z)", z_alone[-1], 0.4, FACTOR)
    off = errors[-1, 0], np.median(90 - np.array(horizon))
    evidence = "It ends {:.3f}° off; read by acos, {:.2f}°.".format(*off)
    study.claim("The source on the horizon ends 8° off.", np.greater(off, 4), evidence, BY_ARG)
    settled = settling(np.array([z_alone, errors[:, 1]]))
    study.claim(
        "The source at the zenith settles after 100 elements.",
        (settled >= 50) & (settled <= 200),
        "Its median error stays within 0.5° from element {} on the z arm alone, and from {} by atan2.".format(*settled),
        "We start from a pencil and allow 50 to 200. We read the z arm alone, as the paper does, and also try atan2.",
    )
    (axes,) = study.panels("element", "degrees", "Median error of θ")
    for name, error in zip(("horizon", "zenith"), errors.T, strict=True):
        axes.semilogy(ELEMENT, error, label=name)
