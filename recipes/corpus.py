"""The dry recordings that the models learn from. manifest.csv lists each with its origin, hash and split.

python -m recipes.corpus SOUNDS    # writes the manifest anew

No speaker is in two splits. `train` fits the networks that listen. `calibration` fits the score, which must see how
those networks do on voices that they never heard. `test` and `spontaneous` fit nothing, and only give figures.
"""

import csv
import hashlib
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal, Self

import numpy as np
import soundfile as sf

from audioloc.support.aliases import Floats

RATE = 16000
MANIFEST = Path(__file__).with_name("manifest.csv")
Split = Literal["train", "calibration", "test", "spontaneous"]

# By the start of a file's path. The first that fits counts.
ORIGINS = {
    "many-voices/": ("speechocean762, Zhang et al., 2021", "free for any use"),
    "spontaneous/": ("AMI corpus, Carletta et al.", "CC BY 4.0"),
    "long-voices/": ("LibriSpeech, Panayotov et al.", "CC BY 4.0"),
    "short-voices/": ("LibriSpeech, Panayotov et al.", "CC BY 4.0"),
    "others/music": ("Kevin MacLeod", "CC BY 3.0"),
    "others/dishes": ("Speech Commands, Warden", "CC BY 4.0"),
    "others/": ("ESC-10, Piczak", "CC BY 3.0"),
}


@dataclass(frozen=True)
class Corpus:
    """The files of some splits. Each voice is one speaker's, and all are mono at RATE."""

    voices: list[Path]
    others: list[Path]

    @classmethod
    def of(cls, folder: Path, *splits: Split) -> Self:
        """Return those in a folder, after checking that each is the file that the manifest names."""
        with MANIFEST.open(encoding="utf-8", newline="") as file:
            listed = {folder / row["file"]: row["sha256"] for row in csv.DictReader(file) if row["split"] in splits}
        for path, digest in listed.items():
            if not path.is_file() or _sha256(path) != digest:
                raise SystemExit(f"{path} is missing, or is not the file in {MANIFEST}. Get it from its origin.")
        others = [path for path in listed if path.parent.name == "others"]
        return cls([path for path in listed if path not in others], others)


@cache
def read(path: Path) -> Floats:
    """Return (samples,) at unit power."""
    sound = sf.read(path, dtype="float32")[0]
    return sound / sound.std()


def _sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _splits(names: list[str]) -> list[Split]:
    """Deal one folder's files out. Of the many speakers, who are sorted by age group and sex, each split gets some."""
    folder = names[0].split("/")[0]
    cycles: dict[str, list[Split]] = {
        "many-voices": ["train", "train", "calibration", "train", "train", "test"],
        "short-voices": ["train", "train", "calibration", "train", "train"],
        "others": ["train", "train", "train", "calibration", "train", "test"],
        "long-voices": ["test"],
        "spontaneous": ["spontaneous"],
    }
    return np.resize(cycles[folder], len(names)).tolist()


def write_manifest(folder: Path) -> None:
    with MANIFEST.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["file", "split", "origin", "licence", "sha256"])
        for part in sorted(path for path in folder.iterdir() if path.is_dir()):
            names = [f"{part.name}/{path.name}" for path in sorted(part.iterdir())]
            for name, split in zip(names, _splits(names), strict=True):
                origin = next(origin for start, origin in ORIGINS.items() if name.startswith(start))
                writer.writerow([name, split, *origin, _sha256(folder / name)])


if __name__ == "__main__":
    write_manifest(Path(sys.argv[1]))
