"""`simulate`: from a room file to a case folder, or to a data set of many."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from audioloc.cli.common import Force, Out, Quiet, progress_bar, warn
from audioloc.cli.experiment import Jobs, Scheduler, give_up, resumable
from audioloc.errors import InputError

if TYPE_CHECKING:
    from audioloc.runs.journal import Entry
    from audioloc.simulation import Case

ROOM_HELP = (
    "A room file, or a shipped room: meeting, lifelike, crossing, hall, robot, podcast, varied, pair, line, 2l or demo."
)
KEEP_HELP = "Also write these of each talker: any of images,dry,responses."
SHOWN_FAILURES = 5


def simulate(
    room: Annotated[str, typer.Argument(metavar="ROOM", help=ROOM_HELP)],
    seed: Annotated[int | None, typer.Option("--seed", metavar="N", help="In place of the room's own seed.")] = None,
    count: Annotated[int | None, typer.Option("--count", metavar="N", help="Draw a data set of N scenes.")] = None,
    keep: Annotated[str, typer.Option("--keep", metavar="PARTS", help=KEEP_HELP)] = "",
    voices: Annotated[Path | None, typer.Option("--voices", metavar="DIR", help="Draw every voice from here.")] = None,
    noises: Annotated[Path | None, typer.Option("--noises", metavar="DIR", help="Draw every noise from here.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Render a room with talkers, and the truth about them."""
    from audioloc.simulation.case import CASE_FILES, checked_parts
    from audioloc.simulation.render import dry_signals, render
    from audioloc.simulation.template import first_room, load_template
    from audioloc.support.staging import check_folder

    parts = checked_parts(keep)
    template = load_template(room, seed=seed, voices=voices, noises=noises)
    folder = out or Path(Path(room).stem)
    if count is not None:
        from audioloc.runs.dataset import run_dataset

        with resumable(), progress_bar(quiet) as progress:
            progress("starting", 0)
            entries, reused = run_dataset(
                template, count, folder, keep=parts, jobs=jobs, scheduler=scheduler, force=force, progress=progress
            )
        _report_dataset(entries, reused, folder, quiet)
        return
    if jobs is not None or scheduler is not None:
        raise InputError("--jobs and --scheduler share out the scenes of a data set. Add --count N, or leave them out.")
    loaded = first_room(template)
    check_folder(folder, CASE_FILES, force=force, inputs=loaded.inputs)
    with progress_bar(quiet) as progress:
        case = render(loaded, dry_signals(loaded), progress, keep=parts)
        case.save(folder, force=force)
    if not quiet:
        _report_case(case, folder)


def _report_case(case: "Case", folder: Path) -> None:
    from audioloc.support.text import printable, shell_word

    talkers = f"{len(case.references)} talker" + "s" * (len(case.references) > 1)
    print(f"{case.room.seconds:.4g} s of {talkers} on {len(case.array)} microphones is in {printable(folder)}")
    print(f"The plan of the room is {printable(folder / 'room.png')}. To separate the talkers and score that:\n")
    print(f"  audioloc separate {shell_word(folder / 'mix.wav')} --out {shell_word(folder / 'result')}")
    print(f"  audioloc score {shell_word(folder)} {shell_word(folder / 'result')}")


def _report_dataset(entries: "list[Entry]", reused: int, folder: Path, quiet: bool) -> None:
    from audioloc.runs.dataset import MANIFEST
    from audioloc.runs.journal import mixed_versions
    from audioloc.support.text import printable, shell_word

    failed = [entry for entry in entries if "reason" in entry]
    for entry in failed[:SHOWN_FAILURES]:
        warn(f"{entry['key']} failed: {entry['reason']}")
    if len(failed) == len(entries):
        give_up(all(entry["refused"] for entry in failed), folder / MANIFEST)
    if mixed := mixed_versions(entry["version"] for entry in entries):
        warn(mixed)
    if not quiet:
        before = f", {reused} of them from before" if reused else ""
        print(f"{len(entries) - len(failed)} of {len(entries)} scenes are in {printable(folder)}{before}.")
        print(f"Every drawn value is in {printable(folder / MANIFEST)}. To separate the talkers and score that:\n")
        print(f"  audioloc batch {shell_word(folder)} --separate --score")
