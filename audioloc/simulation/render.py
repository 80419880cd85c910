"""A room, rendered: the mixture, each talker's reference, and the truth."""

from collections.abc import Collection, Mapping
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from audioloc.errors import InputError
from audioloc.frontend.pose import Pose
from audioloc.geometry.directions import angles
from audioloc.scoring.truth import Bearings, Places
from audioloc.simulation.case import Case, checked_parts
from audioloc.simulation.close import is_close
from audioloc.simulation.images import room_images
from audioloc.simulation.motion import flight_time, turned
from audioloc.simulation.propagation import propagate
from audioloc.simulation.responses import responses_of
from audioloc.simulation.room import DIFFUSE, DRY, GAINS, PHASES, SENSOR, TAIL, Room, random_stream
from audioloc.simulation.schema import blaming
from audioloc.simulation.sounds import FRAME_S, activity, dry_signal, frame_power, pink_noise
from audioloc.simulation.template import load_room, load_template
from audioloc.support.aliases import Bools, Floats, Progress
from audioloc.support.text import brief

PEAK = 0.5
TRUTH_ROWS_PER_S = 20
POSE_ROWS_PER_S = 50


def simulate(
    room: str | PathLike[str] | Mapping[str, Any],
    *,
    seed: int | None = None,
    scene: int | None = None,
    keep: str | Collection[str] = (),
) -> Case:
    """Render a room: a TOML file, the name of a shipped one, or a dict with the same keys.

    seed: takes the place of the room's own. The same room and seed give the same samples.
    scene: draw this scene, from 1, of the data set that `audioloc simulate --count` writes.
    keep: any of "images", "dry" and "responses", for the case's attributes of those names.
    """
    parts = checked_parts(keep)
    if scene is not None and not (isinstance(scene, Integral) and scene >= 1):
        raise InputError(f"scene must be a whole number from 1 up, not {brief(scene)}.")
    loaded = load_room(room, seed=seed) if scene is None else load_template(room, seed=seed).draw(scene)[0]
    return render(loaded, dry_signals(loaded), keep=parts)


def dry_signals(room: Room) -> list[Floats]:
    """Return what each talker and then each noise plays. Nothing after this step reads a file."""
    signals = []
    for kind, emitters in ("source", room.talkers), ("noise", room.noises):
        for number, emitter in enumerate(emitters, 1):
            with blaming(f"{kind}.{number}.audio"):
                signals.append(
                    dry_signal(
                        emitter.part, room.seconds, room.table.sample_rate, random_stream(room.table, DRY, number)
                    )
                )
    return signals


def render(room: Room, dry: list[Floats], progress: Progress | None = None, *, keep: Collection[str] = ()) -> Case:
    """Return the case of a room whose sources play `dry`. keep: the parts to add, as for `simulate`."""
    table, array, rate = room.table, room.mount.array, room.table.sample_rate
    images = room_images(room.walls, random_stream(room.table, TAIL))
    reference_mics = _reference_mics(room)

    def hear(index: int, reference_mic: int = 0) -> Floats:
        if progress:
            progress("rendering", index / len(dry))
        emitter = [*room.talkers, *room.noises][index]
        return propagate(dry[index], rate, emitter.route, room.mount, images, emitter.gaze, reference_mic)

    mix, references, talker_images = np.zeros((len(array), len(dry[0])), np.float32), [], []
    levels = [10 ** (talker.level_db / 20) for talker in room.talkers]
    for index, level in enumerate(levels):
        heard = hear(index, reference_mics[index])
        heard *= level
        mix += heard[:-1]
        references.append(heard[-1].copy())
        if "images" in keep:
            talker_images.append(heard[:-1])
    active = [activity(signal, rate) for signal in dry]
    speech_power = frame_power(mix[0], rate)[np.any(active[: len(room.talkers)], axis=0)].mean()

    def add_noise(noise: Floats, snr_db: float, during: Bools | slice = slice(None)) -> None:
        power = max(frame_power(noise[0], rate)[during].mean(), 1e-30)
        noise *= np.sqrt(speech_power / power) * 10 ** (-snr_db / 20)
        mix[:] += noise

    for index, noise in enumerate(room.noises, len(room.talkers)):
        add_noise(hear(index)[:-1], -noise.level_db, active[index])
    if table.snr_db is not None:
        add_noise(pink_noise(array, mix.shape[1], rate, random_stream(room.table, DIFFUSE)), table.snr_db)
    if table.sensor_snr_db is not None:
        add_noise(random_stream(room.table, SENSOR).standard_normal(mix.shape, np.float32), table.sensor_snr_db)

    most_deg = table.array.phase_error_deg
    phases_deg = random_stream(table, PHASES).uniform(-most_deg, most_deg, len(array))
    gains = 10 ** (random_stream(room.table, GAINS).uniform(-1, 1, len(array)) * table.array.gain_error_db / 20)

    def recorded(sound: Floats, scale: float = 1.0) -> Floats:
        """Return (samples, mics) with the microphones' errors. sound: (mics, samples), which is used up."""
        if most_deg:
            _shift_phases(sound, phases_deg)
        sound *= (gains * scale)[:, None]
        return np.ascontiguousarray(sound.T)

    mixture = recorded(mix)
    references = [voice * np.float32(gains[mic]) for voice, mic in zip(references, reference_mics, strict=True)]
    scale = PEAK / max(*(float(np.abs(sound).max()) for sound in (mixture, *references)), 1e-30)
    for sound in (mixture, *references):
        sound *= scale

    parts: dict[str, Any] = {}
    if "images" in keep:
        parts["images"] = [recorded(image, scale) for image in talker_images]
        parts["noise"] = mixture - sum(parts["images"])
    if "dry" in keep:
        parts["dry"] = [signal * np.float32(level * scale) for signal, level in zip(dry, levels, strict=False)]
    if "responses" in keep:
        parts["responses"] = [
            np.array([recorded(response) for response in responses_of(talker, room, images)]) for talker in room.talkers
        ]
    truth, places = _truth(room, active)
    located = places if array.locates and not is_close(table) else None
    return Case(mixture, rate, array, references, truth, room, located, _pose(room), **parts)


