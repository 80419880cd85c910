"""`check`: are the channels healthy, and does the sound fit the geometry?"""

import os
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from audioloc.cli.common import End, Force, Parts, Quiet, Raw, Start, seconds_of, sound_files, warn
from audioloc.cli.process import ArrayOrBeside, Audio, print_table
from audioloc.errors import InputError

if TYPE_CHECKING:
    from audioloc.frontend.inspection import Inspection
    from audioloc.frontend.recording import Recording

TOO_LITTLE = "The channels share too little sound to judge the wiring. Record 5 s of speech, 1 or 2 m from the array."


def check(
    audio: Audio,
    array: ArrayOrBeside = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FIXED.toml", help="Write the corrected or estimated array.")
    ] = None,
    raw: Raw = None,
    parts: Parts = False,
    start: Start = None,
    end: End = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Find wiring mistakes, or the geometry, in a few seconds of speech.

    Checks levels, channel order, polarity, timing and scale. With no array, it estimates one.
    """
    from audioloc.frontend.inspection import inspect
    from audioloc.frontend.recording import from_time, open_or_estimate
    from audioloc.geometry.files import array_toml
    from audioloc.support.staging import check_file, write_file
    from audioloc.support.text import printable, shell_word

    if out:
        if out.suffix.lower() != ".toml":
            raise InputError(f"--out writes an array file, not {printable(out)}. Give a name such as fixed.toml.")
        geometry = Path(array or audio[0].parent / "array.toml")
        check_file(out, force=force, inputs=[*audio, *[geometry] * os.path.isfile(geometry)])  # noqa: PTH113
    span = {"start_s": seconds_of(start, "--start"), "end_s": seconds_of(end, "--end")}
    recording = open_or_estimate(sound_files(audio, raw), array, parts=parts, mend=False, **span)
    inspection = inspect(recording)
    for warning in [*recording.warnings, *recording.array.caveats]:
        warn(warning)
    if quiet:
        for fault in inspection.faults:
            warn(_sentence(fault))
    else:
        _print_levels(recording, inspection)
        _print_verdict(recording, inspection, out)
    if out:
        if inspection.fit is None:
            raise InputError(f"{printable(out)} was not written. {inspection.verdict or TOO_LITTLE}")
        origin = ["Estimated from the sound.", *recording.array.caveats] * recording.array.estimated
        notes = [*origin, *map(_sentence, inspection.faults), "Sound cannot tell:", *inspection.doubts]
        whole = from_time(inspection.array, -recording.start_s)
        write_file(out, "".join(f"# {note}\n" for note in ["From `audioloc check`.", *notes]) + array_toml(whole))
        if not quiet:
            print(f"\nWrote {printable(out)}. Use it with --array {shell_word(out)}")


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def _print_levels(recording: "Recording", inspection: "Inspection") -> None:
    from audioloc.frontend.health import roles_of

    given, kept = (roles_of(array, recording.channel_count) for array in (recording.given_array, inspection.array))
    words = {
        ("microphone", "microphone"): "microphone",
        ("microphone", "unused"): "left out",
        ("unused", "microphone"): "microphone, unused",
        ("unused", "unused"): "not in the array",
    }
    rows = [
        [
            str(level.channel),
            *(f"{db:.1f}" if db > -1e3 else "silent" for db in (level.level_db, level.noise_db, level.peak_db)),
            f"{level.clipped:.2%}",
            words.get((given[level.channel], kept[level.channel]), given[level.channel]),
        ]
        for level in inspection.levels
    ]
    seconds = recording.length / recording.sample_rate
    print(f"{recording.channel_count} channels, {recording.sample_rate} Hz, {seconds:.1f} s; levels in dBFS\n")
    print_table(["channel", "level", "noise", "peak", "clipping", "role"], rows, ">>>>><")
    print()


def _print_verdict(recording: "Recording", inspection: "Inspection", out: Path | None) -> None:
    from audioloc.geometry.array import channels_of
    from audioloc.output.estimated import estimate_line
    from audioloc.output.sketch import sketch

    if inspection.fit is None:
        print(fill(inspection.verdict or TOO_LITTLE, 100))
        return
    before, after = inspection.fit
    mended = inspection.array
    if mended.estimated:
        print(
            fill(estimate_line(mended), 100), f"It explains {after:.1%} of the coherence.\n", sketch(mended), sep="\n"
        )
        if not out:
            print("\nAdd --out array.toml to keep it.")
    elif inspection.faults:
        print(f"The sound does not fit the geometry (fit {before:.1%}; corrected, {after:.1%}):")
        for fault in inspection.faults:
            print(f"  {_sentence(fault)}")
    elif recording.changes:
        until_s = recording.start_s + recording.changes[0].sample / recording.sample_rate
        print(f"The wiring changes during the recording, and is right only until {until_s:.1f} s (fit {after:.1%}).")
        print("No array file can hold that. The warnings say what `track` and `separate` do about it.")
    else:
        tried = "swap or inversion" if mended.hearing else "other order, polarity or scale"
        print(f"The sound fits the geometry (fit {after:.1%}): no {tried} is clearly better.")
    if channels_of(mended) != channels_of(recording.given_array):
        print(fill(f"Best: channels = {channels_of(mended)}", 100, initial_indent="  ", subsequent_indent="    "))
    if not out and (inspection.faults or len(mended) < len(recording.given_array)):
        print("Add --out fixed.toml to write the corrected array file.")
    print("\nWhat sound cannot tell:")
    for doubt in [
        *inspection.doubts,
        "To settle it, speak from 0° and then from 90°, and see what `audioloc track` says.",
    ]:
        print(fill(doubt, 100, initial_indent="  ", subsequent_indent="    "))
