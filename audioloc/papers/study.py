"""What a scenario is given and what it returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from zlib import crc32

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from audioloc.output.figures import new_figure, tidy
from audioloc.support.aliases import Complexes, Progress


@dataclass(frozen=True)
class Finding:
    """One measured number, beside what an independent prototype measured and the range in which it is met."""

    case: str
    value: float
    expected: float
    unit: str
    runs: int
    low: float = -np.inf
    high: float = np.inf

    @property
    def met(self) -> bool:
        return bool(self.low <= self.value <= self.high)

    @property
    def allowed(self) -> str:
        if np.isinf(self.low):
            return f"at most {self.show(self.high)}"
        return f"at least {self.show(self.low)}" if np.isinf(self.high) else f"{self.low:.3g} to {self.show(self.high)}"

    def show(self, number: float) -> str:
        return "none" if np.isnan(number) else f"{number:.3g}{self.unit}"


@dataclass(frozen=True)
class Claim:
    """Something that the paper says, and whether this run bears it out with what we chose where the paper is silent."""

    text: str
    holds: bool
    evidence: str
    choice: str
    """What we chose, and what else was tried."""
    depends: bool
    """Whether the other choice gives the other verdict."""

    @property
    def verdict(self) -> str:
        return "not " * (not self.holds) + "reproduced" + ", by our choice" * self.depends


@dataclass
class Study:
    """One scenario's trials and results. Trials are seeded by the scenario's name and their number."""

    name: str
    trials_wanted: int | None = None
    progress: Progress = lambda stage, done: None
    findings: list[Finding] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    comparisons: list[str] = field(default_factory=list)
    """Results of our own, of which the paper says nothing."""
    figure: Figure = field(default_factory=new_figure)
    runs: int = 0

    def trials(self, usual: int, stage: str = "") -> Iterator[np.random.Generator]:
        """Yield each trial's generator. Every call yields the same ones, so variants meet the same noise."""
        self.runs = self.trials_wanted or usual
        for trial in range(self.runs):
            self.progress(f"{self.name} {stage}".strip(), trial / self.runs)
            yield np.random.default_rng([crc32(self.name.encode()), trial])

    def panels(self, x_label: str, y_label: str, *titles: str) -> list[Axes]:
        """Lay out the figure, with up to three panels a row."""
        columns = 2 if len(titles) == 4 else min(len(titles), 3)
        rows = -(-len(titles) // columns)
        self.figure.set_size_inches(10, 3.5 * rows)
        return [
            tidy(self.figure.add_subplot(rows, columns, place, title=title, xlabel=x_label, ylabel=y_label))
            for place, title in enumerate(titles, 1)
        ]

    def error(self, case: str, value: ArrayLike, expected: float, factor: float, unit: str = "°") -> None:
        """Record an error, which may be up to `factor` times the expected one."""
        self._record(case, value, expected, unit, high=factor * expected)

    def near(self, case: str, value: ArrayLike, expected: float, margin: float, unit: str) -> None:
        """Record a number that should lie within `margin` of the expected one."""
        self._record(case, value, expected, unit, expected - margin, expected + margin)

    def gain(self, case: str, value: ArrayLike, expected: float, margin: float) -> None:
        """Record decibels, which may fall short by `margin`."""
        self._record(case, value, expected, " dB", low=expected - margin)

    def share(self, case: str, successes: ArrayLike, expected: float) -> None:
        """Record a percentage, which may fall short by three standard errors, or by 2 points if that is more."""
        margin = max(3 * np.sqrt(expected * (100 - expected) / self.runs), 2)
        self._record(case, 100 * np.mean(np.asarray(successes)), expected, "%", low=max(expected - margin, 0))

    def claim(self, text: str, holds: ArrayLike, evidence: str, choice: str) -> None:
        """Record a verdict. holds: with our choice, and then with each other choice that was tried."""
        ours, *others = map(bool, np.asarray(holds))
        self.claims.append(Claim(text, ours, evidence, choice, any(other != ours for other in others)))

    def _record(
        self, case: str, value: ArrayLike, expected: float, unit: str, low: float = -np.inf, high: float = np.inf
    ) -> None:
        self.findings.append(Finding(case, float(np.asarray(value)), expected, unit, self.runs, low, high))


Scenario = Callable[[Study], None]
"""Fills in a study. Its docstring is the page's text: the first line is the heading."""


def gaussian(rng: np.random.Generator, *shape: int, power: float = 1.0) -> Complexes:
    """Return white circular Gaussian noise."""
    return np.sqrt(power / 2) * rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def rms(errors: ArrayLike) -> float:
    """Return the root mean square, or NaN of nothing."""
    return float(np.sqrt(np.mean(np.square(errors)))) if np.size(errors) else np.nan


def plot_histogram(axes: Axes, values: ArrayLike, label: str) -> None:
    """Draw the share of the values in each of 40 classes."""
    counts, edges = np.histogram(values, bins=40)
    axes.plot((edges[1:] + edges[:-1]) / 2, counts / counts.sum(), drawstyle="steps-mid", label=label)
    axes.locator_params("x", nbins=6)
