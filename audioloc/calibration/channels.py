"""Which channels of a recording are microphones, when no array says so."""

from dataclasses import dataclass

import numpy as np
import scipy  # its parts load on first use, and most runs need no estimate

from audioloc.audio.blocks import name_channels
from audioloc.audio.coherence import Coherence
from audioloc.calibration.diagnosis import BandCoherence, polarity_and_outliers
from audioloc.errors import InputError
from audioloc.support.aliases import Floats

SILENT = 1e-3  # of the typical channel's power
RELATED = 0.5  # coherence, in the bands where two channels are most alike
COPY = 1e-5  # share of its power in which a copy differs from its original
CURE = "Record the raw channels of a microphone array, or name its geometry with --array."


class Unrelated(InputError):
    """No two channels are as alike as those of an array."""


@dataclass(frozen=True)
class Microphones:
    channels: list[int]
    polarity: list[int]
    notes: list[str]
    """On the channels that have sound and are left out, and on those that were turned over."""


def find_microphones(samples: Floats, sample_rate: int, subject: str) -> Microphones:
    """Keep the largest set of channels that hear one room at one time. samples: (samples, channels)."""
    slopes = np.diff(samples[: 2**22 // samples.shape[1]], axis=0).astype(float)
    power = np.array([np.diff(channel).var() for channel in samples.T], float)
    if not power.any():
        raise InputError(f"{subject} is silent, so no geometry can be estimated from it. Check the recorder's input.")
    live = np.flatnonzero(power > SILENT * np.sort(power[power > 0])[-2:][0]).tolist()
    if len(live) < 2:
        raise InputError(f"{subject} is mono in effect: only channel {live[0]} has sound. {CURE}")

    gram = slopes.T @ slopes
    is_copy = gram**2 > (1 - COPY) * np.outer(gram.diagonal(), gram.diagonal())
    copies = [channel for place, channel in enumerate(live) if is_copy[channel, live[:place]].any()]
    live = [channel for channel in live if channel not in copies]
    if len(live) < 2:
        raise InputError(f"{subject} is mono in effect: its channels carry the same signal. {CURE}")

    coherence = Coherence(len(live), sample_rate)
    coherence.push(np.pad(samples[:, live], ((0, sample_rate // 2), (0, 0))))  # it takes half a second at a time
    # The array is the largest connected component of the graph that links coherent channels.
    peak_coherence = np.sort(abs(coherence.matrix), axis=0)[-8:].mean(axis=0)
    _, groups = scipy.sparse.csgraph.connected_components(peak_coherence > RELATED)
    members = np.flatnonzero(groups == np.bincount(groups).argmax())
    if len(members) < 2:
        raise Unrelated(
            f"{subject} has unrelated channels: they share no sound, as the microphones of one array would. {CURE} "
            "If each channel is one talker's, add --array close."
        )
    nominal_distances = 0.1 * (1 - np.eye(len(members)))
    bands = BandCoherence(coherence.matrix, coherence.frequencies).of(members)
    signs, foreign = polarity_and_outliers(nominal_distances, bands)
    polarity = {live[signal]: int(signs[place]) for place, signal in enumerate(members) if place not in foreign}

    findings = {
        "Left out as a duplicate of another": copies,
        "Left out as no raw microphone of this array (processed, playback, or far out of step)": [
            channel for channel in live if channel not in polarity
        ],
        "Turned over, for inverted polarity": [channel for channel, sign in polarity.items() if sign < 0],
    }
    notes = [f"{finding}: {name_channels(channels)}." for finding, channels in findings.items() if channels]
    return Microphones(list(polarity), list(polarity.values()), notes)
