"""`devices`, `record` and `live`: sound as it happens."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from audioloc.cli.common import ARRAY_HELP, Band, Force, Method, Quiet, band_hz, warn
from audioloc.cli.process import print_result, print_table
from audioloc.errors import InputError

if TYPE_CHECKING:
    from audioloc.geometry.array import Array
    from audioloc.live.capture import Capture
    from audioloc.live.listener import Listener
    from audioloc.live.sources import Source
    from audioloc.live.view import View
    from audioloc.pipeline.stream import Update

DeviceName = Annotated[
    str | None,
    typer.Option("--device", metavar="NAME", help="Words of an input's name, or its number in `audioloc devices`."),
]
Seconds = Annotated[float | None, typer.Option("--seconds", metavar="S", help="Stop after this long.")]
Rate = Annotated[int | None, typer.Option("--rate", metavar="HZ", help="Default: the preset's, or else 16000.")]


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

    _check_seconds(seconds)
    if audio.suffix.lower() != ".wav":
        raise InputError(f"A recording is a WAV file, which survives a crash. End {printable(audio)} in .wav.")
    check_file(audio, force=force, inputs=[array])
    geometry = Array.load(array)
    capture = Capture(Microphones(geometry, device, rate), geometry, audio, seconds)
    warner = _Warner(capture)
    with stop_on_signals(capture.stop), _opened(capture.source, "Recording", quiet):
        with explain_write_errors(audio):
            audio.parent.mkdir(parents=True, exist_ok=True)
            if force:
                audio.unlink(missing_ok=True)
        with capture, _dashboard(capture, None, quiet):
            for _ in capture:
                warner.during()
    warner.at_end()
    _exit_on(capture.failure, capture)
    if not quiet:
        print(f"Recorded {clock(capture.seconds)} to {printable(audio)}; {capture.lost} samples lost.")
        print(f"Next: audioloc separate {shell_word(audio)} --array {shell_word(array)}")


def live(
    array: Annotated[str | None, typer.Option("--array", metavar="ARRAY", help=ARRAY_HELP)] = None,
    device: DeviceName = None,
    replay: Annotated[
        Path | None,
        typer.Option("--replay", metavar="AUDIO", help="Play a file in place of a device.", readable=False),
    ] = None,
    seconds: Seconds = None,
    rate: Rate = None,
    method: Method = "auto",
    band: Band = None,
    separate: Annotated[bool, typer.Option("--separate", help="Write each talker's voice too (see --out).")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON every 0.1 s.")] = False,
    view: Annotated[bool, typer.Option("--view", help="Serve a page that shows the talkers.")] = False,
    port: Annotated[int | None, typer.Option("--port", metavar="P", min=0, max=65535, help="The page's port.")] = None,
    out: Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Keep the sound and the results.")] = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Show who speaks from where, as it happens."""
    from audioloc.cli.compilation import announced_compilation
    from audioloc.live.capture import Capture
    from audioloc.live.listener import LIVE_FILES, Listener, begin_folder, json_line
    from audioloc.live.signals import stop_on_signals
    from audioloc.support.staging import check_folder

    _check_seconds(seconds)
    if port is not None and not view:
        raise InputError("--port is the port of the live view. Add --view, or leave it out.")
    inputs = [Path(given) for given in (array, replay) if given]
    if replay and not array:
        inputs.append(replay.parent / "array.toml")
    if out:
        check_folder(out, LIVE_FILES, force=force, inputs=inputs)
    elif separate:
        warn("The separated voices are not kept. Add --out DIR to keep them.")
    source, geometry, file_warnings = _choose_source(array, device, replay, rate)

    with ExitStack() as session:
        page = session.enter_context(_view(geometry, source.name, port)) if view else None
        with announced_compilation(quiet):
            listener = Listener(
                geometry, source.sample_rate, method=method, separate=separate, band_hz=band_hz(band), keep=bool(out)
            )
        capture = Capture(source, geometry, out / "mix.wav" if out else None, seconds)
        lines = _Lines(capture, json_line if as_json else None if quiet or sys.stdout.isatty() else listener.log_line)
        warner = _Warner(capture, listener)
        warner.say(file_warnings)
        session.enter_context(stop_on_signals(capture.stop))
        with _opened(source, "Listening to", quiet):
            if out:
                begin_folder(out, geometry, force=force, inputs=inputs)
            with _dashboard(capture, listener, quiet or as_json):
                failure = _listen(capture, listener, lines, warner, page)
        warnings = [*file_warnings, *warner.at_end(), *filter(None, [capture.failure])]
        if out and not failure:
            try:
                result = listener.result(out / "mix.wav", warnings)
                result.save(out, force=True)
            except (InputError, OSError) as error:
                failure = f"No results were written: {error}"
            else:
                warner.say([warning for warning in result.warnings if warning not in warnings])
                if not quiet and not as_json:
                    print_result(result, out)
    _exit_on(" ".join(filter(None, [capture.failure, failure])), capture)
    if not quiet and not lines.closed:
        print(f"Stopped after {capture.seconds:.1f} s; {capture.lost} samples lost.", file=sys.stderr)


