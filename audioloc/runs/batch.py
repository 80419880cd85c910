"""Every recording below a folder, each to a result folder, with an index of them all."""

import csv
import hashlib
import io
import os
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from audioloc import pipeline
from audioloc.audio.files import AudioFile
from audioloc.audio.pcm import Pcm
from audioloc.errors import InputError
from audioloc.extend.registry import check_origin, origin
from audioloc.geometry.array import Array
from audioloc.geometry.files import array_toml
from audioloc.output.folder import RESULT_FILES
from audioloc.output.pages import render
from audioloc.output.talkers import clock
from audioloc.runs.journal import FIRST_VERSION, Entry, Journal, fingerprint, mixed_versions
from audioloc.runs.workers import Failure, open_workers, run_tasks
from audioloc.simulation.case import CASE_FILES
from audioloc.simulation.sounds import SOUND_FILE
from audioloc.support import staging
from audioloc.support.aliases import Progress
from audioloc.support.text import csv_cell, printable

JOURNAL = "recordings.jsonl"
INDEX_FILES = ("index.csv", "index.html")
RAW_FILE = re.compile(r"[^.].*\.(raw|pcm)", re.I | re.S)
COLUMNS = ("recording", "result", "duration_s", "talkers", "warnings", "failure", "version")
SHARED_DISK = "Workers need the recordings and the results at the same paths as here, on a shared disk."
_PROBE_BYTES = 1 << 16


@dataclass(frozen=True)
class Job:
    name: str
    """The recording's path below the batch's folder."""
    recording: Path
    result: Path
    array: Array | str | None
    separate: bool
    method: str
    raw: Pcm | None
    origin: str
    """The package that the method comes from on the driver."""


