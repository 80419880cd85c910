"""Synthesise the voices of this folder with Piper, and write each one's sentences with their times beside it.

    pip install piper-tts huggingface_hub soundfile soxr
    python recordings/synthesise.py

Piper draws random numbers that cannot be seeded, so each run gives slightly different files.
"""

from pathlib import Path

import numpy as np
import soundfile as sf
import soxr
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from piper import PiperVoice

SAMPLE_RATE = 16000
LEVEL = 0.06  # RMS of the speech
PAUSES_S = (0.35, 0.55, 0.3, 0.7, 0.4, 0.3, 0.6, 0.45)

VOICES = {
    "ljspeech": (
        "en/en_US/ljspeech/medium/en_US-ljspeech-medium",
        """The ferry leaves the harbor just before the sun comes up.
        We packed bread, cheese and a flask of strong coffee.
        Halfway across, the fog lifted and showed us the island.
        Did anyone remember to bring the map?
        A narrow path climbs from the beach to the old lighthouse.
        From the top you can watch the fishing boats come home.
        We stayed much longer than we had planned.
        Next summer I would like to go there again.""",
    ),
    "john": (
        "en/en_US/john/medium/en_US-john-medium",
        """My workshop is cold in the morning, so I light the stove first.
        This week I am building a table out of oak.
        Measure each board twice before you pick up the saw.
        The glue needs a whole night to dry.
        A sharp chisel is much safer than a dull one.
        When the legs are finished, I rub them with warm oil.
        Good furniture should last for several generations.
        Please shut the door behind you when you leave.""",
    ),
    "cori": (
        "en/en_GB/cori/high/en_GB-cori-high",
        """Our garden faces south and catches the light all afternoon.
        In early spring we sow beans and peas along the fence.
        The tomatoes stay under glass until the frost has passed.
        Have you ever seen so many bees on one bush?
        Last year the birds ate nearly all of the cherries.
        Rain is expected on Thursday, which will save us some work.
        There should be enough apples to share with the whole street.
        Come round at the weekend and choose a few.""",
    ),
}


def speak(voice: PiperVoice, sentence: str) -> NDArray[np.float32]:
    """Return one sentence at the common level, without the silence around it."""
    sound = np.concatenate([chunk.audio_float_array for chunk in voice.synthesize(sentence)])
    sound = soxr.resample(sound, voice.config.sample_rate, SAMPLE_RATE)
    loud = np.flatnonzero(np.abs(sound) > 0.01 * np.abs(sound).max())
    margin = SAMPLE_RATE // 100
    sound = sound[max(loud[0] - margin, 0) : loud[-1] + margin]
    from_edge = np.minimum(np.arange(len(sound)), np.arange(len(sound))[::-1])
    return sound * np.minimum(from_edge / margin, 1) * LEVEL / sound.std()


def main() -> None:
    for shift, (name, (model, text)) in enumerate(VOICES.items()):
        voice = PiperVoice.load(
            *(hf_hub_download("rhasspy/piper-voices", model + end) for end in (".onnx", ".onnx.json"))
        )
        pieces, labels, time_s = [], [], 0.0
        for sentence, pause_s in zip(text.splitlines(), np.roll(PAUSES_S, 3 * shift), strict=True):
            sound = speak(voice, sentence.strip())
            labels.append(f"{time_s:.3f}\t{time_s + len(sound) / SAMPLE_RATE:.3f}\t{sentence.strip()}\n")
            pieces.append(np.pad(sound, (0, round(pause_s * SAMPLE_RATE))))
            time_s += len(pieces[-1]) / SAMPLE_RATE
        path = Path(__file__).with_name(f"{name}.flac")
        sf.write(path, np.concatenate(pieces), SAMPLE_RATE, "PCM_16")
        path.with_suffix(".txt").write_text("".join(labels), encoding="utf-8")
        print(f"{path.name}: {time_s:.1f} s")


if __name__ == "__main__":
    main()
