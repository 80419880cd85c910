"""What identity is decided from: a row for each sighting, of a few hundred bytes."""

import numpy as np
from numpy.typing import NDArray

from audioloc.identity.voices.builtin import SIZE
from audioloc.support.aliases import Bools
from audioloc.tracking.base import Kind

Rows = NDArray[np.void]
ROW = np.dtype(
    [
        ("interval", np.int64),  # counted from the start of the recording
        ("tracklet", np.int64),
        # As the tracker's Sighting has them:
        ("direction", float, 3),
        ("confidence", float),
        ("measured", bool),  # False: the tracker gave no Measurement, and `tracklet` labels a whole source
        # As its Measurement has them:
        ("slowness", float, 3),
        ("variance", float),
        ("llr", float),
        ("relative_llr", float),
        ("steady", bool),
        ("shared", bool),
        # From the sound in that direction:
        ("power", float),
        ("direct", float),  # the probability that it is a source's direct sound, and neither an echo nor noise
        ("support", float),  # nats: the LLR beyond chance, times that probability
        ("speech", float),  # the log-odds that it is speech
        ("voice", np.float32, 1 + SIZE),  # its part of the built-in voice model's sums: a weight, and a weighted vector
    ],
    align=True,
)
CLEAR_SUPPORT = 1.0  # nats
LEAST_SPEECH = -1.0  # log-odds. A talker who is called a sound loses their turns and words, which is the worse error


def kind_of(speech_log_odds: float) -> Kind:
    return "speech" if speech_log_odds > LEAST_SPEECH else "sound"


def is_clear(rows: Rows) -> Bools:
    """Return which rows help in telling who is who: the faint are too often strays, and the shared are two people's."""
    return (rows["support"] > CLEAR_SUPPORT) & ~rows["shared"]


def joined(*parts: Rows) -> Rows:
    """Return the rows of all the parts, in order of time."""
    rows = np.frombuffer(b"".join(part.tobytes() for part in parts), ROW)  # concatenate would compare every field
    return rows.take(np.argsort(rows["interval"], kind="stable"))
