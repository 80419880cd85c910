"""Trained voice models: their features, their files, their download, and their place in a stream."""

import hashlib
import time

import kaldi_native_fbank as kaldi
import numpy as np
import pytest
import soundfile as sf
from scenes import room
from voice_models import hub, onnx_bytes

import audioloc
from audioloc.identity.voices import choice
from audioloc.identity.voices.choice import open_voice_model
from audioloc.identity.voices.filterbank import log_mel
from audioloc.identity.voices.onnx import OnnxModel
from audioloc.support.shipped import voices

MODEL = onnx_bytes()


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache, no choice of model, and MODEL's hash in the place of the default's."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name in choice.VARIABLE, "HF_HUB_OFFLINE":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(choice, "DEFAULT", (*choice.DEFAULT[:3], hashlib.sha256(MODEL).hexdigest()))
    choice._default.cache_clear()
    yield tmp_path / "cache"
    choice._default.cache_clear()


def default_in_a_new_run(address, monkeypatch):
    monkeypatch.setenv("HF_ENDPOINT", address)
    choice._default.cache_clear()
    return open_voice_model()


def test_the_filter_banks_are_kaldis():
    sound = 30000 * sf.read(voices()["john"], 16000, start=8000)[0] + np.random.default_rng(0).standard_normal(16000)
    options = kaldi.FbankOptions()
    options.frame_opts.dither, options.mel_opts.num_bins = 0, 80
    banks = kaldi.OnlineFbank(options)
    banks.accept_waveform(16000, sound.tolist())
    np.testing.assert_allclose(log_mel(sound), [*map(banks.get_frame, range(banks.num_frames_ready))], atol=0.01)


def test_the_default_is_fetched_once_at_its_pinned_revision_and_again_if_damaged(monkeypatch, cache):
    repository, file, revision, _ = choice.DEFAULT
    with hub(MODEL) as (address, asked):
        assert [default_in_a_new_run(address, monkeypatch).name for _ in range(2)] == [f"{repository}/{file}"] * 2
        assert asked == [f"/{repository}/resolve/{revision}/{file}"]
        next(cache.rglob("*.onnx")).write_bytes(MODEL[:50])
        default_in_a_new_run(address, monkeypatch)
    assert (len(asked), next(cache.rglob("*.onnx")).read_bytes()) == (2, MODEL)


@pytest.mark.parametrize(
    ("answer", "reason"),
    [((b"", 404), "Not Found"), ((onnx_bytes("ReduceMin"),), "SHA-256"), ((MODEL[:50], 200, len(MODEL)), "broke off")],
)
def test_a_failed_download_is_said_once_and_the_built_in_model_goes_on(answer, reason, monkeypatch, cache, caplog):
    with hub(*answer) as (address, asked):
        assert [default_in_a_new_run(address, monkeypatch).name for _ in range(2)] == ["builtin"] * 2
        assert (len(asked), len(caplog.messages), reason in caplog.text) == (1, 1, True)
        with pytest.raises(audioloc.InputError, match="download it on another computer"):
            open_voice_model("/".join(choice.DEFAULT[:2]))  # one that is asked for by name is never replaced
    assert list(cache.rglob("*.onnx")) == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MODEL[:50], "damaged.*Download it again"),
        (b"<html>", "no ONNX file"),
        (onnx_bytes(bands=64), r"not \(batch, frames, 80\)"),
        (onnx_bytes(frames=100), "speech of any length"),
        (onnx_bytes("ReduceSumSquare", frames=1), "speech of any length"),
    ],
)
def test_a_damaged_or_unfitting_file_is_refused_with_its_cure(content, message, tmp_path):
    (tmp_path / "model.onnx").write_bytes(content)
    with pytest.raises(audioloc.InputError, match=message):
        open_voice_model(tmp_path / "model.onnx")


def test_any_name_of_the_input_will_do_and_the_level_does_not_count(tmp_path):
    (tmp_path / "model.onnx").write_bytes(onnx_bytes(input_name="x"))
    model, sound = open_voice_model(tmp_path / "model.onnx"), sf.read(voices()["cori"], 32000)[0]
    assert model.embed(sound) @ model.embed(sound / 1000) == pytest.approx(1, abs=1e-5)


def test_a_streams_result_does_not_depend_on_the_models_speed(tmp_path, monkeypatch):
    (path := tmp_path / "model.onnx").write_bytes(MODEL)
    talkers = [{"audio": "john", "azimuth": 40, "stop": 3}, {"audio": "cori", "azimuth": 150, "start": 3}]
    case = audioloc.simulate(room(source=talkers, seconds=6, snr_db=30))
    quick = audioloc.track(case.mix, case.array, sample_rate=16000, causal=True, voice_model=path)
    embed = OnnxModel.embed
    monkeypatch.setattr(OnnxModel, "embed", lambda model, sound: time.sleep(0.3) or embed(model, sound))
    slow = audioloc.track(case.mix, case.array, sample_rate=16000, causal=True, voice_model=path)
    assert len(quick.evidence.embeddings) >= 2
    assert [one[:4] for one in slow.evidence.embeddings] == [one[:4] for one in quick.evidence.embeddings]
    assert [source.time_s.tolist() for source in slow.sources] == [source.time_s.tolist() for source in quick.sources]
    loaded = audioloc.load(quick.save(tmp_path / "result", report=False))
    assert (loaded.voice_model, len(loaded.evidence.embeddings)) == (str(path), len(quick.evidence.embeddings))
