"""The row classifier's inputs: how a source sounds in an interval, and how it stands beside its past and its rival.

Each function returns named columns, (rows,) or (rows, several). A change here needs a new FEATURE_VERSION.
"""

import numpy as np

from audioloc.identity.beams import FRAMES
from audioloc.identity.rows import Rows
from audioloc.identity.spectra import DEPTH, HIGHEST_VOICE_HZ, LOW_BINS, PITCHES_HZ, Spectra, mel_means, times
from audioloc.support.aliases import Bools, Floats, Ints
from audioloc.support.lanes import TINY
from audioloc.tracking.motion import SEAT, distances

FEATURE_VERSION = 1
GLIDE = 0.005, 0.08  # a voice's pitch changes by a share between these from frame to frame; a note's by less

Columns = dict[str, Floats]
_MEL = mel_means(LOW_BINS, 12)


def sound_clues(spectra: Spectra, purity: Floats) -> Columns:
    """Return what tells speech from other sounds. purity: (rows, frames), the source's own share of its beam."""
    loudness = np.sqrt(spectra.power.sum(axis=2))
    loudness /= loudness.sum(axis=1, keepdims=True)
    voicing = spectra.salience.max(axis=2).clip(DEPTH)
    log_pitch = np.log(PITCHES_HZ)[spectra.salience.argmax(axis=2)]
    voiced = loudness * voicing**2
    both_voiced, glide = np.sqrt(voiced[:, 1:] * voiced[:, :-1]), abs(np.diff(log_pitch))
    fine, bands = spectra.fine, np.cbrt(np.sqrt(times(spectra.power, _MEL)))

    def repetition(lag: int) -> Floats:
        return np.vecdot(loudness[:, lag:], np.vecdot(fine[:, lag:], fine[:, :-lag]))

    return {
        "mean voicing": voiced.sum(axis=1),
        "greatest voicing": voicing.max(axis=1),
        "range of voicing": np.vecdot(loudness, voicing) - voicing.min(axis=1),
        "log pitch": np.vecdot(voiced, log_pitch) / voiced.sum(axis=1),
        "pitch above a voice's": np.vecdot(voiced, log_pitch > np.log(HIGHEST_VOICE_HZ)),
        "held pitch": np.vecdot(both_voiced, glide < GLIDE[0]),
        "gliding pitch": np.vecdot(both_voiced, (glide > GLIDE[0]) & (glide < GLIDE[1])),
        "repetition of the fine structure": np.column_stack([repetition(lag) for lag in (1, 2, FRAMES)]),
        "purity": np.vecdot(loudness, purity),
        "peakedness": np.sqrt(np.vecdot(loudness, np.vecdot(fine * fine, fine * fine))),
        "mel bands of each frame": bands.reshape(len(bands), -1),
        "flux of each band": np.log(abs(np.diff(bands, axis=1)).mean(axis=1) / bands.mean(axis=1) + GLIDE[0]),
    }


def context_clues(earlier: Rows, rows: Rows, spectra: Spectra, rank: int) -> Columns:
    """Return what tells a source from an echo. earlier: the rows just before these. rank: the array's."""
    rivals, has_rival = _rivals(rows)
    before, is_first = _predecessors(earlier, rows)
    rival = rows.take(rivals)
    place, last_place, rival_place = (np.ascontiguousarray(some["slowness"]) for some in (rows, before, rival))
    length = np.linalg.norm(place, axis=1)
    turn = np.angle((place[:, 0] + 1j * place[:, 1]) * (rival_place[:, 0] - 1j * rival_place[:, 1]))
    # An echo has its source's pitch and rhythm.
    levels = np.sqrt(spectra.power.sum(axis=2))
    pitches = (levels[..., None] * spectra.salience.clip(0) ** 2).reshape(len(rows), -1)
    beside_rival = [
        _contrast(rows["llr"], rival["llr"]),
        _contrast(rows["power"], rival["power"]),
        np.log(distances(place, rival_place, rank) + SEAT),
        np.log(abs(turn) + SEAT),
        length - np.linalg.norm(rival_place, axis=1),
        _correlation(pitches, pitches[rivals]),
        _correlation(levels, levels[rivals]),
    ]
    return {
        "log llr": np.log(rows["llr"]),
        "log relative llr": np.log(rows["relative_llr"]),
        "is the strongest": rows["relative_llr"] == 1,
        "log variance": np.log(rows["variance"]),
        "length of the slowness, by rank": np.eye(3)[rank - 1] * (1 + length[:, None]),
        "height": place[:, 2],
        "is its tracklet's first": is_first,
        "log step": np.log(distances(place, last_place, rank) + SEAT),
        "log gap": np.log1p(rows["interval"] - before["interval"]),
        "rise in power": _contrast(rows["power"], before["power"]),
        "has a rival": has_rival,
        "llr, power, distance, azimuth, length, pitch and rhythm beside it": has_rival[:, None]
        * np.column_stack(beside_rival),
    }


def _rivals(rows: Rows) -> tuple[Ints, Bools]:
    """Return the index of the strongest other row of each row's interval, and whether there is one."""
    is_rival = (rows["interval"][:, None] == rows["interval"]) & ~np.eye(len(rows), dtype=bool) & ~rows["steady"]
    return (is_rival * rows["llr"]).argmax(axis=1), is_rival.any(axis=1)


def _predecessors(earlier: Rows, rows: Rows) -> tuple[Rows, Bools]:
    """Return the row before each in its tracklet, and whether there is none. Then it stands for itself."""
    every = np.frombuffer(earlier.tobytes() + rows.tobytes(), rows.dtype)
    own = np.arange(len(earlier), len(every))
    is_before = (every["tracklet"] == rows["tracklet"][:, None]) & (np.arange(len(every)) < own[:, None])
    latest = np.where(is_before, np.arange(len(every)), -1).max(axis=1)
    return every.take(np.where(latest < 0, own, latest)), latest < 0


def _contrast(a: Floats, b: Floats) -> Floats:
    """Compare two powers, from -1 to 1."""
    return (np.sqrt(a) - np.sqrt(b)) / (np.sqrt(a) + np.sqrt(b))


def _correlation(a: Floats, b: Floats) -> Floats:
    a, b = a - a.mean(axis=1, keepdims=True), b - b.mean(axis=1, keepdims=True)
    return np.vecdot(a, b) / (np.sqrt(np.vecdot(a, a) * np.vecdot(b, b)) + TINY)
