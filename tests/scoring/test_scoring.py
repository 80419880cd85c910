"""Scores of tracks and voices whose faults are known exactly."""

import json

import numpy as np
import pytest
import soundfile as sf
from scenes import audioloc
from scipy.linalg import toeplitz

from audioloc import Array, InputError, score
from audioloc.geometry.files import array_toml
from audioloc.scoring import assess
from audioloc.scoring.voices import leak_db, sdr_db

HEADER = "time_s,source,azimuth_deg,elevation_deg\n"


def rows(source, azimuth, frames=range(104), elevation=0):
    """With the default frames, 100 count: two at each end of speech do not."""
    return [f"{k / 10},{source},{azimuth(k / 10) if callable(azimuth) else azimuth},{elevation}" for k in frames]


@pytest.fixture
def folders(tmp_path):
    def write(truth, tracks, array="circle:4:3cm"):
        (tmp_path / "result").mkdir(exist_ok=True)
        (tmp_path / "array.toml").write_text(array_toml(Array.load(array)))
        (tmp_path / "truth.csv").write_text(HEADER + "\n".join(truth))
        (tmp_path / "result" / "tracks.csv").write_text(HEADER + "\n".join(tracks))
        return tmp_path, tmp_path / "result"

    return write


def expected(**figures):
    perfect = dict(error_deg=0, f1=1, idf1=1, count_ok=1, ospa_deg=0, miss_rate=0, false_alarm_rate=0, id_swaps=0)  # noqa: C408
    return pytest.approx(perfect | {"der": 0} | figures, abs=1e-6)


TWO = rows(1, 358) + rows(2, 120)


def test_a_bias_across_zero_is_the_error(folders):
    assert score(*folders(TWO, rows(7, 1) + rows(3, 117))) == expected(error_deg=3, ospa_deg=3)


def test_a_missed_talker(folders):
    assert score(*folders(TWO, rows(1, 358))) == expected(
        f1=2 / 3, idf1=2 / 3, count_ok=0, ospa_deg=10, miss_rate=0.5, der=0.5
    )


def test_a_track_beyond_the_gate_is_a_miss_and_a_false_alarm(folders):
    figures = score(*folders(TWO, rows(1, 358) + rows(2, 141, range(2, 102))))
    assert figures == expected(f1=0.5, idf1=0.5, ospa_deg=10, miss_rate=0.5, false_alarm_rate=0.5)


def test_swapped_identities_cost_idf1_alone(folders):
    early, late = range(52), range(52, 104)
    tracks = rows(1, 358, early) + rows(2, 120, early) + rows(2, 358, late) + rows(1, 120, late)
    assert score(*folders(TWO, tracks)) == expected(idf1=0.5, id_swaps=2)


def test_a_clean_crossing_is_no_swap_though_the_nearest_track_changes(folders):
    truth = rows(1, lambda t: 50 + 5 * t) + rows(2, lambda t: 100 - 5 * t)
    assert score(*folders(truth, rows(1, lambda t: 53 + 5 * t) + rows(2, lambda t: 97 - 5 * t)))["id_swaps"] == 0


def test_the_edges_of_speech_do_not_count(folders):
    truth = rows(1, 40, range(10, 30))
    assert score(*folders(truth, rows(1, 40, range(12, 28)))) == expected()
    assert score(*folders(truth, rows(1, 40, range(8, 32)))) == expected()
    assert score(*folders(truth, rows(1, 40, range(7, 32))))["false_alarm_rate"] == pytest.approx(1 / 17)


def test_other_sounds_are_left_out_where_anyone_speaks(folders):
    case, result = folders(rows(1, 358), TWO)
    assert score(case, result)["der"] == 1
    sources = [{"id": 1, "kind": "speech"}, {"id": 2, "kind": "sound"}]
    summary = {"array": {"positions": [[0, 0], [0.1, 0], [0, 0.1]]}, "settings": {}, "sources": sources}
    (result / "summary.json").write_text(json.dumps(summary))
    assert score(case, result) == expected()


def test_the_leak_is_the_level_in_silence_over_that_in_speech():
    speech = np.repeat([1.0, 0.0], 40000)
    assert leak_db(speech, np.repeat([2, 0.2], 40000), 8000) == pytest.approx(-20, abs=0.01)
    assert leak_db(speech, speech, 8000) == pytest.approx(-50)
    assert leak_db(speech[:56000], speech, 8000) is None


def test_no_tracks_at_all(folders):
    assert score(*folders(TWO, [])) == expected(error_deg=20, f1=0, idf1=0, count_ok=0, ospa_deg=20, miss_rate=1, der=1)


@pytest.mark.parametrize(
    ("array", "true", "found", "error"),
    [
        ("line:4:5cm", (300, 0), (62, ""), 2),  # the other side
        ("line:4:5cm", (0, 60), (60, ""), 0),  # the same cone
        ("circle:4:3cm", (10, 50), (14, 0), 4),
        ("2l:4:4cm", (10, 20), (10, 27), 7),
        ("2l:4:4cm", (10, ""), (15, 40), 5),
        ([[0, 0, 0], [0.1, 0, 0], [0, 0, 0.1]], (270, 10), (90, 13), 3),  # an upright plane
    ],
)
def test_errors_count_as_far_as_the_array_can_tell(folders, array, true, found, error):
    case = folders(rows(1, true[0], elevation=true[1]), rows(1, found[0], elevation=found[1]), array)
    assert score(*case)["error_deg"] == pytest.approx(error, abs=1e-6)


