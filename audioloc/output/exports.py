"""A result in other tools' formats. Each function returns the text of its file."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from audioloc.geometry.directions import angles
from audioloc.output.talkers import talkers_of
from audioloc.result import Result
from audioloc.scoring import dcase, locata
from audioloc.scoring.tracks import sampled
from audioloc.scoring.truth import Bearings
from audioloc.scoring.turns import Turn
from audioloc.support.text import printable


class Tier(NamedTuple):
    name: str
    turns: list[Turn]


def names_of(result: Result) -> dict[int, str]:
    """Return what to call each source: its name, on one line and unlike any other, or else source-N."""
    given = {source.id: printable(source.name or f"source-{source.id}") for source in result.sources}
    repeated = [name for name in given.values() if list(given.values()).count(name) > 1]
    return {number: f"{name} ({number})" if name in repeated else name for number, name in given.items()}


def tiers_of(result: Result, transcript: list[Turn] | None, *, sounds: bool = False) -> list[Tier]:
    """Return each talker's lines if there is a transcript, and else their turns. sounds: add the other sounds' too."""
    names, tiers = names_of(result), []
    for talker in talkers_of(result):
        name = names[talker.id]
        turns = [Turn(start, end, name) for start, end in talker.turns]
        if transcript is not None and talker.kind == "speech":
            own = (line for line in transcript if line.speaker == str(talker.id))
            turns = sorted(line._replace(speaker=name, words=printable(line.words)) for line in own)
        if sounds or talker.kind == "speech":
            tiers.append(Tier(name, turns))
    return tiers


def seglst(tiers: list[Tier], session: str) -> str:
    segments = [
        {"session_id": session, "speaker": name, "start_time": start, "end_time": end, "words": words}
        for start, end, name, words in _in_order(tiers)
    ]
    return json.dumps(segments, indent=2) + "\n"


def srt(tiers: list[Tier]) -> str:
    """SRT has no escapes, so brackets that a player would take for tags become their look-alikes."""
    lookalikes = str.maketrans("<>{}", "‹›｛｝")
    cues = []
    for number, (start, end, name, words) in enumerate(_in_order(tiers), 1):
        text = (f"{name}: {words}" if words else f"[{name}]").translate(lookalikes)
        cues.append(f"{number}\n{_srt_time(start)} --> {_srt_time(end)}\n{text}\n\n")
    return "".join(cues)


def textgrid(tiers: list[Tier], duration_s: float) -> str:
    """Return Praat's long text format, with a tier of intervals for each source."""
    duration_s = max([duration_s, *(turn.end_s for turn in _in_order(tiers))])
    extent = ["xmin = 0", f"xmax = {duration_s!r}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *extent]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, tier in enumerate(tiers, 1):
        intervals = list(_tiling(tier.turns, duration_s))
        body = ['class = "IntervalTier"', f"name = {_quoted(tier.name)}", *extent]
        body.append(f"intervals: size = {len(intervals)}")
        for index, (start, end, text) in enumerate(intervals, 1):
            keys = f"xmin = {start!r}", f"xmax = {end!r}", f"text = {_quoted(text)}"
            body += [f"intervals [{index}]:", *(f"    {key}" for key in keys)]
        lines += [f"    item [{number}]:", *(f"        {line}" for line in body)]
    return "\n".join(lines) + "\n"


def dcase_csv(tracks: Bearings, duration_s: float) -> str:
    """Return frame, class, source, azimuth and elevation. Sources keep their numbers, and all speech is class 0."""
    centres = dcase.frame_centres(tracks)
    azimuth, elevation = angles(sampled(tracks, centres[centres < duration_s]))
    sources = np.unique(tracks.source)
    lines = []
    for frame, index in np.argwhere(~np.isnan(azimuth)):
        signed = (round(azimuth[frame, index]) + 180) % 360 - 180
        lines.append(f"{frame},0,{sources[index]},{signed},{round(elevation[frame, index])}\n")
    return "".join(lines)


def locata_files(tracks: Bearings, take: locata.Take) -> dict[str, str]:
    """Return source_K.txt for each talker, with a row for each required time, and NaN while they are silent.

    LOCATA's angles are radians: azimuth from +y, within ±π, and elevation down from +z.
    """
    azimuth, elevation = np.radians(angles(sampled(tracks, take.pose.time_s)))
    from_y = (azimuth + np.pi / 2) % (2 * np.pi) - np.pi
    from_z = np.pi / 2 - elevation + (np.nan if np.isnan(tracks.elevation_deg).any() else 0)
    header = "\t".join([*locata.CLOCK, "timestamps", "azimuth", "elevation"])
    files = {}
    for index in range(azimuth.shape[1]):
        table = np.column_stack([take.clock, take.pose.time_s, from_y[:, index], from_z[:, index]])
        rows = ("\t".join(f"{value:.15g}" for value in row).replace("nan", "NaN") for row in table)
        files[f"source_{index + 1}.txt"] = "\n".join([header, *rows]) + "\n"
    return files


def _in_order(tiers: list[Tier]) -> list[Turn]:
    return sorted(turn for tier in tiers for turn in tier.turns)


def _tiling(turns: list[Turn], duration_s: float) -> Iterator[tuple[float, float, str]]:
    """Yield intervals without gap or overlap. A pause has no text, and a turn without words its speaker's name."""
    reached = 0.0
    for start, end, name, words in turns:
        if start > reached:
            yield reached, start, ""
        if end > max(start, reached):
            yield max(start, reached), end, words or name
        reached = max(reached, end)
    if reached < duration_s:
        yield reached, duration_s, ""


def _quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""'))


def _srt_time(seconds: float) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02},{milliseconds:03}"
