"""The simulator against closed forms."""

import numpy as np
import pyroomacoustics as pra
import pytest
import soundfile as sf
from pyroomacoustics.experimental import measure_rt60
from scenes import ARRAY, TALKER, room
from scipy.signal import butter, csd, hilbert, sosfilt, welch

from audioloc import Array, simulate
from audioloc.scoring.truth import read_truth
from audioloc.simulation.images import room_images
from audioloc.simulation.propagation import propagate
from audioloc.simulation.template import load_room

RATE, C = 16000, 343.0
PAIR = {"geometry": "line:2:10cm", "at": [1, 2, 1.5]}


def sound(folder, samples, rate=RATE):
    sf.write(folder / "sound.wav", samples, rate, "FLOAT")
    return str(folder / "sound.wav")


def tone(hertz, seconds, rate=RATE):
    return np.sin(2 * np.pi * hertz * np.arange(seconds * rate) / rate)


def clicks(*times_s, seconds):
    samples = np.zeros(round(seconds * RATE), np.float32)
    samples[np.round(np.array(times_s) * RATE).astype(int)] = 1
    return samples


def heard(keys, dry, orders=slice(0, None)):
    """Return each microphone and the reference, unscaled, from the images of some orders."""
    loaded = load_room(keys)
    images = room_images(loaded.walls, np.random.default_rng(0))
    images = images[(images.orders >= orders.start) & (images.orders < (orders.stop or np.inf))]
    return propagate(dry, RATE, loaded.talkers[0].route, loaded.mount, images)


def pitch(samples):
    """Return the frequency at every sample of the middle second, and the envelope there."""
    analytic = hilbert(samples * np.hanning(len(samples)))[RATE : 2 * RATE]
    envelope = np.abs(analytic) / np.hanning(len(samples))[RATE : 2 * RATE]
    return np.diff(np.unwrap(np.angle(analytic))) * RATE / (2 * np.pi), envelope


@pytest.mark.parametrize("speed", [1, -1, 10])
def test_a_moving_tone_is_shifted_as_doppler_says(tmp_path, speed):
    path = [[0, 40, 2, 1.5], [3, 40 - 3 * speed, 2, 1.5]]
    source = {"audio": sound(tmp_path, tone(2000, 3)), "path": path}
    frequency, envelope = pitch(simulate(room(size=[50, 5, 3], seconds=3, array=PAIR, source=[source])).mix[:, 0])
    assert frequency.mean() == pytest.approx(2000 * C / (C - speed), abs=0.01)
    assert np.ptp(frequency) < 0.5  # from sample to sample, so a click would show
    distance = 40 - 0.95 - speed * np.arange(RATE, 2 * RATE) / RATE
    assert np.ptp(envelope * distance) < 1e-3 * np.mean(envelope * distance)


def test_a_moving_array_hears_the_other_doppler_formula(tmp_path):
    array = {"geometry": "line:2:10cm", "path": [[0, 1, 2, 1.5], [3, 31, 2, 1.5]]}
    source = {"audio": sound(tmp_path, tone(2000, 3)), "at": [45, 2, 1.5]}
    frequency, _ = pitch(simulate(room(size=[50, 5, 3], seconds=3, array=array, source=[source])).mix[:, 0])
    assert frequency.mean() == pytest.approx(2000 * (C + 10) / C, abs=0.01)


