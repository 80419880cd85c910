"""Where the truth of a recording lies: beside it, or in its corpus's own layout."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from audioloc.errors import InputError
from audioloc.scoring import locata
from audioloc.scoring.turns import file_ids, read_rttm, read_uem
from audioloc.scoring.words import read_words

WORD_ENDINGS = (".seglst.json", ".stm")
DCASE_ARRAYS = {"foa": "ambix", "mic": "dcase-tetra"}  # by the first word of the folder that holds the recordings


@dataclass(frozen=True)
class TruthFiles:
    truth: Path
    """A file, or a LOCATA folder."""
    uem: Path | None = None
    words: Path | None = None


def truth_beside(recording: Path) -> Path | None:
    """Return the truth in a recording's own folder, or in DCASE's folder of labels."""
    folder = recording.parent
    if recording.name.startswith("audio_array_") and any(folder.glob("position_source_*.txt")):
        return folder
    named = [folder / f"{name}{ending}" for ending in (".csv", ".rttm", *WORD_ENDINGS) for name in file_ids(recording)]
    labels = [path for _, path in _dcase_places(recording)]
    return next(filter(os.path.isfile, [folder / "truth.csv", *labels, *named]), None)


def companion(truth: Path, *endings: str) -> Path | None:
    """Return the file of the same name as a truth that has one of these endings."""
    return next(filter(os.path.isfile, (truth.with_name(truth.stem + ending) for ending in endings)), None)


def corpus_array(recording: Path) -> str | None:
    """Return the preset that a recording's place in DCASE's layout stands for."""
    return next((array for array, labels in _dcase_places(recording) if labels.parent.is_dir()), None)


def is_by_product(path: Path) -> bool:
    """Whether a corpus holds this sound besides its recordings: LOCATA's clean sources, and DCASE's silent videos."""
    if path.name.startswith("audio_source_"):
        return locata.is_locata(path.parent)
    return any(
        home.name.startswith("video_") and home.with_name(home.name.replace("video", "metadata", 1)).is_dir()
        for home in path.absolute().parents[:2]
    )


class Corpus:
    """A folder of recordings. Its RTTM, UEM and word files may lie anywhere in it, and are known by their file ids."""

    def __init__(self, folder: Path) -> None:
        self._turns: dict[str, Path] = {}
        self._spans: dict[str, Path] = {}
        self._words: dict[str, Path] = {}
        for home, folders, files in os.walk(folder):
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            for name in sorted(files) if "tracks.csv" not in files else ():  # a result's RTTM is no truth
                self._add(Path(home, name))

    def _add(self, path: Path) -> None:
        kinds = (
            (".rttm", read_rttm, self._turns),
            (".uem", read_uem, self._spans),
            (WORD_ENDINGS, read_words, self._words),
        )
        for endings, read, index in kinds:
            if path.name.lower().endswith(endings) and not path.name.startswith(".") and path.is_file():
                ids = [path.stem]  # a faulty file is found by its name, and blamed when it is used
                with suppress(InputError):
                    ids += read(path)
                for name in ids:
                    index.setdefault(name, path)

    def files_of(self, recording: Path) -> TruthFiles | None:
        ids = file_ids(recording)
        turns, uem, words = (
            next((index[name] for name in ids if name in index), None)
            for index in (self._turns, self._spans, self._words)
        )
        if (truth := truth_beside(recording) or turns or words) is None:
            return None
        return TruthFiles(truth, companion(truth, ".uem") or uem, companion(truth, *WORD_ENDINGS) or words)


def _dcase_places(recording: Path) -> Iterator[tuple[str, Path]]:
    """The labels of foa_dev/SPLIT/NAME.wav are metadata_dev/SPLIT/NAME.csv. Yield them with the array's preset."""
    recording = recording.absolute()
    for home in recording.parents[:2]:
        if match := re.fullmatch(r"(foa|mic)(_\w+)?", home.name):
            labels = home.with_name(f"metadata{match[2] or ''}") / recording.relative_to(home).with_suffix(".csv")
            yield DCASE_ARRAYS[match[1]], labels
