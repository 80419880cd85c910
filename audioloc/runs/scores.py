"""A batch's results against their truth, in one table."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from audioloc.runs.journal import Entry
from audioloc.scoring import FIGURES, assess
from audioloc.scoring.corpus import TruthFiles
from audioloc.support.text import csv_cell

SCORES_FILE = "scores.csv"
OVERALL = "overall"
# What a summary shows: our own main figures, or in their place those of the corpus's field.
OWN = ("error_deg", "idf1", "found", "position_m")
FIELDS = (
    *("dcase_le_deg", "dcase_lr", "dcase_f", "sound_le_deg", "sound_lr"),
    *("locata_azimuth_deg", "locata_miss", "locata_false_per_s"),
)
COMMON = ("count_ok", "der", "der_miss", "der_false_alarm", "der_confusion", "jer", "cpwer", "sdr_gain_db")


@dataclass(frozen=True)
class Scoring:
    name: str
    truth: TruthFiles
    result: Path
    collar_s: float | None


def score_one(task: Scoring) -> Entry:
    assessment = assess(task.truth, task.result, collar_s=task.collar_s)
    return {"figures": assessment.figures, "weights": assessment.weights, "notes": assessment.notes}


def overall(entries: list[Entry]) -> dict[str, float]:
    """Pool each figure as its field does: DER by the time of speech, cpWER by the words, ours by the recordings."""
    pooled = {}
    for name in FIGURES:
        if scored := [entry for entry in entries if name in entry.get("figures", ())]:
            weights = [entry["weights"][name] for entry in scored]
            values = [entry["figures"][name] for entry in scored]
            pooled[name] = float(np.average(values, weights=weights if any(weights) else None))
    return pooled


def summary(entries: list[Entry]) -> tuple[list[str], list[list[str]]]:
    """Return the names of the main figures, and a row of text for each scored recording and for them all."""
    pooled = overall(entries)
    field = [name for name in FIELDS if name in pooled]
    names = [name for name in (*(field or OWN), *COMMON) if name in pooled]
    named = [(entry["key"], entry["figures"]) for entry in entries if "figures" in entry]
    return names, [
        [key, *(f"{figures[name]:.2f}" if name in figures else "-" for name in names)]
        for key, figures in [*named, (OVERALL, pooled)]
    ]


def scores_csv(entries: list[Entry]) -> str:
    """Return every figure of every recording, and last of them all."""
    pooled = overall(entries)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["recording", *pooled, "remarks", "version"])
    scored = sum("figures" in entry for entry in entries)
    total: Entry = {"key": OVERALL, "figures": pooled, "notes": [f"{scored} of {len(entries)} recordings"]}
    for entry in [*entries, total]:
        figures = entry.get("figures", {})
        cells = [round(figures[name], 6) if name in figures else "" for name in pooled]
        remarks = entry.get("reason") or entry.get("unscored") or " ".join(entry["notes"])
        writer.writerow(map(csv_cell, [entry["key"], *cells, remarks, entry.get("version", "")]))
    return text.getvalue()
