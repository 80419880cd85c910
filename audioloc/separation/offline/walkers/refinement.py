"""Applies the network where it helps: to speech, while one talker walks and another sounds."""

import numpy as np
import scipy  # its parts load on first use

from audioloc.geometry.directions import degrees_apart
from audioloc.separation.base import Scene
from audioloc.separation.offline.walkers import features
from audioloc.separation.offline.walkers.features import BINS, FEATURE_VERSION, FIRST_BIN
from audioloc.separation.offline.walkers.network import REACH_FRAMES, WEIGHTS_FILE, part_gains
from audioloc.support.aliases import Bools, Complexes
from audioloc.support.threads import map_threads
from audioloc.support.weights import load_weights

WALK_DEG = 15.0  # within a run; for those who move less the spatial model does as well alone


def refine(voices: Complexes, wet: Complexes, dry: Complexes, scene: Scene, present: Bools, mics: int) -> None:
    """Mend `voices`, (frames, bins, sources), in place.

    wet, dry: (frames, bins), the first microphone before and after dereverberation. present: (sources, frames).
    """
    # The network has learnt from speech alone, so to it any other source is part of the background.
    talkers = [k for k, source in enumerate(scene.sources) if source not in scene.not_speech]
    directions, present = scene.directions[talkers], present[talkers]
    walks = degrees_apart(directions, directions[:, :1]).max(axis=1) > WALK_DEG
    needed = present & present[walks].any(axis=0) & (present.sum(axis=0) > 1)
    if not needed.any():
        return
    speech = voices[:, : features.CONTEXT_BINS, talkers]
    weights = load_weights(WEIGHTS_FILE, FEATURE_VERSION)

    def mended(k: int) -> Complexes:
        seen = scipy.ndimage.maximum_filter1d(needed[k], 2 * REACH_FRAMES + 1)
        parts = features.parts_of(k, speech, wet, dry)[:, seen]
        inputs = features.inputs_of(parts, features.conditions_of(k, directions, present, mics)[:, seen])
        voice = (part_gains(inputs, weights) * parts[..., :BINS]).sum(axis=0)
        return voice[needed[k, seen]]

    chosen = np.flatnonzero(needed.any(axis=1)).tolist()
    for k, voice in zip(chosen, map_threads(mended, chosen), strict=True):
        voices[needed[k], FIRST_BIN:BINS, talkers[k]] = voice[:, FIRST_BIN:]
