"""What `keep` adds, close microphones, and the pose of an array that moves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import ARRAY, TALKER, room
from scipy.signal import fftconvolve

from audioloc import InputError, simulate
from audioloc.frontend.pose import read_pose
from audioloc.scoring.pose import along
from audioloc.scoring.voices import sdr_db
from audioloc.simulation.responses import LEAD

OTHER = {"audio": "cori", "at": [2, 1, 1.4], "level_db": -4}
ERRORS = ARRAY | {"gain_error_db": 3, "phase_error_deg": 5}


def level_db(sound, axis=None):
    return 10 * np.log10(np.mean(np.square(sound, dtype=float), axis=axis) + 1e-30)


def test_the_images_are_all_of_a_mixture_but_its_noise():
    keys = {"rt60": 0.2, "array": ERRORS, "source": [TALKER, OTHER]}
    clean, noisy = (simulate(room(**keys, snr_db=snr_db), keep="images") for snr_db in (None, 10))
    assert_allclose(sum(clean.images), clean.mix, atol=1e-6)
    assert level_db(sum(noisy.images)[:, 0]) - level_db(noisy.noise[:, 0]) == pytest.approx(10, abs=1)
    assert np.array_equal(noisy.mix, simulate(room(**keys, snr_db=10)).mix)


def test_the_dry_sound_through_the_response_is_the_image():
    case = simulate(room(rt60=0.2, array=ERRORS, source=[TALKER, OTHER]), keep="images,dry,responses")
    for image, dry, (response,) in zip(case.images, case.dry, case.responses, strict=True):
        heard = fftconvolve(dry[:, None], response, axes=0)[LEAD : LEAD + len(image)]
        assert level_db(heard - image) - level_db(image) < -40


def test_a_walker_has_a_response_for_each_second():
    walker = {"audio": "john", "path": [[0, 3, 3.4, 1], [2, 3, 4.4, 1]]}
    (responses,) = simulate(room(source=[walker]), keep=["responses"]).responses
    metres = (np.abs(responses[..., 0]).argmax(axis=1) - LEAD) * 343 / 16000
    assert_allclose(metres, [1, 1.5, 2], atol=0.02)


@pytest.mark.parametrize("pattern", [{}, {"pattern": "cardioid"}])
def test_each_talker_is_loudest_on_their_own_microphone(tmp_path, pattern):
    guest = {"audio": "ljspeech", "at": [1.5, 1.8, 1.4], "microphone": 0}
    talkers = [TALKER | {"microphone": 0.1}, guest, OTHER]
    case = simulate(room(array={"geometry": "close"} | pattern, source=talkers), keep="images")
    assert [level_db(image, axis=0).argmax() for image in case.images] == [0, 1, 1]
    if not pattern:  # the inverse square law
        first, second = level_db(case.images[0], axis=0)
        far_m = np.linalg.norm(case.array.positions[1] - TALKER["at"])
        assert first - second == pytest.approx(20 * np.log10(far_m / 0.1), abs=0.3)
    assert_allclose(case.references[2], case.images[2][:, 1], atol=1e-5)
    assert sdr_db(case.references[0], case.mix[:, 0]) > 20
    assert not (case.save(tmp_path) / "array.toml").exists()
    assert (tmp_path / "truth.csv").read_text().endswith(",,\n")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"array": {"geometry": "close"}}, "needs two talkers"),
        ({"array": ARRAY | {"geometry": "close"}}, "array.at does not go with"),
        ({"array": {"geometry": "close"}, "source": [TALKER, {"audio": "cori", "azimuth": 0}]}, "source.2 needs `at`"),
        ({"source": [TALKER | {"microphone": 0.2}]}, "source.1.microphone goes with"),
    ],
)
def test_close_microphones_that_cannot_be(keys, message):
    with pytest.raises(InputError, match=message):
        simulate(room(**keys))


def test_the_pose_turns_the_truth_onto_the_rooms_axes(tmp_path):
    case = simulate(room(array=ARRAY | {"turn": [[0, 100], [2, 500]]}))
    pose = read_pose(case.save(tmp_path / "turning") / "pose.csv")
    assert_allclose(along(case.truth, pose, "array", "world").azimuth_deg, np.degrees(np.arctan2(0.9, 1.2)), atol=0.02)
    assert_allclose(pose.position_m[-1], ARRAY["at"])
    assert not (simulate(room()).save(tmp_path / "still") / "pose.csv").exists()
