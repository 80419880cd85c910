"""Options and terminal output that the commands share."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from audioloc.errors import InputError

if TYPE_CHECKING:
    from audioloc.audio.files import AudioFile

Force = Annotated[bool, typer.Option("--force", help="Replace earlier results.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print only warnings and errors.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The folder to write.")]
Method = Annotated[
    str,
    typer.Option(
        "--method",
        metavar="NAME",
        help="auto, amend, amend-lms, amend-nlms, ekf, kalman-ar, NormMUSIC, SRP, AuxIVA, a package's, or module:name.",
    ),
]
Band = Annotated[
    str | None,
    typer.Option("--band", metavar="LOW:HIGH", help="Listen in this band, in hertz. Default: that of speech."),
]
VoiceModel = Annotated[
    str | None,
    typer.Option(
        "--voice-model",
        metavar="MODEL",
        help="builtin, FILE.onnx or OWNER/REPO/FILE.onnx. Default: CAM++ with the extra `voices`, else builtin.",
    ),
]
People = Annotated[Path | None, typer.Option("--people", metavar="FILE", help="Name those whom `enrol` put there.")]
PoseFile = Annotated[
    str | None,
    typer.Option("--pose", metavar="FILE", help="How the array moves, or none. Default: pose.csv beside the sound."),
]
Listen = Annotated[
    list[str] | None,
    typer.Option("--listen", metavar="AZ|FROM:TO", help="Give this direction the next fixed number. Repeatable."),
]
Ignore = Annotated[
    list[str] | None,
    typer.Option("--ignore", metavar="AZ|FROM:TO", help="Leave out what comes from there. Repeatable."),
]
Delay = Annotated[
    float | None,
    typer.Option("--delay", metavar="S", help="Let live or causal output come this much later, and be better."),
]
Raw = Annotated[
    str | None,
    typer.Option("--raw", metavar="FORMAT", help="Headerless PCM: its encoding, rate and channels, as s16le:16000:6."),
]
Parts = Annotated[bool, typer.Option("--parts", help="The files follow each other, as parts of one take.")]
Start = Annotated[str | None, typer.Option("--start", metavar="S", help="Begin here: seconds, or as 1:02:30.")]
End = Annotated[str | None, typer.Option("--end", metavar="S", help="Stop here. Times stay those of the whole.")]
ARRAY_HELP = (
    "A preset (see `audioloc arrays`), a shorthand such as circle:6:4.3cm, a geometry file, or close for a "
    "microphone each."
)


def band_hz(text: str | None) -> tuple[float, float] | None:
    """Read the value of --band."""
    if text is None:
        return None
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--band takes two frequencies in hertz, such as 2000:9000, not {text!r}.") from None
    return low, high


def seconds_of(text: str | None, flag: str) -> float | None:
    """Read a time such as 75.5, 1:15.5 or 1:02:30."""
    if text is None:
        return None
    fields = text.strip().replace(",", ".").split(":")
    is_time = re.fullmatch(r"([0-9]{1,9}:){0,2}([0-9]{1,9}\.?[0-9]*|\.[0-9]+)", ":".join(fields))
    if not is_time or any(float(field) >= 60 for field in fields[1:]):
        raise InputError(f"{flag} takes seconds, or a time such as 2:30 or 1:02:30, not {text!r}.")
    return sum(float(field) * 60.0**place for place, field in enumerate(reversed(fields)))


def sound_files(audio: list[Path], raw: str | None) -> list["AudioFile"]:
    """Open what AUDIO and --raw name. A pipe is read to its end."""
    from audioloc.audio.files import AudioFile
    from audioloc.audio.pcm import parse_raw

    pcm = None if raw is None else parse_raw(raw)
    return [AudioFile(path, pcm) for path in audio]


def warn(message: str) -> None:
    """Print a warning on stderr."""
    print(f"warning: {message}", file=sys.stderr)


@contextmanager
def progress_bar(quiet: bool) -> Iterator[Callable[[str, float], None]]:
    """Yield a function that takes a stage's name and the share done, and shows them on stderr."""
    if quiet or not sys.stderr.isatty():
        yield lambda stage, done: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)
        yield lambda stage, done: bar.update(task, description=stage, completed=done)
