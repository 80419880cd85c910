"""The default tracker, on simulated rooms and on sound that holds no talker."""

import numpy as np
import pytest
from scenes import failing, known_fault, room

import audioloc
from audioloc import Array
from audioloc.geometry.directions import angle_between, to_slowness, unit_vectors
from audioloc.geometry.steering import diffuse_coherence
from audioloc.identity.evidence import Evidence
from audioloc.identity.offline import identify
from audioloc.identity.rows import ROW

RATE = 16000


def heard(talkers, geometry="circle:4:3.2cm", *, causal=False, sources=None, **keys):
    array = {"geometry": geometry, "at": [3, 2.4, 1]}
    case = audioloc.simulate(room(array=array, source=talkers, **{"rt60": 0.35, "snr_db": 20, "seconds": 5} | keys))
    result = audioloc.track(case.mix, case.array, sample_rate=case.sample_rate, causal=causal, sources=sources)
    return result, audioloc.score(case, result)


def no_talker(kind, array):
    rng, length = np.random.default_rng(1), 6 * RATE
    own = rng.standard_normal((length, len(array)))
    values, vectors = np.linalg.eigh(diffuse_coherence(array.distances, np.fft.rfftfreq(length, 1 / RATE)))
    mixing = vectors * np.sqrt(values.clip(0))[:, None] @ vectors.swapaxes(1, 2)
    hum = sum(np.sin(2 * np.pi * 50.05 * k * np.arange(length) / RATE + k) / k for k in range(1, 60))
    sounds = {
        "silence": 0 * own,
        "sensor hiss": own,
        "diffuse noise": np.fft.irfft((mixing @ np.fft.rfft(own, axis=0)[..., None])[..., 0], axis=0),
        "hum": hum[:, None] + 0.02 * own,
        "common hiss": rng.standard_normal((length, 1)) + 0.2 * own,
    }
    return 0.02 * sounds[kind]


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(
    ("kind", "geometry"),
    [
        (kind, geometry)
        for kind in ("silence", "sensor hiss", "diffuse noise", "hum", "common hiss")
        for geometry in ("line:4:5cm", "circle:6:4.3cm", "2l:3:5cm")
        if (kind, geometry) != ("common hiss", "line:4:5cm")  # to a line, that is a source at broadside
    ],
)
def test_noise_is_no_source(kind, geometry, causal):
    array = Array.load(geometry)
    result = audioloc.track(no_talker(kind, array), array, sample_rate=RATE, causal=causal)
    assert result.sources == []
    reason = {"silence": "is silent", "sensor hiss": "nothing in common"}.get(kind, "No source was found")
    assert reason in result.warnings[-1]


def test_a_line_finds_a_talker_at_broadside():
    (source,) = heard([{"audio": "john", "azimuth": 90}], "line:4:5cm")[0].sources
    assert np.median(source.azimuth_deg) == pytest.approx(90, abs=2)
    assert np.isnan(source.elevation_deg).all()


@pytest.mark.parametrize(
    ("geometry", "rate"), [("line:2:8cm", 8000), ("line:6:4cm", 22050), ("circle:3:5cm", 44100), ("2l:3:5cm", 96000)]
)
def test_any_shape_and_rate(geometry, rate):
    talkers = [{"audio": "john", "azimuth": 55, "height": 1.1}, {"audio": "cori", "azimuth": 120, "start": 1}]
    result, scores = heard(talkers, geometry, sample_rate=rate, seconds=4, rt60=0.25)
    assert [source.id for source in result.sources] == [1, 2]
    assert result.sources[0].time_s[0] < result.sources[1].time_s[0]
    assert scores["error_deg"] < (3 if len(result.array) > 2 else 5)  # a pair cannot tell a wave from its echo
    assert scores["idf1"] > 0.9


@pytest.mark.parametrize("causal", [False, True])
def test_walkers_keep_their_numbers_through_a_crossing_at_the_seam_of_the_circle(causal):
    talkers = [
        {"audio": "john", "azimuth": 310, "speed": 0.35},
        {"audio": "ljspeech", "azimuth": 50, "speed": -0.3, "distance": 1.2},
    ]
    scores = heard(talkers, "circle:6:4.3cm", causal=causal, seconds=8)[1]
    assert (scores["count_ok"], scores["idf1"] > 0.9, scores["error_deg"] < 3) == (1, True, True)


def test_a_walker_who_halts_beside_a_sitter_and_goes_back_keeps_their_number():
    path = [[0, 4.3, 1.5, 1.6], [3, 4.3, 2.9, 1.6], [5, 4.3, 2.9, 1.6], [8, 4.3, 1.5, 1.6]]
    scores = heard([{"audio": "john", "path": path}, {"audio": "cori", "azimuth": 38}], seconds=8)[1]
    assert (scores["count_ok"], scores["idf1"] > 0.9) == (1, True)


@pytest.mark.parametrize("causal", [False, True])
def test_a_long_pause_keeps_the_number_and_one_sentence_is_found(causal):
    talkers = [
        {"audio": "john", "azimuth": 30, "turns": [[0, 3], [55, 59]]},
        {"audio": "cori", "azimuth": 150, "start": 3, "stop": 55, "loop": True},
        {"audio": "ljspeech", "azimuth": 260, "start": 30, "stop": 32},
    ]
    result, scores = heard(talkers, causal=causal, seconds=60)
    np.testing.assert_allclose([np.median(source.azimuth_deg) for source in result.sources], [30, 150, 260], atol=3)
    assert result.sources[0].time_s[-1] > 58
    assert len(result.sources[2].time_s) < 40  # the other's echoes do not keep them talking
    assert scores["idf1"] > 0.9


