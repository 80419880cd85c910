"""A room, rendered: the mixture, each talker's reference, and the truth."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
from scipy import fft

from audioloc.geometry.directions import angles
from audioloc.scoring.truth import Bearings, Places
from audioloc.simulation.case import Case
from audioloc.simulation.images import room_images
from audioloc.simulation.motion import flight_time, turned
from audioloc.simulation.propagation import propagate
from audioloc.simulation.room import DIFFUSE, DRY, GAINS, PHASES, SENSOR, TAIL, Room, load_room, random_stream
from audioloc.simulation.schema import blaming
from audioloc.simulation.sounds import FRAME_S, activity, dry_signal, frame_power, pink_noise
from audioloc.support.aliases import Bools, Floats, Progress

PEAK = 0.5
TRUTH_ROWS_PER_S = 20


def simulate(room: str | PathLike[str] | Mapping[str, Any], *, seed: int | None = None) -> Case:
    """Render a room: a TOML file, the name of a shipped one, or a dict with the same keys.

    seed: takes the place of the room's own. The same room and seed give the same samples.
    """
    loaded = load_room(room, seed=seed)
    return render(loaded, dry_signals(loaded))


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


def render(room: Room, dry: list[Floats], progress: Progress | None = None) -> Case:
    """Return the case of a room whose sources play `dry`."""
    table, array, rate = room.table, room.mount.array, room.table.sample_rate
    images = room_images(room.walls, random_stream(room.table, TAIL))

    def hear(index: int) -> Floats:
        if progress:
            progress("rendering", index / len(dry))
        emitter = [*room.talkers, *room.noises][index]
        return propagate(dry[index], rate, emitter.route, room.mount, images, emitter.gaze)

    mix, references = np.zeros((len(array), len(dry[0])), np.float32), []
    for index, talker in enumerate(room.talkers):
        heard = hear(index)
        heard *= 10 ** (talker.level_db / 20)
        mix += heard[:-1]
        references.append(heard[-1].copy())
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

    if most_deg := table.array.phase_error_deg:
        _shift_phases(mix, random_stream(table, PHASES).uniform(-most_deg, most_deg, len(array)))
    gains = 10 ** (random_stream(room.table, GAINS).uniform(-1, 1, len(array)) * table.array.gain_error_db / 20)
    peak = max(*(gains * np.abs(mix).max(axis=1)), *(gains[0] * np.abs(voice).max() for voice in references), 1e-30)
    mix *= (gains * PEAK / peak)[:, None]
    for reference in references:
        reference *= gains[0] * PEAK / peak
    truth, places = _truth(room, active)
    return Case(np.ascontiguousarray(mix.T), rate, array, references, truth, room, places if array.locates else None)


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
    bearings = Bearings(time_s, source.astype(int), azimuth.round(2) % 360, elevation.round(2))
    return bearings, Places(time_s, bearings.source, np.column_stack(xyz).round(3))


def _shift_phases(mix: Floats, degrees: Floats) -> None:
    """Advance each row's phase at all frequencies, in place. The first keeps its own, and so matches the references."""
    size = fft.next_fast_len(mix.shape[1], real=True)
    for row, angle in zip(mix[1:], np.radians(degrees[1:] - degrees[0]), strict=True):
        row[:] = fft.irfft(fft.rfft(row, size) * np.exp(1j * angle), size)[: len(row)]
