"""DER, JER and cpWER, held to pyannote.metrics and meeteval; and truth and results without angles."""

import json
import warnings

import numpy as np
import pytest
import soundfile as sf
from made_results import RATE, made_result, made_source, noise
from scenes import in_process, refusal

from audioloc import load, score
from audioloc.scoring.turns import Turn
from audioloc.scoring.words import score_words


def random_turns(rng, speakers):
    return [
        Turn(start, end, f"s{speaker}")
        for speaker in range(speakers)
        for start, end in np.sort(rng.choice(60_000, 12, replace=False) / 1000).reshape(-1, 2)
    ]


def write_rttm(path, **recordings):
    lines = [
        f"SPEAKER {name} 1 {start:.3f} {end - start:.3f} <NA> <NA> {speaker} <NA> <NA>\n"
        for name, turns in recordings.items()
        for start, end, speaker, *_ in turns
    ]
    path.write_text("".join(lines), encoding="utf-8")
    return path


@pytest.mark.parametrize("collar_s", [0, 0.25, 1])
@pytest.mark.parametrize("with_uem", [False, True])
def test_der_and_jer_are_pyannotes(tmp_path, collar_s, with_uem):
    from pyannote.database.util import load_rttm, load_uem
    from pyannote.metrics.diarization import DiarizationErrorRate, JaccardErrorRate

    if with_uem:
        (tmp_path / "truth.uem").write_text("other 1 0 1\ntalk 1 2.5 20\ntalk 1 31 55.25\n")
    uem = load_uem(tmp_path / "truth.uem")["talk"] if with_uem else None
    rng = np.random.default_rng(1)
    for talkers, tracks in (3, 3), (2, 4), (4, 1), (1, 1):
        truth = write_rttm(tmp_path / "truth.rttm", other=[(0, 1, "x")], talk=random_turns(rng, talkers))
        found = write_rttm(tmp_path / "found.rttm", talk=random_turns(rng, tracks))
        ours, sides = score(truth, found, collar_s=collar_s), [load_rttm(path)["talk"] for path in (truth, found)]
        with warnings.catch_warnings(action="ignore"):  # of the missing UEM. Its collar is the whole width.
            parts = DiarizationErrorRate(collar=2 * collar_s)(*sides, uem=uem, detailed=True)
            jer = JaccardErrorRate(collar=2 * collar_s)(*sides, uem=uem)
        assert ours == pytest.approx(
            {
                "count_ok": float(talkers == tracks),
                "der": parts["diarization error rate"],
                "der_miss": parts["missed detection"] / parts["total"],
                "der_false_alarm": parts["false alarm"] / parts["total"],
                "der_confusion": parts["confusion"] / parts["total"],
                "jer": jer,
            },
            abs=1e-6,
        )


def test_cpwer_is_meetevals():
    from meeteval.wer import cp_word_error_rate

    rng = np.random.default_rng(2)

    def talk(speakers):
        words = (" ".join(rng.choice([*"abcd"], rng.integers(1, 9))) for _ in range(12))
        return [Turn(rng.uniform(0, 60), 60, f"s{n % speakers}", text) for n, text in enumerate(words)]

    def joined(turns):
        return {s: " ".join(t.words for t in sorted(turns) if t.speaker == s) for s in {t.speaker for t in turns}}

    for talkers, tracks in (3, 3), (2, 4), (4, 1):
        truth, found = talk(talkers), talk(tracks)
        theirs = cp_word_error_rate(joined(truth), joined(found))
        assert score_words(truth, found)["cpwer"] == (pytest.approx(theirs.error_rate), theirs.length)


