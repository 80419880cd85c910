"""Results and a recording made to order, so that the tests of what is written know every value in advance."""

import numpy as np
import soundfile as sf

from audioloc.audio.spool import Spool
from audioloc.frontend.recording import open_recording
from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.directions import unit_vectors
from audioloc.geometry.steering import steering_vectors
from audioloc.result import Result, Source
from audioloc.support.shipped import voices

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
    settings = {"separate": any(source.spool for source in sources), "causal": False, "sources": None}
    return Result(sources, recording.array, RATE, recording.length / RATE, "auto", settings, list(warnings), recording)


def write_meeting(path, seconds=3.0, array="respeaker-usb-4mic", channels=6):
    """Write two synthetic voices in free field: one from 40° throughout, and one from 200° after a second."""
    geometry, length = Array.load(array), round(seconds * RATE)
    steering = steering_vectors(geometry.centred, unit_vectors([40, 200], 15), np.fft.rfftfreq(length, 1 / RATE))
    dry = [
        np.pad(sf.read(voices()[name], start=RATE // 2, frames=length - start)[0], (start, 0))
        for name, start in [("john", 0), ("cori", RATE)]
    ]
    sound = 0.01 * noise(seconds, channels)
    heard = np.fft.irfft(np.einsum("sf,fsm->fm", np.fft.rfft(dry), steering), length, axis=0)
    sound[:, channels_of(geometry)] += 0.5 * heard
    sf.write(path, sound, RATE, "FLOAT")
    return path
