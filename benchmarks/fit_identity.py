"""Fits audioloc/identity/weights.npz: the network that judges each row, and how much one voice varies.

python benchmarks/fit_identity.py SOUNDS [--scenes N]    # needs PyTorch

SOUNDS is a folder as `scenes.py` describes it. The shipped weights are from 45 LibriSpeech readers (Panayotov et al.,
CC BY 4.0), ESC-10 (Piczak, CC BY 3.0), two pieces by Kevin MacLeod (CC BY 3.0), the dishes of Speech Commands (Warden,
CC BY 4.0), and synthetic test sounds. It prints the errors of a fit that leaves every third file out, on those files,
and then fits to all.
"""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from mixtures import RATE, SECONDS, Mixture, Part, draw_mixture
from scenes import Sounds
from scipy import linalg

import audioloc
from audioloc.identity.observer import Observer
from audioloc.identity.voices import PHRASE, Voice, mean_voice
from audioloc.identity.weights import WEIGHTS_FILE, Weights
from audioloc.support.aliases import Floats
from audioloc.tracking.base import confidence
from audioloc.tracking.motion import distances
from audioloc.tracking.tracklets import DefaultTracker

NEAR, FAR = 0.2, 0.3  # slowness from the truth: a source's own row lies within the first, a ghost beyond the second
UNITS, EPOCHS, BATCH_ROWS, BATCHES_PER_STEP = 48, 60, 500, 4
LEARNING_RATE, DECAY, DROPOUT, NOISE = 0.01, 0.1, 0.1, 0.2


class Tracklet(NamedTuple):
    clues: Floats
    """(rows, clues)."""
    truth: Floats
    """(rows, 2): whether it is speech, and a source."""
    weights: Floats
    """(rows, 2): how much each of those counts."""


class Take(NamedTuple):
    """One part of one mixture."""

    part: Part
    voice: Floats
    """(rows, features), as `Features.voice`, weighted."""


def heard(mixture: Mixture) -> tuple[list[Tracklet], list[Take]]:
    """Track it blind, and label the rows by the true directions."""
    array, intervals = mixture.array, np.split(mixture.mix, round(10 * SECONDS))
    tracker = DefaultTracker(array, RATE)
    rows, clues = Observer(array, RATE).listen(intervals, [*map(tracker.follow, tracker.picker.steps(intervals))])
    rows, clues = rows[~rows["steady"]], clues[~rows["steady"]]
    places, times = np.ascontiguousarray(rows["slowness"]), rows["interval"]
    misses = np.array([distances(places, np.tile(place, (len(rows), 1)), array.rank) for place in mixture.slowness])
    who, near = misses.argmin(axis=0), misses.min(axis=0) < NEAR
    doubles = ((times[:, None] == times) & (who[:, None] == who) & near & (rows["llr"] > rows["llr"][:, None])).any(1)
    real, known = near & ~doubles, (near | doubles | (misses.min(axis=0) > FAR)) & ~rows["shared"]
    truth = np.column_stack([np.array([part.speech for part in mixture.parts])[who], real])
    weights = np.column_stack([real & known, known]) * confidence(rows["llr"] / 2)[:, None]
    tables = [table.astype(np.float32) for table in (clues, truth, weights)]
    voices = rows["voice"] * confidence(rows["llr"] * rows["relative_llr"])[:, None]
    return (
        [Tracklet(*(table[rows["tracklet"] == label] for table in tables)) for label in np.unique(rows["tracklet"])],
        [Take(part, voices[real & (who == n)]) for n, part in enumerate(mixture.parts)],
    )


class Network(torch.nn.Module):
    """`Judge`, for training."""

    def __init__(self, clues: Floats) -> None:
        super().__init__()
        self.mean, self.scale = torch.tensor(clues.mean(axis=0)), torch.tensor(clues.std(axis=0))
        sizes = (clues.shape[1], UNITS), (UNITS, 2 * UNITS), (2 * UNITS, UNITS), (UNITS, 2)
        self.first, self.gates, self.hidden, self.last = (torch.nn.Linear(*size) for size in sizes)
        self.dropout = torch.nn.Dropout(DROPOUT)

    def forward(self, clues: torch.Tensor) -> torch.Tensor:
        clues = (clues - self.mean) / self.scale + self.training * NOISE * torch.randn_like(clues)
        heard = self.dropout(self.first(clues).relu())
        gates, news = self.gates(heard).chunk(2, dim=-1)
        memories = [torch.zeros_like(news[:, 0])]
        for gate, new in zip(gates.sigmoid().unbind(1), news.unbind(1), strict=True):
            memories.append(memories[-1].lerp(new, gate))
        return self.last(self.dropout(self.hidden(torch.cat([heard, torch.stack(memories[1:], 1)], -1)).relu()))

    def tables(self) -> dict[str, Floats]:
        layers = {name: getattr(self, name) for name in ("first", "gates", "hidden", "last")}
        tables = {name: torch.vstack([layer.weight.T, layer.bias]).detach() for name, layer in layers.items()}
        tables["first"][:-1] /= self.scale[:, None]
        tables["first"][-1] -= self.mean @ tables["first"][:-1]
        return {name: table.numpy() for name, table in tables.items()}


