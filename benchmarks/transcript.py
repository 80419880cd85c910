"""The words of `transcribe` on lifelike meetings of the shipped, synthetic voices.

python benchmarks/transcript.py [MODEL] [MEETINGS]    # needs the extra `whisper`; downloads the model

cpWER (Watanabe et al. 2020) joins each talker's words, pairs talkers and transcripts in the best way, and counts every
word that is wrong, missing or extra. "Alone" is the same model on each talker's own sound at the first microphone, with
no other talker and no noise, cut at their true turns.
"""

import re
import sys
import tomllib
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

import audioloc
from audioloc.audio.spool import Spool
from audioloc.cli.transcribe import MODEL
from audioloc.result import Result, Source
from audioloc.simulation import Case
from audioloc.support import shipped
from audioloc.transcription.phrases import transcribe
from audioloc.transcription.whisper import Whisper


def sentences(voice: str) -> list[tuple[float, str]]:
    """Return each sentence's length with the pause before it, and its text."""
    rows = [line.split("\t") for line in shipped.voices()[voice].with_suffix(".txt").read_text().splitlines()]
    lengths = np.diff([0, *(float(end) + 0.1 for _, end, _ in rows)])
    return [(float(length), text) for length, (_, _, text) in zip(lengths, rows, strict=True)]


def meeting(seed: int) -> dict[str, Any]:
    """Return the room `lifelike`, with turns of whole sentences, so that every word is known. Most turns overlap."""
    room = tomllib.loads((shipped.folder("rooms") / "lifelike.toml").read_text())
    del room["conversation"]
    rng, now, talker = np.random.default_rng(seed), 1.0, -1
    left, turns = [sentences(source["audio"]) for source in room["source"]], [[] for _ in room["source"]]
    while waiting := [n for n, rest in enumerate(left) if rest]:
        talker = rng.choice([n for n in waiting if n != talker] or waiting)
        count = rng.integers(1, 3)
        start = max([now - rng.uniform(0, 1.5), 0.0, *(end for _, end in turns[talker])])
        now = start + sum(length for length, _ in left[talker][:count])
        turns[talker].append([float(start), float(now)])
        del left[talker][:count]
    sources = [source | {"turns": own} for source, own in zip(room["source"], turns, strict=True)]
    return room | {"source": sources, "seconds": float(np.ceil(now + 1)), "seed": seed}


def alone(case: Case, result: Result) -> Result:
    """Return what a perfect tracker and separator would."""
    sources = []
    for number, reference in enumerate(case.references, 1):
        time_s = case.truth.time_s[case.truth.source == number][::2]
        sources.append(Source(number, time_s, 0 * time_s, 0 * time_s, 0 * time_s + 1, spool := Spool()))
        spool.write(0, reference)
    return replace(result, sources=sources)


def edit_distance(truth: list[str], guess: list[str]) -> int:
    row = np.arange(len(guess) + 1)
    for word in truth:
        row = np.r_[row[0] + 1, np.minimum(row[:-1] + [word != other for other in guess], row[1:] + 1)]
        row = np.minimum.accumulate(row - np.arange(len(row))) + np.arange(len(row))  # insertions
    return int(row[-1])


def errors(said: list[str], result: Result, whisper: Whisper) -> tuple[int, int]:
    """Return the word errors under the best pairing, and the words said."""
    lines = transcribe(result, whisper, lambda stage, done: None)
    heard = [" ".join(line.text for line in lines if line.source == talker.id) for talker in result.talkers]
    size = max(len(said), len(heard))
    truths, guesses = ([re.findall(r"[a-z0-9']+", t.lower()) for t in (x + [""] * size)[:size]] for x in (said, heard))
    costs = np.array([[edit_distance(truth, guess) for guess in guesses] for truth in truths])
    return int(costs[linear_sum_assignment(costs)].sum()), sum(map(len, truths))


def main(model: str = MODEL, meetings: str = "3") -> None:
    whisper, totals = Whisper(model, quiet=True), np.zeros((2, 2), int)
    print("| Meeting | Talkers found | cpWER | Alone |\n|---|---:|---:|---:|")
    for seed in range(1, int(meetings) + 1):
        case = audioloc.simulate(room := meeting(seed))
        said = [" ".join(text for _, text in sentences(source["audio"])) for source in room["source"]]
        result = audioloc.separate(case.mix, case.array, sample_rate=case.sample_rate)
        counts = np.array([errors(said, one, whisper) for one in (result, alone(case, result))])
        totals += counts
        print(f"| {seed} | {len(result.talkers)} |", *(f"{wrong / words:.1%} |" for wrong, words in counts), flush=True)
    print(f"| All, {totals[0, 1]} words | |", *(f"{wrong / words:.1%} |" for wrong, words in totals))


if __name__ == "__main__":
    main(*sys.argv[1:])
