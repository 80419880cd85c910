"""Each model of an array's response against its closed form, and the keys and files that choose one."""

import tomllib

import numpy as np
import pytest
from fields import damaged
from scipy.special import eval_legendre, spherical_jn, spherical_yn
from sofa_files import HEAD, write_sofa

from audioloc import Array, InputError
from audioloc.detection.grid import search_grid
from audioloc.geometry.array import keys_of, subarray
from audioloc.geometry.directions import angles, from_points, from_slowness, to_points, to_slowness, unit_vectors
from audioloc.geometry.files import array_toml, stored_array
from audioloc.geometry.steering import diffuse_field, response, steering_vectors

HERTZ = np.array([0, 200, 1000, 3000, 6500.0])
CORNERS = [[-2, -2, 0], [2, -2, 1], [2, 2, 0], [-2, 2, 1]]
PAIR = [[-0.1, 0], [0.1, 0]]


def likeness(a, b):
    return abs(np.vecdot(a, b)) ** 2 / (np.vecdot(a, a) * np.vecdot(b, b)).real


def test_ambisonic_channels_have_their_conventions_gains():
    x, y, z = direction = np.array([2, 3, 6]) / 7
    for name, gains in {"ambix": [1, y, z, x], "fuma": [2**-0.5, x, y, z]}.items():
        np.testing.assert_allclose(Array.load(name).model.response(direction[None], HERTZ)[:, 0], [gains] * 5)


def test_a_capsule_has_its_pattern_and_the_delay_of_its_place():
    ortf, azimuths = Array.load("ortf"), np.array([145, 90, -35])
    gains = 0.5 + 0.5 * np.cos(np.radians(azimuths[:, None] - [145, 35]))
    delays = steering_vectors(ortf.centred, unit_vectors(azimuths), HERTZ)
    np.testing.assert_allclose(ortf.model.response(unit_vectors(azimuths), HERTZ), gains * delays, atol=1e-5)
    np.testing.assert_allclose(diffuse_field(Array.load("xy"), HERTZ)[:, 0, 1], 0.75)
    assert (ortf.rank, ortf.front.round(9).tolist()) == (1, [0, 1, 0])


def test_a_sphere_adds_its_scattered_wave_to_the_incident_one():
    """The incident wave is in closed form here, and the scattered one is what stops all flow through the surface."""
    array, directions = Array.load("dcase-tetra"), unit_vectors([45, 200, 310], [35, -10, 60])
    cosines, expected = directions @ array.centred.T / 0.042, []
    for x in 2 * np.pi * HERTZ[1:] * 0.042 / 343:
        expected.append(np.exp(1j * x * cosines))
        for n in range(25):
            hankel, slope = (spherical_jn(n, x, d) - 1j * spherical_yn(n, x, d) for d in (False, True))
            expected[-1] -= (2 * n + 1) * 1j**n * spherical_jn(n, x, True) / slope * hankel * eval_legendre(n, cosines)
    heard = array.model.response(directions, HERTZ)
    np.testing.assert_allclose(heard, [np.ones((3, 4)), *expected], atol=2e-3)
    assert abs(array.model.response(directions[:1], np.array([4e4]))[0, 0, 0]) == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize("name", ["ambix", "fuma", "ortf", "dcase-tetra"])
def test_the_diffuse_field_is_the_mean_over_the_sphere(name):
    model = Array.load(name).model
    a = model.response(search_grid(3, 100), HERTZ)
    np.testing.assert_allclose(model.diffuse(HERTZ), a.mT @ a.conj() / a.shape[1], atol=5e-3)


def test_a_wide_array_hears_a_spherical_wave_and_far_away_a_plane_one():
    array, point = Array(np.add(CORNERS, [10, 0, 0]), unit="m"), np.array([[11, 0.5, 1.2]])
    metres = np.linalg.norm(point - array.positions, axis=1)
    expected = np.exp(-2j * np.pi * HERTZ[:, None] * metres / 343) / metres
    vector = from_slowness(array, to_slowness(array, from_points(array, point)))
    np.testing.assert_allclose(to_points(array, vector), point)
    assert likeness(response(array, vector, HERTZ)[:, 0], expected).min() > 0.9999
    far = unit_vectors([30], [10])
    assert likeness(response(array, far, HERTZ), steering_vectors(array.centred, far, HERTZ)).min() > 0.999
    wider = Array([*CORNERS, [0, 5, 1]], unit="m")
    part = response(subarray(wider, [0, 1, 2, 3]), vector, HERTZ)
    assert likeness(part, response(wider, vector, HERTZ)[..., :4]).min() > 0.9999


