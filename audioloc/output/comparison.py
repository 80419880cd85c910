"""What the report says about a truth.csv.

Scoring reads every voice, which a mere change of name must not cost. So tracks.png, which shows the same comparison and
is drawn again whenever the tracks change, keeps it in a text chunk.
"""

import json
import struct
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from audioloc.errors import InputError
from audioloc.output.drawn import packed_track
from audioloc.result import Result

if TYPE_CHECKING:
    from audioloc.output.timeline import TrueTrack

_HEADER_BYTES = 33  # a PNG's signature and its IHDR chunk, which must come first
_CHUNK_START = b"tEXtaudioloc comparison\0"  # the chunk's type, and its keyword


@dataclass(frozen=True)
class Comparison:
    """Empty where there is no truth."""

    truth: list[dict[str, Any]] = field(default_factory=list)
    """The true tracks, as `packed_track` returns them."""
    scores: list[tuple[str, str, str]] = field(default_factory=list)
    """Name, value and meaning."""
    remarks: list[str] = field(default_factory=list)

    def added_to(self, png: bytes) -> bytes:
        """Return a picture that keeps this comparison."""
        chunk = _CHUNK_START + json.dumps(vars(self), separators=(",", ":")).encode("ascii")
        framed = struct.pack(">I", len(chunk) - len(b"tEXt")) + chunk + struct.pack(">I", zlib.crc32(chunk))
        return png[:_HEADER_BYTES] + framed + png[_HEADER_BYTES:]


def kept_in(picture: Path) -> Comparison:
    """Return the comparison that a picture keeps; an empty one if it is missing or keeps none."""
    try:
        png = picture.read_bytes()
        (length,) = struct.unpack_from(">I", png, _HEADER_BYTES)
        chunk = png[_HEADER_BYTES + 4 :][: len(b"tEXt") + length]
        return Comparison(**json.loads(chunk.removeprefix(_CHUNK_START)))
    except (OSError, struct.error, ValueError, TypeError):
        return Comparison()


def compare(result: Result, case: Path | None) -> tuple[Comparison, list["TrueTrack"]]:
    """Score against a case, by default the truth.csv beside the recording. Returns the true tracks too."""
    case = case or _case_beside(result.recording.paths)
    if case is None:
        return Comparison(), []
    from audioloc.output.timeline import true_tracks  # both are slow to load, and seldom needed
    from audioloc.scoring import FIGURES, assess

    try:
        assessment = assess(case, result)
    except InputError as error:  # a faulty truth is no reason to lose the results
        return Comparison(remarks=[f"Not scored: {error}"]), []
    tracks = true_tracks(result, assessment)
    packed = [packed_track(*_timed(track, result)) for track in tracks]
    scores = [(name, f"{round(value, 2) + 0.0:g}", FIGURES[name]) for name, value in assessment.figures.items()]
    return Comparison([track for track in packed if track], scores, assessment.notes), tracks


def _case_beside(paths: list[Path]) -> Path | None:
    if not paths or not (paths[0].parent / "truth.csv").is_file():
        return None
    return paths[0] if len(paths) == 1 else paths[0].parent


def _timed(track: "TrueTrack", result: Result) -> "TrueTrack":
    """Spread a fixed source whose timing is unknown over the whole recording."""
    time_s, azimuth, elevation = track
    if not np.isnan(time_s).all():
        return track
    time_s = result.start_s + np.linspace(0, result.duration_s, 400)
    return time_s, np.full_like(time_s, azimuth[0]), np.full_like(time_s, elevation[0])
