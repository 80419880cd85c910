"""The array, estimated from its sound alone."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from audioloc.audio.recording import Audio, Recording, SoundSource, open_recording, open_source
from audioloc.calibration.channels import CURE, find_microphones
from audioloc.calibration.clues import cells_of, coherence_of, find_waves
from audioloc.calibration.excerpts import Excerpts
from audioloc.calibration.shape import best_shape, conventional, diffuse_distances, dry_distances, main_sources
from audioloc.calibration.timing import Timing
from audioloc.errors import InputError
from audioloc.geometry.array import MAX_MICROPHONES, MAX_WIDTH, Array
from audioloc.geometry.fit import pair_distances
from audioloc.support.aliases import Floats

SEGMENTS = 100  # in which a source is looked for
ENOUGH_S = 3.0
DRY = 0.3  # with a smaller share of diffuse sound in the tails, they tell no distances
MISFIT = 10.0  # per microphone; simulated rooms leave about 1, and real ones 2 to 8
NARROWEST = 0.008  # metres


@dataclass(frozen=True)
class _Layout:
    positions: Floats
    misfit: float
    doubts: list[str]
    """A clause for each."""


def calibrate(audio: Audio, *, sample_rate: int | None = None) -> Array:
    """Estimate the array from its sound. Its turn and mirror image are a convention, and any doubt is a UserWarning.

    audio: a file, a list with one file per channel, or (samples, channels) with their `sample_rate`.
    """
    array = _estimate(*open_source(audio, sample_rate))
    for caveat in array.caveats:
        warnings.warn(caveat, stacklevel=2)
    return array


def open_or_estimate(
    audio: Audio, array: Any, *, sample_rate: int | None = None, refuse_dead: bool = True
) -> Recording:
    """As `open_recording`, but estimate the array if it is "auto", or if there is none."""
    return open_recording(audio, array, sample_rate=sample_rate, refuse_dead=refuse_dead, estimate=_estimate)


def _estimate(source: SoundSource, subject: str) -> Array:
    """Return the array, with `estimated` set and its doubts in `caveats`. subject: the recording, for messages."""
    excerpts = Excerpts(source.blocks, source.sample_rate, source.length, source.channel_count)
    if excerpts.channel_count == 1:
        raise InputError(
            f"{subject} is mono, and a direction takes at least two microphones. "
            "Record all of the device's raw channels, or give one mono file per channel."
        )
    if excerpts.channel_count > MAX_MICROPHONES:
        raise InputError(
            f"{subject} has {excerpts.channel_count} channels, and a geometry is estimated for {MAX_MICROPHONES} at "
            "most. Name an array file whose `channels` say which to use."
        )
    samples, rate = excerpts.liveliest(), excerpts.sample_rate
    mics = find_microphones(samples, rate, subject)
    signs, notes = np.array(mics.polarity, np.float32), mics.notes
    channels = None if len(mics.channels) == excerpts.channel_count else mics.channels
    layout = _locate(samples[:, mics.channels] * signs, rate, subject)
    if timing := excerpts.timing(Array(layout.positions, channels=channels, polarity=mics.polarity)):
        # The timing rests on a rough geometry, so it stands only if it leads to a better one.
        again = _locate(excerpts.liveliest(timing, mics.channels) * signs, rate, subject)
        if again.misfit < 0.7 * layout.misfit or timing.drift_ppm.any():
            layout, notes = again, [*notes, f"Brought into step: {'; '.join(timing.clauses(mics.channels, rate))}."]
        else:
            timing = Timing.none(len(signs))
    array = Array(
        layout.positions,
        channels=channels,
        polarity=mics.polarity,
        delay_s=timing.delay_s,
        drift_ppm=timing.drift_ppm,
        name="estimated",
    )
    if layout.doubts:
        notes = [
            *notes,
            f"The sound cannot fix the geometry: {', and '.join(layout.doubts)}. Do not trust the angles; the voices "
            "suffer less. Name the array with --array, or record 20 s of speech from several sides in a usual room.",
        ]
    array.estimated, array.caveats = True, tuple(notes)
    return array


def _locate(samples: Floats, sample_rate: int, subject: str) -> _Layout:
    cells = cells_of(samples, sample_rate)
    tails = coherence_of(cells.spectra, cells.tail)
    rough, _ = diffuse_distances(tails, cells.frequencies)
    reach = (1.2 * rough + 0.6 * rough.max() + 0.02) * (rough > 0)
    sources = main_sources(find_waves(cells, reach, SEGMENTS), float(np.percentile(rough[rough > 0], 90)))
    distances, diffuse = diffuse_distances(tails, cells.frequencies, sources.leads)
    is_dry = diffuse < DRY and len(sources.leads) > 0
    shape = best_shape(dry_distances(sources) if is_dry else distances, sources, diffuse)

    width = pair_distances(shape.coordinates).max()
    if width < NARROWEST:
        raise InputError(
            f"{subject} shows no delay between its channels: they differ in level at most, as in a studio's mix. {CURE}"
        )
    doubts = {
        "it is too short": len(samples) < ENOUGH_S * sample_rate,
        "it has too little echo": is_dry,
        "nearly all of it comes from one direction": len(sources.leads) == 1,
        "no source stands out": len(sources.leads) == 0,
        "no compact array of bare microphones fits it well": shape.misfit > MISFIT or width > MAX_WIDTH,
    }
    positions = conventional(shape.coordinates * min(0.99 * MAX_WIDTH / width, 1), sources)
    return _Layout(positions, shape.misfit, [doubt for doubt, holds in doubts.items() if holds])
