"""The result folder."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from audioloc.audio.spool import Spool
from audioloc.audio.wavfile import WavWriter
from audioloc.output import tables
from audioloc.output.talkers import talkers_of
from audioloc.result import Result
from audioloc.support.staging import staged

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
    "report-mixture.flac",
)
MIXTURE_FILE = "report-mixture.flac"  # browsers cannot play one channel of many, and the recording may move away
TRANSCRIPT_FILES = ("transcript.txt", "transcript.vtt", "transcript.json")
TRANSCRIPT_MARK = "audioloc transcript 1"
CEILING = 0.99  # of full scale; what a player makes of a higher sample is clipping
_BLOCK = 1 << 16


def write_result(result: Result, folder: Path, *, force: bool = False, report: bool = True) -> Path:
    """Write all of a result to `folder`, or nothing."""
    with staged(folder, RESULT_FILES + _own_transcript(folder), force=force, inputs=result.recording.paths) as scratch:
        write_files(result, scratch, report=report)
    return folder


def _own_transcript(folder: Path) -> tuple[str, ...]:
    """A transcript goes with the result that it tells of. But users may keep files of their own under its names."""
    with suppress(OSError), (folder / "transcript.json").open("rb") as file:
        return TRANSCRIPT_FILES if TRANSCRIPT_MARK.encode() in file.read(100) else ()
    return ()


def write_files(result: Result, scratch: Path, *, report: bool = True, case: Path | None = None) -> None:
    """Write a result's files into a staged folder.

    case: the folder whose truth.csv the report is to show; by default that of the recording.
    """
    talkers = talkers_of(result)
    voices = {source.id: source.spool for source in result.sources if source.spool is not None}
    gain = CEILING / max([CEILING, *(voice.peak for voice in voices.values())])
    for source, voice in voices.items():
        _write_voice(scratch / f"source-{source}.wav", voice, result, gain)
    texts = {
        "tracks.csv": tables.track_lines(result),
        "speech.rttm": tables.rttm_lines(result, talkers),
        "labels.txt": tables.label_lines(talkers),
        "summary.json": [tables.summary_json(result, talkers, gain)],
    }
    if result.array.locates:
        texts["positions.csv"] = tables.position_lines(result)
    for name, lines in texts.items():
        with (scratch / name).open("w", encoding="utf-8", newline="\n") as file:
            file.writelines(lines)
    if result.evidence is not None:
        result.evidence.save(scratch / "evidence.npz")
    if report:
        from audioloc.output.report import write_report  # Matplotlib takes longer to load than a short file to track

        write_report(result, talkers, scratch, gain=gain, case=case)


def _write_voice(path: Path, voice: Spool, result: Result, gain: float) -> None:
    length = round(result.duration_s * result.sample_rate)
    with WavWriter(path, result.sample_rate, 1) as file:
        for start in range(0, length, _BLOCK):
            count = min(_BLOCK, length - start)
            samples = voice.read(start, count)  # a talker who left early has a short spool
            file.write(gain * np.pad(samples, (0, count - len(samples))))
