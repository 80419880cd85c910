"""`transcribe`: its phrases and files with a recogniser of known answers, and its words with the smallest Whisper."""

import json
import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import soundfile as sf
import soxr
from made_results import RATE, made_result, made_source, noise, tone
from scenes import in_process, refusal

import audioloc
from audioloc.audio.spool import Spool
from audioloc.output.transcript import Line, Transcript
from audioloc.support.shipped import voices
from audioloc.transcription.files import add_transcript
from audioloc.transcription.phrases import LONGEST_S, phrases_of, transcribe

MODEL = "openai/whisper-tiny"
ODD = "</section><img src=x onerror=alert(1)> {{ 7 * 7 }} \\1 & -->\n\n\x1b[2J"


class Pitch:
    """Says the frequency that it hears."""

    def language(self, sound):
        return "Hz"

    def words(self, sound, language):
        return f" {abs(np.fft.rfft(sound, RATE)).argmax()}\n{language}"


@pytest.fixture
def result():
    first = made_source(1, [(0, 1), (1.5, 2), (5, 6), (7.5, 7.6)], 40, voice=tone(300, 8))
    second = made_source(2, [(1, 3)], (350, 370), np.nan, voice=tone(500, 8))
    fan = replace(made_source(3, [(0, 8)], 200, voice=tone(700, 8)), kind="sound")
    return made_result([first, second, fan, made_source(4, [(0, 8)], 90, voice=tone(0, 8))], noise(8))


@pytest.fixture(scope="module")
def whisper():
    pytest.importorskip("transformers", reason="needs the extra `whisper`")
    from audioloc.transcription.whisper import Whisper

    return Whisper(MODEL, quiet=True)


def test_talkers_phrases_come_in_order_of_time_and_nothing_else_is_heard(result):
    assert transcribe(result, Pitch(), lambda *_: None) == [
        Line(0, 2.3, 1, 40, 10, "300 Hz"),
        Line(0.7, 3.3, 2, 0, None, "500 Hz"),
        Line(4.7, 6.3, 1, 40, 10, "300 Hz"),
    ]


def test_a_long_turn_is_cut_in_its_pauses(result):
    voice = tone(300, 40)
    for pause in 9, 21, 33:
        voice[pause * RATE :][: RATE // 4] = 0
    spans = list(phrases_of(made_source(1, [(0, 40)], 0, voice=voice), replace(result, duration_s=40)))
    np.testing.assert_allclose(spans, list(pairwise([0, 9.1, 21.1, 33.1, 40])), atol=0.05)
    assert np.diff(spans).max() <= LONGEST_S


def test_words_stay_text_in_every_file(result, tmp_path):
    result.save(tmp_path, report=False)
    lines = [Line(0.5, 1, 1, 40, 10, ODD), Line(3661.25, 3662, 1, 40, 10, "later"), Line(2, 2.6, 2, 0, None, "two")]
    add_transcript(tmp_path, lambda result: Transcript(ODD, lines))
    text = (tmp_path / "transcript.txt").read_text(encoding="utf-8")
    assert (text.splitlines()[1], "\x1b" in text) == ("[01:01:01.2] talker 1 at 40°: later", False)
    head, odd, later, _ = (tmp_path / "transcript.vtt").read_text(encoding="utf-8").split("\n\n")
    assert (head, odd.count("<"), odd.count("-->")) == ("WEBVTT", 1, 1)
    assert later == "01:01:01.250 --> 01:01:02.000\n<v Talker 1 at 40°>later"
    assert json.loads((tmp_path / "transcript.json").read_text())["lines"][2] == vars(lines[2]) | {"name": None}


def test_a_new_result_removes_the_old_transcript_but_never_a_users_own(result, tmp_path):
    (tmp_path / "transcript.txt").write_text("mine")
    result.save(tmp_path, report=False)
    assert "--force" in refusal("transcribe", tmp_path)
    assert (tmp_path / "transcript.txt").read_text() == "mine"
    add_transcript(tmp_path, lambda result: Transcript(MODEL, []))
    result.save(tmp_path, force=True, report=False)
    assert list(tmp_path.glob("transcript.*")) == []


def test_what_is_missing_is_named(result, tmp_path, monkeypatch):
    assert "no voices" in refusal("transcribe", made_result([]).save(tmp_path / "tracks", report=False))
    monkeypatch.setitem(sys.modules, "torch", None)
    assert 'pip install ".[whisper]"' in refusal("transcribe", result.save(tmp_path / "voices", report=False))


def test_whisper_writes_down_a_voice_at_48_khz_with_a_model_from_a_folder(whisper, tmp_path):
    whisper._model.save_pretrained(model := tmp_path / "model")
    whisper._processor.save_pretrained(model)
    start, end, said = voices()["john"].with_suffix(".txt").read_text().splitlines()[0].split("\t")
    talker = replace(made_source(1, [(float(start), float(end))], 40), spool=Spool())
    talker.spool.write(0, 0.01 * soxr.resample(sf.read(voices()["john"], round(float(end) * RATE))[0], RATE, 48000))
    folder = replace(made_result([talker], noise(10)), sample_rate=48000).save(tmp_path / "a", report=False)

    assert "no whole Whisper model" in refusal("transcribe", folder, "--model", tmp_path)
    assert "'english'" in refusal("transcribe", folder, "--model", model, "--language", "englisch")
    assert in_process("transcribe", folder, "--model", model)[0] == 0
    (line,) = json.loads((folder / "transcript.json").read_text())["lines"]
    assert len(set(line["text"].lower().split()) & set(said.lower().split())) >= 0.7 * len(set(said.split()))


@pytest.mark.parametrize("sound", [noise(3)[:, 0], tone(100, 3), noise(3)[:, 0] * (tone(2, 3) > 0.49)], ids=range(3))
def test_whisper_gives_no_words_for_hiss_hum_or_claps(whisper, sound):
    assert whisper.words(sound.astype(np.float32), "en") == ""


def test_a_model_that_cannot_be_had(whisper, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    with pytest.raises(audioloc.InputError, match=r"could not be had from the Hugging Face hub .* --model"):
        type(whisper)("not a model's name")
