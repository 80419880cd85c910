"""`devices` and `record`."""

from pathlib import Path
from typing import Annotated

import typer

from audioloc.cli.capturing import DeviceName, Rate, Seconds, Warner, check_seconds, exit_on, opened, shown
from audioloc.cli.common import ARRAY_HELP, Force, Quiet
from audioloc.cli.process import print_table
from audioloc.errors import InputError


def devices() -> None:
    """List the sound inputs, and mark those that match a preset."""
    from audioloc.audio.devices import ANY_CHANNELS, list_inputs, supported_rates
    from audioloc.live.sources import muted_c_stderr
    from audioloc.support.text import printable

    rows = []
    for device in list_inputs():
        with muted_c_stderr():
            rates = supported_rates(device, device.channels if device.channels < ANY_CHANNELS else 2)
        khz = " ".join(f"{rate / 1000:g}" for rate in rates) or "busy"
        presets = " or ".join(device.presets)
        rows.append([str(device.index), printable(device.name), device.host, str(device.channels), khz, presets])
    if rows:
        print_table(["number", "name", "system", "channels", "rates (kHz)", "preset"], rows, "><<><<")
    else:
        print("No input found. Plug the array in, and close any program that holds it.")


def record(
    audio: Annotated[Path, typer.Argument(metavar="AUDIO", help="The WAV file to write.", readable=False)],
    array: Annotated[str, typer.Option("--array", metavar="ARRAY", help=ARRAY_HELP)],
    device: DeviceName = None,
    seconds: Seconds = None,
    rate: Rate = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Record every channel of an array to a WAV file."""
    from audioloc.geometry.array import Array
    from audioloc.live.capture import Capture
    from audioloc.live.signals import stop_on_signals
    from audioloc.live.sources import Microphones
    from audioloc.output.talkers import clock
    from audioloc.support.staging import check_file, explain_write_errors
    from audioloc.support.text import printable, shell_word

    check_seconds(seconds)
    if audio.suffix.lower() != ".wav":
        raise InputError(f"A recording is a WAV file, which survives a crash. End {printable(audio)} in .wav.")
    check_file(audio, force=force, inputs=[array])
    geometry = Array.load(array)
    capture = Capture(Microphones(geometry, device, rate), geometry, audio, seconds)
    warner = Warner(capture)
    with stop_on_signals(capture.stop), opened(capture.source, "Recording", quiet):
        with explain_write_errors(audio):
            audio.parent.mkdir(parents=True, exist_ok=True)
            if force:
                audio.unlink(missing_ok=True)
        with capture, shown(capture, None, quiet, warner.said):
            for _ in capture:
                warner.during()
    warner.at_end()
    exit_on(capture.failure, capture)
    if not quiet:
        print(f"Recorded {clock(capture.seconds)} to {printable(audio)}; {capture.lost} samples lost.")
        print(f"Next: audioloc separate {shell_word(audio)} --array {shell_word(array)}")
