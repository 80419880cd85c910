"""The array, estimated from its sound alone.

It listens to 30 s, chosen from the first minutes. Where the sound dies away it is diffuse, and fitting sin(kd)/kd to
each pair's coherence gives their distance to about a tenth. Where it swells it is direct, and GCC-PHAT gives each
source's delays to about a millimetre of path. A robust least-squares fit places the microphones by both, on a line,
in a plane and in space, and keeps the fewest dimensions that fit.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from audioloc.audio.sources import Audio, SoundSource, open_source
from audioloc.calibration.channels import CURE, Microphones, find_microphones
from audioloc.calibration.cues import Cells, cells_of, coherence_of, estimate_tdoas
from audioloc.calibration.excerpts import Excerpts
from audioloc.calibration.recognition import caveat, recognise
from audioloc.calibration.shape import (
    best_shape,
    conventional,
    diffuse_distances,
    dry_distances,
    main_sources,
    rough_positions,
)
from audioloc.calibration.timing import Timing
from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.fit import STRETCH, pair_distances
from audioloc.geometry.keys import MAX_MICROPHONES, MAX_WIDTH
from audioloc.geometry.steering import diffuse_coherence
from audioloc.support.aliases import Floats

SEGMENTS = 100  # in which a source is looked for
ENOUGH_S = 3.0
DRY = 0.3  # with a smaller share of diffuse sound in the tails, they tell no distances
MISFIT = 10.0  # per microphone; simulated rooms leave about 1, and real ones 2 to 8
ECHO_ERROR = 0.35  # with more, the echo is too one-sided to tell a delay
NARROWEST = 0.008  # metres
COINCIDENT = {
    2: "For crossed capsules add --array xy, and for a mid-side pair --array mid-side. ",
    4: "For the raw capsules of an Ambisonic microphone add --array a-format. ",
}


@dataclass(frozen=True)
class _Layout:
    positions: Floats
    echo_error: float
    """How far the tails' coherence is from that of a diffuse field at these positions, as a share of its energy."""
    doubts: list[str]
    """A clause for each."""


def calibrate(audio: Audio, *, sample_rate: int | None = None) -> Array:
    """Estimate the array from its sound. Its turn and mirror image are a convention, and any doubt is a UserWarning.

    audio: a file, a list with one file per channel, or (samples, channels) with their `sample_rate`.
    """
    array = estimate_array(open_source(audio, sample_rate))
    for doubt in array.caveats:
        warnings.warn(doubt, stacklevel=2)
    return array


def estimate_array(source: SoundSource) -> Array:
    """Return the array, `estimated` unless it is a preset, with its doubts in `caveats`."""
    subject = source.name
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
    if preset := recognise(samples, rate):
        array = Array.load(preset)
        array.caveats = (caveat(preset),)
        return array
    mics = find_microphones(samples, rate, subject)
    channels = None if len(mics.channels) == excerpts.channel_count else mics.channels

    cells = cells_of(samples[:, mics.channels] * np.array(mics.polarity, np.float32), rate)
    timing, layout = _in_step(excerpts, mics, cells, subject)
    notes = mics.notes + [f"Brought into step: {'; '.join(timing.clauses(mics.channels, rate))}."] * bool(timing)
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


def _in_step(excerpts: Excerpts, mics: Microphones, cells: Cells, subject: str) -> tuple[Timing, _Layout]:
    """A delay would pass for a distance. So look for one on positions that no delay changes, and see if it helps."""

    def wired(positions: Floats) -> Array:
        return Array(positions, channels=mics.channels, polarity=mics.polarity)

    def located(timing: Timing) -> _Layout:
        samples = excerpts.liveliest(timing, mics.channels) * np.array(mics.polarity, np.float32)
        return _locate(cells_of(samples, excerpts.sample_rate), subject)

    layout = _locate(cells, subject)
    rough = excerpts.timing(wired(rough_positions(cells)), confirm=False)
    if rough and (timing := excerpts.timing(wired(located(rough).positions))):
        better = located(timing)
        # A slow drift blurs the echo too little to show here, but nothing else mimics it.
        if better.echo_error < ECHO_ERROR and (better.echo_error < 0.8 * layout.echo_error or timing.drift_ppm.any()):
            return timing, better
    return Timing.none(len(mics.channels)), layout


def _locate(cells: Cells, subject: str) -> _Layout:
    tails = coherence_of(cells.spectra, cells.tail)
    rough, _ = diffuse_distances(tails, cells.frequencies)
    reach = (1.2 * rough + 0.6 * rough.max() + 0.02) * (rough > 0)
    sources = main_sources(estimate_tdoas(cells, reach, SEGMENTS), float(np.percentile(rough[rough > 0], 90)))
    distances, diffuse = diffuse_distances(tails, cells.frequencies, sources.leads)
    is_dry = diffuse < DRY and len(sources.leads) > 0
    shape = best_shape(dry_distances(sources) if is_dry else distances, sources, diffuse)

    width = pair_distances(shape.coordinates).max()
    low, *_, high = (band.real.mean(axis=0) for band in np.array_split(tails, 4))
    if width < NARROWEST or (abs(sources.leads).max(initial=0) < NARROWEST / 4 and (high > 0.7 * low).all()):
        raise InputError(
            f"{subject} shows no delay between its channels: they differ in level at most, as in a studio's mix. "
            f"{COINCIDENT.get(len(distances), '')}{CURE}"
        )
    doubts = {
        "it is too short": cells.time_s[-1] < ENOUGH_S,
        "it has too little echo": is_dry,
        "nearly all of it comes from one direction": len(sources.leads) == 1,
        "no source stands out": len(sources.leads) == 0,
        "no compact array of bare microphones fits it well": shape.misfit > MISFIT or width > MAX_WIDTH,
    }
    positions = conventional(shape.coordinates, sources)
    model = diffuse_coherence(STRETCH * pair_distances(positions), cells.frequencies)
    echo_error = float((abs(tails - model) ** 2).sum() / (abs(tails - np.eye(len(positions))) ** 2).sum())
    return _Layout(positions, echo_error, [doubt for doubt, holds in doubts.items() if holds])
