"""Options and terminal output that the commands share."""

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
        "--method", metavar="NAME", help="auto, amend, amend-lms, amend-nlms, ekf, kalman-ar, or a package's."
    ),
]
Band = Annotated[
    str | None,
    typer.Option("--band", metavar="LOW:HIGH", help="Listen in this band, in hertz. Default: that of speech."),
]
Delay = Annotated[
    float | None,
    typer.Option("--delay", metavar="S", help="Let live or causal output come this much later, and be better."),
]
Raw = Annotated[
    str | None,
    typer.Option("--raw", metavar="FORMAT", help="Headerless PCM: its encoding, rate and channels, as s16le:16000:6."),
]
ARRAY_HELP = "A preset (see `audioloc arrays`), a shorthand such as circle:6:4.3cm, or a geometry file."


def band_hz(text: str | None) -> tuple[float, float] | None:
    """Read the value of --band."""
    if text is None:
        return None
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--band takes two frequencies in hertz, such as 2000:9000, not {text!r}.") from None
    return low, high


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