def _check_seconds(seconds: float | None) -> None:
    if seconds is not None and not 0 < seconds < 1e9:
        raise InputError(f"--seconds is {seconds:g}. Give a length above 0, or leave it out and stop with Ctrl-C.")


def _choose_source(
    array: str | None, device: str | None, replay: Path | None, rate: int | None
) -> tuple["Source", "Array", list[str]]:
    from audioloc.audio.recording import open_recording
    from audioloc.geometry.array import NEEDS_GEOMETRY, Array
    from audioloc.live.sources import Microphones, Replay

    if replay is not None:
        if device is not None or rate is not None:
            raise InputError("--replay plays a file in place of a device. Leave out --device and --rate, or --replay.")
        recording = open_recording(replay, array)
        return Replay(recording), recording.given_array, recording.file_warnings
    if array is None:
        raise InputError(f"Say which array to listen to with --array. {NEEDS_GEOMETRY}")
    geometry = Array.load(array)
    return Microphones(geometry, device, rate), geometry, []


def _view(array: "Array", title: str, port: int | None) -> "View":
    from audioloc.live.view import View

    view = View(array, title, port)
    print(f"The live view is at {view.url}", file=sys.stderr)
    return view


@contextmanager
def _opened(source: "Source", doing: str, quiet: bool) -> Iterator[None]:
    source.open()
    try:
        if not quiet:
            form = f"{source.channels} channels at {source.sample_rate} Hz"
            print(f"{doing} {source.name}: {form}. Ctrl-C stops.", file=sys.stderr)
        yield
    finally:
        source.close()


def _listen(
    capture: "Capture", listener: "Listener", lines: "_Lines", warner: "_Warner", page: "View | None"
) -> str | None:
    """Process the sound until it ends. Returns why that was cut short, if it was."""
    from audioloc.live.listener import json_line

    with capture:
        for block in capture:
            try:
                updates = listener.push(block)
            except OSError as error:
                return f"Cannot go on writing the voices' temporary files: {error.strerror}. Free space in TMPDIR."
            for update in updates:
                if page:
                    page.publish(json_line(update))
                lines.show(update)
                warner.during()
    return None


@contextmanager
def _dashboard(capture: "Capture", listener: "Listener | None", hidden: bool) -> Iterator[None]:
    """Keep the dashboard fresh from a thread of its own, so that a slow terminal holds up nothing."""
    if hidden or not sys.stdout.isatty():
        yield
        return
    from rich.live import Live

    from audioloc.live.dashboard import dashboard

    display = Live(
        get_renderable=lambda: dashboard(capture, listener),
        refresh_per_second=8,
        transient=True,
        redirect_stderr=sys.stderr.isatty(),
    )
    display.start()
    try:
        yield
    finally:
        with suppress(OSError):  # the terminal was closed, and the results are still to be written
            display.stop()


class _Lines:
    """Prints updates on stdout at once. When the reader goes away, the capture stops as if asked to."""

    def __init__(self, capture: "Capture", wording: Callable[["Update"], str] | None) -> None:
        self._capture, self._wording = capture, wording
        self.closed = False

    def show(self, update: "Update") -> None:
        try:
            if self._wording and (line := self._wording(update)):
                print(line, flush=True)
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains at exit
            if not isinstance(error, BrokenPipeError) and sys.platform != "win32":
                self._capture.failure = f"Cannot go on writing to stdout: {error.strerror}."
            self.closed = True
            self._capture.stop()


class _Warner:
    """Prints each warning when it first arises, and those with counts once more at the end."""

    def __init__(self, capture: "Capture", listener: "Listener | None" = None) -> None:
        self._capture, self._listener = capture, listener
        self._kinds: set[str] = set()
        self._said: set[str] = set()

    def say(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self._said:
                self._said.add(warning)
                with suppress(OSError):  # a closed terminal must not cost the results
                    warn(warning)

    def during(self) -> None:
        troubles = self._capture.warnings()
        self.say([text for kind, text in troubles.items() if kind not in self._kinds])
        self._kinds.update(troubles)
        if self._listener:
            self.say(self._listener.stream.warnings)

    def at_end(self) -> list[str]:
        """Print and return the capture's warnings in their last form."""
        warnings = list(self._capture.warnings().values())
        self.say(warnings)
        return warnings


def _exit_on(failure: str | None, capture: "Capture") -> None:
    from audioloc.support.text import printable

    if failure:
        kept = f" {printable(capture.path)} holds the {capture.seconds:.1f} s up to then." if capture.path else ""
        print(f"audioloc: {failure}{kept}", file=sys.stderr)
        raise typer.Exit(1)
