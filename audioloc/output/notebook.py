"""A result as Jupyter shows it. All is embedded, and of a size that does not grow with the recording."""

import io
from base64 import b64encode
from collections.abc import Sequence

import numpy as np
import soundfile
import soxr

from audioloc.errors import InputError
from audioloc.output.figures import png_bytes
from audioloc.output.pages import render
from audioloc.output.talkers import clock, counted, talkers_of
from audioloc.output.timeline import plot_tracks
from audioloc.result import Result, Source
from audioloc.support.aliases import Floats

ROWS = 20
PLAYERS = 6
PLAYER_S = 20.0
_RATE = 16000
_MARGIN_S = 0.2


def result_html(result: Result) -> str:
    """Return the sources, their tracks, and players: of the voices heard longest, or after `track` of the mixture."""
    talkers = talkers_of(result)
    pairs = sorted(zip(result.sources, talkers, strict=True), key=lambda pair: -pair[1].active_s)
    players = {
        talker.id: _mp3(_excerpt(source, talker.turns, result), result.sample_rate)
        for source, talker in pairs[:PLAYERS]
        if source.spool is not None
    }
    start = None if players else _start_of_mixture(result)
    return render(
        "notebook.html",
        headline=f"{counted(result)} in {clock(result.duration_s)}",
        warnings=result.warnings,
        talkers=sorted((talker for _, talker in pairs[:ROWS]), key=lambda talker: talker.id),
        unlisted=max(len(talkers) - ROWS, 0),
        players=players,
        mixture=None if start is None else _mp3(start, result.sample_rate),
        player_s=PLAYER_S if result.duration_s > PLAYER_S else None,
        tracks=png_bytes(plot_tracks(result, talkers)),
        clock=clock,
    )


def _start_of_mixture(result: Result) -> Floats | None:
    try:
        return next((block[:, 0] for block in result.recording.blocks(round(PLAYER_S * result.sample_rate))), None)
    except InputError:  # the recording has been moved since
        return None


def _excerpt(source: Source, turns: Sequence[tuple[float, float]], result: Result) -> Floats:
    """Return a short voice whole, and of a long one its first turns, back to back."""
    assert source.spool is not None
    rate, parts, left = result.sample_rate, [], round(PLAYER_S * result.sample_rate)
    for start, end in turns if result.duration_s > PLAYER_S else [(result.start_s, result.end_s)]:
        first = round(max(start - result.start_s - _MARGIN_S, 0) * rate)
        parts.append(source.spool.read(first, min(round((end - result.start_s + _MARGIN_S) * rate) - first, left)))
        if not (left := left - len(parts[-1])):
            break
    return np.concatenate(parts)


def _mp3(samples: Floats, sample_rate: int) -> str:
    """Return the address that embeds the sound, at a level fit for listening."""
    sound, file = soxr.resample(np.ascontiguousarray(samples), sample_rate, _RATE), io.BytesIO()
    kind = "MP3" if "MP3" in soundfile.available_formats() else "FLAC"  # a system's libsndfile may be too old
    soundfile.write(file, 0.8 * sound / max(float(np.abs(sound).max(initial=0)), 1e-9), _RATE, format=kind)
    return f"data:audio/{'mpeg' if kind == 'MP3' else 'flac'};base64,{b64encode(file.getvalue()).decode()}"
