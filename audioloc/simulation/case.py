"""What `simulate` returns, and the case folder that it is saved as."""

import json
import shutil
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import soundfile as sf
from scipy.io import wavfile

from audioloc.errors import InputError, suggest
from audioloc.frontend.pose import Pose, pose_csv
from audioloc.geometry.array import Array
from audioloc.geometry.files import array_toml
from audioloc.scoring.truth import Bearings, Places, truth_csv
from audioloc.simulation.close import is_close
from audioloc.simulation.room import Room
from audioloc.support import staging
from audioloc.support.aliases import Floats
from audioloc.support.text import brief

CASE_FILES = (
    *("mix.wav", "array.toml", "truth.csv", "reference-{n}.wav", "room.png", "responses.sofa"),
    *("image-{n}.wav", "noise-image.wav", "dry-{n}.wav", "response-{n}.wav", "response-{n}-at-{n}s.wav"),
    *("pose.csv", "truth.json"),
)
PARTS = ("images", "dry", "responses")


@dataclass(frozen=True, eq=False)
class Case:
    """A recording with known truth."""

    mix: Floats
    """(samples, mics)."""
    sample_rate: int
    array: Array
    references: list[Floats]
    """(samples,) for each talker, alone at the first or their own microphone: the direct sound and 50 ms more."""
    truth: Bearings
    room: Room = field(repr=False)
    """What it was made from, for the drawings. Not public."""
    places: Places | None = field(default=None, repr=False)
    """The positions of `truth`, if the array can tell them. Not public."""
    pose: Pose | None = field(default=None, repr=False)
    """Of an array that moves. Not public."""
    images: list[Floats] = field(default_factory=list, repr=False)
    """(samples, mics) for each talker, if kept. With `noise` they add up to `mix`."""
    noise: Floats | None = field(default=None, repr=False)
    dry: list[Floats] = field(default_factory=list, repr=False)
    """(samples,) for each talker, if kept: the sound 1 m before the mouth, at the mixture's gain."""
    responses: list[Floats] = field(default_factory=list, repr=False)
    """(moments, taps, mics) for each talker, if kept: one moment if nothing moves, and else each whole second."""

    def save(self, folder: str | PathLike[str], *, force: bool = False) -> Path:
        """Write the case folder and return its path. `force` replaces an earlier case there."""
        with staging.staged(Path(folder), CASE_FILES, force=force, inputs=self.room.inputs) as scratch:
            write_case(self, scratch)
        return Path(folder)


def checked_parts(keep: str | Collection[str]) -> list[str]:
    """Return the PARTS that a list, or a text such as "images,dry", names."""
    names = [str(name).lower() for name in (keep.replace(",", " ").split() if isinstance(keep, str) else keep)]
    for name in names:
        if name not in PARTS:
            raise InputError(f"There is no part {brief(name)} to keep. {suggest(name, PARTS)}")
    return [name for name in PARTS if name in names]


def write_case(case: Case, folder: Path, *, plan: bool = True) -> None:
    """Put a case's files into an empty folder. plan: also draw the room."""
    sounds = {"mix": case.mix} | {f"reference-{n}": voice for n, voice in enumerate(case.references, 1)}
    for name, samples in sounds.items():
        with (folder / f"{name}.wav").open("wb") as file:
            sf.write(file, samples, case.sample_rate, "PCM_24", format="WAV")
    for name, samples in _parts(case):
        wavfile.write(folder / f"{name}.wav", case.sample_rate, samples)  # as floats: a part may exceed full scale
    if measured := case.array.hearing.get("responses"):  # a copy, so that the folder can move
        measured = Path(shutil.copyfile(measured, folder / "responses.sofa")).name
    texts = {"truth.csv": truth_csv(case.truth, case.places)}
    if not is_close(case.room.table):
        texts["array.toml"] = array_toml(case.array, measured)
    if case.pose:
        texts |= {"pose.csv": pose_csv(case.pose), "truth.json": json.dumps({"frame": "array"}) + "\n"}
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    if plan:
        from audioloc.output.figures import png_bytes
        from audioloc.simulation.plan import plot_room

        (folder / "room.png").write_bytes(png_bytes(plot_room(case.room)))


def _parts(case: Case) -> Iterator[tuple[str, Floats]]:
    """Yield the kept parts, each with the stem of its file."""
    yield from ((f"image-{number}", image) for number, image in enumerate(case.images, 1))
    yield from ((f"dry-{number}", dry) for number, dry in enumerate(case.dry, 1))
    if case.noise is not None:
        yield "noise-image", case.noise
    for number, responses in enumerate(case.responses, 1):
        for second, response in enumerate(responses):
            yield f"response-{number}" + f"-at-{second}s" * (len(responses) > 1), response
