"""`--listen` and `--ignore`: sectors of azimuth whose sound has a fixed number, or is left out."""

import math
from collections.abc import Iterable
from copy import copy
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.directions import angles, blended, to_front, unit_vectors
from audioloc.identity.numbering import Numbering, TrackBuilder
from audioloc.support.aliases import Floats
from audioloc.support.text import TYPESET, brief
from audioloc.tracking.base import Kind, Track

HALF_WIDTH_DEG = 15.0  # of the sector that a single azimuth stands for
HYSTERESIS_DEG = 10.0  # a source that is in a sector stays in it until it is this far outside
MOST_SECTORS = 16
FIRST_HIDDEN = -10  # ignored sectors are numbered from here downwards: they are separated, but never shown
SETTLING_ROWS = 10  # of a file's track, whose mean says in which sector it begins


class Sector(NamedTuple):
    """Counter-clockwise from one azimuth to the other."""

    from_deg: float
    to_deg: float

    @property
    def width_deg(self) -> float:
        return (self.to_deg - self.from_deg) % 360 or 360.0

    @property
    def middle_deg(self) -> float:
        return self.from_deg + self.width_deg / 2

    def outside_deg(self, azimuth_deg: float) -> float:
        """Return how far an azimuth lies outside; negative inside."""
        return abs((azimuth_deg - self.middle_deg + 180) % 360 - 180) - self.width_deg / 2

    def __str__(self) -> str:
        return f"{self.from_deg:g}:{self.to_deg:g}"


def checked_sectors(given: Any, flag: str) -> tuple[Sector, ...]:
    """Read an azimuth, "FROM:TO" or (from, to), or a list of those. flag: "listen" or "ignore"."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    is_pair = isinstance(given, tuple) and len(given) == 2 and all(isinstance(end, Real) for end in given)
    each = [] if given is None else given if isinstance(given, list | tuple) and not is_pair else [given]
    if len(each) > MOST_SECTORS:
        raise InputError(f"--{flag} takes at most {MOST_SECTORS} sectors, not {len(each)}. Join some, as in 30:90.")
    return tuple(_sector(one, flag) for one in each)


def _sector(given: Any, flag: str) -> Sector:
    ends = given.translate(TYPESET).replace("°", "").split(":") if isinstance(given, str) else given
    try:
        numbers = [float(end) for end in (ends if isinstance(ends, list | tuple) else [ends])]
    except (TypeError, ValueError):
        numbers = []
    is_angles = len(numbers) in (1, 2) and all(abs(number) <= 360 for number in numbers)
    if isinstance(given, bool) or not is_angles or numbers[:1] == numbers[1:]:
        raise InputError(
            f"--{flag} takes an azimuth in degrees, such as 90, or a sector counter-clockwise from one to another, "
            f"such as 330:30, not {brief(given)}."
        )
    first, last = numbers if len(numbers) == 2 else (numbers[0] - HALF_WIDTH_DEG, numbers[0] + HALF_WIDTH_DEG)
    return Sector(first % 360, last % 360)


def is_hidden(number: int) -> bool:
    return number <= FIRST_HIDDEN


class SectorNumbering(Numbering):
    """Talkers in the sectors to listen to have their sector's number, from 1. Other sources come after those."""

    def __init__(self, listen: Iterable[Sector] = (), ignore: Iterable[Sector] = ()) -> None:
        super().__init__()
        self._sectors = dict(enumerate(listen, 1))
        self.count = len(self._sectors)
        self._sectors |= {FIRST_HIDDEN - n: sector for n, sector in enumerate(ignore)}
        self._sector_of: dict[int, int] = {}
        self._kinds: dict[int, Kind] = {}

    def middles(self, array: Array) -> dict[int, Floats]:
        """Return the direction of each sector to listen to. Refuse any in which the array reports nothing."""
        if self._sectors and array.close:
            raise InputError("A microphone each tells no directions. Leave out --listen and --ignore.")
        for sector in self._sectors.values():
            inside = unit_vectors(sector.from_deg + np.linspace(0, sector.width_deg, 37))
            mirrored = angles(to_front(array, inside))[0]
            if min(map(sector.outside_deg, mirrored.tolist())) > 1e-6:
                raise InputError(
                    f"This array cannot tell the sector {sector} from its mirror image, and reports all that comes "
                    f"from there near {mirrored[18]:.0f}°. Give that azimuth."
                )
        listened = {number: sector for number, sector in self._sectors.items() if number > 0}
        return {number: to_front(array, unit_vectors(sector.middle_deg)) for number, sector in listened.items()}

    def number(self, label: int, direction: Floats, kind: Kind | None = None) -> int:
        """kind: the source's, where that is known; else it keeps the one that it had."""
        return self.sector_of(label, direction, kind) or super().number(label, direction)

    def sector_of(self, label: int, direction: Floats, kind: Kind | None = None) -> int:
        """Return the number of the source's sector, or 0. Of sectors that overlap, the narrowest counts."""
        if not self._sectors:
            return 0
        self._kinds[label] = kind or self._kinds.get(label, "speech")
        azimuth, before = math.degrees(math.atan2(direction[1], direction[0])), self._sector_of.get(label)
        holding = [
            (sector.width_deg, sector.outside_deg(azimuth), number)
            for number, sector in self._sectors.items()
            if sector.outside_deg(azimuth) <= HYSTERESIS_DEG * (number == before)
            and (self._kinds[label] == "speech" or is_hidden(number))
        ]
        self._sector_of[label] = min(holding)[2] if holding else 0
        return self._sector_of[label]

    def restart(self, array: Array) -> None:
        super().restart(array)
        self._sector_of, self._kinds = {}, {}

    def preview(self) -> "SectorNumbering":
        ahead = SectorNumbering()
        vars(ahead).update({name: copy(value) for name, value in vars(self).items()})
        return ahead


def in_sectors(tracks: list[Track], numbering: SectorNumbering) -> list[Track]:
    """Return a file's tracks under their new numbers. Of two rows that get one number at once, the surer is kept."""
    for track in tracks:
        numbering.sector_of(track.id, blended(track.directions[:SETTLING_ROWS]), track.kind)
    rows = [
        (time_s, -confidence, n, k)
        for n, track in enumerate(tracks)
        for k, (time_s, confidence) in enumerate(zip(track.time_s.tolist(), track.confidence.tolist(), strict=True))
    ]
    builder = TrackBuilder()
    latest_s: dict[int, float] = {}
    for time_s, _, n, k in sorted(rows):
        track = tracks[n]
        number = numbering.number(track.id, track.directions[k])
        if latest_s.get(number) != time_s:
            latest_s[number] = time_s
            builder.add(number, time_s, track.directions[k], track.confidence[k], track.kind, track.name)
    return sorted(builder.tracks(), key=lambda track: track.id)
