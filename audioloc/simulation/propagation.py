"""From a source to the microphones, while both may move.

The direct sound and the first reflection from each surface pass through true time-varying delays. The other images
make an impulse response for every STEP_M of the way, and the signal fades from one response to the next.
For microphones that are not bare all images go the second way, each through the response to its direction.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from audioloc.geometry.array import subarray
from audioloc.geometry.models import SPEED_OF_SOUND, Capsules, phasors
from audioloc.geometry.sofa import KEPT_S
from audioloc.simulation.images import Images
from audioloc.simulation.motion import Mount, Route, flight_time, turned, way_gone
from audioloc.simulation.people import mouth_gains
from audioloc.simulation.walls import OCTAVES_HZ
from audioloc.support.aliases import Floats, Ints
from audioloc.support.kernels import compiled

STEP_M = 0.025
EXACT_ORDER = 1
REFERENCE_S = 0.05  # a reference keeps this much after the direct sound
GATE_M = 0.5  # and fades an image out over this much path, so that none leaves with a click

TAPS = 64
TAPER = 0.1  # the top share of the band over which a shaped pulse fades out, so that it is short
PHASES = 512
KNOT = 32  # samples between exact delays; the delay is linear in between
BLOCK = 1 << 17


def _sinc_table() -> Floats:
    """Return (PHASES + 1, TAPS). Row p holds a pulse at TAPS / 2 - 1 + p / PHASES: a Kaiser-windowed sinc."""
    lag = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(PHASES + 1)[:, None] / PHASES
    return (np.sinc(lag) * np.i0(9 * np.sqrt(1 - (2 * lag / TAPS) ** 2)) / np.i0(9)).astype(np.float32)


SINC = _sinc_table()


def propagate(
    dry: Floats,
    sample_rate: int,
    route: Route,
    mount: Mount,
    images: Images,
    gaze: Route | None = None,
    reference_mic: int = 0,
) -> Floats:
    """Return (mics + 1, samples): each microphone, and last the reference, the early sound at `reference_mic`.

    dry: (samples,), the pressure at 1 m. gaze: the azimuth that a mouth faces; None radiates equally all round.
    """
    if reference_mic:  # the kernels take the reference from the first microphone, so the two change places
        order = list(range(len(mount.array)))
        order[0], order[reference_mic] = reference_mic, 0
        misplacement = (mount.misplacement + np.zeros((len(order), 3)))[order]
        swapped = replace(mount, array=subarray(mount.array, order), misplacement=misplacement)
        return propagate(dry, sample_rate, route, swapped, images, gaze)[[*order, -1]]
    bands = _split(dry, sample_rate) if images.gains.shape[1] > 1 or gaze else dry[None]
    heard = np.zeros((len(mount.array) + 1, len(dry)), np.float32)
    time_s = np.arange(len(dry)) / sample_rate
    way = way_gone(route, gaze, mount, time_s)
    exact = (images.orders <= EXACT_ORDER) & (way[-1] > way[0]) & (not mount.array.hearing)
    if exact.any():
        _add_delayed(heard, bands, sample_rate, route, mount, images[exact], gaze)
    if not exact.all():
        _add_convolved(heard, bands, sample_rate, route, mount, images[~exact], gaze, way - way[0])
    return heard


def _split(dry: Floats, sample_rate: int) -> Floats:
    """Return (octaves, samples), which add up to the signal."""
    size = fft.next_fast_len(len(dry) + sample_rate // 4, real=True)
    spectrum, pitch = fft.rfft(dry, size), np.log2(np.maximum(fft.rfftfreq(size, 1 / sample_rate), 1))
    shares = (np.interp(pitch, np.log2(OCTAVES_HZ), peak).astype(np.float32) for peak in np.eye(len(OCTAVES_HZ)))
    return np.array([fft.irfft(spectrum * share, size)[: len(dry)] for share in shares])


def _add_delayed(
    heard: Floats, bands: Floats, sample_rate: int, route: Route, mount: Mount, images: Images, gaze: Route | None
) -> None:
    knots_s = np.arange(0, heard.shape[1] + KNOT, KNOT) / sample_rate
    mics = mount.microphones(knots_s).swapaxes(0, 1)
    direct_m = flight_time(route, mics[0], knots_s) * SPEED_OF_SOUND
    for origin, sign, gains in zip(images.origins, images.signs, images.gains, strict=True):
        image = Route(np.column_stack([route.times, origin + sign * route.places]))
        if gaze:  # a ray leaves the mouth in the mirror image of the direction in which it leaves the image
            aimed = gains * mouth_gains(gaze.at(knots_s)[:, 0], sign * (mount.route.at(knots_s) - image.at(knots_s)))
            parts = (band * np.repeat(gain, KNOT)[: len(band)] for band, gain in zip(bands, aimed.T, strict=True))
            signal = np.pad(sum(parts), TAPS).astype(np.float32)
        else:
            signal = np.pad(gains.astype(np.float32) @ bands, TAPS)
        metres = flight_time(image, mics, knots_s) * SPEED_OF_SOUND
        metres = np.vstack([metres, metres[0]])
        levels = 1 / metres
        levels[-1] *= np.clip(0.5 + (direct_m + REFERENCE_S * SPEED_OF_SOUND - metres[0]) / GATE_M, 0, 1)
        _delay_line(heard, signal, metres * (sample_rate / SPEED_OF_SOUND), levels, SINC)


def _add_convolved(
    heard: Floats,
    bands: Floats,
    sample_rate: int,
    route: Route,
    mount: Mount,
    images: Images,
    gaze: Route | None,
    way: Floats,
) -> None:
    steps = int(np.ceil(way[-1] / STEP_M))
    progress = way * (steps / way[-1]) if steps else way  # response k is the true one where this equals k
    gains: Floats = images.gains.astype(np.float32)
    for step in range(steps + 1):
        first, last = np.searchsorted(progress, step - 1, "right"), np.searchsorted(progress, step + 1)
        if not bands[:, first:last].any():
            continue
        moment_s = np.array([np.searchsorted(progress, step) / sample_rate])
        source, mics = route.at(moment_s)[0], mount.microphones(moment_s)[0]
        places, aimed = images.origins + images.signs * source, gains
        if gaze:
            aimed = gains * mouth_gains(gaze.at(moment_s)[0, 0], images.signs * (mics.mean(axis=0) - places))
        if mount.array.hearing:
            responses, late = _shaped_responses(places, aimed, source, mount, moment_s, sample_rate)
        else:
            responses, late = _responses(places, aimed, source, mics, sample_rate, SINC), TAPS // 2 - 1
        for start in range(first, last, BLOCK):
            span = slice(start, min(start + BLOCK, last))
            piece = bands[:, span] * (1 - np.abs(progress[span] - step)).astype(np.float32)
            length = piece.shape[1] + responses.shape[2] - 1
            size = fft.next_fast_len(length, real=True)
            wet = fft.irfft((fft.rfft(responses, size) * fft.rfft(piece, size)).sum(axis=1), size)
            begin = start - late
            target = heard[:, max(begin, 0) : begin + length]
            target += wet[:, max(-begin, 0) :][:, : target.shape[1]]


def _shaped_responses(
    places: Floats, gains: Floats, source: Floats, mount: Mount, moment_s: Floats, sample_rate: int
) -> tuple[Floats, int]:
    """As `_responses`, through the array's model. Also return by how many samples they are late."""
    array, centre = mount.array, mount.route.at(moment_s)[0]
    offsets = turned(places - centre, -mount.turn.at(moment_s)[0, 0])
    metres = np.linalg.norm(offsets, axis=1)
    # Room for the wave to cross the array and to creep round a body, and for what was measured.
    late = TAPS // 2 + int(array.distances.max() * sample_rate / SPEED_OF_SOUND)
    size = 2 * fft.next_fast_len(late + int(("responses" in array.hearing) * KEPT_S * sample_rate / 2), real=True)
    frequencies = fft.rfftfreq(size, 1 / sample_rate)
    taper = np.sin(np.pi / 2 * np.minimum((1 - 2 * frequencies / sample_rate) / TAPER, 1), dtype=np.float32) ** 2
    starts = (metres * sample_rate / SPEED_OF_SOUND).astype(int)
    leads = (starts - late) * SPEED_OF_SOUND / sample_rate - metres
    early = np.clip(0.5 + (np.linalg.norm(source - centre) + REFERENCE_S * SPEED_OF_SOUND - metres) / GATE_M, 0, 1)
    responses = np.zeros((len(array) + 1, gains.shape[1], starts.max() + size), np.float32)
    for some in np.array_split(np.arange(len(places)), 1 + len(places) * size * len(array) // BLOCK):
        directions = offsets[some] / metres[some, None]
        if isinstance(array.model, Capsules):
            heard = array.model.from_points(offsets[some], frequencies)
        else:
            heard = array.model.response(directions, frequencies).astype(np.complex64)
        misplaced = directions @ (mount.misplacement + np.zeros((len(array), 3))).T
        heard *= phasors(leads[some, None] + misplaced, frequencies) * taper[:, None, None]
        pulses = np.ascontiguousarray(fft.irfft(heard.transpose(1, 2, 0), size))
        _add_pulses(responses, pulses, starts[some], (gains[some] / metres[some, None]).astype(np.float32), early[some])
    return responses, late


@compiled(fastmath=True)
def _add_pulses(responses: Floats, pulses: Floats, starts: Ints, gains: Floats, early: Floats) -> None:
    """Add pulses (images, mics, taps), with gains (images, bands). early: each image's share in the reference."""
    count, mics, taps = pulses.shape
    for image in range(count):
        for row in range(mics + 1):
            for band in range(gains.shape[1]):
                target, pulse = responses[row, band, starts[image] :], pulses[image, row % mics]
                gain = np.float32(gains[image, band] * (1.0 if row < mics else early[image]))
                for tap in range(taps):
                    target[tap] += gain * pulse[tap]


@compiled(fastmath=True)
def _delay_line(heard: Floats, signal: Floats, delays: Floats, levels: Floats, sinc: Floats) -> None:
    """Add `signal`, padded by TAPS, to each row of `heard`. delays (in samples) and levels: (rows, knots)."""
    for row in range(heard.shape[0]):
        for n in range(heard.shape[1]):
            knot, share = n // KNOT, n % KNOT / KNOT
            sent = n - delays[row, knot] - share * (delays[row, knot + 1] - delays[row, knot]) + (TAPS // 2 + 1)
            if sent < 0:
                continue
            whole = int(sent)
            fine = (sent - whole) * PHASES
            phase = int(fine)
            nearby, below, above = signal[whole : whole + TAPS], sinc[phase], sinc[phase + 1]
            low, high = np.float32(0), np.float32(0)
            for tap in range(TAPS):
                low += below[tap] * nearby[tap]
                high += above[tap] * nearby[tap]
            level = levels[row, knot] + share * (levels[row, knot + 1] - levels[row, knot])
            heard[row, n] += level * (low + (fine - phase) * (high - low))


@compiled(fastmath=True)
def _responses(places: Floats, gains: Floats, source: Floats, mics: Floats, sample_rate: int, sinc: Floats) -> Floats:
    """Return (mics + 1, bands, taps) for images at `places`, TAPS / 2 - 1 samples late. The last is the reference."""
    count, per_metre = len(mics), sample_rate / SPEED_OF_SOUND
    metres, furthest = np.empty((count, len(places))), 0.0
    for mic in range(count):
        for image in range(len(places)):
            metres[mic, image] = _distance(places[image], mics[mic])
            furthest = max(furthest, metres[mic, image])
    horizon = _distance(source, mics[0]) + REFERENCE_S * SPEED_OF_SOUND
    responses = np.zeros((count + 1, gains.shape[1], int(furthest * per_metre) + TAPS + 1), np.float32)
    for row in range(count + 1):
        for image in range(len(places)):
            path = metres[row % count, image]
            level = (1.0 if row < count else min(0.5 + (horizon - path) / GATE_M, 1.0)) / path
            if level <= 0:
                continue
            whole = int(path * per_metre)
            pulse = sinc[int((path * per_metre - whole) * PHASES + 0.5)]
            for band in range(gains.shape[1]):
                target, gain = responses[row, band, whole : whole + TAPS], np.float32(level * gains[image, band])
                for tap in range(TAPS):
                    target[tap] += gain * pulse[tap]
    return responses


@compiled(inline="always")
def _distance(a: Floats, b: Floats) -> float:
    return np.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)
