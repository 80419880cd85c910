"""tracks.png, and report.html with the sound that it plays."""

import errno
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile as sf

from audioloc.audio.spool import Spool
from audioloc.output.comparison import compare, kept_in
from audioloc.output.drawn import packed_source, plan_layout
from audioloc.output.folder import MIXTURE_FILE
from audioloc.output.pages import render
from audioloc.output.talkers import Talker, clock, counted, orientation, talkers_of
from audioloc.result import Result
from audioloc.support.text import printable
from audioloc.support.threads import meanwhile

PICTURE_FILE = "tracks.png"


def write_report(result: Result, talkers: list[Talker], folder: Path, *, gain: float, case: Path | None) -> None:
    """Write the page, and the picture and the mixture unless the folder has them.

    If it has both, as after a change of name, no sound is read and Matplotlib is not loaded.
    """
    with meanwhile(partial(_write_mixture, result, folder / MIXTURE_FILE, gain)) as finish_mixture:
        _write_picture(result, folder / PICTURE_FILE, case)  # Matplotlib takes only one core
        finish_mixture()
    (folder / "report.html").write_text(report_page(result, talkers, folder), encoding="utf-8")


def report_page(result: Result, talkers: list[Talker], folder: Path, template: str = "report.html", **more: Any) -> str:
    """Return the page for a folder that has its other files. It links to the sound, and draws all else itself.

    template, more: a template that extends the report, and the further values that it needs.
    """
    comparison = kept_in(folder / PICTURE_FILE)
    sources = [packed_source(source, talker) for source, talker in zip(result.sources, talkers, strict=True)]
    data = {
        "start": result.start_s,
        "end": result.end_s,
        "mixture": MIXTURE_FILE if (folder / MIXTURE_FILE).is_file() else None,
        "sources": sources,
        "truth": comparison.truth,
        "plan": plan_layout(result.array, result.frame),
    }
    data["showsElevation"] = bool(data["plan"] and np.abs(result.array.axes[:, 2]).max() > 0.1)
    return render(
        template,
        data=data,
        name=_name(result.recording.paths),
        facts=_facts(result),
        warnings=result.warnings,
        talkers=talkers,
        names={talker.id: talker.name for talker in talkers},
        notes=orientation(result.array, result.frame) if data["plan"] else [],
        transcript=result.transcript,
        doubts=result.doubts,
        edits=[printable(words) for words in result.edits],
        comparison=comparison,
        clock=clock,
        stamp=_stamp,
        printable=printable,
        **more,
    )


def _stamp(seconds: float) -> str:
    """Return a moment as 0:08 or 1:02:05."""
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def _name(paths: list[Path]) -> str:
    if not paths:
        return "Recording"
    return printable(paths[0].name) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")


def _facts(result: Result) -> list[str]:
    return [
        counted(result),
        f"{clock(result.duration_s)} at {result.sample_rate / 1000:g} kHz",
        f"{len(result.array)} microphones" + (f" ({printable(result.array.name)})" if result.array.name else ""),
        f"method {result.method}" + (", causal" if result.settings.get("causal") else ""),
    ]


def _write_picture(result: Result, path: Path, case: Path | None) -> None:
    if path.exists():
        return
    from audioloc.output.figures import png_bytes
    from audioloc.output.timeline import plot_tracks

    comparison, truth = compare(result, case)
    # The picture outlives a change of name, so it shows numbers only.
    unnamed = replace(result, sources=[replace(source, name=None) for source in result.sources])
    path.write_bytes(comparison.added_to(png_bytes(plot_tracks(unnamed, talkers_of(unnamed), truth))))


def _write_mixture(result: Result, path: Path, gain: float) -> None:
    if path.exists():
        return
    mixture = Spool()
    for block in result.recording.blocks(1 << 16):
        mixture.write(mixture.length, block[:, 0])
    if mixture.length:  # a result that was loaded from a folder with no report has none
        _write_flac(path, mixture, result.sample_rate, min(gain, 1 / max(mixture.peak, 1)))


def _write_flac(path: Path, sound: Spool, sample_rate: int, gain: float) -> None:
    # Older FLAC decoders, as in browsers, take no odd rate above 65535 Hz; a few hertz off cannot be heard.
    rate = sample_rate if sample_rate < 65536 else round(sample_rate, -1)
    try:
        with sf.SoundFile(os.fsencode(path) if os.name == "posix" else path, "w", rate, 1, format="FLAC") as file:
            for block in sound.blocks():
                file.write(gain * block)
    except (sf.SoundFileError, AssertionError) as error:  # how soundfile tells of a short write
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