def test_a_result_against_an_rttm_and_its_words(tmp_path):
    sources = [made_source(1, [(0, 1), (1.3, 2)], 40), made_source(2, [(2, 3), (3.6, 4)], 200)]
    result = made_result(sources)
    folder = result.save(tmp_path / "result", report=False)
    truth = write_rttm(tmp_path / "talk.rttm", talk=[(0, 2, "ann"), (2, 4, "bob")])
    missed = {"count_ok": 1, "der": 0.15, "der_miss": 0.15, "der_false_alarm": 0, "der_confusion": 0, "jer": 0.15}
    assert score(truth, folder) == pytest.approx(missed, abs=1e-6)
    assert score(truth, result) == pytest.approx(missed, abs=1e-6)

    (tmp_path / "talk.stm").write_text(";; a note\ntalk 1 ann 0 2 <o,f0,female> it's a test\ntalk 1 bob 2 4 so it is\n")
    assert "no transcript" in in_process("score", truth, folder)[1]
    lines = [(0, 2, 1, "It’s a test."), (2, 3, 2, "So, it was!")]
    keys = ("start_s", "end_s", "source", "text")
    transcript = {"format": "audioloc transcript 1", "lines": [dict(zip(keys, line, strict=True)) for line in lines]}
    (folder / "transcript.json").write_text(json.dumps(transcript))
    assert score(truth, folder)["cpwer"] == score(tmp_path / "talk.stm", folder)["cpwer"] == pytest.approx(1 / 6)
    assert score(truth, load(folder))["cpwer"] == pytest.approx(1 / 6)


def test_without_angles_a_voice_must_beat_its_best_channel(tmp_path):
    voices, result = noise(4, 2).T, tmp_path / "result"
    result.mkdir()
    sf.write(tmp_path / "mix.wav", (voices + 0.1 * voices[::-1]).T, RATE, "FLOAT")
    for number, voice in enumerate(voices, 1):
        sf.write(tmp_path / f"reference-{number}.wav", voice, RATE, "FLOAT")
        sf.write(result / f"source-{number}.wav", voice + 0.01 * voices[number % 2], RATE, "FLOAT")
    # One name in three spellings is one talker.
    names = ["Zoë", "ZOË", "zoe\u0308"]
    rows = [f"{k / 10},{names[k % 3] if k < 20 else 'Bob'},," for k in range(40)]
    header = "time_s,source,azimuth_deg,elevation_deg\n"
    (tmp_path / "truth.csv").write_text(header + "\n".join(rows), encoding="utf-8")
    (result / "tracks.csv").write_text(header + "\n".join(f"{k / 10},{1 + (k >= 26)},," for k in range(40)))
    figures = score(tmp_path, result)
    assert figures == {"count_ok": 1, "der": 4 / 32, "sdr_gain_db": pytest.approx(20, abs=0.1)}
    assert score(tmp_path, result, collar_s=0)["der_confusion"] == pytest.approx(0.6 / 3.95)
    assert in_process("score", tmp_path, result, "--plot", tmp_path / "turns.svg")[0] == 0
    assert all(text in (tmp_path / "turns.svg").read_text() for text in (">time (s)<", ">true talker 2<", ">track 1<"))

    # A result of the last second alone.
    (result / "summary.json").write_text(json.dumps({"start_s": 3, "duration_s": 1}))
    (result / "tracks.csv").write_text(header + "\n".join(f"{k / 10},1,," for k in range(30, 40)))
    for path in result.glob("*.wav"):
        sf.write(path, sf.read(path)[0][3 * RATE :], RATE, "FLOAT")
    assert score(tmp_path, result) == {"count_ok": 1, "der": 0, "sdr_gain_db": pytest.approx(20, abs=0.3)}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.rttm", "SPEAKER a 1 0.5", "x.rttm, line 1 is cut short"),
        ("x.rttm", "SPEAKER a 1 soon 1 <NA> <NA> ann", "x.rttm, line 1: 'soon' is no time"),
        ("x.rttm", "hello", "x.rttm has no line about any recording"),
        ("x.rttm", "SPEAKER a 1 0 1 - - ann\nSPEAKER b 1 0 1 - - ann", "x.rttm covers 2 recordings"),
        ("x.json", '{"a": 1}', "x.json, segment 1 is not as in SegLST"),
        ("x.stm", "a 1 ann 3 2 no", "x.stm, line 1 ends before it starts"),
        ("x.csv", "0,0,0,10,120", "x.csv, line 1 is no DCASE label"),
        ("x.eaf", "<xml/>", "x.eaf is not understood"),
    ],
)
def test_a_file_that_is_not_understood_is_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    assert message in refusal("score", tmp_path / name, write_rttm(tmp_path / "found.rttm", talk=[(0, 1, "a")]))
