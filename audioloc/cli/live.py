"""`live`: sound as it happens."""

import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from audioloc.cli.capturing import DeviceName, Lines, Rate, Seconds, Warner, check_seconds, exit_on, opened, shown
from audioloc.cli.common import (
    ARRAY_HELP,
    Band,
    Delay,
    Force,
    Ignore,
    Listen,
    Method,
    People,
    PoseFile,
    Quiet,
    Raw,
    VoiceModel,
    band_hz,
    sound_files,
    warn,
)
from audioloc.cli.process import print_result
from audioloc.errors import InputError
from audioloc.support.stdout import is_stdout

if TYPE_CHECKING:
    from audioloc.geometry.array import Array
    from audioloc.live.capture import Capture
    from audioloc.live.feeds import Feeds
    from audioloc.live.listener import Listener
    from audioloc.live.poses import PoseSource
    from audioloc.live.sources import Source
    from audioloc.live.view import View
    from audioloc.pipeline.updates import Update

Replayed = Annotated[
    Path | None, typer.Option("--replay", metavar="AUDIO", help="Play a file in place of a device.", readable=False)
]
Stdin = Annotated[bool, typer.Option("--stdin", help="Take a WAV stream, or --raw samples, from a pipe.")]
Voices = Annotated[
    Path | None,
    typer.Option("--voices", metavar="PATH", help="Send the voices as 16-bit PCM; - is stdout.", readable=False),
]
SlotCount = Annotated[
    int, typer.Option("--slots", metavar="N", min=1, max=32, help="Channels of --voices, and slots of --odas.")
]
Odas = Annotated[
    str | None, typer.Option("--odas", metavar="HOST:PORT", help="Send the tracks to a listener, as ODAS does.")
]
Ros = Annotated[bool, typer.Option("--ros", help="Be a ROS 2 node: publish the talkers, and take odometry.")]
RosOdom = Annotated[str, typer.Option("--ros-odom", metavar="TOPIC", help="The nav_msgs/Odometry of the array.")]
RosFrame = Annotated[str, typer.Option("--ros-frame", metavar="NAME", help="The array's frame, if there is no pose.")]