def _reference_mics(room: Room) -> list[int]:
    """Return where each talker's reference is heard: the first microphone of an array, and else the nearest one."""
    if not is_close(room.table):
        return [0] * len(room.talkers)
    mics = room.mount.microphones(np.zeros(1))[0]
    return [int(np.linalg.norm(mics - talker.route.at(0), axis=1).argmin()) for talker in room.talkers]


def _pose(room: Room) -> Pose | None:
    """Return the pose of an array that moves."""
    if not room.mount.route.legs.any() and not room.mount.turn.legs.any():
        return None
    time_s = np.arange(int(np.ceil(room.seconds * POSE_ROWS_PER_S)) + 1) / POSE_ROWS_PER_S
    rotation = Rotation.from_rotvec(room.mount.turn.at(time_s) * [0, 0, 1], degrees=True)
    return Pose(time_s, rotation, room.mount.route.at(time_s))


def _truth(room: Room, active: list[Bools]) -> tuple[Bearings, Places]:
    """Return where the direct sound comes from as it reaches the array's centroid, in the array's own frame."""
    time_s = np.arange(int(np.ceil(room.seconds * TRUTH_ROWS_PER_S))) / TRUTH_ROWS_PER_S
    centre, turn = room.mount.route.at(time_s), room.mount.turn.at(time_s)[:, 0]
    rows = []
    for index, talker in enumerate(room.talkers):
        sent_s = time_s - flight_time(talker.route, centre, time_s)
        frames = np.floor(sent_s / FRAME_S).astype(int).clip(-1, len(active[index]))
        offsets = turned(talker.route.at(sent_s) - centre, -turn)
        table = np.column_stack(
            [time_s, np.full_like(time_s, index + 1), *angles(offsets), offsets + room.mount.array.centre]
        )
        rows.append(table[np.append(active[index], False)[frames]])
    table = np.concatenate(rows)
    time_s, source, azimuth, elevation, *xyz = table[np.argsort(table[:, 0], kind="stable")].T
    if is_close(room.table):
        azimuth = elevation = np.full_like(time_s, np.nan)
    bearings = Bearings(time_s, source.astype(int), azimuth.round(2) % 360, elevation.round(2))
    return bearings, Places(time_s, bearings.source, np.column_stack(xyz).round(3))


def _shift_phases(mix: Floats, degrees: Floats) -> None:
    """Advance each row's phase at all frequencies, in place. The first keeps its own, and so matches the references."""
    size = fft.next_fast_len(mix.shape[1], real=True)
    for row, angle in zip(mix[1:], np.radians(degrees[1:] - degrees[0]), strict=True):
        row[:] = fft.irfft(fft.rfft(row, size) * np.exp(1j * angle), size)[: len(row)]
