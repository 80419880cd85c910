"""Evidence: saved, loaded, made in spans and joined."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scenes import room

import audioloc
from audioloc.frontend.recording import open_recording
from audioloc.identity.evidence import Evidence
from audioloc.identity.offline import identify
from audioloc.pipeline.observation import observe
from audioloc.pipeline.settings import Settings


@cache
def case():
    talkers = [
        {"audio": "john", "azimuth": 40, "turns": [[0, 4], [7, 11]]},
        {"audio": "cori", "azimuth": 150, "turns": [[3.5, 7.5], [11, 14]]},
    ]
    return audioloc.simulate(room(source=talkers, seconds=14, rt60=0.3, snr_db=25))


def test_the_saved_evidence_gives_the_same_tracks_without_the_sound(tmp_path):
    result = audioloc.track(case().mix, case().array, sample_rate=16000)
    evidence = audioloc.load(result.save(tmp_path / "result", report=False)).evidence
    tracks = identify(evidence, result.array).tracks
    assert [track.id for track in tracks] == [1, 2]
    for track, source in zip(tracks, result.sources, strict=True):
        assert_array_equal(track.time_s, source.time_s)
        assert_array_equal(track.confidence, source.confidence)


def test_spans_join_into_the_same_people_and_keep_their_ids():
    recording = open_recording(case().mix, case().array, sample_rate=16000)
    whole, first, second = (observe(recording, Settings(), span)[0] for span in [(0, None), (0, 9), (9, None)])
    joined = Evidence.join([first, second])
    assert (joined.start, joined.stop, second.rows["interval"].min()) == (0, 140, 90)
    assert_array_equal(first.rows["tracklet"], whole.rows["tracklet"][: len(first.rows)])
    assert not set(first.rows["tracklet"]) & set(second.rows["tracklet"])
    for a, b in zip(identify(whole, recording.array).tracks, identify(joined, recording.array).tracks, strict=True):
        assert len(np.setxor1d(a.time_s, b.time_s)) <= 4
    with pytest.raises(ValueError, match="follow each other"):
        Evidence.join([second, first])


def test_a_stream_keeps_the_evidence_that_a_file_does():
    file, stream = (audioloc.track(case().mix, case().array, sample_rate=16000, causal=way) for way in (False, True))
    assert (stream.evidence.stop, len(identify(stream.evidence, stream.array).tracks)) == (file.evidence.stop, 2)


def test_damaged_evidence_is_named_with_its_cure(tmp_path):
    folder = audioloc.track(case().mix[:32000], case().array, sample_rate=16000).save(tmp_path / "r", report=False)
    (folder / "evidence.npz").write_bytes((folder / "evidence.npz").read_bytes()[:300])
    with pytest.raises(audioloc.InputError, match=r"evidence\.npz is damaged.*remove it"):
        audioloc.load(folder)