def live(
    array: Annotated[str | None, typer.Option("--array", metavar="ARRAY", help=ARRAY_HELP)] = None,
    device: DeviceName = None,
    replay: Replayed = None,
    stdin: Stdin = False,
    raw: Raw = None,
    seconds: Seconds = None,
    rate: Rate = None,
    method: Method = "auto",
    voice_model: VoiceModel = None,
    people: People = None,
    pose: PoseFile = None,
    listen: Listen = None,
    ignore: Ignore = None,
    band: Band = None,
    delay: Delay = None,
    separate: Annotated[bool, typer.Option("--separate", help="Write each talker's voice too (see --out).")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON every 0.1 s.")] = False,
    voices: Voices = None,
    slots: SlotCount = 4,
    odas: Odas = None,
    ros: Ros = False,
    ros_odom: RosOdom = "odom",
    ros_frame: RosFrame = "audioloc",
    view: Annotated[bool, typer.Option("--view", help="Serve a page that shows the talkers.")] = False,
    port: Annotated[int | None, typer.Option("--port", metavar="P", min=0, max=65535, help="The page's port.")] = None,
    out: Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Keep the sound and the results.")] = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Show who speaks from where, as it happens."""
    check_seconds(seconds)
    if port is not None and not view:
        raise InputError("--port is the port of the live view. Add --view, or leave it out.")
    if as_json and voices and is_stdout(voices):
        raise InputError(
            "--json and --voices cannot share stdout. Give --voices a file or a named pipe (`mkfifo voices.pcm`), "
            "or leave out --json."
        )
    if len(listen or ()) > slots:
        raise InputError(f"Each --listen takes a slot, and there are only {slots}. Raise --slots.")
    pipe = _pipe(array, raw, {"--device": device, "--rate": rate, "--replay": replay}) if stdin else None

    # Only now, since a recorder that feeds the pipe cannot wait while these load.
    from audioloc.cli.compilation import announced_compilation
    from audioloc.frontend.pose import pose_path
    from audioloc.geometry.array import for_channels
    from audioloc.live.capture import Capture
    from audioloc.live.feeds import Feeds
    from audioloc.live.listener import POSE_FILE, Listener, begin_folder, live_files
    from audioloc.live.odas import parse_address
    from audioloc.live.poses import PoseFollower
    from audioloc.live.ros import RosNode
    from audioloc.live.signals import stop_on_signals

    followed = pose_path(pose, [replay] if replay else [])
    inputs = [Path(given) for given in (array, replay, followed, people, "/dev/stdin" * stdin) if given]
    if replay and not array:
        inputs.append(replay.parent / "array.toml")
    odometry = ros_odom if ros and pose is None and not followed else None
    files = live_files(out, bool(followed or odometry)) if out else ()
    _check_outputs(out, files, voices, separate=separate, force=force, inputs=inputs)
    address = None if odas is None else parse_address(odas)
    source, geometry, file_warnings = pipe or _choose_source(array, device, replay, raw, rate)
    geometry = for_channels(geometry, source.channels)
    if geometry.close and (address or ros):
        raise InputError("--odas and --ros send directions, and a microphone each gives none. Use --json.")
    for_people = not (quiet or as_json or (voices and is_stdout(voices)))  # whether stdout is
    options = {"method": method, "separate": separate or bool(voices), "band_hz": band_hz(band), "delay_s": delay}
    options |= {"voice_model": voice_model, "people": people, "listen": listen, "ignore": ignore}

    with ExitStack() as session:
        node = session.enter_context(closing(RosNode(ros_frame, odometry))) if ros else None
        poses: PoseSource | None = node if odometry else None
        if followed:
            poses = session.enter_context(closing(PoseFollower(followed)))
        page = session.enter_context(_view(geometry, source.name, port, bool(followed))) if view else None
        with announced_compilation(quiet):
            listener = Listener(
                geometry, source.sample_rate, keep=bool(out), pose_file=out and out / POSE_FILE, **options
            )
        capture = Capture(source, geometry, out / "mix.wav" if out else None, seconds)
        lines, warner = Lines(capture), Warner(capture, listener)
        warner.say(file_warnings)

        def show(update: "Update") -> None:
            line = feeds.see(update)
            if node:
                node.publish(update, source.started_unix_s, listener.stream.odometry.pose)
            if page:
                page.publish(line, update.sources)
            lines.show(line if as_json else listener.log_line(update) if for_people and not sys.stdout.isatty() else "")
            warner.during()
            warner.say(feeds.warnings + (poses.warnings if poses else []))
            if feeds.voices and feeds.voices.gone and not (out or as_json or view or odas or ros):
                capture.stop()  # nobody is left to work for

        session.enter_context(stop_on_signals(capture.stop))
        with opened(source, "Listening to", quiet):
            feeds = session.enter_context(Feeds(capture, slots, voices, address, len(listen or ())))
            if out:
                begin_folder(out, geometry, files, force=force, inputs=inputs)
            with shown(capture, listener, not for_people, warner.said) as watch:
                if page:
                    page.watch = watch
                failure = _listen(capture, listener, poses, feeds, show)
        warnings = [*file_warnings, *warner.at_end(), *feeds.warnings, *filter(None, [capture.failure])]
        warnings += poses.warnings if poses else []
        watch.end(capture.failure or failure)
        if out and not failure:
            try:
                result = listener.result(out / "mix.wav", warnings, source.started_unix_s)
                result.save(out, force=True)
            except (InputError, OSError) as error:
                failure = f"No results were written: {error}"
            else:
                warner.say([warning for warning in result.warnings if warning not in warnings])
                if for_people:
                    print_result(result, out)
    warner.say(feeds.warnings + listener.stream.warnings)
    exit_on(" ".join(filter(None, [capture.failure, failure, feeds.voices.failure if feeds.voices else None])), capture)
    if not quiet and not lines.closed:
        print(f"Stopped after {capture.seconds:.1f} s; {capture.lost} samples lost.", file=sys.stderr)


def _pipe(array: str | None, raw: str | None, rivals: dict[str, object]) -> tuple["Source", "Array", list[str]]:
    """Start reading stdin, and return what `_choose_source` would."""
    from audioloc.audio.blocks import check_channel_count
    from audioloc.audio.pcm import parse_raw
    from audioloc.live.pipe import Pipe

    if given := [flag for flag, value in rivals.items() if value is not None]:
        raise InputError(f"--stdin takes the sound as it comes from the pipe. Leave out {given[0]}, or --stdin.")
    geometry = _geometry(array)
    source = Pipe(None if raw is None else parse_raw(raw))
    check_channel_count(source.channels, geometry, source.name)
    return source, geometry, []


def _choose_source(
    array: str | None, device: str | None, replay: Path | None, raw: str | None, rate: int | None
) -> tuple["Source", "Array", list[str]]:
    from audioloc.frontend.recording import open_recording
    from audioloc.live.sources import Microphones, Replay

    if replay is not None:
        if device is not None or rate is not None:
            raise InputError("--replay plays a file in place of a device. Leave out --device and --rate, or --replay.")
        recording = open_recording(sound_files([replay], raw), array)
        return Replay(recording), recording.given_array, recording.file_warnings
    if raw is not None:
        raise InputError("--raw describes a pipe or a file, not a device. Add --stdin or --replay, or leave it out.")
    geometry = _geometry(array)
    return Microphones(geometry, device, rate), geometry, []


def _geometry(array: str | None) -> "Array":
    from audioloc.geometry.array import NEEDS_GEOMETRY, Array

    if array is None:
        raise InputError(f"Say which array to listen to with --array. {NEEDS_GEOMETRY}")
    return Array.load(array)


def _check_outputs(
    out: Path | None, files: tuple[str, ...], voices: Path | None, *, separate: bool, force: bool, inputs: list[Path]
) -> None:
    from audioloc.live.voices import check_voices
    from audioloc.support.staging import check_folder, is_owned
    from audioloc.support.text import printable

    if out:
        check_folder(out, files, force=force, inputs=inputs)
    elif separate and not voices:
        warn("The separated voices are not kept. Add --out DIR to keep them.")
    if not voices:
        return
    if out and voices.resolve().parent == out.resolve() and is_owned(voices.resolve().name, files):
        raise InputError(f"--out writes {printable(voices)} itself. Give --voices another name.")
    check_voices(voices, force=force, inputs=inputs)
    if voices.suffix.lower() == ".wav":
        warn(f"{printable(voices)} will be headerless PCM, whatever its name. For WAV files, use --separate --out DIR.")


def _view(array: "Array", title: str, port: int | None, moves: bool) -> "View":
    from audioloc.live.view import View

    view = View(array, title, port, "world" if moves else "array")
    print(f"The live view is at {view.url}", file=sys.stderr)
    return view


def _listen(
    capture: "Capture",
    listener: "Listener",
    poses: "PoseSource | None",
    feeds: "Feeds",
    show: Callable[["Update"], None],
) -> str | None:
    """Process the sound until it ends. Returns why that was cut short, if it was."""
    with capture:
        for block in chain(capture, [None]):
            try:
                if poses:
                    listener.move(poses.rows(capture.seconds, capture.source.started_unix_s))
                updates = listener.close() if block is None else listener.push(block)
            except OSError as error:
                return f"Cannot go on writing the voices' temporary files: {error.strerror}. Free space in TMPDIR."
            for update in updates:
                show(update)
            feeds.hear(listener.speech)
    feeds.finish()
    return None
