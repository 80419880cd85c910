"""A batch's index: its recordings as a table and as a page."""

import csv
import io
import os
from pathlib import Path
from urllib.parse import quote

from audioloc.output.pages import render
from audioloc.output.talkers import clock
from audioloc.runs.journal import Entry, mixed_versions
from audioloc.runs.scores import SCORES_FILE, scores_csv, summary
from audioloc.scoring import FIGURES
from audioloc.support import staging
from audioloc.support.text import csv_cell

INDEX_FILES = ("index.csv", "index.html")
COLUMNS = ("recording", "result", "duration_s", "talkers", "warnings", "failure", "version")


def write_index(entries: list[Entry], folder: Path, out: Path, *, scored: bool) -> None:
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    has_people = any(entry.get("people") for entry in entries)
    writer.writerow([*COLUMNS, *["people"] * has_people])
    for entry in entries:
        cells = [entry["key"], "", "", "", "", entry.get("reason")]
        if "talkers" in entry:
            cells[1:] = entry["result"], f"{entry['duration_s']:.2f}", entry["talkers"], " ".join(entry["warnings"]), ""
        writer.writerow(map(csv_cell, [*cells, entry["version"], *["; ".join(entry.get("people", []))] * has_people]))
    mixed = mixed_versions(entry["version"] for entry in entries)
    page = render(
        "batch.html",
        name=folder.resolve().name,
        entries=entries,
        mixed=mixed,
        has_people=has_people,
        scores=summary(entries) if any("figures" in entry for entry in entries) else None,
        meanings=FIGURES,
        clock=clock,
        link=_link,
    )
    if scored:
        staging.write_file(out / SCORES_FILE, scores_csv(entries))
    with staging.staged(out, INDEX_FILES, force=True) as scratch:
        (scratch / "index.csv").write_text(table.getvalue(), encoding="utf-8")
        (scratch / "index.html").write_text(page, encoding="utf-8")


def _link(entry: Entry) -> str:
    return f"./{quote(os.fsencode(entry['result']))}/report.html"
