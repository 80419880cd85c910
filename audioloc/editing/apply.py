"""From a result and an edit to a new result."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from audioloc.editing.sources import GONE, Sources, merge, move, numbered, successors
from audioloc.editing.voices import changed_stretches, relabelled, separated_anew
from audioloc.editing.words import Edit
from audioloc.errors import InputError
from audioloc.identity.doubt import Doubt
from audioloc.output.stored import state_before
from audioloc.output.transcript import Transcript
from audioloc.result import Result, Source
from audioloc.support.aliases import Ints, Progress
from audioloc.support.text import brief, printable

if TYPE_CHECKING:  # the stages take long to load, and a name needs none of them
    from audioloc.frontend.recording import Recording

Paths = Sequence[str | PathLike[str]]


def edited(result: Result, edit: Edit, recording: Paths = (), progress: Progress | None = None) -> Result:
    """Return the corrected result. recording: its files, if they have moved."""
    if edit.undo:
        return _undone(result)
    sources = _edited_tracks(result, edit)
    earlier = replace(result, history=())
    new = replace(result, sources=sources, edits=(*result.edits, str(edit)), history=(*result.history, earlier))
    if recording:
        new = replace(new, recording=_opened([*map(Path, recording)], result))
    if edit.only_names:
        return new
    heirs = {source.id: successors(source, sources) for source in result.sources}
    # A merger's heir is known, even where the two sounded at once.
    heirs |= {
        n: np.full_like(heirs[n], min(some)) for some in edit.mergers for n in some if not (edit.moves or edit.count)
    }
    new = replace(new, transcript=_transcript_after(result, sources, heirs), doubts=_doubts_after(result, sources))
    if not result.settings.get("separate"):
        return new
    new = replace(new, sources=relabelled(result, sources, heirs))
    if not (stretches := changed_stretches(result.sources, sources, heirs)):
        return new
    from audioloc.frontend.recording import Recording

    try:
        sound = new.recording if isinstance(new.recording, Recording) else _opened(new.input_paths, result)
    except InputError as error:
        seconds = sum(end - start for start, end in stretches)
        warning = (
            f"{seconds:.0f} s of the voices could not be separated anew, and are only regrouped. {error} To mend that, "
            "--undo this edit, and make it again with --recording FILE."
        )
        return replace(new, warnings=[*new.warnings, warning])
    return replace(new, sources=separated_anew(new, sound, stretches, progress or (lambda stage, done: None)))


def _edited_tracks(result: Result, edit: Edit) -> list[Source]:
    """Return the sources after an edit, in order of their numbers, still with their old voices."""
    sources: Sources = {source.id: source for source in result.sources}
    highest = max(sources, default=0)
    for number, name in edit.names.items():
        sources[number] = replace(numbered(sources, number), name=name or None)
    for number, kind in edit.kinds.items():
        sources[number] = replace(numbered(sources, number), kind=kind, corrected=True)
    for wanted in edit.moves:
        highest += wanted.target is None
        move(sources, wanted, highest)
    for numbers in edit.mergers:
        merge(sources, numbers)
    if edit.count:
        from audioloc.editing.count import set_count

        set_count(sources, edit.count, result)
    holders: dict[str, int] = {}
    for number, source in sorted(sources.items()):
        if source.name and (first := holders.setdefault(source.name, number)) != number:
            raise InputError(
                f"Sources {first} and {number} would both be {brief(source.name)}. If they are one person, "
                f"--merge {first},{number}; if not, give them different names."
            )
    return [sources[number] for number in sorted(sources)]


def _undone(result: Result) -> Result:
    if not result.edits:
        raise InputError("There is no edit to undo.")
    before = state_before(result)
    if result.transcript is None or Edit.parse(result.edits[-1]).only_names:
        return replace(before, transcript=result.transcript)
    # The transcript may be younger than the edit, so its lines follow their rows back.
    heirs = {source.id: successors(source, before.sources) for source in result.sources}
    return replace(before, transcript=_transcript_after(result, before.sources, heirs))


def _opened(paths: list[Path], result: Result) -> "Recording":
    """Open the recording that a result is of, or say why not."""
    from audioloc.frontend.recording import open_recording

    if missing := [path for path in paths if not path.is_file()]:
        raise InputError(f"The recording is not at {printable(missing[0])}.")
    if not paths:
        raise InputError("The recording was never a file.")
    parts, end_s = bool(result.settings.get("parts")), result.settings.get("end_s")
    start_s, pose = result.start_s or None, _pose_file(paths, result) if result.frame == "world" else False
    recording = open_recording(paths, result.array, parts=parts, start_s=start_s, end_s=end_s, pose=pose)
    if (recording.sample_rate, recording.length) != (result.sample_rate, round(result.duration_s * result.sample_rate)):
        raise InputError(f"{printable(paths[0])} has another length or rate than the recording of this result.")
    return recording


def _pose_file(paths: list[Path], result: Result) -> Path:
    """Return the pose that the result was made with, or else the one that has moved with its recording."""
    made_with = Path(result.settings.get("pose", "pose.csv"))
    places = [made_with, paths[0].parent / made_with.name, paths[0].parent / "pose.csv"]
    if not (found := [path for path in places if path.is_file()]):
        raise InputError(f"Its pose is not at {printable(made_with)}, nor beside the recording.")
    return found[0]


def _transcript_after(old: Result, sources: Sequence[Source], heirs: Mapping[int, Ints]) -> Transcript | None:
    """Give each line to the source that got most of its rows. One whose source is gone stays with the nearest."""
    if old.transcript is None:
        return None
    times, lines = {source.id: source.time_s for source in old.sources}, []
    for line in old.transcript.lines:
        own = times.get(line.source, np.zeros(0))
        votes = heirs.get(line.source, np.zeros(0, int))[slice(*own.searchsorted([line.start_s, line.end_s]))]
        heir = int(np.bincount(votes, minlength=1).argmax())
        if heir == GONE:  # an echo's words are those of whoever spoke then
            spoken = {s.id: np.diff(s.time_s.searchsorted([line.start_s, line.end_s]))[0] for s in sources}
            heir = max(spoken, key=spoken.__getitem__)
        lines.append(replace(line, source=heir))
    return replace(old.transcript, lines=lines)


def _doubts_after(old: Result, sources: Sequence[Source]) -> list[Doubt]:
    """Keep the doubts about sources that the edit left alone. One that asks for a count asks for one more or fewer."""
    before = {source.id: source for source in old.sources}
    untouched = {s.id for s in sources if (was := before.get(s.id)) and was.time_s is s.time_s and was.kind == s.kind}
    change = sum(source.kind == "speech" for source in sources) - len(old.talkers)
    doubts = []
    for doubt in old.doubts:
        count = re.fullmatch(r"--sources (\d+)", doubt.edit)
        is_answered = count and (int(count[1]) - len(old.talkers)) * change > 0
        if not is_answered and all(number in (None, *untouched) for number, _, _ in doubt.stretches):
            doubts.append(replace(doubt, edit=f"--sources {int(count[1]) + change}") if count else doubt)
    return doubts
