"""A data set: many scenes drawn from one room, each in a case folder, with a manifest."""

import csv
import io
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from audioloc.errors import InputError
from audioloc.runs.journal import Entry, Journal, RoomPrints, fingerprint
from audioloc.runs.sweep import label
from audioloc.runs.workers import Failure, failure, open_workers, run_tasks
from audioloc.simulation.case import CASE_FILES, write_case
from audioloc.simulation.render import dry_signals, render
from audioloc.simulation.room import Room
from audioloc.simulation.template import Template
from audioloc.support import staging
from audioloc.support.aliases import Floats, Progress
from audioloc.support.text import csv_cell, printable

JOURNAL = "scenes.jsonl"
MANIFEST = "manifest.csv"
MAX_COUNT = 999_999


@dataclass(frozen=True)
class Task:
    entry: Entry
    room: Room
    dry: list[Floats] | None
    """The sound, for a worker on another machine. A local one reads the files itself, which spares the driver."""
    keep: Collection[str]


def run_dataset(
    template: Template,
    count: int,
    folder: Path,
    *,
    keep: Collection[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> tuple[list[Entry], int]:
    """Render those of scenes 1 to `count` that `folder` lacks. Return their entries, and how many were done before."""
    if not 1 <= count <= MAX_COUNT:
        raise InputError(f"--count must be from 1 to {MAX_COUNT}, not {count}. Leave it out for a single case.")
    earlier = Journal(folder / JOURNAL, afresh=False).entries
    staging.check_folder(folder, [MANIFEST], force=force or bool(earlier))
    journal, prints = Journal(folder / JOURNAL, afresh=force), RoomPrints()
    numbers = {f"scene-{number:06}": number for number in range(1, count + 1)}

    def drawn(name: str) -> tuple[Room, Entry]:
        room, values = template.draw(numbers[name])
        return room, {"key": name, "how": fingerprint(prints.of(room), sorted(keep)), "drawn": values}

    drawn(next(iter(numbers)))  # finds a mistake in the room before anything is written
    done = {name for name in numbers if _is_whole(journal.entries.get(name, {}), folder / name)}
    if any(drawn(name)[1]["how"] != journal.entries[name]["how"] for name in done):
        raise InputError(
            f"{printable(folder)} holds scenes from another room, seed, audio or --keep. "
            "Add --force to start again, or name another folder with --out."
        )
    for name in numbers.keys() - earlier.keys():
        if (folder / name).exists():
            staging.check_folder(folder / name, CASE_FILES, force=force)

    def tasks() -> Iterator[Task]:
        for name in (name for name in numbers if name not in done):
            entry: Entry = {"key": name, "drawn": {}}
            try:
                room, entry = drawn(name)
                task = Task(entry, room, dry_signals(room) if scheduler else None, keep)
            except InputError as error:
                journal.add(entry | vars(failure(error)))
            else:
                yield task

    with open_workers(jobs, scheduler) as workers:
        for name in earlier if force else ():
            _remove_scene(folder, name)
        for finished, (task, files) in enumerate(run_tasks(workers, _rendered, tasks()), len(done) + 1):
            if isinstance(files, Failure):
                journal.add(task.entry | vars(files))
                continue
            # The entry comes first: without its files it counts as unfinished, but they would block without it.
            journal.add(task.entry | {"files": list(files), "seconds": task.room.seconds})
            with staging.staged(folder / task.entry["key"], CASE_FILES, force=True, inputs=task.room.inputs) as scratch:
                for name, data in files.items():
                    (scratch / name).write_bytes(data)
            if progress:
                progress("scenes", finished / count)
    staging.write_file(folder / MANIFEST, _manifest([journal.entries[name] for name in sorted(journal.entries)]))
    return [journal.entries[name] for name in numbers], len(done)


def _is_whole(entry: Entry, scene: Path) -> bool:
    return "files" in entry and all((scene / name).is_file() for name in entry["files"])


def _remove_scene(folder: Path, name: str) -> None:
    """Remove a scene's own files, so that none is left over from a larger set. A user's files there stay."""
    scene = folder / Path(name).name
    with staging.explain_write_errors(scene):
        for path in staging.own_files(scene, CASE_FILES) if scene.name.startswith("scene-") else ():
            path.unlink()
    with suppress(OSError):
        scene.rmdir()


def _rendered(task: Task) -> dict[str, bytes]:
    """Return the files of a case. The driver writes them, so a cluster needs no shared disk."""
    case = render(task.room, task.dry or dry_signals(task.room), keep=task.keep)
    with staging.explain_write_errors(staging.TEMPORARY), staging.temporary_folder() as scratch:
        write_case(case, scratch, plan=False)  # a picture takes longer than the sound
        return {path.name: path.read_bytes() for path in staging.own_files(scratch, CASE_FILES)}


def _manifest(entries: list[Entry]) -> str:
    keys = dict.fromkeys(key for entry in entries for key in entry["drawn"])
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["scene", "duration_s", *keys, "failure", "version"])
    for entry in entries:
        values = [label(entry["drawn"].get(key, "")) for key in keys]
        cells = [entry["key"], entry.get("seconds", ""), *values, entry.get("reason", ""), entry["version"]]
        writer.writerow(map(csv_cell, cells))
    return text.getvalue()
