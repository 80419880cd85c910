"""What `simulate` returns, and the case folder that it is saved as."""

import shutil
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import soundfile as sf

from audioloc.geometry.array import Array
from audioloc.geometry.files import array_toml
from audioloc.scoring.truth import Bearings, Places, truth_csv
from audioloc.simulation.room import Room
from audioloc.support import staging
from audioloc.support.aliases import Floats

CASE_FILES = ("mix.wav", "array.toml", "truth.csv", "reference-{n}.wav", "room.png", "responses.sofa")


@dataclass(frozen=True, eq=False)
class Case:
    """A recording with known truth."""

    mix: Floats
    """(samples, mics)."""
    sample_rate: int
    array: Array
    references: list[Floats]
    """(samples,) for each talker: alone at the first microphone, the direct sound and 50 ms more."""
    truth: Bearings
    room: Room = field(repr=False)
    """What it was made from, for the drawings. Not public."""
    places: Places | None = field(default=None, repr=False)
    """The positions of `truth`, if the array can tell them. Not public."""

    def save(self, folder: str | PathLike[str], *, force: bool = False) -> Path:
        """Write the case folder and return its path. `force` replaces an earlier case there."""
        with staging.staged(Path(folder), CASE_FILES, force=force, inputs=self.room.inputs) as scratch:
            write_case(self, scratch)
        return Path(folder)


def write_case(case: Case, folder: Path) -> None:
    """Put CASE_FILES into an empty folder."""
    from audioloc.output.figures import png_bytes
    from audioloc.simulation.plan import plot_room

    sounds = {"mix": case.mix} | {f"reference-{n}": voice for n, voice in enumerate(case.references, 1)}
    for name, samples in sounds.items():
        with (folder / f"{name}.wav").open("wb") as file:
            sf.write(file, samples, case.sample_rate, "PCM_24", format="WAV")
    if measured := case.array.hearing.get("responses"):  # a copy, so that the folder can move
        measured = Path(shutil.copyfile(measured, folder / "responses.sofa")).name
    (folder / "array.toml").write_text(array_toml(case.array, measured), encoding="utf-8")
    (folder / "truth.csv").write_text(truth_csv(case.truth, case.places), encoding="utf-8")
    (folder / "room.png").write_bytes(png_bytes(plot_room(case.room)))
