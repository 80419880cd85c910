"""A source's `pitch` and `tempo`."""

import subprocess
import sys

import numpy as np
import pytest
import soundfile as sf
from made_results import RATE, tone
from scenes import TALKER, room

from audioloc import simulate


@pytest.mark.parametrize(("pitch", "tempo"), [(7, 1), (0, 1.5), (-4, 0.8)])
def test_pitch_and_tempo_are_independent(tmp_path, pitch, tempo):
    sf.write(tmp_path / "tone.wav", tone(400, 2.5), RATE)
    talker = TALKER | {"audio": tmp_path / "tone.wav", "offset": 0.5, "pitch": pitch, "tempo": tempo}
    case = simulate(room(seconds=None, source=[talker]))
    spectrum = np.abs(np.fft.rfft(case.mix[:, 0], 4 * RATE))
    assert spectrum.argmax() / 4 == pytest.approx(400 * 2 ** (pitch / 12), abs=1)
    assert case.truth.time_s.max() == pytest.approx(2 / tempo, abs=0.06)
    assert len(case.mix) / RATE == pytest.approx(2 / tempo + 0.1, abs=0.001)


def test_a_room_without_them_never_imports_librosa():
    code = f"import sys, audioloc; audioloc.simulate({room()!r}); print('librosa' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
