"""Turns mixes into what the network sees and what it should give."""

from typing import NamedTuple

import numpy as np

from audioloc.audio.stft import Stft
from audioloc.geometry.directions import from_points
from audioloc.separation import Scene
from audioloc.separation.offline.separator import OfflineSeparator
from audioloc.separation.offline.walkers import features
from audioloc.support.aliases import Complexes, Floats
from recipes.walkers.scenes import RATE, Mix


class Example(NamedTuple):
    """One talker of one mix. Each array ends with (frames, BINS), and the reference has unit power."""

    inputs: Floats
    parts: Complexes
    reference: Complexes


def examples_of(mix: Mix) -> list[Example]:
    """Separate by the true tracks, so that it is known whose voice each is meant to be."""
    separator = OfflineSeparator(mix.array)
    stft = Stft(RATE, separator.window_s, separator.hop_s)
    wet, references = np.split(stft.push(np.hstack([mix.sound, mix.references])), [len(mix.array)], axis=2)
    frame_centres_s = ((np.arange(len(wet)) + 1) * stft.hop - stft.size / 2) / RATE
    directions = from_points(mix.array, mix.array.centre + mix.places_at(frame_centres_s))
    scene = Scene(tuple(range(1, len(directions) + 1)), directions, np.ones(directions.shape[:2]))
    dry = separator.dereverberate(wet, stft.frequencies)
    voices, present = separator.spatial_voices(dry, stft.frequencies, scene)
    first_wet, first_dry = wet[..., 0], dry.spectra.channel(0)
    references[:, : features.FIRST_BIN] = 0  # a room's gain at 0 Hz would turn a voice's offset into its loudest part

    examples = []
    for k in range(len(directions)):
        parts = features.parts_of(k, voices, first_wet, first_dry)
        inputs = features.inputs_of(parts, features.conditions_of(k, directions, present, len(mix.array)))
        reference = references[:, : features.BINS, k]
        scale = 1 / reference.std()
        examples.append(Example(inputs.astype(np.float16), scale * parts[..., : features.BINS], scale * reference))
    return examples
