"""Every recording below a folder, each to a result folder, with an index of them all."""

import hashlib
import io
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from audioloc import pipeline
from audioloc.audio.files import AudioFile, NotAudio
from audioloc.audio.parts import takes
from audioloc.audio.pcm import Pcm
from audioloc.errors import InputError
from audioloc.extend.registry import check_origin, origin
from audioloc.frontend.pose import pose_csv
from audioloc.geometry.array import Array
from audioloc.geometry.files import array_toml
from audioloc.output.folder import HISTORY, RESULT_FILES
from audioloc.runs.index import INDEX_FILES, write_index
from audioloc.runs.journal import FIRST_VERSION, Entry, Journal, fingerprint
from audioloc.runs.scores import SCORES_FILE, Scoring, score_one
from audioloc.runs.workers import Failure, Workers, open_workers, run_tasks
from audioloc.scoring import locata
from audioloc.scoring.corpus import Corpus, TruthFiles, corpus_array, is_by_product
from audioloc.simulation.case import CASE_FILES
from audioloc.simulation.sounds import SOUND_FILE
from audioloc.support import staging
from audioloc.support.aliases import Progress
from audioloc.support.text import printable, read_json

JOURNAL = "recordings.jsonl"
RAW_FILE = re.compile(r"[^.].*\.(raw|pcm)", re.I | re.S)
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
    sources: int | None = None
    later_parts: tuple[Path, ...] = ()
    voice_model: str | None = None
    people: Path | None = None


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
    sources: int | None = None,
    score: bool = False,
    collar_s: float | None = None,
    voice_model: str | None = None,
    people: Path | None = None,
) -> tuple[list[Entry], int]:
    """Process what is new, changed or unfinished. Return the index's rows, and how many were done before.

    score: give each row its `figures` against the truth, or under `unscored` the reason for having none.
    """
    names = find_recordings(folder, out, SOUND_FILE if raw is None else RAW_FILE)
    later_parts = _later_parts(folder, names)
    names = list(later_parts)
    truths = _find_truths(folder, names) if score else {}
    journal = Journal(out / JOURNAL, afresh=False)
    staging.check_folder(out, INDEX_FILES, force=force or bool(journal.entries))
    how = fingerprint(
        separate,
        method,
        array_toml(array) if isinstance(array, Array) else array,
        FIRST_VERSION,
        *filter(None, [raw and str(raw), origin(method), sources, voice_model, people and _stamp_of_people(people)]),
    )
    earlier = {name: journal.entries[name] for name in names if name in journal.entries}
    if not force and any("talkers" in old and old["how"] != how for old in earlier.values()):
        raise InputError(
            f"{printable(out)} holds results from another --array, --method, --raw or --separate, or other --sources, "
            "--voice-model or --people. Add --force to replace them, or name another folder with --out."
        )
    results = _result_folders(names, journal)
    stamps = {
        name: "".join(_stamp(path, beside=array is None) for path in (folder / name, *later_parts[name]))
        for name in names
    }
    done = set() if force else {n for n, e in earlier.items() if e["stamp"] == stamps[n] and _is_whole(e, out)}
    edited = {} if force else {name: row for name in earlier if (row := _edited(out / results[name]))}
    for name, row in edited.items():  # a user's corrections are never redone unasked
        if earlier[name]["stamp"] != stamps[name]:
            row["warnings"].append("The recording changed after this result was edited. Delete the result to redo it.")
        done.add(name)
    for name in names:
        if name not in earlier:
            staging.check_folder(out / results[name], RESULT_FILES, force=force)

    def entry(name: str) -> Entry:
        return {"key": name, "result": results[name], "how": how, "stamp": stamps[name]}

    left = [name for name in names if name not in done]
    options = array, separate, method, raw, origin(method), sources
    voices = voice_model, people and people.resolve()
    tasks = (
        Job(name, folder.resolve() / name, out.resolve() / results[name], *options, later_parts[name], *voices)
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
        entries = [journal.entries[name] | edited.get(name, {}) for name in names]
        if score:
            entries = _scored(entries, truths, out, collar_s, workers, progress)
    write_index(entries, folder, out, scored=score)
    return entries, len(done)


def _later_parts(folder: Path, names: list[str]) -> dict[str, tuple[Path, ...]]:
    """Return each take's first file, with those that their time stamps prove to follow it."""
    home = folder.resolve()
    return {first.relative_to(home).as_posix(): tuple(rest) for first, *rest in takes([home / name for name in names])}


def _find_truths(folder: Path, names: list[str]) -> dict[str, TruthFiles]:
    corpus = Corpus(folder.resolve())
    truths = {name: files for name in names if (files := corpus.files_of(folder.resolve() / name))}
    if not truths:
        raise InputError(
            f"no recording below {printable(folder)} has truth. Put a truth.csv, or an RTTM of its name, beside each; "
            "or name the top folder of a DCASE or LOCATA corpus; or leave out --score."
        )
    return truths


def _scored(
    entries: list[Entry],
    truths: dict[str, TruthFiles],
    out: Path,
    collar_s: float | None,
    workers: Workers,
    progress: Progress | None,
) -> list[Entry]:
    """Return the entries with their figures. These are never reused, since a truth or a result may have been edited."""
    tasks = [
        Scoring(entry["key"], truths[entry["key"]], out.resolve() / entry["result"], collar_s)
        for entry in entries
        if "talkers" in entry and entry["key"] in truths
    ]
    scores: dict[str, Entry] = {}
    for task, outcome in run_tasks(workers, score_one, tasks):
        scores[task.name] = {"unscored": outcome.reason} if isinstance(outcome, Failure) else outcome
        if progress:
            progress("scoring", len(scores) / len(tasks))
    lacking = {"unscored": "no truth was found for it."}
    return [entry | scores.get(entry["key"], lacking) if "talkers" in entry else entry for entry in entries]


def find_recordings(folder: Path, out: Path, pattern: re.Pattern[str] = SOUND_FILE) -> list[str]:
    """Return the sound files below `folder`, less hidden ones and the voices of results and cases."""
    if not os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise InputError(f"{printable(folder)} is no folder. Name one, or use `audioloc track` for a single file.")

    def unreadable(error: OSError) -> None:
        raise InputError(f"{printable(error.filename)} cannot be read: {error.strerror}. Check its permissions.")

    names = []
    for home, folders, files in os.walk(folder, onerror=unreadable):
        if "tracks.csv" in files and HISTORY in folders:
            folders.remove(HISTORY)
        folders[:] = [
            name for name in folders if not name.startswith(".") and Path(home, name).resolve() != out.resolve()
        ]
        for path in (Path(home, file) for file in files):
            voice = "tracks.csv" in files and re.fullmatch(r"source-[0-9]+|report-mixture", path.stem)
            reference = "truth.csv" in files and path.stem != "mix" and staging.is_owned(f"{path.stem}.wav", CASE_FILES)
            if pattern.fullmatch(path.name) and not (voice or reference or is_by_product(path)):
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
    taken = {name.casefold() for name in (*results.values(), *INDEX_FILES, SCORES_FILE, JOURNAL)}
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
    return fingerprint(facts + ["its corpus's array"] * (beside and _has_corpus_array(path)))


def _stamp_of_people(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _has_corpus_array(recording: Path) -> bool:
    """Whether its place in DCASE's or LOCATA's layout gives the geometry, and no array.toml does."""
    in_corpus = corpus_array(recording) is not None or locata.is_locata(recording.parent)
    return in_corpus and not recording.with_name("array.toml").exists()


def _is_whole(entry: Entry, out: Path) -> bool:
    return "talkers" in entry and all((out / entry["result"] / name).is_file() for name in entry["files"])


def _edited(result: Path) -> Entry | None:
    """Return what the index shows of a result that has been edited, as it now stands."""
    with suppress(InputError, LookupError, TypeError):
        summary = read_json(result / "summary.json", 100_000_000)
        if summary["edits"]:
            talkers = sum(source["kind"] == "speech" for source in summary["sources"])
            names = [source["name"] for source in summary["sources"] if source["name"]]
            return {
                "duration_s": summary["duration_s"],
                "talkers": talkers,
                "people": names,
                "warnings": [*summary["warnings"]],
            }
    return None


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
    array, take = job.array, locata.read_take(job.recording.parent) if locata.is_locata(job.recording.parent) else None
    if array is None and _has_corpus_array(job.recording):
        array = take.array if take else corpus_array(job.recording)
    pose = None
    if take and take.moves:
        pose = job.result / "pose.csv"
        staging.write_file(pose, pose_csv(take.pose))
    result = run(
        [_opened(job), *job.later_parts],
        array,
        method=job.method,
        sources=job.sources,
        voice_model=job.voice_model,
        people=job.people,
        pose=pose,
    )
    result.save(job.result, force=True)
    files = [path.name for path in staging.own_files(job.result, RESULT_FILES)]
    return {
        "duration_s": result.duration_s,
        "talkers": len(result.talkers),
        "people": [talker.name for talker in result.talkers if talker.name],
        "warnings": result.warnings,
        "files": files,
    }


def _opened(job: Job) -> AudioFile:
    try:
        return AudioFile(job.recording, job.raw)
    except NotAudio as error:
        if job.raw or "--raw" not in str(error):
            raise
        # A batch with --raw passes over every other ending, so that option alone would not help.
        raise InputError(f"{error} In a batch, headerless PCM must also be renamed to end in .raw.") from None
