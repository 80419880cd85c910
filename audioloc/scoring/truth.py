"""Tables of who is where and when: truth.csv, and tracks.csv, which has the same columns."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike

import numpy as np

from audioloc.errors import InputError
from audioloc.geometry.directions import unit_vectors
from audioloc.support.aliases import Bools, Floats, Ints
from audioloc.support.table import Table, read_table

HEADER = "time_s,source,azimuth_deg,elevation_deg"
SOURCE_COLUMNS = "source", "talker", "speaker", "id"
MAX_BYTES = 100_000_000
MAX_TIME_S = 1e7


@dataclass(frozen=True, eq=False)
class Bearings:
    """Four columns, each (rows,)."""

    time_s: Floats
    """All NaN for fixed sources whose timing is unknown."""
    source: Ints
    azimuth_deg: Floats
    """All NaN where there are no directions, as with a microphone each."""
    elevation_deg: Floats
    """NaN where unknown."""

    def __getitem__(self, chosen: Bools) -> "Bearings":
        return Bearings(*(column[chosen] for column in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Places:
    """Where sources were, in the array file's own frame."""

    time_s: Floats
    source: Ints
    position_m: Floats
    """(rows, 3); the height is NaN where unknown."""

    def __getitem__(self, chosen: Bools) -> "Places":
        return Places(*(column[chosen] for column in vars(self).values()))


def read_places(path: str | PathLike[str]) -> Places | None:
    """Read a positions.csv, or the same columns of a truth.csv's talkers. None if there are no x_m and y_m."""
    table = read_table(path, ("time", "source", "azimuth"), limit=MAX_BYTES)
    columns = [table.find("time_s", "time"), *map(table.find, ("x_m", "y_m", "z_m"))]
    if None in columns[1:3]:
        return None
    unknown = [np.nan] * len(table.rows)
    time_s, *xyz = (unknown if column is None else table.numbers(column, blank=np.nan) for column in columns)
    return Places(np.array(time_s), _sources(table), np.column_stack(xyz))[~_is_sound(table)]


def is_timed(rows: Bearings) -> bool:
    return not np.isnan(rows.time_s).any()


def has_angles(rows: Bearings) -> bool:
    return not np.isnan(rows.azimuth_deg).any()


def directions_of(rows: Bearings) -> Floats:
    """Return (rows, 3) unit vectors."""
    return unit_vectors(rows.azimuth_deg, rows.elevation_deg)


def by_source(rows: Bearings) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield each source's time, azimuth and elevation."""
    for source in np.unique(rows.source):
        own = rows.source == source
        yield rows.time_s[own], rows.azimuth_deg[own], rows.elevation_deg[own]


def read_truth(path: str | PathLike[str]) -> Bearings:
    """Read the talkers of a truth.csv. Sources that have names are numbered in order of appearance."""
    return read_truth_and_sounds(path)[0]


def read_truth_and_sounds(path: str | PathLike[str]) -> tuple[Bearings, Bearings]:
    """Read a truth.csv: its talkers, and the rows whose `kind` is "sound"."""
    table, rows = _read(path)
    untimed = np.isnan(rows.time_s)
    if not table.rows:
        raise InputError(f"{table.name} has no rows. Add one for each fixed talker, such as ,1,90,")
    if untimed.any() and not untimed.all():
        raise InputError(
            f"{table.name}, line {table.lines[untimed.argmax()]} has no time, but other lines have one. "
            "Give a time in every row, or in none."
        )
    if untimed.all() and len(set(rows.source)) < len(untimed):
        raise InputError(f"{table.name} has several rows for a source but no times. Add time_s, or keep a row each.")
    is_sound = _is_sound(table)
    return rows[~is_sound], rows[is_sound]


def read_tracks(path: str | PathLike[str]) -> Bearings:
    """Read a tracks.csv, which may have no rows."""
    table, rows = _read(path)
    if not is_timed(rows):
        raise InputError(f"{table.name} has a row without a time. Fill in time_s.")
    return rows


def truth_csv(rows: Bearings, places: Places | None = None) -> str:
    """Return the text of a truth.csv. places: of the same rows."""
    lines = [
        f"{time_s:.2f},{source},{azimuth:.2f},{elevation + 0.0:.2f}".replace("nan", "")
        for time_s, source, azimuth, elevation in zip(*vars(rows).values(), strict=True)
    ]
    if places:
        lines = [f"{line},{x:.3f},{y:.3f},{z:.3f}" for line, (x, y, z) in zip(lines, places.position_m, strict=True)]
    return "\n".join([HEADER + ",x_m,y_m,z_m" * bool(places), *lines]) + "\n"


def _read(path: str | PathLike[str]) -> tuple[Table, Bearings]:
    table = read_table(path, ("time", "source", "azimuth", "elevation"), limit=MAX_BYTES)
    source = table.find(*SOURCE_COLUMNS)
    azimuth = table.find("azimuth_deg", "azimuth")
    if source is None or azimuth is None:
        missing = "source" if source is None else "azimuth_deg"
        raise InputError(f"{table.name} has no {missing} column. Begin it with the line {HEADER}")

    def optional(name: str, unit: str, low: float, high: float) -> Floats:
        column = table.find(f"{name}_{unit}", name)
        if column is None:
            if other := [title for title in table.header if title.startswith(f"{name}_")]:
                raise InputError(f"{table.name} has a column {other[0]}. Convert it to {name}_{unit}.")
            return np.full(len(table.rows), np.nan)
        values = np.array(table.numbers(column, blank=np.nan))
        if (wrong := (values < low) | (values > high)).any():
            raise InputError(
                f"{table.name}, line {table.lines[wrong.argmax()]}: {name}_{unit} is {values[wrong][0]:g}. "
                f"It must lie between {low:g} and {high:g}."
            )
        return values

    # Angles are given in every row or in none, so a single blank is a mistake, and is named as one.
    any_angle = not np.isnan(table.numbers(azimuth, blank=np.nan)).all()
    return table, Bearings(
        optional("time", "s", -1, MAX_TIME_S),
        _sources(table),
        np.array(table.numbers(azimuth, blank=None if any_angle else np.nan), float),
        optional("elevation", "deg", -90, 90),
    )


def _is_sound(table: Table) -> Bools:
    kind = table.find("kind")
    return np.array([kind is not None and row[kind].lower() == "sound" for row in table.rows], bool)


def _name_key(name: str) -> str:
    """A name is the same in any case, Unicode form and spacing."""
    return " ".join(unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold()).split())


def _sources(table: Table) -> Ints:
    if (source := table.find(*SOURCE_COLUMNS)) is None:
        raise InputError(f"{table.name} has no source column. Add one.")
    keys = {name: _name_key(name) for name in {row[source] for row in table.rows}}
    labels = [keys[row[source]] for row in table.rows]
    if "" in labels:
        raise InputError(f"{table.name}, line {table.lines[labels.index('')]} has no source. Give a number or a name.")
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels), 1)}
    if all(label.isdecimal() and len(label) < 10 for label in numbers):
        numbers = {label: int(label) for label in numbers}
    return np.array([numbers[label] for label in labels], int)
