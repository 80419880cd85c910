"""Simulated cases in the layouts of LOCATA and DCASE, written from those corpora's own conventions."""

import numpy as np
import soundfile as sf
from scipy.spatial.transform import Rotation

from audioloc.simulation.render import dry_signals
from audioloc.simulation.sounds import activity

CLOCK = ["year", "month", "day", "hour", "minute", "second"]
TILT = Rotation.from_euler("xy", [25, -15], degrees=True)  # of the world, so that the array has pitch and roll


def write_locata(case, folder, name="benchmark2"):
    """The clock passes midnight, and the cameras lose sight of everything in the fourth row."""
    folder.mkdir(parents=True)
    room, time_s = case.room, np.arange(int(case.room.seconds * 120)) / 120
    clock = [[2017, 1, 31, 23, 59, 59 + t] if t < 1 else [2017, 2, 1, 0, 0, t - 1] for t in time_s]
    valid = np.arange(len(time_s)) != 3

    def write(file, header, *columns):
        table = np.column_stack([clock, *columns])
        table[~valid, 7:] = np.nan
        np.savetxt(folder / file, table, "%.10g", "\t", header="\t".join(CLOCK + header), comments="")

    def placed(route):
        return TILT.apply(route.at(time_s))

    rotation = TILT * Rotation.from_rotvec(room.mount.turn.at(time_s) * [0, 0, 1], degrees=True)
    header = [*"xyz", *(f"ref_vec_{axis}" for axis in "xyz"), *(f"rotation_{i}{j}" for i in "123" for j in "123")]
    attitude = rotation.apply([0, 1, 0]), rotation.as_matrix().reshape(-1, 9)
    mics = TILT.apply(room.mount.microphones(time_s).reshape(-1, 3)).reshape(len(time_s), -1)
    titles = [f"mic{mic + 1}_{axis}" for mic in range(len(case.array)) for axis in "xyz"]
    write("required_time.txt", ["valid_flag"], valid)
    write(f"position_array_{name}.txt", header + titles, placed(room.mount.route), *attitude, mics)
    sf.write(folder / f"audio_array_{name}.wav", case.mix, case.sample_rate)
    for number, (talker, dry) in enumerate(zip(room.talkers, dry_signals(room), strict=False), 1):
        write(f"position_source_talker{number}.txt", header, placed(talker.route), *attitude)
        sf.write(folder / f"audio_source_talker{number}.wav", 0.1 * dry, case.sample_rate)
        active = activity(dry, case.sample_rate).repeat(case.sample_rate // 100)
        (folder / f"VAD_{name}_talker{number}.txt").write_text("\n".join(["VAD", *map(str, active.astype(int))]))
    return folder


def write_dcase(case, root, kind="foa", name="fold3_room1_mix001"):
    sound, labels = (root / f"{word}_dev" / "dev-test" for word in (kind, "metadata"))
    for folder in sound, labels:
        folder.mkdir(parents=True, exist_ok=True)
    sf.write(sound / f"{name}.wav", case.mix, case.sample_rate)
    rows = zip(*vars(case.truth).values(), strict=True)
    (labels / f"{name}.csv").write_text(
        "".join(
            f"{round(time_s * 20) // 2},1,{source},{(round(azimuth) + 180) % 360 - 180},{round(elevation)},150\n"
            for time_s, source, azimuth, elevation in rows
            if round(time_s * 20) % 2
        )
    )