def run_batch(
    folder: Path,
    out: Path,
    *,
    array: Array | str | None = None,
    separate: bool = False,
    method: str = "auto",
    raw: Pcm | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> tuple[list[Entry], int]:
    """Process what is new, changed or unfinished. Return the index's rows, and how many were done before."""
    names = find_recordings(folder, out, SOUND_FILE if raw is None else RAW_FILE)
    journal = Journal(out / JOURNAL, afresh=False)
    staging.check_folder(out, INDEX_FILES, force=force or bool(journal.entries))
    how = fingerprint(
        separate,
        method,
        array_toml(array) if isinstance(array, Array) else array,
        FIRST_VERSION,
        *filter(None, [raw and str(raw), origin(method)]),
    )
    earlier = {name: journal.entries[name] for name in names if name in journal.entries}
    if not force and any("talkers" in old and old["how"] != how for old in earlier.values()):
        raise InputError(
            f"{printable(out)} holds results from another --array, --method, --raw or --separate. "
            "Add --force to replace them, or name another folder with --out."
        )
    results = _result_folders(names, journal)
    stamps = {name: _stamp(folder / name, beside=array is None) for name in names}
    done = set() if force else {n for n, e in earlier.items() if e["stamp"] == stamps[n] and _is_whole(e, out)}
    for name in names:
        if name not in earlier:
            staging.check_folder(out / results[name], RESULT_FILES, force=force)

    def entry(name: str) -> Entry:
        return {"key": name, "result": results[name], "how": how, "stamp": stamps[name]}

    left = [name for name in names if name not in done]
    tasks = (
        Job(name, folder.resolve() / name, out.resolve() / results[name], array, separate, method, raw, origin(method))
        for name in left
    )
    with open_workers(jobs, scheduler) as workers:
        journal.add(*map(entry, left))  # claims their folders, which a crash might leave written but not recorded
        for count, (job, outcome) in enumerate(run_tasks(workers, _process, tasks), len(done) + 1):
            if scheduler and not isinstance(outcome, Failure) and not _appears(job.result):
                outcome = Failure(f"the worker wrote its results, but they are not here. {SHARED_DISK}", refused=True)
            journal.add(entry(job.name) | (vars(outcome) if isinstance(outcome, Failure) else outcome))
            if progress:
                progress("recordings", count / len(names))
    entries = [journal.entries[name] for name in names]
    _write_index(entries, folder, out)
    return entries, len(done)


def find_recordings(folder: Path, out: Path, pattern: re.Pattern[str] = SOUND_FILE) -> list[str]:
    """Return the sound files below `folder`, less hidden ones and the voices of results and cases."""
    if not os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise InputError(f"{printable(folder)} is no folder. Name one, or use `audioloc track` for a single file.")

    def unreadable(error: OSError) -> None:
        raise InputError(f"{printable(error.filename)} cannot be read: {error.strerror}. Check its permissions.")

    names = []
    for home, folders, files in os.walk(folder, onerror=unreadable):
        folders[:] = [
            name for name in folders if not name.startswith(".") and Path(home, name).resolve() != out.resolve()
        ]
        for path in (Path(home, file) for file in files):
            voice = "tracks.csv" in files and re.fullmatch(r"source-[0-9]+|report-mixture", path.stem)
            reference = "truth.csv" in files and path.stem != "mix" and staging.is_owned(f"{path.stem}.wav", CASE_FILES)
            if pattern.fullmatch(path.name) and not (voice or reference):
                names.append(path.relative_to(folder).as_posix())
    if not names:
        raise InputError(
            f"there is no recording below {printable(folder)}. Name a folder with WAV or FLAC files; "
            "or, with --raw, one with files that end in .raw or .pcm."
        )
    return sorted(names)


def _result_folders(names: list[str], journal: Journal) -> dict[str, str]:
    """Name each result after its recording, with the file's ending only where two would clash. Names stay."""
    results = {name: entry["result"] for name, entry in journal.entries.items()}
    taken = {name.casefold() for name in (*results.values(), *INDEX_FILES, JOURNAL)}
    for name in names:
        if name not in results:
            stem, ending = name.rsplit(".", 1)
            while stem.casefold() in taken:
                stem += f"-{ending}"
            results[name] = stem
            taken.add(stem.casefold())
    return results


def _stamp(path: Path, *, beside: bool) -> str:
    """Return what changes when a recording or its array does, without reading an archive through."""
    facts: list[object] = []
    for file in (path, path.with_name("array.toml")) if beside else (path,):
        try:
            status = file.stat()
            with file.open("rb") if file.is_file() else io.BytesIO() as stream:
                start = hashlib.sha256(stream.read(_PROBE_BYTES)).hexdigest()
            facts += [status.st_size, start, status.st_mtime_ns if file == path else None]
        except OSError:
            facts.append(None)  # the worker will say why
    return fingerprint(facts)


def _is_whole(entry: Entry, out: Path) -> bool:
    return "talkers" in entry and all((out / entry["result"] / name).is_file() for name in entry["files"])


def _appears(result: Path) -> bool:
    """Listing the parent first makes a network disk look again."""
    return result.parent.is_dir() and result in result.parent.iterdir() and (result / "summary.json").is_file()


def _process(job: Job) -> Entry:
    if not job.recording.parent.is_dir():
        raise InputError(f"the worker cannot see {printable(job.recording.parent)}. {SHARED_DISK}")
    if job.recording.is_fifo():  # nobody may ever write to it
        raise InputError(f"{printable(job.recording)} is a pipe. Save its sound to a file.")
    check_origin(job.method, job.origin)
    run = pipeline.separate if job.separate else pipeline.track
    result = run(AudioFile(job.recording, job.raw), job.array, method=job.method)
    result.save(job.result, force=True)
    files = [path.name for path in staging.own_files(job.result, RESULT_FILES)]
    return {
        "duration_s": result.duration_s,
        "talkers": len(result.talkers),
        "warnings": result.warnings,
        "files": files,
    }


def _write_index(entries: list[Entry], folder: Path, out: Path) -> None:
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(COLUMNS)
    for entry in entries:
        cells = [entry["key"], "", "", "", "", entry.get("reason")]
        if "talkers" in entry:
            cells[1:] = entry["result"], f"{entry['duration_s']:.2f}", entry["talkers"], " ".join(entry["warnings"]), ""
        writer.writerow(map(csv_cell, [*cells, entry["version"]]))
    mixed = mixed_versions(entry["version"] for entry in entries)
    page = render("batch.html", name=folder.resolve().name, entries=entries, mixed=mixed, clock=clock, link=_link)
    with staging.staged(out, INDEX_FILES, force=True) as scratch:
        (scratch / "index.csv").write_text(table.getvalue(), encoding="utf-8")
        (scratch / "index.html").write_text(page, encoding="utf-8")


def _link(entry: Entry) -> str:
    return f"./{quote(os.fsencode(entry['result']))}/report.html"
