"""How well the voices are understood: STOI, and Whisper's word error rate, on rooms with the shipped voices.

python benchmarks/intelligibility.py    # needs the extras `benchmark` and `whisper`; downloads openai/whisper-base
"""

import re
from collections import defaultdict
from itertools import product

import numpy as np
from peers import ARRAYS, RATE, cast, scene, wpe_auxiva
from pystoi import stoi
from scipy.optimize import linear_sum_assignment
from transformers import WhisperForConditionalGeneration, WhisperProcessor

import audioloc
from audioloc.support import shipped
from audioloc.support.aliases import Floats

MODEL = "openai/whisper-base"
SECONDS = 16
KINDS = {"Two sit": (2, False), "Three sit": (3, False), "Two walk and cross": (2, True)}


class Listener:
    """Whisper, with greedy decoding."""

    def __init__(self) -> None:
        self._processor = WhisperProcessor.from_pretrained(MODEL)
        self._model = WhisperForConditionalGeneration.from_pretrained(MODEL)

    def __call__(self, sound: Floats) -> str:
        loud = 0.5 * sound / (abs(sound).max() + 1e-12)
        features = self._processor(loud, sampling_rate=RATE, return_tensors="pt").input_features
        tokens = self._model.generate(features, language="en", task="transcribe", max_length=100)
        return self._processor.batch_decode(tokens, skip_special_tokens=True)[0]


def script(voice: str) -> tuple[str, int]:
    """Return the whole sentences that a voice says in a scene, and the sample at which the last one ends."""
    lines = shipped.voices()[voice].with_suffix(".txt").read_text().splitlines()
    whole = [(float(end), text) for _, end, text in (line.split("\t") for line in lines) if float(end) < SECONDS]
    return " ".join(text for _, text in whole), round((whole[-1][0] + 0.15) * RATE)


def word_error_rate(said: str, heard: str) -> float:
    """Return the edit distance in words, as a share of those said. At most 1: Whisper can repeat itself endlessly."""
    truth, guess = (re.findall(r"[a-z0-9']+", text.lower()) for text in (said, heard))
    row = list(range(len(guess) + 1))
    for i, word in enumerate(truth, 1):
        above, row = row, [i]
        for j, other in enumerate(guess):
            row.append(min(above[j] + (word != other), above[j + 1] + 1, row[j] + 1))
    return min(row[-1] / len(truth), 1)


def main() -> None:
    listen, figures = Listener(), defaultdict(list)
    for seed, (kind, geometry) in enumerate(product(KINDS, ARRAYS), 100):
        case = scene(geometry, *KINDS[kind], seed, SECONDS)
        count = len(case.references)
        ours = [source.audio for source in audioloc.separate(case.mix, case.array, sample_rate=RATE).sources]
        outputs = {
            "mixture": [case.mix[:, 0]] * count,
            "WPE + AuxIVA": list(wpe_auxiva(case.mix, count).T),
            "audioloc": ours + [case.mix[:, 0]] * (count - len(ours)),  # a missed talker is left in the mixture
            "reference": case.references,
        }
        for name, voices in outputs.items():
            scores = np.array([[stoi(reference, voice, RATE) for voice in voices] for reference in case.references])
            for talker, output in zip(*linear_sum_assignment(scores, maximize=True), strict=True):
                text, end = script(cast(seed)[talker])
                pair = scores[talker, output], word_error_rate(text, listen(voices[output][:end]))
                figures[kind, name].append(pair)
                figures["All", name].append(pair)

    print("| Talkers |", " | ".join(outputs), "|\n|---|" + "---:|" * len(outputs))
    for group in (*KINDS, "All"):
        cells = ["{:.2f}, {:.0%}".format(*np.mean(figures[group, name], axis=0)) for name in outputs]
        print(f"| {group} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
