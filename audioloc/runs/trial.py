"""One scene, heard by every method: the task that a sweep hands to a worker."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from audioloc import pipeline
from audioloc.extend.registry import check_origin
from audioloc.runs.sweep import BASELINES
from audioloc.runs.workers import Failure, failure
from audioloc.scoring import score
from audioloc.scoring.sides import Answer, answer_from
from audioloc.scoring.sounds import held
from audioloc.simulation import Case
from audioloc.simulation.render import render
from audioloc.simulation.room import Room
from audioloc.support.aliases import Floats

WARM_UP_S = 2

_warm: set[tuple[Any, ...]] = set()


@dataclass(frozen=True)
class Trial:
    """All that a worker needs, the sound included, so that it opens none of the driver's files."""

    room: Room
    dry: list[Floats]
    methods: dict[str, str]
    """Each method, by the key under which its figures are saved."""
    separate: bool
    causal: bool
    origins: dict[str, str] = field(default_factory=dict)
    """The package that each method comes from on the driver."""


def run_trial(trial: Trial) -> dict[str, dict[str, float] | Failure]:
    """Return each method's figures and CPU time, or why it has none."""
    case = render(trial.room, trial.dry)
    outcomes: dict[str, dict[str, float] | Failure] = {}
    for key, method in trial.methods.items():
        try:
            check_origin(method, trial.origins.get(method, ""))
            _warm_up(method, case, trial)
            start = time.thread_time()
            answer = _answer(method, case, trial)
            cpu_s = time.thread_time() - start
            outcomes[key] = score(case, answer) | {"cpu_s": cpu_s}
        except Exception as error:
            outcomes[key] = failure(error)
    return outcomes


def _answer(method: str, case: Case, trial: Trial) -> Answer:
    if method not in BASELINES:
        run = pipeline.separate if trial.separate else pipeline.track
        return answer_from(run(case.mix, case.array, sample_rate=case.sample_rate, method=method, causal=trial.causal))
    from audioloc.published.baselines import auxiva
    from audioloc.runs import baselines

    if method == "AuxIVA":
        return Answer(voices=list(map(held, auxiva(case.mix, case.sample_rate, len(case.references)).T)))
    counts = baselines.talker_counts(case.truth)
    return Answer(tracks=baselines.locate(method, case.mix, case.sample_rate, case.array, counts))


def _warm_up(method: str, case: Case, trial: Trial) -> None:
    """Run each of our methods once on a little speech, so that loading and compiling are not timed."""
    kind = (method, trial.separate, trial.causal)
    if method not in BASELINES and kind not in _warm:
        first = round(np.min(case.truth.time_s, initial=trial.room.seconds) * case.sample_rate)
        length = WARM_UP_S * case.sample_rate
        _answer(method, replace(case, mix=case.mix[: first + length][-length:]), trial)
        _warm.add(kind)
