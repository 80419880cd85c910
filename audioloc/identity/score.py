"""The one score of who is who: the log-odds that two sets of tracklets are one source's.

It is a sum of log-likelihood ratios. One is of the motion model run through both sets, against through each alone.
That asks at once whether someone could have got there in time, whether it is their seat, and whether the two sound
together from different places. The others are of the voice, and of both being speech or both not.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from audioloc.detection.mixture import CHANCE_LLR
from audioloc.identity.rows import Rows, chance_of, joined
from audioloc.identity.voices import Voice
from audioloc.identity.weights import fitted
from audioloc.support.aliases import Floats
from audioloc.tracking.base import Kind
from audioloc.tracking.motion import joint_motion_odds

# Log-odds that two sets of speech are one talker's before any clue. Two people would mostly have been heard at once, or
# in quick turns, which the motion then counts against them.
PRIOR = 6.0
VOICE = 1.3  # on the voice's log-odds, which are fitted across rooms: within one room they tell more
ODD = 0.8  # nats per clean interval that a voice can count against: a brief stretch may be a laugh or a cough
KEPT_ROWS = 600  # of each group, for its motion: a minute of speech
SPEECH_ROWS = 3.0  # neighbouring rows say nearly the same of speech, so this many clean ones count as one
DISTRUST = 3  # the power of a row's chance of being real: rooms make more strays than the simulated ones of the fit
SURE = 5.0  # log-odds beyond which neither speech nor the likeness of two voices is believed
IMPOSSIBLE = -30.0  # log-odds as of two who sound at once from different places for half a second


@dataclass(frozen=True, eq=False)
class Group:
    """Tracklets that are taken to be one source's."""

    rows: Rows
    """The latest KEPT_ROWS, in order of time. The other fields sum up all."""
    members: tuple[tuple[int, int, int], ...]
    """Each tracklet's label, and its first and last interval."""
    voice_sums: Floats
    credit: float
    speech: float
    """The log-odds that it is speech."""

    @classmethod
    def of(cls, rows: Rows) -> "Group":
        """Return the group of one tracklet's rows."""
        trust = rows["support"] / (rows["support"] + CHANCE_LLR)
        voice, speech = trust @ rows["voice"], (trust * rows["voice"][:, 0]) @ rows["speech"] / SPEECH_ROWS
        return cls(
            rows[-KEPT_ROWS:],
            ((rows["tracklet"][0], rows["interval"][0], rows["interval"][-1]),),
            voice,
            rows["support"].sum(),
            speech,
        )

    def __add__(self, other: "Group") -> "Group":
        rows, members = joined(self.rows, other.rows)[-KEPT_ROWS:], self.members + other.members
        return Group(
            rows, members, self.voice_sums + other.voice_sums, self.credit + other.credit, self.speech + other.speech
        )

    def holds(self, part: "Group") -> bool:
        return part.members[0] in self.members

    @property
    def kind(self) -> Kind:
        return "speech" if self.speech > 0 else "sound"

    @property
    def is_steady(self) -> bool:
        return bool(self.rows["steady"].mean() > 1 / 2)

    @property
    def power(self) -> float:
        """The beam of steady noise also holds what else sounds, so for that the least counts."""
        powers, steady = self.rows["power"], self.rows["steady"]
        return float(powers[steady].min() if self.is_steady else np.average(powers, weights=self.rows["llr"]))

    @cached_property
    def voice(self) -> Voice:
        return Voice.of(self.voice_sums, fitted())

    @cached_property
    def path(self) -> Floats:
        """(rows, 6), as `joint_motion_odds` takes them."""
        rows = self.rows
        strays = 1 - np.minimum(rows["support"] / (rows["llr"] - CHANCE_LLR), 1) ** DISTRUST
        return np.column_stack([rows["interval"], rows["slowness"], rows["variance"], strays])

    @cached_property
    def speech_chance(self) -> float:
        return float(chance_of(np.clip(self.speech, -SURE, SURE)))


def same_source(a: Group, b: Group, rank: int) -> float:
    """Return the log-odds that one source made both. rank: the array's."""
    both, neither = a.speech_chance * b.speech_chance, (1 - a.speech_chance) * (1 - b.speech_chance)
    voice = np.clip(VOICE * a.voice.odds(b.voice, fitted()), -1 - ODD * min(a.voice_sums[0], b.voice_sums[0]), SURE)
    return joint_motion_odds(a.path, b.path, rank) + np.log(2 * (both + neither)) + both * (PRIOR + voice)
