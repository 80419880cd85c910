"""The renderer's compiled loops beside their plain NumPy twins."""

import numpy as np
from numpy.testing import assert_allclose

from audioloc.geometry.steering import SPEED_OF_SOUND
from audioloc.simulation import propagation
from audioloc.simulation.propagation import GATE_M, KNOT, PHASES, REFERENCE_S, TAPS


def drawn(*shape):
    return np.random.default_rng(shape).random(shape, np.float32)


def test_pulses_are_added_at_their_starts():
    pulses, starts, gains, early = drawn(5, 2, 8), np.array([0, 3, 3, 9, 12]), drawn(5, 3), drawn(5)
    responses, expected = np.zeros((2, 3, 3, 20), np.float32)
    propagation._add_pulses(responses, pulses, starts, gains, early)
    for pulse, start, gain, share in zip(pulses, starts, gains, early, strict=True):
        expected[..., start : start + 8] += np.vstack([pulse, share * pulse[0]])[:, None] * gain[:, None]
    assert_allclose(responses, expected, rtol=1e-5)


def test_the_delay_line_interpolates_delays_levels_and_phases():
    signal, sinc, samples = drawn(300), drawn(PHASES + 1, TAPS), np.arange(4 * KNOT)
    delays, levels, heard = np.array([[3.2, 5.9, 4.4, 9.1, 8.3]]), drawn(1, 5), np.zeros((1, len(samples)))
    propagation._delay_line(heard, signal, delays, levels, sinc)
    delay, level = (np.interp(samples, KNOT * np.arange(5), knots[0]) for knots in (delays, levels))
    whole, fraction = np.divmod(samples - delay + TAPS // 2 + 1, 1)
    filters = np.transpose([np.interp(fraction * PHASES, np.arange(PHASES + 1), tap) for tap in sinc.T])
    assert_allclose(heard[0], level * np.vecdot(filters, signal[whole.astype(int)[:, None] + np.arange(TAPS)]), 1e-4)


def test_each_image_gives_a_pulse_and_the_reference_keeps_the_early_ones():
    places, gains, mics, sinc = 20.0 * drawn(30, 3), drawn(30, 2), drawn(2, 3), drawn(PHASES + 1, TAPS)
    places, mics, source = places.astype(float), mics.astype(float), np.array([2.0, 1, 1])
    responses = propagation._responses(places, gains, source, mics, 16000, sinc)
    metres = np.linalg.norm(places - mics[[0, 1, 0], None], axis=2)
    horizon = np.linalg.norm(source - mics[0]) + REFERENCE_S * SPEED_OF_SOUND
    levels, expected = 1 / metres, np.zeros_like(responses)
    levels[2] *= np.clip(0.5 + (horizon - metres[2]) / GATE_M, 0, 1)
    for (row, image), delay in np.ndenumerate(metres * 16000 / SPEED_OF_SOUND):
        pulse = levels[row, image] * sinc[round(delay % 1 * PHASES)]
        expected[row, :, int(delay) : int(delay) + TAPS] += gains[image, :, None] * pulse
    assert 0 < np.count_nonzero(levels[2]) < len(places)
    assert_allclose(responses, expected, rtol=1e-4, atol=1e-7)
