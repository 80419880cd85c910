"""tracks.png, and report.html with the sound that it plays."""

import errno
import os
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile as sf

from audioloc.audio.spool import Spool
from audioloc.errors import InputError
from audioloc.geometry.directions import reported_angles, unit_vectors
from audioloc.output.figures import png_bytes
from audioloc.output.floor import plot_floor
from audioloc.output.folder import MIXTURE_FILE
from audioloc.output.pages import render
from audioloc.output.plan import plot_array
from audioloc.output.spectrogram import RANGE_DB, TOP_HZ, jpeg_bytes, spectrogram
from audioloc.output.talkers import Talker, clock, counted, orientation
from audioloc.output.timeline import TrueTrack, plot_tracks
from audioloc.result import Result
from audioloc.support.text import printable
from audioloc.support.threads import meanwhile


@dataclass(frozen=True)
class _Comparison:
    """What the page says about a truth.csv."""

    truth: list[TrueTrack] = field(default_factory=list)
    scores: list[tuple[str, str, str]] = field(default_factory=list)
    """Name, value and meaning."""
    remarks: list[str] = field(default_factory=list)


def write_report(result: Result, talkers: list[Talker], folder: Path, *, gain: float, case: Path | None) -> None:
    """Write the picture and the page. Pictures are embedded; sound is linked, so that the page stays light."""
    comparison = _compare(result, case or _case_beside(result.recording.paths))
    azimuths = {source.id: source.azimuth_deg for source in result.sources}
    with meanwhile(partial(_sounds, result, talkers, folder, gain)) as sounds:  # Matplotlib takes only one core
        tracks = png_bytes(plot_tracks(result, talkers, comparison.truth))
        plan = png_bytes(plot_floor(result) if result.array.locates else plot_array(result.array, azimuths))
    (folder / "tracks.png").write_bytes(tracks)
    page = render(
        "report.html",
        name=_name(result.recording.paths),
        facts=_facts(result),
        start_s=result.start_s,
        duration_s=result.duration_s,
        warnings=result.warnings,
        talkers=talkers,
        elevations=any(talker.elevation for talker in talkers),
        notes=orientation(result.array),
        plan=plan,
        tracks=tracks,
        scores=comparison.scores,
        remarks=comparison.remarks,
        sounds=sounds(),
        top_khz=f"{min(TOP_HZ, result.sample_rate / 2) / 1000:g}",
        range_db=RANGE_DB,
        clock=clock,
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


def _sounds(result: Result, talkers: list[Talker], folder: Path, gain: float) -> list[dict[str, Any]]:
    """Write the mixture's file, and return what the page shows of that and of each voice."""
    mixture = Spool()
    for block in result.recording.blocks(1 << 16):
        mixture.write(mixture.length, block[:, 0])
    shown: list[tuple[Talker | None, str | None, Spool]] = []
    if mixture.length:  # a result that was loaded from a folder with no report has none
        _write_flac(folder / MIXTURE_FILE, mixture, result.sample_rate, min(gain, 1 / max(mixture.peak, 1)))
        shown.append((None, MIXTURE_FILE, mixture))
    shown += [(t, t.file, source.spool) for source, t in zip(result.sources, talkers, strict=True) if source.spool]
    sounds, top_db = [], None
    for talker, file, spool in shown:
        levels = spectrogram(spool, round(result.duration_s * result.sample_rate), result.sample_rate)
        top_db = float(np.percentile(levels, 99.9)) if top_db is None else top_db
        sounds.append({"talker": talker, "file": file, "picture": jpeg_bytes(levels, top_db)})
    return sounds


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


def _case_beside(paths: list[Path]) -> Path | None:
    if not paths or not (paths[0].parent / "truth.csv").is_file():
        return None
    return paths[0] if len(paths) == 1 else paths[0].parent


def _compare(result: Result, case: Path | None) -> _Comparison:
    if case is None:
        return _Comparison()
    from audioloc.scoring import FIGURES, assess  # slow to load, and seldom needed
    from audioloc.scoring.truth import by_source

    try:
        assessment = assess(case, result)
    except InputError as error:  # a faulty truth is no reason to lose the results
        return _Comparison(remarks=[f"Not scored: {error}"])
    truth = []
    for time_s, azimuth, elevation in by_source(assessment.truth):
        # Drawn as the array would report it: a line folds what is behind it to the front.
        seen_azimuth, seen_elevation = reported_angles(
            result.array, unit_vectors(azimuth, elevation) @ assessment.turn.T
        )
        truth.append((time_s, seen_azimuth, np.where(np.isnan(elevation), np.nan, seen_elevation)))
    scores = [(name, f"{round(value, 2) + 0.0:g}", FIGURES[name]) for name, value in assessment.figures.items()]
    return _Comparison(truth, scores, assessment.notes)


def _write_flac(path: Path, sound: Spool, sample_rate: int, gain: float) -> None:
    # Older FLAC decoders, as in browsers, take no odd rate above 65535 Hz; a few hertz off cannot be heard.
    rate = sample_rate if sample_rate < 65536 else round(sample_rate, -1)
    try:
        with sf.SoundFile(os.fsencode(path) if os.name == "posix" else path, "w", rate, 1, format="FLAC") as file:
            for block in sound.blocks():
                file.write(gain * block)
    except (sf.SoundFileError, AssertionError) as error:  # how soundfile tells of a short write
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
