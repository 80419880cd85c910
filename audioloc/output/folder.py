"""The result folder."""

import math
import os
import shutil
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from audioloc.audio.spool import Spool
from audioloc.audio.wavfile import WavWriter
from audioloc.output import tables
from audioloc.output.stored_sound import CEILING, StoredSound, link
from audioloc.output.talkers import Talker, talkers_of
from audioloc.output.transcript import TRANSCRIPT_FILES, has_transcript, transcript_texts
from audioloc.result import Result
from audioloc.support.staging import staged

MIXTURE_FILE = "report-mixture.flac"  # browsers cannot play one channel of many, and the recording may move away
HISTORY = "before-edits"  # a folder for each edit, with the tracks before it and the voices that it changed
RESULT_FILES = (
    "tracks.csv",
    "positions.csv",
    "source-{n}.wav",
    "summary.json",
    "evidence.npz",
    "speech.rttm",
    "labels.txt",
    "tracks.png",
    "report.html",
    MIXTURE_FILE,
    f"{HISTORY}/",
)
_BLOCK = 1 << 16


def write_result(
    result: Result, folder: Path, *, force: bool = False, report: bool = True, unchanged: Collection[str] = ()
) -> Path:
    """Write all of a result to `folder`, or nothing. unchanged: files there that are known to be right already."""
    # A transcript goes with the result that it tells of.
    owned = RESULT_FILES + (TRANSCRIPT_FILES if result.transcript or has_transcript(folder) else ())
    with staged(folder, owned, force=force, inputs=result.recording.paths) as scratch:
        for name in unchanged:
            if (folder / name).is_file():
                link(folder / name, scratch / name)
        write_files(result, scratch, folder, report=report)
    return folder


def write_files(result: Result, scratch: Path, folder: Path, *, report: bool = True, case: Path | None = None) -> None:
    """Write a result's files into `scratch`, from where they will move to `folder`.

    case: the folder whose truth.csv the report is to show; by default that of the recording.
    """
    talkers = talkers_of(result)
    gain = _write_state(result, talkers, scratch, folder, later_voices={})
    _write_texts(
        scratch, {"speech.rttm": tables.rttm_lines(result, talkers), "labels.txt": tables.label_lines(talkers)}
    )
    if result.transcript:
        _write_texts(
            scratch, transcript_texts(result.transcript, {source.id: source.name for source in result.sources})
        )
    if result.evidence is not None and not (scratch / "evidence.npz").exists():
        result.evidence.save(scratch / "evidence.npz")
    _write_history(result, scratch, folder)
    if report:
        from audioloc.output.report import write_report  # Matplotlib takes longer to load than a short file to track

        write_report(result, talkers, scratch, gain=gain, case=case)


def _write_state(
    result: Result, talkers: list[Talker], scratch: Path, folder: Path, later_voices: Mapping[int, Spool | None]
) -> float:
    """Write what an edit can change, and return the voices' gain. Those that are among `later_voices` are left out."""
    voices = {source.id: source.spool for source in result.sources if source.spool is not None}
    gain = CEILING / max([CEILING, *(voice.peak for voice in voices.values())])
    for source, voice in voices.items():
        if voice is not later_voices.get(source):
            _write_voice(scratch / f"source-{source}.wav", voice, result, gain)
    summary = tables.summary_json(result, talkers, gain, _inputs_from(folder, result))
    _write_texts(scratch, {"tracks.csv": tables.track_lines(result), "summary.json": summary})
    if result.array.locates:
        _write_texts(scratch, {"positions.csv": tables.position_lines(result)})
    return gain


def _write_history(result: Result, scratch: Path, folder: Path) -> None:
    states = [*result.history, result]
    for number, state in enumerate(result.history, 1):
        goal, later = scratch / HISTORY / str(number), states[number]
        if isinstance(state, Path):
            if state.is_dir():  # else the folder that it was loaded from is gone, and so is that step of undoing
                shutil.copytree(state, goal, copy_function=link)
        elif isinstance(later, Result):
            goal.mkdir(parents=True)
            _write_state(state, talkers_of(state), goal, folder, {source.id: source.spool for source in later.sources})


def _inputs_from(folder: Path, result: Result) -> list[str]:
    """Return the recording's paths from the result folder. They hold while both move together."""
    with suppress(ValueError):  # on Windows, no such path leads to another drive
        return [os.path.relpath(path.resolve(), folder.resolve()) for path in result.input_paths]
    return [str(path.resolve()) for path in result.input_paths]


def _write_texts(scratch: Path, texts: Mapping[str, Iterable[str]]) -> None:
    for name, lines in texts.items():
        with (scratch / name).open("w", encoding="utf-8", errors="replace", newline="\n") as file:
            file.write("".join(lines))


def _write_voice(path: Path, voice: Spool, result: Result, gain: float) -> None:
    if isinstance(voice, StoredSound) and math.isclose(voice.gain, gain):
        link(voice.file.path, path)
        return
    length = round(result.duration_s * result.sample_rate)
    with WavWriter(path, result.sample_rate, 1) as file:
        for start in range(0, length, _BLOCK):
            count = min(_BLOCK, length - start)
            samples = voice.read(start, count)  # a talker who left early has a short spool
            file.write(gain * np.pad(samples, (0, count - len(samples))))