def batches_of(tracklets: list[Tracklet], rng: np.random.Generator) -> Iterator[list[torch.Tensor]]:
    """Yield the fields of tracklets of about one length, padded."""
    waiting = sorted(tracklets, key=lambda tracklet: len(tracklet.clues) + 2 * rng.random())
    while waiting:
        some = [waiting.pop() for _ in range(min(BATCH_ROWS // len(waiting[-1].clues), len(waiting)))]
        fields = zip(*some, strict=True)
        yield [torch.nn.utils.rnn.pad_sequence([*map(torch.from_numpy, field)], batch_first=True) for field in fields]


def fit_network(tracklets: list[Tracklet], seed: int = 0) -> Network:
    torch.manual_seed(seed)
    rng, network = np.random.default_rng(seed), Network(np.concatenate([tracklet.clues for tracklet in tracklets]))
    batches = list(batches_of(tracklets, rng))
    order = np.concatenate([rng.permutation(len(batches)) for _ in range(EPOCHS)])
    steps = np.array_split(order, len(order) // BATCHES_PER_STEP)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, total_steps=len(steps))
    for step in steps:
        optimiser.zero_grad()
        for clues, truth, weights in map(batches.__getitem__, step):
            loss = torch.nn.functional.binary_cross_entropy_with_logits(network(clues), truth, weights, reduction="sum")
            (loss / BATCH_ROWS).backward()
        optimiser.step()
        schedule.step()
    return network.eval()


def fit_voices(takes: list[Take]) -> dict[str, Floats]:
    """Return the axes on which one voice varies by 1 from phrase to phrase, and how much voices differ (PLDA)."""
    readers = [np.array([mean_voice(sums) for sums in own]) for own in _readers(takes)]
    within = sum((own - own.mean(axis=0)).T @ (own - own.mean(axis=0)) for own in readers)
    within /= sum(len(own) - 1 for own in readers)
    # A reader's scenes repeat the same few words. The two halves of one scene show how much the words matter.
    halves = [[half.sum(axis=0) for half in np.array_split(take.voice, 2)] for take in takes if _is_phrase(take)]
    changes = np.array([(mean_voice(a) - mean_voice(b)) / np.sqrt(PHRASE / a[0] + PHRASE / b[0]) for a, b in halves])
    within = (within + 2 * changes.T @ changes / len(changes)) / 3
    between = np.cov([own.mean(axis=0) for own in readers], rowvar=False)
    # So few readers show a covariance only roughly, so each is drawn towards its diagonal.
    spreads, axes = linalg.eigh(
        *((1 - share) * c + share * np.diag(c.diagonal()) for c, share in ((between, 0.3), (within, 0.1)))
    )
    return {"axes": axes, "spreads": spreads.clip(0)}


def _is_phrase(take: Take) -> bool:
    return take.part.speech and take.voice[:, 0].sum() > PHRASE / 4


def _readers(takes: list[Take]) -> list[Floats]:
    """Return each reader's voice sums, a row for each scene in which they were heard well."""
    rows = defaultdict(list)
    for take in takes:
        if take.part.natural and _is_phrase(take):
            rows[take.part.name].append(take.voice.sum(axis=0))
    return [np.array(own) for own in rows.values() if len(own) > 2]


def report(network: Network, voices: dict[str, Floats], tracklets: list[Tracklet], takes: list[Take]) -> None:
    long = [tracklet for tracklet in tracklets if tracklet.weights[:, 0].sum() > 3]
    with torch.no_grad():
        odds = np.array([t.weights[:, 0] @ network(torch.from_numpy(t.clues[None]))[0, :, 0].numpy() for t in long])
    speech = np.array([np.average(t.truth[:, 0], weights=t.weights[:, 0]) > 0.5 for t in long])
    print(f"tracklets of speech called sounds: {(odds[speech] < 0).mean():.1%}")
    print(f"tracklets of sounds called speech: {(odds[~speech] > 0).mean():.1%}")
    weights = Weights(**network.tables(), **voices)
    phrases = [(n, Voice.of(row, weights)) for n, own in enumerate(_readers(takes)) for row in own[:30]]
    same, odds = np.transpose([(m == n, a.odds(b, weights)) for (m, a), (n, b) in combinations(phrases, 2)])
    error = min(max((odds[same == 1] < cut).mean(), (odds[same == 0] > cut).mean()) for cut in np.arange(-5, 5, 0.05))
    print(f"equal error rate of voices, from {SECONDS:g} s each in different rooms: {error:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sounds", type=Path)
    parser.add_argument("--scenes", type=int, default=6000)
    arguments = parser.parse_args()
    sounds = [Sounds.of(arguments.sounds, held_out=held_out, shortest_s=2) for held_out in (False, True)]
    tracklets, takes = [[], []], [[], []]
    with tempfile.TemporaryDirectory() as scratch:
        for n in range(arguments.scenes):
            with suppress(audioloc.InputError):  # a stretch of silence, or a source on the array
                found = heard(draw_mixture(sounds[n % 3 == 0], np.random.default_rng(n), Path(scratch)))
                tracklets[n % 3 == 0] += found[0]
                takes[n % 3 == 0] += found[1]
    report(fit_network(tracklets[0]), fit_voices(takes[0]), tracklets[1], takes[1])
    np.savez(WEIGHTS_FILE, **fit_network(tracklets[0] + tracklets[1]).tables(), **fit_voices(takes[0] + takes[1]))


if __name__ == "__main__":
    main()