def test_free_field_delays_and_weakens_by_the_distance():
    microphones = heard(room(seconds=0.5), clicks(0.1, seconds=0.5))[:-1]
    metres = np.linalg.norm(Array.load(ARRAY["geometry"]).centred + ARRAY["at"] - TALKER["at"], axis=1)[:, None]
    frequencies = np.fft.rfftfreq(RATE // 2, 1 / RATE)[:3500]
    expected = np.exp(-2j * np.pi * frequencies * (0.1 + metres / C)) / metres
    np.testing.assert_allclose(np.fft.rfft(microphones)[:, :3500], expected, rtol=0.005)


def test_early_reflections_are_those_of_pyroomacoustics():
    shares = {"west": 0.1, "east": 0.2, "south": 0.3, "north": 0.4, "floor": 0.5, "ceiling": 0.6}
    keys = room(rt60=None, materials=shares | {"walls": 0.5}, seconds=0.3)
    ours = heard(keys, clicks(0.1, seconds=0.3), slice(0, 3))[0, 1600:2600]
    peer = pra.ShoeBox([6, 5, 3], RATE, materials={name: pra.Material(x) for name, x in shares.items()}, max_order=2)
    peer.add_source(TALKER["at"]).add_microphone([3.032, 2.4, 1]).compute_rir()
    theirs = np.pad(peer.rir[0][0], (0, 1000))[40:1040]  # its responses start 40 samples late
    band = slice(20, 300)
    ours, theirs = np.fft.rfft(ours)[band], np.fft.rfft(theirs)[band]
    assert np.linalg.norm(ours - theirs) < 0.03 * np.linalg.norm(theirs)


@pytest.mark.parametrize("orders", [slice(1, 2), slice(2, None)], ids=["delay lines", "faded responses"])
def test_reflections_follow_the_talker(orders):
    """A walker's click rings like that of someone who stands where the walker just was, and not like the others."""
    places = {0.5: [0.7, 1, 1.6], 1.5: [1.7, 1, 1.6], 2.5: [2.7, 1, 1.6]}
    walker = {"audio": "john", "path": [[0, 0.2, 1, 1.6], [3, 3.2, 1, 1.6]]}
    walked = heard(room(rt60=0.3, seconds=3, source=[walker]), clicks(*places, seconds=3), orders)[0]
    rings = [walked[round(time_s * RATE) :][:4000] for time_s in places]
    for own, place in enumerate(places.values()):
        still = heard(room(rt60=0.3, source=[TALKER | {"at": place}]), clicks(0, seconds=0.25), orders)[0]
        likeness = [np.corrcoef(still, ring)[0, 1] for ring in rings]
        assert likeness.pop(own) > 0.99
        assert max(likeness) < 0.3


def test_fading_between_responses_makes_no_clicks(tmp_path):
    walker = {"audio": sound(tmp_path, tone(1000, 3)), "path": [[0, 1, 1, 1.6], [3, 4, 1, 1.6]]}
    mix = simulate(room(rt60=0.3, seconds=3, source=[walker])).mix[RATE : 2 * RATE, 0]
    power = np.abs(np.fft.rfft(mix * np.hanning(RATE))) ** 2
    assert power[:700].sum() + power[1300:].sum() < 1e-5 * power.sum()


@pytest.mark.parametrize("size", [[3, 3, 2.4], [6, 5, 3], [12, 8, 4.5]])
@pytest.mark.parametrize("rt60", [0.2, 0.5, 0.9])
def test_the_output_decays_at_the_rt60_that_was_asked_for(tmp_path, size, rt60):
    array = ARRAY | {"at": np.multiply(size, [0.45, 0.4, 0.35])}
    source = {"audio": sound(tmp_path, clicks(0.05, seconds=0.1)), "at": np.multiply(size, [0.65, 0.7, 0.5])}
    mix = simulate(room(size=size, rt60=rt60, array=array, source=[source])).mix[:, 0]
    for decay_db in 20, 30:
        assert measure_rt60(mix.astype(float), RATE, decay_db=decay_db) == pytest.approx(rt60, rel=0.15)


@pytest.mark.parametrize(("hertz", "absorption"), [(250, 0.14), (1000, 0.43), (4000, 0.25)])
def test_materials_give_each_octave_the_rt60_of_eyring(hertz, absorption):
    ring = heard(room(rt60=None, materials={"walls": "carpet_hairy"}), clicks(0.05, seconds=1.2))[0]
    band = sosfilt(butter(4, [0.85 * hertz, hertz / 0.85], "bandpass", fs=RATE, output="sos"), ring)
    eyring = 0.161 * 90 / (-126 * np.log(1 - absorption))
    assert measure_rt60(band, RATE, decay_db=30) == pytest.approx(eyring, rel=0.25)


def test_the_reference_is_the_first_50_ms_at_the_first_microphone():
    signals = heard(room(rt60=0.6), clicks(0, seconds=0.5))
    end = round((np.linalg.norm(np.subtract(TALKER["at"], [3.032, 2.4, 1])) / C + 0.05) * RATE)
    np.testing.assert_allclose(signals[-1, : end - 50], signals[0, : end - 50], atol=1e-5)
    assert np.abs(signals[-1, end + 50 :]).max() < 1e-5 < 0.01 < np.abs(signals[0, end + 50 :]).max()


def test_truth_and_sound_are_in_the_frame_of_a_moving_turning_array(tmp_path):
    array = {"geometry": "circle:4:10cm", "path": [[0, 1, 1, 1], [2, 3, 1, 1]], "turn": [[0, 0], [2, 180]]}
    case = simulate(room(array=array, source=[{"audio": sound(tmp_path, tone(500, 2)), "at": [3, 4, 2]}]))
    time_s = case.truth.time_s
    azimuth = np.degrees(np.arctan2(3, 2 - time_s)) - 90 * time_s
    elevation = np.degrees(np.arctan2(1, np.hypot(3, 2 - time_s)))
    np.testing.assert_allclose((case.truth.azimuth_deg - azimuth + 180) % 360, 180, atol=0.01)
    np.testing.assert_allclose(case.truth.elevation_deg, elevation, atol=0.01)
    phases = hilbert(case.mix, axis=0)[np.round(time_s * RATE).astype(int)]
    along_x, along_y = np.angle(phases[:, :2] / phases[:, 2:]).T
    np.testing.assert_allclose((np.degrees(np.arctan2(along_y, along_x)) - azimuth + 180)[2:-2] % 360, 180, atol=0.3)


def test_an_orbit_turns_at_speed_over_distance():
    truth = simulate(room(source=[{"audio": "john", "azimuth": 30, "distance": 2, "height": 1, "speed": 1}])).truth
    np.testing.assert_allclose(truth.azimuth_deg, 30 + np.degrees(truth.time_s - 2 / C) / 2, atol=0.02)


def test_each_turn_takes_the_audio_up_where_the_last_one_stopped(tmp_path):
    audio = sound(tmp_path, np.concatenate([tone(300, 1), tone(700, 1), tone(1100, 1)]))
    source = TALKER | {"audio": audio, "offset": 1, "loop": True, "turns": [[0.5, 1.5], [2, 3], [4, 5]]}
    case = simulate(room(seconds=5, source=[source]))
    peaks = [np.abs(np.fft.rfft(case.mix[round(start * RATE) :][:RATE, 0])).argmax() for start in (0.5, 2, 4)]
    assert peaks == [700, 1100, 300]
    assert np.abs(case.mix[round(3.1 * RATE) : round(3.9 * RATE)]).max() < 1e-5
    times = case.truth.time_s
    assert times[np.diff(times, prepend=0) > 0.06].tolist() == [0.55, 2.05, 4.05]  # the sound is 5 ms on its way


def test_audio_may_have_any_rate_and_sets_the_length(tmp_path):
    stereo = np.column_stack([tone(440, 1, 44100)] * 2)
    case = simulate(room(seconds=None, source=[TALKER | {"audio": sound(tmp_path, stereo, 44100)}]))
    assert len(case.mix) == 1.1 * RATE
    assert np.abs(np.fft.rfft(case.mix[:RATE, 0])).argmax() == 440


@pytest.mark.parametrize(
    ("keys", "coherence"),
    [
        ({"snr_db": 10}, lambda hertz: np.sinc(2 * hertz * 0.1 / C)),
        ({"sensor_snr_db": 10}, lambda hertz: 0 * hertz),
        ({"noise": [{"at": [5, 2, 1.5], "snr_db": 10}]}, lambda hertz: np.exp(2j * np.pi * hertz * 0.1 / C)),
    ],
    ids=["diffuse", "sensor", "point"],
)
def test_noise_has_its_level_and_its_coherence(tmp_path, keys, coherence):
    quiet = room(seconds=8, array=PAIR, source=[TALKER | {"audio": sound(tmp_path, tone(300, 8))}])
    clean, noisy = simulate(quiet), simulate(quiet | keys)
    speech = clean.mix * noisy.references[0].std() / clean.references[0].std()
    first, second = (noisy.mix - speech).T
    assert 20 * np.log10(speech[:, 0].std() / first.std()) == pytest.approx(10, abs=0.1)
    hertz, cross = csd(first, second, RATE, nperseg=128)
    measured = cross / np.sqrt(welch(first, nperseg=128)[1] * welch(second, nperseg=128)[1]) * RATE
    np.testing.assert_allclose(measured[2:55], coherence(hertz[2:55]), atol=0.08)


def test_levels_and_gain_errors():
    sources = [TALKER, TALKER | {"level_db": -6}]
    even = simulate(room(source=sources))
    assert 20 * np.log10(even.references[1].std() / even.references[0].std()) == pytest.approx(-6, abs=0.01)
    uneven = simulate(room(source=sources, array=ARRAY | {"gain_error_db": 2}))
    assert 0.1 < np.ptp(20 * np.log10(uneven.mix.std(axis=0) / even.mix.std(axis=0))) <= 4
    np.testing.assert_allclose(sum(uneven.references), uneven.mix[:, 0], atol=1e-6)


def test_the_seed_fixes_the_saved_case(tmp_path):
    keys = room(rt60=0.3, snr_db=20, seconds=1, array=ARRAY | {"geometry": "respeaker-usb-4mic"})
    case = simulate(keys, seed=5)
    first, again = case.save(tmp_path / "first"), simulate(keys | {"seed": 5}).save(tmp_path / "again")
    names = sorted(path.name for path in first.iterdir())
    assert names == ["array.toml", "mix.wav", "reference-1.wav", "room.png", "truth.csv"]
    assert all((first / name).read_bytes() == (again / name).read_bytes() for name in names)
    assert np.abs(case.mix - simulate(keys, seed=6).mix).max() > 0.01
    np.testing.assert_allclose(sf.read(first / "mix.wav")[0], case.mix, atol=1e-6)
    np.testing.assert_allclose(read_truth(first / "truth.csv").azimuth_deg, case.truth.azimuth_deg)
    assert Array.load(first / "array.toml").channels is None
