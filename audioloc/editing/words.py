"""An edit, and the words that say it: on the command line, in a doubt, and in a folder's record."""

import re
import shlex
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from audioloc.errors import InputError, suggest
from audioloc.support.text import brief
from audioloc.tracking.base import Kind

LONGEST_NAME = 100
FORMS = {
    "--name": "2=Ann",
    "--kind": "4=sound",
    "--move": "2@61.2-65=3, or 2@1:01.2-1:05=new",
    "--merge": "2,5",
    "--sources": "3",
}
_NUMBER, _TIME = r"\s*([0-9]{1,6})\s*", r"\s*((?:[0-9]{1,6}:){0,2}[0-9]{1,9}(?:[.,][0-9]{0,9})?)\s*"
_PATTERNS = {
    "--name": rf"{_NUMBER}=(.*)",
    "--kind": rf"{_NUMBER}=\s*(speech|talker|sound)\s*",
    "--move": rf"{_NUMBER}@{_TIME}[-–]{_TIME}=\s*(new|[0-9]{{1,6}})\s*",
    "--merge": rf"{_NUMBER}(?:,{_NUMBER})+",
    "--sources": _NUMBER,
}


class Move(NamedTuple):
    source: int
    start_s: float
    end_s: float
    target: int | None
    """None is a new source."""


@dataclass
class Edit:
    """One step of correction, which one `--undo` takes back. All its numbers are those of the result before it."""

    names: dict[int, str] = field(default_factory=dict)
    """An empty one removes the name."""
    kinds: dict[int, Kind] = field(default_factory=dict)
    moves: list[Move] = field(default_factory=list)
    mergers: list[set[int]] = field(default_factory=list)
    """No two share a number."""
    count: int | None = None
    undo: bool = False
    words: list[str] = field(default_factory=list)

    @classmethod
    def parse(cls, words: Sequence[str] | str) -> Self:
        """Read such words as ["--merge", "2,5"], or "--merge 2,5"."""
        try:
            edit = cls(words=shlex.split(words) if isinstance(words, str) else list(words))
        except ValueError:
            raise InputError(f"The edit {brief(words)} has an open quote. Close it.") from None
        rest = iter(edit.words)
        for flag in rest:
            if flag == "--undo":
                edit.undo = True
            elif flag in FORMS:
                edit._take(flag, next(rest, ""))
            else:
                raise InputError(f"{brief(flag)} is no edit. {suggest(str(flag), [*FORMS, '--undo'])}")
        if not edit.words:
            raise InputError(f"Nothing to change. Give {', '.join(f'{f} {v}' for f, v in FORMS.items())}, or --undo.")
        if edit.undo and len(edit.words) > 1:
            raise InputError("--undo takes back the last edit, and goes alone. Make the other changes afterwards.")
        return edit

    def __str__(self) -> str:
        return shlex.join(self.words)

    @property
    def only_names(self) -> bool:
        return not (self.kinds or self.moves or self.mergers or self.count or self.undo)

    def _take(self, flag: str, value: str) -> None:
        if not (match := re.fullmatch(_PATTERNS[flag], str(value), re.DOTALL | re.IGNORECASE)):
            raise InputError(f"{flag} {brief(value)} is not understood. Write it as in {flag} {FORMS[flag]}.")
        number = int(match[1])
        if flag == "--name":
            self.names[number] = checked_name(match[2])
        elif flag == "--kind":
            self.kinds[number] = "sound" if match[2].lower() == "sound" else "speech"
        elif flag == "--move":
            target = int(match[4]) if match[4].isdecimal() else None
            self.moves.append(Move(number, _seconds(match[2]), _seconds(match[3]), target))
        elif flag == "--merge":
            self._merge({int(part) for part in value.split(",")})
        elif number < 1:
            raise InputError("--sources must be at least 1. To call a talker another sound, use --kind N=sound.")
        else:
            self.count = number

    def _merge(self, numbers: set[int]) -> None:
        if len(numbers) < 2:
            raise InputError(f"--merge needs different numbers, as in --merge {FORMS['--merge']}.")
        touching = [other for other in self.mergers if other & numbers]
        self.mergers = [other for other in self.mergers if other not in touching] + [numbers.union(*touching)]


def checked_name(text: str) -> str:
    """Return a name on one line, in Unicode's composed form."""
    name = unicodedata.normalize("NFC", " ".join(text.split()))
    if len(name) > LONGEST_NAME or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise InputError(f"The name {brief(name)} must be text of at most {LONGEST_NAME} characters. Give another.")
    return name


def words_of(**values: Any) -> list[str]:
    """Return the words for the keywords of `Result.edited`. Each value is text, as after its flag, or plain data."""
    words = []
    for key, value in values.items():
        if value is not None:
            words += [word for text in _texts(key, value) for word in (f"--{key}", text)]
    return words


def _texts(key: str, value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{number}={given or ''}" for number, given in value.items()]
    if not isinstance(value, list | tuple | set):
        return [str(value)]
    if all(isinstance(item, str | list | tuple | set) for item in value):
        return [text for item in value for text in _texts(key, item)]
    if key == "move" and len(value) == len(Move._fields):
        source, start_s, end_s, target = value
        return [f"{source}@{start_s}-{end_s}={target or 'new'}"]
    return [("," if key == "merge" else "=").join(map(str, value))]


def _seconds(text: str) -> float:
    return sum(float(part) * 60**place for place, part in enumerate(reversed(text.replace(",", ".").split(":"))))
