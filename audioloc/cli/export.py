"""`export`: a result in another tool's format."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from audioloc.cli.common import Force, Quiet, warn
from audioloc.errors import InputError, suggest

if TYPE_CHECKING:
    from audioloc.frontend.pose import Pose
    from audioloc.result import Result
    from audioloc.scoring.sides import Answer
    from audioloc.scoring.truth import Bearings

# Each format, and what follows the recording's name in that of its file. LOCATA's is a folder.
ENDINGS = {"dcase": ".csv", "locata": "-locata", "textgrid": ".TextGrid", "srt": ".srt", "seglst": ".seglst.json"}
LOCATA_FILES = ("source_{n}.txt",)
RECORDING_HELP = "Where the recording is now, if it has moved. LOCATA's times, and a pose, are read beside it."


def export(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A folder that track or separate wrote.")],
    to: Annotated[str, typer.Option("--to", metavar="FORMAT", help="dcase, locata, textgrid, srt or seglst.")],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="PATH", help="The file, or LOCATA's folder. Default: in RESULT.")
    ] = None,
    recording: Annotated[Path | None, typer.Option("--recording", metavar="PATH", help=RECORDING_HELP)] = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Write a result in another tool's format."""
    from audioloc.output import exports
    from audioloc.output.stored import load
    from audioloc.scoring import locata
    from audioloc.scoring.sides import answer_from
    from audioloc.support import staging
    from audioloc.support.text import brief, printable

    if (kind := to.lower()) not in ENDINGS:
        raise InputError(f"There is no format {brief(to)}. {suggest(to, ENDINGS)}")
    loaded, answer = load(result), answer_from(result)
    session = next(iter(answer.ids), "recording")
    out = out or result / (Path(session).name + ENDINGS[kind])
    recording = recording or next(iter(loaded.recording.paths), result)
    home = recording if recording.is_dir() else recording.parent
    inputs = [*loaded.recording.paths, *(result / name for name in ("tracks.csv", "summary.json", "transcript.json"))]

    if kind == "locata":
        if not locata.is_locata(home):
            raise InputError(
                f"LOCATA's rows are those of {locata.TIMES}, which is not in {printable(home)}. "
                "Name the recording's folder with --recording."
            )
        take = locata.read_take(home)
        files = exports.locata_files(_directions(loaded, answer, take.pose), take)
        with staging.staged(out, LOCATA_FILES, force=force) as scratch:
            for name, text in files.items():
                (scratch / name).write_text(text, encoding="utf-8", newline="\n")
    else:
        staging.check_file(out, force=force, inputs=inputs)
        staging.write_file(out, _text(kind, loaded, answer, session, home))
    if not quiet:
        print(f"Wrote {printable(out)}")
    if not quiet and kind in ("dcase", "locata"):  # these have no place for a name
        for index, talker in enumerate(loaded.talkers, 1):
            if talker.name:
                place = f"source {talker.id}" if kind == "dcase" else f"source_{index}.txt"
                print(f"  {place} is {printable(talker.name)}")


def _text(kind: str, result: "Result", answer: "Answer", session: str, home: Path) -> str:
    from audioloc.frontend.pose import read_pose
    from audioloc.output import exports

    end_s = answer.span[1] if answer.span else result.duration_s
    if kind == "dcase":
        pose = read_pose(home / "pose.csv") if answer.frame == "world" and (home / "pose.csv").is_file() else None
        if len(result.sources) > len(result.talkers):
            warn("the sounds that are no speech are left out, since their classes are not known.")
        return exports.dcase_csv(_directions(result, answer, pose), end_s)
    if kind == "textgrid":
        return exports.textgrid(exports.tiers_of(result, answer.words, sounds=True), end_s)
    if answer.words is None:
        warn("the result has no transcript, so the turns have no words. Run `audioloc transcribe` first for those.")
    tiers = exports.tiers_of(result, answer.words)
    return exports.srt(tiers) if kind == "srt" else exports.seglst(tiers, session)


def _directions(result: "Result", answer: "Answer", pose: "Pose | None") -> "Bearings":
    """Return the talkers along the array's axes, as both challenges want them."""
    import numpy as np

    from audioloc.scoring.pose import along
    from audioloc.scoring.truth import has_angles

    assert answer.tracks is not None
    tracks = answer.tracks[np.isin(answer.tracks.source, [talker.id for talker in result.talkers])]
    if not has_angles(tracks):
        raise InputError("This result has no directions, and that format holds nothing else. Use textgrid or seglst.")
    if answer.frame == "array":
        return tracks
    if pose is None:
        raise InputError("This result lies along the world's axes. Name the folder of its pose.csv with --recording.")
    return along(tracks, pose, "world", "array")
