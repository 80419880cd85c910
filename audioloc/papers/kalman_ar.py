"""The joint estimator's scenarios on snapshots: two sources in noise of power 1. Figure numbers are the report's."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import soundfile
import soxr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.signal import butter, lfilter, sosfilt

from audioloc import narrowband as nb
from audioloc.papers.study import Study, gaussian, plot_histogram, rms
from audioloc.support import shipped
from audioloc.support.aliases import Complexes, Floats

FACTOR, DB_MARGIN = 1.5, 2.0
SETTLED = slice(100, None)
MODELS = (0.872, -0.550), (1.096, -0.870)
GUESSES = (0.772, -0.450), (0.96, -0.77)
PAST_FORGETTING = 0.99, 0.95, 0.998
REPAIRED = "We run audioloc's repaired recursion, and also the published one, both blind."


@dataclass(frozen=True)
class Setup:
    """One experiment. The defaults are those of Figures 1 and 2."""

    snr_db: float = 30
    offsets: tuple[float, ...] = (0.25,)
    centre: bool = True
    interval: int = 30
    knots: tuple[int, ...] = (0, 200)
    """Intervals at which source 1's path bends; the last is the length."""
    first_deg: tuple[float, ...] = (0, 0)
    second_deg: float = 20
    start_deg: tuple[float, float] = (5, 25)
    models: tuple[tuple[float, ...], ...] | None = MODELS
    """None is speech."""
    guesses: tuple[tuple[float, ...], ...] = GUESSES
    settings: nb.JointSettings = field(default_factory=nb.JointSettings)
    told_the_angles: bool = False

    @property
    def truth(self) -> Floats:
        """(intervals, 2)."""
        first = np.interp(np.arange(self.knots[-1]), self.knots, self.first_deg)
        return np.stack([first, np.full_like(first, self.second_deg)], axis=1)


@dataclass(frozen=True)
class Outcome:
    """All trials of a setup: angles (trials, intervals, 2), coefficients (trials, intervals, 2, p), and mean SDR."""

    setup: Setup
    angles: Floats
    coefficients: Floats
    sdr_db: float

    @property
    def errors(self) -> list[float]:
        return [rms(error) for error in (self.angles - self.setup.truth)[:, SETTLED].T]

    def record(self, study: Study, case: str, *expected: float) -> "Outcome":
        for source, (error, wanted) in enumerate(zip(self.errors, expected, strict=True), 1):
            study.error(f"{case}: RMS error of source {source}", error, wanted, FACTOR)
        return self

    def plot(self, axes: Axes, label: str) -> None:
        """Draw the first trial's angles over the truth."""
        colour = None
        for source, (angles, truth) in enumerate(zip(self.angles[0].T, self.setup.truth.T, strict=True), 1):
            axes.plot(truth, color="grey", lw=0.8, label=f"_source {source}, true")
            (line,) = axes.plot(angles, lw=1, color=colour, label=f"_{label}, source 2" if colour else label)
            colour = line.get_color()


def excitation(model: ArrayLike, power: float) -> float:
    """Return the innovation power that gives an AR process this power."""
    return power / (lfilter([1], np.r_[1, np.negative(model)], np.eye(1, 2000)[0]) ** 2).sum()


