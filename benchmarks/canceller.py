"""The playback canceller beside Speex's multichannel one (Debian: libspeexdsp1), on the same simulated rooms.

python benchmarks/canceller.py

A device speaks from 10 cm, 15 dB above a user who joins in after 4 s. The figures are the echo's loss in dB: its power
over that of all by which the output differs from the user and the noise. Damage to the user counts against it.
"""

import ctypes
import ctypes.util
import sys
import time
from collections.abc import Callable

import numpy as np
import soundfile as sf
import soxr
from scipy.signal import fftconvolve
from threadpoolctl import threadpool_limits

import audioloc
from audioloc.frontend.canceller import Canceller
from audioloc.geometry.array import changed
from audioloc.support.aliases import Floats
from audioloc.support.shipped import voices

RATE, SECONDS, JOINS_S, MICS, BLOCK = 16000, 12, 4, 4, 320
ARRAY = changed(audioloc.Array.load("circle:4:3.2cm"), playback=[MICS])
SCENES = {"clean, 20 ms late": (0.02, 0.01), "distorting": (0.02, 2.0), "distorting, 250 ms late": (0.25, 2.0)}
SPEEX_TAIL_S, SPEEX_SET_SAMPLING_RATE = 0.512, 24


def room(talker: dict[str, object], **keys: object) -> dict[str, object]:
    array = {"geometry": "circle:4:3.2cm", "at": [3, 2.5, 1]}
    return {"size": [6, 5, 3], "rt60": 0.4, "seconds": SECONDS, "array": array, "source": [talker]} | keys


def scene(delay_s: float, drive: float) -> tuple[Floats, Floats, Floats]:
    """Return the playback, (samples,), and its echo and all the rest, each (samples, mics)."""
    import pyroomacoustics

    samples, rate = sf.read(voices()["ljspeech"])
    played = np.resize(soxr.resample(samples, rate, RATE), SECONDS * RATE)
    played *= 0.5 / abs(played).max()
    absorption, order = pyroomacoustics.inverse_sabine(0.4, [6, 5, 3])
    box = pyroomacoustics.ShoeBox([6, 5, 3], RATE, materials=pyroomacoustics.Material(absorption), max_order=order)
    box.add_source([3.08, 2.54, 0.955]).add_microphone_array((ARRAY.centred + np.array([3, 2.5, 1])).T).compute_rir()
    emitted = np.r_[np.zeros(round(delay_s * RATE)), np.tanh(drive * played) / drive]
    echo = np.column_stack([fftconvolve(emitted, own[0])[: len(played)] for own in box.rir])
    echo *= 0.5 / abs(echo).max()
    user = {"audio": "john", "at": [4.2, 3.3, 1.4], "start": JOINS_S, "loop": True}
    near = audioloc.simulate(room(user, snr_db=25), seed=1).mix
    return played, echo, near * echo.std() / near[JOINS_S * RATE :].std() * 10 ** (-15 / 20)


def ours(mics: Floats, played: Floats) -> Floats:
    canceller, sound = Canceller(ARRAY, RATE), np.column_stack([mics, played]).astype(np.float32)
    return np.concatenate([canceller.push(block) for block in np.split(sound, len(sound) // BLOCK)])[:, :MICS]


def speex(mics: Floats, played: Floats) -> Floats:
    library = ctypes.CDLL(ctypes.util.find_library("speexdsp"))
    library.speex_echo_state_init_mc.restype = ctypes.c_void_p
    state = ctypes.c_void_p(library.speex_echo_state_init_mc(BLOCK, round(SPEEX_TAIL_S * RATE), MICS, 1))
    library.speex_echo_ctl(state, SPEEX_SET_SAMPLING_RATE, ctypes.byref(ctypes.c_int(RATE)))
    heard, sent = (np.ascontiguousarray(np.round(sound * 2**15), np.int16) for sound in (mics, played))
    output = np.zeros_like(heard)
    for start in range(0, len(heard), BLOCK):
        library.speex_echo_cancellation(state, *(sound[start:].ctypes for sound in (heard, sent, output)))
    library.speex_echo_state_destroy(state)
    return output / 2**15


def main() -> None:
    if not ctypes.util.find_library("speexdsp"):
        sys.exit("This needs Speex: sudo apt install libspeexdsp1")
    cancellers: dict[str, Callable[[Floats, Floats], Floats]] = {"audioloc": ours, "Speex": speex}
    spans = [slice(start * RATE, end * RATE) for start, end in [(1, 2), (2, JOINS_S), (JOINS_S + 4, SECONDS)]]
    print(f"{'':<35} {'1 to 2 s':>9} {'2 to 4 s':>9} {'both speak':>11} {'of a core':>10}")
    for name, (delay_s, drive) in SCENES.items():
        played, echo, near = scene(delay_s, drive)
        for label, cancel in cancellers.items():
            wanted = cancel(near, 0 * played)  # Speex filters out the lowest frequencies, which is no damage
            started = time.process_time()
            error = cancel(near + echo, played) - wanted
            share = (time.process_time() - started) / SECONDS
            first, second, both = (10 * np.log10(echo[span].var() / error[span].var()) for span in spans)
            print(f"{name:<25} {label:<9} {first:9.1f} {second:9.1f} {both:11.1f} {share:10.1%}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