def test_a_wall_beside_the_array_gives_no_ghost():
    array = {"geometry": "circle:6:4.3cm", "at": [3, 0.35, 1]}
    case = audioloc.simulate(
        room(array=array, source=[{"audio": "cori", "azimuth": 50}], rt60=0.5, seconds=8, snr_db=30)
    )
    assert len(audioloc.track(case.mix, case.array, sample_rate=RATE).sources) == 1


@pytest.mark.parametrize(
    "causal", [False, failing(True, reason="the built-in voice is not trusted against a new seat")]
)
def test_the_voice_tells_who_spoke_from_a_new_place_and_a_known_count_overrules_it(causal):
    def count(second, **options):
        talkers = [
            {"audio": "john", "azimuth": 30, "stop": 4},
            {"audio": second, "azimuth": 200, "start": 7, "offset": 8},
        ]
        result = heard(talkers, causal=causal, seconds=12, **options)[0]
        return len(
            {source.id for source in result.talkers for time_s in (3, 11) if abs(source.time_s - time_s).min() < 0.5}
        )

    assert (count("john"), count("cori"), count("cori", sources=1)) == (1, 2, 1)


def test_a_known_count_parts_what_the_voice_would_join():
    talkers = [{"audio": "john", "azimuth": 30, "stop": 4}, {"audio": "john", "azimuth": 200, "start": 7, "offset": 8}]
    assert heard(talkers, seconds=12, sources=2)[1]["idf1"] > 0.9


@pytest.mark.parametrize("causal", [False, True])
def test_one_voice_in_two_places_at_once_is_two_people(causal):
    talkers = [{"audio": "john", "azimuth": 30}, {"audio": "john", "azimuth": 150, "offset": 8}]
    scores = heard(talkers, causal=causal)[1]
    assert (scores["count_ok"], scores["idf1"] > 0.9) == (1, True)


@pytest.mark.parametrize(
    "causal", [False, failing(True, reason="a second tracklet beside the rocker is confirmed too soon")]
)
def test_someone_who_rocks_and_pauses_is_one_person(causal):
    talker = {"audio": "ljspeech", "azimuth": 70, "distance": 1.1, "rock": 0.5, "turns": [[0, 3], [4.2, 7], [9, 12]]}
    scores = heard([talker], causal=causal, seconds=12, rt60=0.25)[1]
    assert (scores["count_ok"], scores["idf1"] > 0.9) == (1, True)


def test_two_who_exchange_seats_keep_their_numbers():
    east, west = [4.3, 2.9, 1.3], [1.8, 3.3, 1.3]
    talkers = [
        {"audio": "john", "path": [[8.2, *east], [10.8, *west]], "turns": [[0, 4], [11, 15]]},
        {"audio": "cori", "path": [[8.2, *west], [10.8, *east]], "turns": [[4.2, 8], [15.2, 19]]},
    ]
    scores = heard(talkers, seconds=19)[1]
    assert (scores["count_ok"], scores["idf1"] > 0.9) == (1, True)


def test_two_in_one_direction_who_take_turns_without_a_pause_are_two():
    talkers = [
        {"audio": "john", "azimuth": 60, "distance": 1, "height": 1.2, "turns": [[0, 4], [8, 12]]},
        {"audio": "cori", "azimuth": 64, "distance": 2, "height": 1.3, "turns": [[4, 8], [12, 16]]},
    ]
    scores = heard(talkers, seconds=16)[1]
    assert (scores["count_ok"], scores["der"] < 0.15) == (1, True)


def revised(sounds, geometry="circle:4:3.2cm"):
    """Return the tracks drawn from rows of interval, label, azimuth, elevation and gain, in one voice."""
    array, sounds = Array.load(geometry), np.array(sorted(sounds))
    rows = np.zeros(len(sounds), ROW)
    rows["interval"], rows["tracklet"], azimuth, elevation, rows["llr"] = sounds.T
    rows["slowness"], rows["variance"] = to_slowness(array, unit_vectors(azimuth, elevation)), 0.02**2
    greatest = np.zeros(rows["interval"].max() + 1)
    np.maximum.at(greatest, rows["interval"], rows["llr"])
    rows["relative_llr"], rows["measured"], rows["direct"] = rows["llr"] / greatest[rows["interval"]], True, 1
    rows["support"], rows["speech"], rows["power"], rows["voice"] = rows["llr"] - 6, 3, 1, 0.6
    return identify(Evidence(rows, 0, len(greatest)), array).tracks


def phrase(start, stop, label, azimuth, elevation=20, gain=100):
    return [(interval, label, azimuth, elevation, gain) for interval in range(start, stop)]


@known_fault("echoes that the row classifier takes for direct sound add up over twenty minutes")
def test_lone_echoes_never_add_up_to_a_talker():
    sounds = [(t, 2 + t, 180, 20, 90) if t % 100 == 7 else (t, 1, 0, 20, 100) for t in range(12000)]
    assert len(revised(sounds)) == 1


@known_fault("the score reads one and the same voice in five seats as people who change seats")
def test_people_keep_their_numbers_through_a_long_meeting_though_their_voices_are_alike():
    seats = np.random.default_rng(0).integers(1, 5, 400).cumsum() % 5
    tracks = revised([row for n, seat in enumerate(seats) for row in phrase(30 * n, 30 * n + 32, n + 1, 70 * seat)])
    assert len(tracks) == 5
    assert max(angle_between(track.directions, track.directions[0]).max() for track in tracks) < 2


@pytest.mark.parametrize(("azimuth", "talkers"), [failing(40, 1, reason="the score has no feature for it"), (130, 2)])
def test_a_faint_source_right_below_a_talker_is_the_floor(azimuth, talkers):
    assert len(revised(phrase(0, 200, 1, 40) + phrase(0, 200, 2, azimuth, -35, gain=18), "2l:3:5cm")) == talkers