@cache
def spoken_words(voice: int) -> Floats:
    """Return a shipped voice at 8 kHz, from 50 to 3000 Hz, without its pauses."""
    samples, rate = soundfile.read(list(shipped.voices().values())[voice])
    speech = sosfilt(butter(4, (50, 3000), "bandpass", fs=8000, output="sos"), soxr.resample(samples, rate, 8000))
    frames = speech[: len(speech) // 160 * 160].reshape(-1, 160)
    energy = (frames**2).sum(axis=1)
    return frames[energy >= 0.03 * energy.mean()].ravel()


def excerpt(rng: np.random.Generator, length: int) -> Floats:
    speech = spoken_words(int(rng.integers(len(shipped.voices()))))
    start = rng.integers(len(speech) - length)
    return speech[start : start + length] / speech[start : start + length].std()


def draw(rng: np.random.Generator, setup: Setup) -> tuple[Complexes, Complexes]:
    """Return the sources (samples, 2) and the snapshots (samples, sensors)."""
    length, power = setup.knots[-1] * setup.interval, 10 ** (setup.snr_db / 10)
    if setup.models is None:
        speech = np.sqrt(power) * excerpt(rng, length)
        sources = np.stack([speech, speech.reshape(10, -1)[::-1].ravel()], axis=1).astype(complex)
    else:
        drives = [gaussian(rng, length + 300, power=excitation(model, power)) for model in setup.models]
        filtered = [lfilter([1], np.r_[1, np.negative(a)], v) for a, v in zip(setup.models, drives, strict=True)]
        sources = np.stack(filtered, axis=1)[300:]
    positions = np.r_[-np.flip(setup.offsets), [0] * setup.centre, setup.offsets]
    response = np.exp(2j * np.pi * np.sin(np.radians(setup.truth))[..., None] * positions).repeat(
        setup.interval, axis=0
    )
    return sources, np.einsum("tk,tkm->tm", sources, response) + gaussian(rng, length, len(positions))


def run(study: Study, setup: Setup) -> Outcome:
    known = setup.settings.ar_learning == "off"
    estimates, sdrs = [], []
    for rng in study.trials(8 if setup.models is None else 20, f"{setup.snr_db} dB"):
        sources, y = draw(rng, setup)
        estimate = nb.kalman_ar(
            y,
            setup.offsets,
            setup.start_deg,
            1.0,
            interval=setup.interval,
            coefficients=setup.guesses,
            excitation=[excitation(model, 10 ** (setup.snr_db / 10)) for model in setup.guesses] if known else None,
            settings=setup.settings,
            steer_deg=setup.truth[0] if setup.told_the_angles else None,
        )
        signal, error = (abs(part[100 * setup.interval :]) ** 2 for part in (sources, sources - estimate.signals))
        sdrs.append(10 * np.log10(signal.sum(axis=0) / error.sum(axis=0)))
        estimates.append(estimate)
    angles, coefficients = np.array([e.angles_deg for e in estimates]), np.array([e.coefficients for e in estimates])
    return Outcome(setup, angles, coefficients, float(np.mean(sdrs)))


def angle_histograms(study: Study, outcomes: dict[str, Outcome]) -> None:
    for source, axes in enumerate(study.panels("degrees", "share", "Source 1, at 0°", "Source 2, at 20°")):
        for name, outcome in outcomes.items():
            plot_histogram(axes, outcome.angles[:, SETTLED, source], name)


def figure_1(study: Study) -> None:
    """Figure 1: the AR coefficients

    Two AR(2) sources at 0° and 20° and 30 dB, on three sensors a quarter of a wavelength apart. The estimator needs
    a high enough order, and spectra that differ.
    """
    learned = run(study, Setup()).coefficients[:, SETTLED]
    bias = abs(learned.mean(axis=(0, 1)) - MODELS).max()
    study.error("Largest error of a mean coefficient", bias, 0.01, FACTOR, "")
    published = run(study, Setup(settings=nb.JointSettings.published())).coefficients[:, SETTLED]
    biases = bias, abs(published.mean(axis=(0, 1)) - MODELS).max()
    evidence = "Their means are within {:.3f}; as published, {:.3f}.".format(*biases)
    study.claim("The AR coefficients are learned from the mixture.", np.less(biases, 0.05), evidence, REPAIRED)
    run(study, Setup(guesses=((0.386,), (0.48,)))).record(study, "Order 1, too low", 3.2, 5.9)
    run(study, Setup(guesses=tuple((*guess, 0, 0) for guess in GUESSES))).record(study, "Order 4", 0.35, 1.07)
    run(study, Setup(models=MODELS[:1] * 2, guesses=GUESSES[:1] * 2)).record(study, "Equal spectra", 2.8, 4.3)
    for source, axes in enumerate(study.panels("coefficient", "share", "Source 1", "Source 2")):
        for lag in range(2):
            plot_histogram(axes, learned[..., source, lag], f"a{lag + 1} = {MODELS[source][lag]}")


def figure_2(study: Study) -> None:
    """Figure 2: the directions

    The same sources, from a start 5° off. The report's scripts give the Kalman filter the true angles; audioloc's runs
    blind, and adds two steps: the uncertainty of the estimates, and unmixing.
    """
    bare = nb.JointSettings(uncertainty=False, unmix=False)
    blind = run(study, Setup()).record(study, "Blind", 0.35, 1.07)
    study.gain("Blind: SDR", blind.sdr_db, 23.6, DB_MARGIN)
    run(study, Setup(centre=False)).record(study, "No centre sensor", 0.36, 1.13)
    stalled = run(study, Setup(settings=bare)).record(study, "Without the two steps", 2.7, 3.4)
    run(study, Setup(snr_db=10, settings=bare)).record(study, "Without them, at 10 dB", 8, 55)
    run(study, Setup(settings=bare, told_the_angles=True)).record(study, "Without them, told the angles", 0.03, 0.03)
    published = run(study, Setup(settings=nb.JointSettings.published()))
    told = run(study, replace(published.setup, told_the_angles=True))
    study.claim(
        "The published recursion finds the directions.",
        [max(published.errors) < 2, max(told.errors) < 2],
        f"Run blind it is up to {max(published.errors):.1f}° off; with audioloc's changes, {max(blind.errors):.1f}°. "
        f"A filter that is told the true angles leaves {max(told.errors):.2f}°.",
        "We run it blind, and also give its filter the true angles, as the report's scripts do.",
    )
    angle_histograms(study, {"blind": blind, "without the two steps": stalled, "as published": published})


def against_past(study: Study, setup: Setup, expected: tuple[float, ...], past_expected: tuple[float, ...]) -> None:
    """The report never runs PAST, so this is no verdict on it. Its recursion has no unmixing: that step is ours."""
    joint = run(study, setup)
    other = run(study, replace(setup, settings=replace(setup.settings, unmix=not setup.settings.unmix)))
    unmixed, plain = (joint, other) if setup.settings.unmix else (other, joint)
    unmixed.record(study, "With unmixing", *expected)
    draws = [draw(rng, setup)[1] for rng in study.trials(20, "PAST")]
    pasts = {
        beta: replace(
            joint, angles=np.array([nb.past(y, 2, interval=setup.interval, forgetting=beta) for y in draws])[..., ::-1]
        )
        for beta in PAST_FORGETTING
    }
    past = pasts[PAST_FORGETTING[0]].record(study, "PAST", *past_expected)
    study.comparisons.append(
        f"The joint estimator's RMS error is {rms(plain.errors):.2f}°, and {rms(unmixed.errors):.2f}° with our "
        "unmixing. That of PAST rests on the forgetting factor that we give it: "
        + ", ".join(f"{rms(pasts[beta].errors):.2f}° at {beta}" for beta in sorted(pasts))
        + "."
    )
    (axes,) = study.panels("interval", "degrees", "One run")
    axes.set_ylim(setup.truth.min() - 5, setup.truth.max() + 5)
    joint.plot(axes, "joint estimator")
    past.plot(axes, "PAST")


MOVING = Setup(
    offsets=(0.5, 1.0),
    knots=(0, 400, 440, 1000),
    guesses=MODELS,
    settings=nb.JointSettings(forgetting=0.99, ar_learning="off"),
)


def figure_3(study: Study) -> None:
    """Figure 3: a moving source close to another

    Five sensors, 10 dB, 3 snapshots an interval, and known AR models.
    """
    setup = replace(MOVING, snr_db=10, interval=3, first_deg=(10, 9, 7.5, 6.1), second_deg=0, start_deg=(12, 2))
    against_past(study, setup, (0.47, 0.70), (0.43, 0.35))


def figure_4(study: Study) -> None:
    """Figure 4: a source that moves suddenly

    Five sensors, 30 dB, 30 snapshots an interval, and known AR models. Unmixing harms here, so it is off.
    """
    setup = replace(MOVING, first_deg=(20, 16, 6, 1.8), second_deg=-20, start_deg=(20, -20))
    setup = replace(setup, settings=replace(setup.settings, unmix=False))
    against_past(study, setup, (0.22, 0.44), (0.15, 0.02))


def figure_5(study: Study) -> None:
    """Figure 5: more noise

    The sources of Figure 2 at 10, 5 and 1 dB.
    """
    levels = {10: (0.5, 1.1), 5: (1.6, 1.4), 1: (3.5, 1.8)}
    runs = {f"{snr} dB": run(study, Setup(snr)).record(study, f"{snr} dB", *errors) for snr, errors in levels.items()}
    angle_histograms(study, runs)


def figure_6(study: Study) -> None:
    """Figure 6: more sensors

    The sources of Figure 2 on 2, 3 and 4 pairs of sensors, a quarter of a wavelength apart. The report's scripts put
    all pairs at one distance.
    """
    runs = {}
    for pairs, errors in (2, (0.30, 0.90)), (3, (0.24, 0.72)), (4, (0.19, 0.55)):
        setup = Setup(offsets=tuple(m / 4 for m in range(1, pairs + 1)))
        runs[f"{pairs} pairs"] = run(study, setup).record(study, f"{pairs} pairs", *errors)
    angle_histograms(study, runs)


def figure_7(study: Study) -> None:
    """Figure 7: sources of order 3

    Two pairs of sensors. The third coefficients, 0.223 and 0.315, start at 0.
    """
    models, guesses = ((*MODELS[0], 0.223), (*MODELS[1], 0.315)), tuple((*guess, 0) for guess in GUESSES)
    setup = Setup(offsets=(0.25, 0.5), models=models, guesses=guesses)
    angle_histograms(study, {"order 3": run(study, setup).record(study, "Order 3", 0.42, 0.72)})


SPEECH = Setup(
    offsets=(0.25, 0.5),
    knots=(0, 600, 800, 1000),
    first_deg=(40, 20, 7.5, 0),
    second_deg=-20,
    start_deg=(40, -20),
    models=None,
    guesses=((0,), (0,)),
    settings=nb.JointSettings(ar_forgetting=0.98, unmix=False),
)
AS_PUBLISHED = replace(SPEECH, settings=replace(nb.JointSettings.published(), forgetting=0.98, ar_forgetting=0.98))


def figure_8(study: Study) -> None:
    """Figure 8: speech

    A shipped voice at 8 kHz, and the same cut in ten and played in reverse order, mixed by the narrowband model and
    not acoustically. AR order 1, without unmixing.
    """
    cases = (30, (1.1, 0.1), 30, (0.4, 0.3)), (10, (1.2, 0.8), 17, (2.2, 2.6)), (5, (1.4, 1.3), 13, (3.2, 4.2))
    panels = study.panels("interval", "degrees", "30 dB", "10 dB", "5 dB")
    for axes, (snr, errors, sdr, hasty_errors) in zip(panels, cases, strict=True):
        hasty = run(study, replace(SPEECH, snr_db=snr, settings=replace(SPEECH.settings, forgetting=0.98)))
        hasty.record(study, f"{snr} dB, β = 0.98", *hasty_errors).plot(axes, "β = 0.98, as published")
        steady = run(study, replace(SPEECH, snr_db=snr))
        steady.record(study, f"{snr} dB, β = 0.995", *errors).plot(axes, "β = 0.995")
        study.gain(f"{snr} dB, β = 0.995: SDR", steady.sdr_db, sdr, DB_MARGIN)
        if snr == 30:
            worst = max(steady.errors), max(run(study, AS_PUBLISHED).errors)
            evidence = f"At 30 dB the SDR is {steady.sdr_db:.0f} dB. "
            evidence += "The errors are at most {:.1f}°; as published, {:.1f}°.".format(*worst)
            study.claim("A moving talker is followed and separated.", np.less(worst, 2), evidence, REPAIRED)
    unmixed = replace(SPEECH, settings=replace(SPEECH.settings, unmix=True))
    run(study, unmixed).record(study, "30 dB, with unmixing", 2.4, 4.6)


def figure_9(study: Study) -> None:
    """Figure 9: speech at a higher order

    Figure 8 at 30 dB with orders 2 and 10, and the order that the PACF picks for clean speech.
    """
    tracks, orders = study.panels("interval", "degrees", "One run", "Order picked by the PACF")
    for order in 2, 10:
        outcome = run(study, replace(SPEECH, guesses=((0,) * order,) * 2)).record(study, f"Order {order}", 1.1, 0.1)
        outcome.plot(tracks, f"order {order}")
        if order == 2:
            first, second = (max(run(study, replace(AS_PUBLISHED, guesses=((0,) * p,) * 2)).errors) for p in (1, 2))
            evidence = f"The errors are at most {max(outcome.errors):.1f}°. "
            evidence += f"As published they are {second:.1f}°, and {first:.1f}° at order 1."
            fails = [max(outcome.errors) > 3, second > 3 > first]
            study.claim("Tracking fails at order 2, where order 1 works.", fails, evidence, REPAIRED)
    orders.set(xlabel="order", ylabel="share")
    for length, middle, margin in (30, 1.5, 0.5), (240, 4, 1):
        picked = [len(nb.fit_ar(piece)) for rng in study.trials(8) for piece in excerpt(rng, 30000).reshape(-1, length)]
        study.near(f"Median order from {length} samples", np.median(picked), middle, margin, "")
        orders.plot(
            np.arange(1, 16), np.bincount(picked, minlength=16)[1:] / len(picked), "o-", label=f"{length} samples"
        )
