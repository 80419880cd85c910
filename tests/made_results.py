"""Results made by hand, so that the tests of what is written know every value in advance."""

import numpy as np

from audioloc.audio.recording import open_recording
from audioloc.audio.spool import Spool
from audioloc.result import Result, Source

RATE = 16000


def made_source(number, turns, azimuth, elevation=10.0, voice=None):
    """turns: (start, end) in seconds. azimuth: degrees, or (first, last) for a walker."""
    time_s = np.concatenate([np.arange(round(10 * start), round(10 * end)) / 10 + 0.05 for start, end in turns])
    first, last = np.broadcast_to(azimuth, 2)
    spool = None
    if voice is not None:
        spool = Spool()
        spool.write(0, voice)
    rows = len(time_s)
    return Source(
        number, time_s, np.linspace(first, last, rows) % 360, np.full(rows, elevation), np.full(rows, 0.9), spool
    )


def noise(seconds, channels=4):
    return np.random.default_rng(0).normal(0, 0.05, (round(seconds * RATE), channels)).astype(np.float32)


def tone(hertz, seconds, peak=0.5):
    return peak * np.sin(2 * np.pi * hertz * np.arange(round(seconds * RATE)) / RATE)


def made_result(sources, audio=None, array="circle:4:3.2cm", warnings=()):
    """audio: a file or samples; by default 4 s of noise on four channels."""
    audio = noise(4) if audio is None else audio
    recording = open_recording(audio, array, sample_rate=RATE)
    settings = {"separate": any(source._voice for source in sources), "causal": False, "sources": None}
    return Result(sources, recording.array, RATE, recording.length / RATE, "auto", settings, list(warnings), recording)
