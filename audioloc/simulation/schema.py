"""The keys of a room file, with their types and limits, and plain words for a file that breaks them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, SerializerFunctionWrapHandler, ValidationError, model_serializer

from audioloc.errors import InputError, suggest
from audioloc.support.text import brief, printable

MAX_SECONDS = 1200.0
MAX_RT60_S = 3.0
MAX_SEED = 2**63 - 1

Seconds = Annotated[float, Field(ge=0, le=1e6)]
Metres = Annotated[float, Field(ge=-1e4, le=1e4)]
Degrees = Annotated[float, Field(ge=-1e6, le=1e6)]
Decibels = Annotated[float, Field(ge=-60, le=120)]
Point = Annotated[list[Metres], Field(min_length=3, max_length=3)]
Pair = Annotated[list[Degrees], Field(min_length=2, max_length=2)]
Waypoints = Annotated[list[Annotated[list[Metres], Field(min_length=4, max_length=4)]], Field(min_length=1)]
Material = str | Annotated[float, Field(ge=0, le=1)]

ADDED = "a key that format 1 did not have"

PATH_FORM = "rows of time, x, y, z, such as [[0, 1, 1, 1.6], [5, 4, 1, 1.6]]"
MATERIAL_FORM = 'a name such as "brickwork", or the share of energy absorbed, from 0 to 1'


class Table(BaseModel):
    """A TOML table. Each field's description completes the sentence 'KEY must be ...'."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    @model_serializer(mode="wrap")
    def _without_unused_additions(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A sweep's journal knows a room by this dump, so a key newer than format 1 shows only where it is used."""
        fields = type(self).model_fields
        unused = {
            key for key, field in fields.items() if ADDED in field.metadata and getattr(self, key) == field.default
        }
        return {key: value for key, value in dump(self).items() if key not in unused}


class ArrayTable(Table):
    geometry: str | list[list[float]] | dict[str, Any] = Field(
        description='a preset, a shorthand such as "circle:4:3.2cm", a geometry file or a table of its keys, '
        'rows of x, y, z, or "close"'
    )
    at: Point | None = Field(None, description="[x, y, z] in metres")
    path: Waypoints | None = Field(None, description=PATH_FORM)
    turn: Degrees | Annotated[list[Pair], Field(min_length=1)] = Field(
        0.0, description="degrees counter-clockwise, or rows of time and degrees such as [[0, 0], [10, 90]]"
    )
    gain_error_db: float = Field(0.0, ge=0, le=20, description="from 0 to 20 dB")
    pattern: Annotated[str | float | None, ADDED] = Field(None, description='a name such as "cardioid"')
    phase_error_deg: Annotated[float, ADDED] = Field(0.0, ge=0, le=45, description="from 0 to 45 degrees")
    position_error_mm: Annotated[float, ADDED] = Field(0.0, ge=0, le=20, description="from 0 to 20 millimetres")


class EmitterTable(Table):
    at: Point | None = Field(None, description="[x, y, z] in metres")
    path: Waypoints | None = Field(None, description=PATH_FORM)
    azimuth: Degrees | None = Field(None, description="a number of degrees")
    distance: float = Field(1.5, gt=0, le=1e3, description="a number of metres above 0")
    height: Metres = Field(1.5, description="a number of metres")
    speed: float = Field(0.0, ge=-1e3, le=1e3, description="a number of metres per second")
    start: Seconds = Field(0.0, description="a number of seconds from 0 up")
    stop: Seconds | None = Field(None, description="a number of seconds from 0 up")
    turns: Annotated[list[Pair], Field(min_length=1)] | None = Field(
        None, description="rows of start and stop in seconds, such as [[0.5, 3], [6, 9]]"
    )
    offset: Seconds = Field(0.0, description="a number of seconds from 0 up")


class SourceTable(EmitterTable):
    audio: str = Field(description='a sound file, or a shipped voice such as "john"')
    loop: bool = Field(False, description="true or false")
    level_db: float = Field(0.0, ge=-60, le=60, description="from -60 to 60 dB")
    pitch: Annotated[float, ADDED] = Field(0.0, ge=-12, le=12, description="from -12 to 12 semitones")
    tempo: Annotated[float, ADDED] = Field(1.0, ge=0.5, le=2, description="from 0.5 to 2 times the audio's own pace")
    microphone: Annotated[float | None, ADDED] = Field(None, ge=0, le=2, description="from 0 (none) to 2 metres")
    sway: Annotated[float, ADDED] = Field(0.0, ge=0, le=0.5, description="from 0 to 0.5 metres")
    rock: Annotated[float, ADDED] = Field(0.0, ge=0, le=1, description="from 0 to 1 metre")
    facing: Annotated[Literal["array"] | Degrees | Annotated[list[Pair], Field(min_length=1)] | None, ADDED] = Field(
        None, description='"array", degrees from the room\'s +x, or rows of time and degrees such as [[0, 0], [2, 180]]'
    )
    head_turn: Annotated[float, ADDED] = Field(0.0, ge=0, le=90, description="from 0 to 90 degrees")


class ConversationTable(Table):
    turn_s: float = Field(4.0, ge=1, le=600, description="from 1 to 600 seconds")
    interjections: float = Field(4.0, ge=0, le=60, description="from 0 to 60 a minute")


class NoiseTable(EmitterTable):
    audio: str | None = Field(None, description="a sound file")
    loop: bool = Field(True, description="true or false")
    snr_db: Decibels = Field(description="from -60 to 120 dB")


class MaterialsTable(Table):
    walls: Material = Field(description=MATERIAL_FORM)
    floor: Material | None = Field(None, description=MATERIAL_FORM)
    ceiling: Material | None = Field(None, description=MATERIAL_FORM)
    west: Material | None = Field(None, description=MATERIAL_FORM)
    east: Material | None = Field(None, description=MATERIAL_FORM)
    south: Material | None = Field(None, description=MATERIAL_FORM)
    north: Material | None = Field(None, description=MATERIAL_FORM)


class RoomTable(Table):
    size: Annotated[list[Annotated[float, Field(ge=1.5, le=100)]], Field(min_length=3, max_length=3)] = Field(
        description="[x, y, z], each from 1.5 to 100 metres"
    )
    rt60: float | None = Field(None, ge=0, le=MAX_RT60_S, description=f"from 0 (free field) to {MAX_RT60_S:g} seconds")
    materials: MaterialsTable | None = Field(None, description='a [materials] table, such as walls = "brickwork"')
    snr_db: Decibels | None = Field(None, description="from -60 to 120 dB")
    sensor_snr_db: Decibels | None = Field(None, description="from -60 to 120 dB")
    seconds: float | None = Field(None, ge=0.1, le=MAX_SECONDS, description=f"from 0.1 to {MAX_SECONDS:g}")
    sample_rate: int = Field(16000, ge=8000, le=96000, description="a whole number from 8000 to 96000")
    seed: int = Field(0, ge=0, le=MAX_SEED, description="a whole number from 0 up")
    array: ArrayTable = Field(description="an [array] table with geometry and at")
    source: list[SourceTable] = Field(min_length=1, max_length=16, description="from 1 to 16 [[source]] tables")
    noise: list[NoiseTable] = Field([], max_length=16, description="at most 16 [[noise]] tables")
    conversation: Annotated[ConversationTable | None, ADDED] = Field(None, description="a [conversation] table")


T = TypeVar("T", bound=Table)


def checked(table: type[T], data: Mapping[str, Any]) -> T:
    """Return `data` as a table, or raise InputError that names the key at fault and what it takes."""
    try:
        return table.model_validate(plain(data))
    except ValidationError as error:
        # A misspelt key also makes the right one missing; the misspelling is the news.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key, wanted = "", ""
    owner: type[Table] | None = table
    for step in fault["loc"]:
        if owner is None:
            break
        if isinstance(step, int) and fault["type"] != "invalid_key":
            key += f".{step + 1}"
            continue
        key = f"{key}.{step}".removeprefix(".")
        if step not in owner.model_fields:
            raise InputError(f"unknown key {printable(key)}. {_hint(str(step), owner, table)}")
        field = owner.model_fields[str(step)]
        owner, wanted = inner_table(field.annotation), field.description or ""
    if fault["type"] == "missing":
        raise InputError(f"{key} is missing. It must be {wanted}.")
    raise InputError(f"{key} must be {wanted}; found {brief(fault['input'])}.")


@contextmanager
def blaming(place: str | Path) -> Iterator[None]:
    """Put the name of a file or a key before any InputError raised within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{printable(str(place))}: {error}") from None


def inner_table(annotation: Any) -> type[Table] | None:
    """Return the kind of table that a field holds, alone or in a list."""
    kinds = (annotation, *get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Table)), None)


def _hint(key: str, within: type[Table], top: type[Table]) -> str:
    if key in top.model_fields:
        return f"Move {key} to the top of the file, above every [table]."
    return suggest(key, within.model_fields)


def plain(value: Any) -> Any:
    """Turn the tuples, arrays and paths of a Python caller into what TOML would give."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "__fspath__"):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value
