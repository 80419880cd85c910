"""Scenes a minute of a data set of still rooms, beside pyroomacoustics' own simulation of the same rooms.

python benchmarks/dataset.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
import soundfile as sf
from threadpoolctl import threadpool_limits

from audioloc.simulation.case import write_case
from audioloc.simulation.render import dry_signals, render
from audioloc.simulation.room import Room
from audioloc.simulation.template import load_template

SCENES = 10


def ours(room: Room, folder: Path) -> None:
    write_case(render(room, dry_signals(room)), folder, plan=False)


def peer(room: Room, folder: Path) -> None:
    """Image sources to the order that its `inverse_sabine` gives. It makes no diffuse noise, references or truth."""
    rate = room.table.sample_rate
    absorption, order = pra.inverse_sabine(room.table.rt60, room.walls.size)
    shoebox = pra.ShoeBox(room.walls.size, rate, materials=pra.Material(absorption), max_order=order)
    for emitter, signal in zip([*room.talkers, *room.noises], dry_signals(room), strict=True):
        shoebox.add_source(emitter.route.at(0), signal)
    shoebox.add_microphone_array(room.mount.microphones(np.zeros(1))[0].T)
    shoebox.simulate(snr=room.table.sensor_snr_db)
    mix = shoebox.mic_array.signals.T
    sf.write(folder / "mix.wav", 0.5 * mix / np.abs(mix).max(), rate, "PCM_24")


def main() -> None:
    threadpool_limits(1)
    pra.constants.set("num_threads", 1)
    template = load_template("varied")
    print(f"{SCENES} scenes of rooms/varied.toml, drawn, rendered and written; CPU time on one thread")
    with tempfile.TemporaryDirectory() as folder:
        ours(template.draw(SCENES + 1)[0], Path(folder))  # loads and compiles
        for name, make in ("audioloc", ours), (f"pyroomacoustics {pra.__version__}", peer):
            start = time.process_time()
            for number in range(1, SCENES + 1):
                make(template.draw(number)[0], Path(folder))
            print(f"{name}: {60 * SCENES / (time.process_time() - start):.0f} scenes a minute")


if __name__ == "__main__":
    main()
