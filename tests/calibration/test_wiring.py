from functools import cache

import numpy as np
import pytest
from fields import RATE, field

from audioloc import Array
from audioloc.audio.coherence import Coherence
from audioloc.calibration import Monitor
from audioloc.calibration.order import symmetries
from audioloc.frontend.inspection import inspect
from audioloc.frontend.recording import open_recording
from audioloc.geometry.array import channels_of
from audioloc.geometry.fit import field_residual
from audioloc.geometry.steering import diffuse_coherence, steering_vectors

NAMES = ["circle:4:3.2cm", "libricss", "line:6:4cm", "2l:3:4cm", "minidsp-uma-16"]


@cache
def scene(name):
    return field(Array.load(name).positions, (40, 160), echo=1)


def warnings(sound, array, rate=RATE):
    monitor = Monitor(Array.load(array), rate)
    for start in range(0, len(sound), rate // 10):
        monitor.push(sound[start : start + rate // 10])
        monitor.warnings()
    return monitor.warnings()


def inspected(sound, array):
    return inspect(open_recording(sound, array, sample_rate=RATE, mend=False))


def test_coherence_of_a_plane_wave_is_its_steering_phase():
    array, coherence = Array.load("line:2:5cm"), Coherence(2, RATE)
    coherence.push(field(array.positions, (0,), echo=0) * np.float32([1, 0.1]))
    lag = np.exp(-2j * np.pi * coherence.frequencies * 0.05 / 343)
    np.testing.assert_allclose(coherence.matrix[:, 0, 1], lag, atol=0.08)


def test_a_field_of_the_model_leaves_no_residual():
    array, hertz = Array.load("line:5:4cm"), np.linspace(200, 3000, 12)
    wave = steering_vectors(array.positions, np.array([[0.5, 0.75**0.5, 0]]), hertz)[:, 0]
    coherence = 0.6 * wave[:, :, None] * wave[:, None].conj() + 0.4 * diffuse_coherence(array.distances, hertz)
    assert field_residual(array.positions[:, :1], coherence, hertz) < 1e-6
    assert field_residual(array.positions[[1, 0, 2, 3, 4], :1], coherence, hertz) > 0.02


@pytest.mark.parametrize(
    ("name", "count"),
    [("line:5:4cm", 2), ("kinect-v1", 1), ("circle:6:4cm", 12), ("2l:3:4cm", 6), ("minidsp-uma-16", 8)],
)
def test_the_size_of_each_symmetry_group(name, count):
    assert len(symmetries(Array.load(name))) == count


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("echo", [0, 1])
def test_sound_wiring_gets_no_warning(name, echo):
    sound = scene(name) if echo else field(Array.load(name).positions, (85,), echo=0)
    sound = sound * np.random.default_rng(0).uniform(0.6, 1.4, sound.shape[1]).astype(np.float32)
    assert warnings(sound, name) == []
    inspection = inspected(sound, name)
    assert inspection.faults == []
    assert inspection.fit[0] > 0.9


@pytest.mark.parametrize("name", NAMES[:4])
@pytest.mark.parametrize("kind", ["silence", "hiss", "bursts", "common hiss", "hum"])
def test_noise_gets_no_warning(name, kind):
    rng, time_s = np.random.default_rng(2), np.arange(3 * RATE)[:, None] / RATE
    hiss = rng.normal(size=(len(time_s), len(Array.load(name))))
    sound = {
        "silence": 0 * hiss,
        "hiss": hiss,
        "bursts": hiss * (0.01 + (time_s % 1 > 0.5)),
        "common hiss": 0.1 * hiss + rng.normal(size=time_s.shape),
        "hum": 0.02 * hiss
        + sum(np.sin(2 * np.pi * 50 * n * time_s + 6 * rng.random(hiss.shape[1])) for n in (1, 3, 5)),
    }[kind]
    assert warnings(sound, name) == []


def miswired(mics, fault):
    order = np.arange(mics)
    if fault == "swapped":
        order[[1, 2]] = 2, 1
    return {"rotated": np.roll(order, 1), "shuffled": np.random.default_rng(mics).permutation(mics)}.get(fault, order)


@pytest.mark.parametrize(
    ("name", "fault"), [(NAMES[0], "swapped"), *((n, f) for n in NAMES[1:] for f in ("swapped", "rotated", "shuffled"))]
)
def test_a_wrong_order_is_noticed_and_repaired(name, fault):
    array = Array.load(name)
    order = miswired(len(array), fault)
    (warning,) = warnings(scene(name)[:, order], array)
    assert "wrong order" in warning
    assert "audioloc check" in warning
    heard = order[channels_of(inspected(scene(name)[:, order], array).array)]
    np.testing.assert_allclose(array.distances[heard][:, heard], array.distances, atol=1e-9)
    if (name, fault) != ("circle:4:3.2cm", "swapped") and fault != "shuffled":  # else its mirror image is as likely
        assert heard.tolist() == list(range(len(array)))


@pytest.mark.parametrize("name", [*NAMES, "line:2:6cm"])
def test_inverted_polarity_is_noticed_and_repaired(name):
    signs = np.ones(len(Array.load(name)), int)
    signs[1] = -1
    assert "channel 1 seems to have inverted polarity" in warnings(scene(name) * signs, name)[0]
    mended = inspected(scene(name) * signs, name).array
    assert mended.polarity == tuple(signs)
    assert inspected(scene(name) * signs, mended).faults == []


@pytest.mark.parametrize("name", NAMES[:4])
@pytest.mark.parametrize("factor", [0.1, 0.5, 2, 5])
def test_a_wrong_scale_is_noticed_and_repaired(name, factor):
    true = Array.load(name)
    stated = Array(true.positions * factor)
    assert "scale" in warnings(scene(name), stated)[0]
    np.testing.assert_allclose(inspected(scene(name), stated).array.distances, true.distances, rtol=0.2)


@pytest.mark.parametrize("delay", [6, 160])
def test_a_processed_channel_gives_way_to_the_spare_microphone(delay):
    raw = scene("circle:4:3.2cm")
    device = np.c_[np.tanh(4 * np.roll(raw.mean(axis=1), delay)), raw, 0 * raw[:, 0]]
    stated = Array(Array.load("circle:4:3.2cm").positions, channels=[0, 1, 2, 3])
    assert "channel 0 seems to be processed" in warnings(device[:, :4], stated)[0]
    assert inspected(device, stated).array.channels == (1, 2, 3, 4)
    assert inspected(device[:, :4], stated).array.channels is not None
    assert 0 not in inspected(device[:, :4], stated).array.channels


def test_three_faults_at_once():
    true, order = Array.load("libricss"), miswired(7, "swapped")
    signs = (1, 1, -1, 1, 1, 1, 1)
    mended = inspected(scene("libricss")[:, order] * signs, Array(2 * true.positions)).array
    assert (mended.channels, mended.polarity) == (tuple(order), (1, -1, 1, 1, 1, 1, 1))
    np.testing.assert_allclose(mended.positions, true.positions)


@pytest.mark.parametrize("rate", [8000, 44100])
def test_other_rates(rate):
    sound = field(Array.load("line:4:4cm").positions, (60,), rate=rate)
    assert warnings(sound, "line:4:4cm", rate) == []
    assert "wrong order" in warnings(sound[:, [0, 2, 1, 3]], "line:4:4cm", rate)[0]


def test_levels_are_in_decibels_of_full_scale():
    noise = 1e-3 * np.random.default_rng(0).normal(size=(2 * RATE, 2))
    tone = 0.5 * np.sin(np.arange(2 * RATE) / 3) * (np.arange(2 * RATE) >= RATE)
    level = inspected(noise + tone[:, None], "line:2:5cm").levels[0]
    assert (level.level_db, level.noise_db, level.peak_db) == pytest.approx((-12, -60, -6), abs=0.3)
