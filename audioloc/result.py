"""What `track` and `separate` return."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

from audioloc.audio.spool import Spool
from audioloc.geometry.array import Array
from audioloc.identity.doubt import Doubt
from audioloc.support.aliases import Floats, Progress
from audioloc.tracking.base import Kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from audioloc.identity.evidence import Evidence
    from audioloc.output.transcript import Transcript


class Input(Protocol):
    """What the writers ask of the recording."""

    @property
    def paths(self) -> list[Path]: ...

    def blocks(self, size: int) -> Iterator[Floats]:
        """Yield (samples, mics), if the sound is still to be had."""


@dataclass(frozen=True, eq=False)
class Source:
    """One talker, or another sound. The four arrays have a row for every 0.1 s in which it sounds."""

    id: int
    time_s: Floats
    azimuth_deg: Floats
    elevation_deg: Floats
    """NaN for a line array."""
    confidence: Floats
    spool: Spool | None = field(default=None, repr=False)
    """Where the voice waits, for the writers. Not public: use `audio`."""
    kind: Kind = "speech"
    """A talker is "speech", and anything else "sound"."""
    position_m: Floats | None = None
    """(rows, 3) in the array file's own frame, if the array is spread widely enough to tell."""
    name: str | None = None
    """What the user calls it."""
    corrected: bool = field(default=False, repr=False)
    """An edit has settled what belongs to it, so a later change of the count leaves it whole. Not public."""
    channel: int | None = None
    """The channel at which its voice is heard, counted from 0; None if a stored result does not say."""

    @property
    def audio(self) -> Floats | None:
        """The separated voice, (samples,), read from disk on each use; None after `track`."""
        return None if self.spool is None else self.spool.read()

    def __repr__(self) -> str:
        from audioloc.output.talkers import describe

        return f"<Source {describe(self)}>"


@dataclass(frozen=True, eq=False)
class Result:
    """The sources of one recording."""

    sources: list[Source]
    array: Array
    """The microphones that were used."""
    sample_rate: int
    duration_s: float
    method: str
    settings: Mapping[str, Any]
    """`separate`, `causal` and `sources`, as asked for, and `band_hz` if it was."""
    warnings: list[str]
    recording: Input = field(repr=False)
    """The input, for the writers. Not public."""
    started_at: datetime | None = None
    """The clock time of the first sample of a live run."""
    restart_share: float | None = None
    """For a published method, the share of its tracks' updates at which one had lost its talker and started again."""
    evidence: "Evidence | None" = field(default=None, repr=False)
    """What the sources were identified from, if it was kept. Not public."""
    voice_model: str = "builtin"
    """The one that told voices apart."""
    doubts: list[Doubt] = field(default_factory=list)
    """Where the count may be wrong, the likeliest first. Each has `text`, `probability`, and the `edit` to mend it."""
    start_s: float = 0.0
    """Where in the recording the span begins that `duration_s` and the voices cover. All times count from 0."""
    transcript: "Transcript | None" = field(default=None, repr=False)
    """What `audioloc transcribe` wrote. Not public."""
    edits: tuple[str, ...] = ()
    """The corrections so far, each in the words of `audioloc edit`."""
    history: "tuple[Result | Path, ...]" = field(default=(), repr=False)
    """The result before each edit, or the folder that holds that. Not public."""
    frame: Literal["array", "world"] = "array"
    """Along whose axes the directions lie. With a pose it is the world's, seen from where the array then is."""
    file_id: str | None = None
    """The recording's id in speech.rttm, if it is not to be the files' common name."""

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    @property
    def talkers(self) -> list[Source]:
        """The sources that are speech."""
        return [source for source in self.sources if source.kind == "speech"]

    @property
    def input_paths(self) -> list[Path]:
        """Where the recording is, from the current folder. Not public."""
        return getattr(self.recording, "found_at", self.recording.paths)

    def edited(
        self,
        words: str | Sequence[str] = (),
        *,
        name: Any = None,
        merge: Any = None,
        move: Any = None,
        kind: Any = None,
        sources: int | None = None,
        undo: bool = False,
        recording: str | PathLike[str] | Sequence[str | PathLike[str]] = (),
        progress: Progress | None = None,
    ) -> "Result":
        """Return a corrected result, as `audioloc edit` makes it. This one stays as it is.

        words: those of that command, such as a doubt's `edit`. Or give any of name={2: "Ann"}, merge=(2, 5),
        move=(2, 61.2, 65, 3) or (2, 61.2, 65, "new"), kind={4: "sound"}, sources=3 and undo=True. A list makes several
        mergers or moves. recording: its file or files, if it has moved since the result was saved.
        """
        from audioloc.editing import Edit, edited
        from audioloc.editing.words import words_of

        given = Edit.parse(words).words if words else []
        given += words_of(name=name, kind=kind, move=move, merge=merge, sources=sources) + ["--undo"] * undo
        paths = [recording] if isinstance(recording, str | PathLike) else recording
        return edited(self, Edit.parse(given), paths, progress)

    def save(self, folder: str | PathLike[str], *, force: bool = False, report: bool = True) -> Path:
        """Write the result folder and return its path. `force` replaces earlier results there."""
        from audioloc.output.folder import write_result

        return write_result(self, Path(folder), force=force, report=report)

    def plot(self, ax: "Axes | None" = None, *, truth: Any = None) -> "Axes":
        """Draw each source's azimuth against time on these Matplotlib axes, or on new ones, and return them.

        truth: whatever `score` takes as its case; it is drawn behind the tracks.
        """
        from audioloc.output.timeline import draw_azimuths

        return draw_azimuths(self, ax, truth)

    def __repr__(self) -> str:
        from audioloc.output.talkers import clock, counted

        voices = "with voices" if self.settings.get("separate") else "tracks only"
        warned = f", {len(self.warnings)} warning{'s' * (len(self.warnings) > 1)}" * bool(self.warnings)
        return f"<Result: {counted(self)} in {clock(self.duration_s)}, {len(self.array)} microphones, {voices}{warned}>"

    def _repr_html_(self) -> str:
        from audioloc.output.notebook import result_html

        return result_html(self)