def test_without_timing_the_longest_tracks_stand_for_the_talkers(folders):
    tracks = rows(1, 200, range(5)) + rows(2, 94, range(50)) + rows(3, 300, range(20))
    figures = score(*folders([",Ann,90,", ",Bo,200,"], tracks))
    assert figures == pytest.approx({"error_deg": 12, "found": 0.5, "count_ok": 0})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda a: a + 45, "turned by +45°"),
        (lambda a: a - 90, "turned by -90°"),
        (lambda a: 90 - a, "mirror image: its azimuth is 90° minus"),
        (lambda a: a + 2, None),
        (lambda a: 3 * a, None),
    ],
)
def test_a_turn_or_a_mirror_is_pointed_out(folders, change, words):
    walk, fixed = rows(1, lambda t: 10 + 9 * t) + rows(2, 200) + rows(3, 250), [",1,55,", ",2,200,", ",3,250,"]
    for truth, first in (walk, lambda t: change(10 + 9 * t)), (fixed, change(55)):
        notes = assess(*folders(truth, rows(1, first) + rows(2, change(200)) + rows(3, change(250)))).notes
        assert len(notes) == bool(words)
        assert all(words in note and "Or it is" not in note for note in notes)


def test_a_line_whose_channels_are_reversed_is_a_mirror(folders):
    case = folders(rows(1, 30) + rows(2, 280), rows(1, 150) + rows(2, 100), "line:4:5cm")
    assert "180° minus" in assess(*case).notes[0]


def test_sparse_truth_is_pointed_out(folders):
    assert "every 0.1 s" in assess(*folders(rows(1, 30, range(0, 100, 10)), rows(1, 30))).notes[0]


def test_sdr_is_a_least_squares_projection():
    rng = np.random.default_rng(0)
    reference = rng.standard_normal(3000)
    estimate = np.convolve(reference, [0, 0, 0.7, -0.3])[:3000] + 0.2 * rng.standard_normal(3000)
    shifted, padded = toeplitz(np.pad(reference, (0, 511)), np.zeros(512)), np.pad(estimate, (0, 511))
    target = shifted @ np.linalg.lstsq(shifted, padded)[0]
    assert sdr_db(reference, estimate) == pytest.approx(10 * np.log10(target @ target / np.sum((padded - target) ** 2)))


def test_sdr_gain_pairs_files_with_talkers_and_gives_nothing_for_a_missing_one(folders):
    case, result = folders(TWO, TWO)
    one, two = 0.1 * np.random.default_rng(0).standard_normal((2, 200_000))
    sf.write(case / "mix.flac", np.column_stack([one + two] * 4), 16000)
    sf.write(case / "reference-1.wav", one, 16000)
    sf.write(case / "reference-2.flac", two, 16000)
    assert "sdr_gain_db" not in score(case, result)
    sf.write(result / "source-1.wav", two + 0.1 * one, 16000)
    assert score(case, result)["sdr_gain_db"] == pytest.approx(20 / 2, abs=0.1)
    sf.write(result / "source-2.wav", 0.5 * one + 0.005 * two, 16000)
    assert score(case, result)["sdr_gain_db"] == pytest.approx((20 + 40) / 2, abs=0.1)
    sf.write(result / "source-2.wav", one, 8000)
    with pytest.raises(InputError, match="8000 and 16000 Hz"):
        score(case, result)


def test_truth_as_a_spreadsheet_saves_it(folders):
    case, result = folders(TWO, rows(1, 90))
    (case / "truth.csv").write_text("Speaker;Azimuth (deg)\r\nAnn;92,5\r\n", encoding="utf-16")
    assert score(case / "truth.csv", result) == pytest.approx({"error_deg": 2.5, "found": 1, "count_ok": 1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER, "has no rows"),
        ("time_s,source\n0,1", "has no azimuth_deg column"),
        ("time_ms,source,azimuth_deg\n0,1,5", "Convert it to time_s"),
        (HEADER + "0,1,10,\n,2,20,", "line 3 has no time"),
        (HEADER + ",1,10,\n,1,20,", "several rows for a source"),
        (HEADER + "0,1,10,0\n0.1,1,north,0", "line 3, column 'azimuth_deg'"),
        (HEADER + "0,1,10,120", "elevation_deg is 120"),
    ],
)
def test_a_wrong_truth_is_refused(folders, text, message):
    case, result = folders(TWO, TWO)
    (case / "truth.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        score(case, result)


def test_the_command(folders):
    case, result = folders(TWO, rows(1, 28) + rows(2, 150))
    done = audioloc("score", case, result, "--json", "--plot", case / "plot.png")
    assert json.loads(done.stdout) == score(case, result)
    assert "turned by +30°" in done.stderr
    assert (case / "plot.png").read_bytes().startswith(b"\x89PNG")
    swapped = audioloc("score", result, case)
    assert swapped.returncode == 2
    assert "The case comes first" in swapped.stderr