def test_measured_responses_are_those_of_their_sphere_also_between_the_measurements(tmp_path):
    head, between = Array.load(write_sofa(tmp_path / "head.sofa")), unit_vectors([2.5, 41, 287.5])
    assert likeness(response(head, between, HERTZ), response(HEAD, between, HERTZ)).min() > 0.995
    np.testing.assert_allclose(diffuse_field(head, HERTZ), diffuse_field(HEAD, HERTZ), atol=0.04)

    tetra, between = Array.load("dcase-tetra"), unit_vectors([12, 141, 287], [50, -20, 3])
    robot = Array.load(write_sofa(tmp_path / "robot.sofa", tetra, *angles(search_grid(3, 8)), "GeneralFIR"))
    assert likeness(response(robot, between, HERTZ), response(tetra, between, HERTZ)).min() > 0.98
    np.testing.assert_allclose(diffuse_field(robot, HERTZ), diffuse_field(tetra, HERTZ), atol=0.06)


def test_a_sofa_files_delays_and_view_are_applied(tmp_path):
    plain = Array.load(write_sofa(tmp_path / "a.sofa"))
    other = Array.load(write_sofa(tmp_path / "b.sofa", ListenerView=[[0, 1, 0]], **{"Data.Delay": [[0, 4]]}))
    expected = response(plain, unit_vectors([120]), HERTZ)[:, 0] * np.exp(-2j * np.pi * np.outer(HERTZ, [0, 4]) / 16000)
    assert likeness(response(other, unit_vectors([30]), HERTZ)[:, 0], expected).min() > 0.999


def test_a_bad_sofa_file_is_refused_with_its_cure(tmp_path):
    good = write_sofa(tmp_path / "good.sofa")
    (tmp_path / "cut.sofa").write_bytes(damaged(good.read_bytes(), [], 0.5))
    (tmp_path / "three.toml").write_text('positions = [[0, 0], [0.1, 0], [0, 0.1]]\nresponses = "good.sofa"')
    write_sofa(tmp_path / "other.sofa", convention="SimpleFreeFieldSOS")
    write_sofa(tmp_path / "nan.sofa", **{"Data.IR": np.full((72, 2, 128), np.nan)})
    write_sofa(tmp_path / "few.sofa", azimuths=[0, 90, 0])
    for name, words in {
        "cut.sofa": "damaged.*again",
        "nan.sofa": "damaged.*again",
        "other.sofa": "SimpleFreeFieldSOS.*SimpleFreeFieldHRIR",
        "few.sofa": "2 directions.*at least 5",
        "three.toml": "2 receivers, but there are 3 positions. Leave",
    }.items():
        with pytest.raises(InputError, match=f"{name}.*{words}"):
            Array.load(tmp_path / name)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"positions": CORNERS}, 'unit = "m"'),
        ({"positions": [[0, 0], [40, 0]], "unit": "m"}, "limit of 15 m"),
        ({"positions": [[0, 0], [0, 0]]}, "need `facing`"),
        ({"positions": PAIR, "pattern": "cardioid"}, "go together"),
        ({"positions": PAIR, "facing": [[0, 1]], "pattern": 0.5}, "each of the 2"),
        ({"positions": PAIR, "facing": PAIR, "pattern": "cardiod"}, "cardioid"),
        ({"positions": PAIR, "facing": PAIR, "pattern": 2}, "from 0 to 1"),
        ({"positions": [[0, 0], [0, 0]], "facing": PAIR, "pattern": "omni"}, "hear alike"),
        ({"positions": [*PAIR, [0, 0]], "body": "sphere"}, "on no sphere"),
        ({"positions": PAIR, "ambisonics": "ambix"}, "no positions"),
        ({"ambisonics": "maxn"}, "ambix"),
        ({"ambisonics": "ambix", "body": "sphere"}, "Keep one"),
    ],
)
def test_keys_that_make_no_array_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Array(**keys)


def test_every_kind_survives_toml_and_a_summary(tmp_path):
    head = Array.load(write_sofa(tmp_path / 'a "head".sofa'))
    for array in [*map(Array.load, ["fuma", "ortf", "eigenmike"]), head, Array(CORNERS, unit="m")]:
        for again in Array(**tomllib.loads(array_toml(array))), stored_array(keys_of(array)):
            a, b = (response(each, unit_vectors([70], [20]) / 2, HERTZ) for each in (array, again))
            np.testing.assert_allclose(a, b, atol=1e-3)
    head.model.path.unlink()
    assert stored_array(keys_of(head)).front.round(9).tolist() == [1, 0, 0]


def test_a_sphere_stays_where_it_is_when_a_capsule_is_left_out():
    whole, direction = Array.load("dcase-tetra"), unit_vectors([100], [5])
    assert (
        likeness(
            response(subarray(whole, [0, 2, 3]), direction, HERTZ), response(whole, direction, HERTZ)[..., [0, 2, 3]]
        ).min()
        > 0.9999
    )


def test_a_sofa_files_units_are_read(tmp_path):
    plain = Array.load(write_sofa(tmp_path / "a.sofa"))
    places = np.column_stack([np.radians(range(0, 360, 5)), np.zeros(72), np.full(72, 1.5)])
    keys = {"convention": "SingleRoomSRIR", "units": "radian, radian, metre", "SourcePosition": places}
    other = Array.load(write_sofa(tmp_path / "b.sofa", **keys))
    np.testing.assert_allclose(other.model.directions, plain.model.directions, atol=1e-9)
