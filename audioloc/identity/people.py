"""Known people: their voiceprints, the file that keeps them, and which sources are they."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import log, log1p
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from audioloc.errors import InputError
from audioloc.identity.groups import Group
from audioloc.identity.score import perceptron
from audioloc.identity.voices.base import BUILTIN, VoiceModel
from audioloc.support.aliases import Floats
from audioloc.support.staging import write_file
from audioloc.support.text import brief, printable, read_json
from audioloc.support.weights import load_weights

MARK = "audioloc people 1"
WEIGHTS_FILE, FEATURE_VERSION = Path(__file__).parent / "weights" / "people.npz", 1
LEAST_ODDS = 1.25  # on a name, against all else; with it, under 5% of the calibration split's strangers get one
MAX_BYTES = 100_000_000


class Voiceprint(NamedTuple):
    vector: Floats
    """Of length 1."""
    seconds: float
    """Of clear speech behind it."""

    @classmethod
    def of(cls, group: Group, *, trained: bool) -> "Voiceprint | None":
        """Return that of the trained model, if it has heard any of the group; or that of the built-in one."""
        if not trained:
            return cls(group.voice, group.totals.weight / 10)
        return None if group.trained_voice is None else cls(group.trained_voice, group.totals.embedded_s)

    def joined(self, other: "Voiceprint") -> "Voiceprint":
        total = self.seconds * self.vector + other.seconds * other.vector
        return Voiceprint(total / np.linalg.norm(total), self.seconds + other.seconds)


def match_features(a: Voiceprint, b: Voiceprint, spread: float) -> list[float]:
    """spread: the voice model's."""
    likeness, log_seconds = 1 - (1 - float(a.vector @ b.vector)) / spread, log1p(min(a.seconds, b.seconds))
    return [likeness, log_seconds, likeness * log_seconds]


@dataclass(frozen=True)
class People:
    voice_model: str
    fingerprint: str
    """That model's."""
    voiceprints: Mapping[str, Voiceprint] = field(default_factory=dict)
    """By name."""

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "People":
        content = read_json(Path(path), MAX_BYTES)
        try:
            if content["format"] != MARK:
                raise ValueError
            prints = {
                str(one["name"]): Voiceprint(np.array(one["voiceprint"], float), float(one["seconds"]))
                for one in content["people"]
            }
            if not all(abs(vector @ vector - 1) < 0.01 and seconds > 0 for vector, seconds in prints.values()):
                raise ValueError
            if len({voiceprint.vector.shape for voiceprint in prints.values()}) > 1:
                raise ValueError
            return cls(str(content["voice_model"]), str(content["fingerprint"]), prints)
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{printable(path)} is no people file, or a damaged one. Make one by `audioloc enrol RESULT --people "
                "FILE`, under a new name."
            ) from None

    def save(self, path: Path) -> None:
        people = [
            {"name": name, "seconds": round(seconds, 2), "voiceprint": vector.astype(float).round(5).tolist()}
            for name, (vector, seconds) in self.voiceprints.items()
        ]
        content = {"format": MARK, "voice_model": self.voice_model, "fingerprint": self.fingerprint, "people": people}
        write_file(path, json.dumps(content, ensure_ascii=False) + "\n")

    def check_model(self, name: str, fingerprint: str) -> None:
        """Raise InputError unless the voiceprints are of that model."""
        if fingerprint != self.fingerprint:
            theirs = brief(self.voice_model) + (", as it was then," if name == self.voice_model else "")
            raise InputError(
                f"The people were enrolled with the voice model {theirs} and cannot be compared by {brief(name)}. "
                "Give --voice-model the one that they were enrolled with, or enrol them again into a new file."
            )

    def with_voices(self, voiceprints: Mapping[str, Voiceprint]) -> "People":
        """Return these people and those. Someone who is known already is then known by both recordings."""
        known = dict(self.voiceprints)
        for name, new in voiceprints.items():
            known[name] = known[name].joined(new) if name in known else new
        return replace(self, voiceprints=known)

    def names(self, talkers: Mapping[int, Group], spread: float | None) -> dict[int, str]:
        """Return the names that are sure enough, by the keys of `talkers`. No two get the same.

        spread: the trained model's, or None for the built-in one.
        """
        prints = {key: own for key, group in talkers.items() if (own := Voiceprint.of(group, trained=bool(spread)))}
        if not prints or not self.voiceprints:
            return {}
        features = [match_features(a, b, spread or 1) for a in prints.values() for b in self.voiceprints.values()]
        weights = load_weights(WEIGHTS_FILE, FEATURE_VERSION)
        llrs = perceptron(weights, "trained" if spread else BUILTIN, np.array(features)).reshape(len(prints), -1)
        # Beforehand a talker is as likely a stranger as not, and each known person is as likely as the next.
        odds = np.exp(llrs - log(len(self.voiceprints)))
        posterior_odds = odds / (1 + odds.sum(axis=1, keepdims=True) - odds)
        keys, names = list(prints), list(self.voiceprints)
        found: dict[int, str] = {}
        for row in np.argsort(-posterior_odds.max(axis=1)):
            name = names[posterior_odds[row].argmax()]
            if posterior_odds[row].max() > LEAST_ODDS and name not in found.values():
                found[keys[row]] = name
        return found


def people_for(path: str | PathLike[str] | None, model: VoiceModel) -> People | None:
    """Return those of a file, if one is given, once it is sure that this model can know them."""
    if path is None:
        return None
    if not isinstance(path, str | PathLike):
        raise InputError(f"people must name the file that `audioloc enrol` wrote, not {brief(path)}.")
    people = People.load(path)
    people.check_model(model.name, model.fingerprint)
    return people
