"""Fits the network in audioloc/separation/offline/refinement.npz, on rooms in which two or three talk at once.

python benchmarks/fit_refinement.py SOUNDS [--scenes N] [--steps N]    # needs PyTorch

SOUNDS is a folder as `scenes.py` describes it. The shipped weights are from 30 LibriSpeech readers (Panayotov et al.,
CC BY 4.0). The gain that it prints is on the readers who are held out.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile as sf
import soxr
import torch
from scenes import Draw, Sounds

import audioloc
from audioloc.audio.stft import Stft
from audioloc.geometry.directions import unit_vectors
from audioloc.separation.offline import refinement
from audioloc.separation.offline.driver import scene_of
from audioloc.separation.offline.refinement import BINS, LOWEST, STEPS
from audioloc.separation.offline.separator import OfflineSeparator
from audioloc.simulation import Case
from audioloc.tracking.base import Track

RATE = 8000  # the network hears nothing higher
SECONDS = 11.0
WIDTH = 16
BATCH, CROP = 6, 48  # examples, and frames of each
LEARNING_RATE = 4e-3

Example = tuple[torch.Tensor, torch.Tensor, torch.Tensor]
"""The features, the parts, and the reference, each (..., frames, BINS)."""


def draw_scene(sounds: Sounds, rng: np.random.Generator, scratch: Path) -> Case:
    """Most talkers walk through one part of the room, so that they often cross."""
    voices = []
    for n, path in enumerate(rng.choice(np.array(sounds.voices), 2 + (rng.random() < 0.2), replace=False)):
        sound, rate = sf.read(path)
        sound = np.roll(sound, rng.integers(len(sound)))[: round(1.3 * SECONDS * rate)]
        voices.append(scratch / f"{n}.wav")
        sf.write(voices[-1], soxr.resample(sound, rate * rng.uniform(0.85, 1.2), RATE), RATE, "FLOAT")  # new voices
    draw = Draw(replace(sounds, voices=voices), rng, SECONDS)
    if rng.random() < 0.4:
        draw.room["array"]["geometry"] = rng.choice(["line:7:4cm", "2l:4:4cm", "circle:6:5cm"]).item()
    for n in range(len(voices)):
        sweep = (-1) ** n * rng.uniform(20, 65) * (rng.random() < 0.8)
        middle = 90 + rng.uniform(-15, 15) + (0 if sweep else (-1) ** n * rng.uniform(0, 45))
        path = draw.arc(np.array([0, SECONDS]), middle + np.array([-sweep, sweep]))
        draw.talker(lively=rng.random() < 0.3, **({"path": path} if sweep else {"at": path[0][1:]}))
    return audioloc.simulate(draw.room | {"sample_rate": RATE})


def examples_of(case: Case) -> list[Example]:
    """Separate by the true tracks, so that it is known whose voice each is meant to be."""
    separator = OfflineSeparator(case.array)
    stft, truth = Stft(RATE, separator.window_s, separator.hop_s), case.truth
    wet, references = np.split(stft.push(np.column_stack([case.mix, *case.references])), [len(case.array)], axis=2)
    directions = unit_vectors(truth.azimuth_deg, truth.elevation_deg)
    rows = [truth.source == source for source in np.unique(truth.source)]
    tracks = [Track(n, truth.time_s[own], directions[own], own[own]) for n, own in enumerate(rows, 1)]
    scene = scene_of(tracks, (np.arange(len(wet)) - 0.5) * separator.hop_s)
    run = separator.dereverberate(wet, stft.frequencies)
    dry, (voices, present) = run.spectra.channel(0), separator.spatial_voices(run, stft.frequencies, scene)
    # A room's gain at 0 Hz would turn a voice's offset into its loudest part.
    for spectra in voices, wet, dry, references:
        spectra[:, :LOWEST] = 0
    examples = []
    for k in range(len(tracks)):
        parts = refinement.parts_of(k, voices, wet[..., 0], dry)
        inputs = refinement.features(parts, refinement.setting_of(k, scene.directions, present, len(case.array)))
        scale = 1 / references[:, :BINS, k].std()
        arrays = inputs.astype(np.float16), scale * parts[..., :BINS], scale * references[:, :BINS, k]
        examples.append(tuple(map(torch.from_numpy, arrays)))
    return examples


class Network(torch.nn.Module):
    """`refinement.gains`, with gradients. It starts by changing nothing."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first, self.last = torch.nn.Conv2d(channels, WIDTH, 1), torch.nn.Conv2d(WIDTH, 4, 1)
        self.hidden = torch.nn.ModuleList(
            torch.nn.Conv2d(WIDTH, WIDTH, (3, 1) if step[0] else (1, 3), padding=step, dilation=max(step))
            for step in STEPS
        )
        self.last.weight.data *= 0
        self.last.bias.data = torch.tensor([1.0, 0, 0, 0])

    def forward(self, inputs: torch.Tensor, parts: torch.Tensor) -> torch.Tensor:
        state = self.first(inputs.float().contiguous(memory_format=torch.channels_last))
        for layer in self.hidden:
            state = state + layer(state.relu())
        return (self.last(state.relu())[..., None] * torch.view_as_real(parts)).sum(dim=1)

    def tables(self) -> dict[str, np.ndarray]:
        def table(layer: torch.nn.Conv2d) -> np.ndarray:
            by_tap = layer.weight.flatten(2).mT.flatten(1)
            return torch.column_stack([by_tap, layer.bias]).detach().numpy().astype(np.float16)

        return {"first": table(self.first), "hidden": np.stack([*map(table, self.hidden)]), "last": table(self.last)}


def errors(estimate: torch.Tensor, reference: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Return each example's mean squared error: of the spectrum, and of its loudness, in which soft cells count too."""
    reference = torch.view_as_real(reference)
    found, wanted = ((values.square().sum(dim=-1) + 1e-4).sqrt().sqrt() for values in (estimate, reference))
    return (estimate - reference).square().sum(dim=-1).mean(dim=(1, 2)), (found - wanted).square().mean(dim=(1, 2))


def gain_db(network: Network, examples: list[Example]) -> float:
    with torch.no_grad():
        ratios = [
            errors(torch.view_as_real(parts[:1]), reference[None])[0]
            / errors(network(inputs[None], parts[None]), reference[None])[0]
            for inputs, parts, reference in examples
        ]
    return 10 * torch.cat(ratios).log10().mean().item()


def train(examples: list[Example], held_out: list[Example], steps: int) -> Network:
    rng, network = np.random.default_rng(0), Network(len(examples[0][0])).to(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.02)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, total_steps=steps, pct_start=0.1)
    for step in range(1, steps + 1):
        starts = rng.integers(len(examples[0][2]) - CROP, size=BATCH)
        crops = [[t[..., s : s + CROP, :] for t in examples[rng.integers(len(examples))]] for s in starts]
        inputs, parts, reference = map(torch.stack, zip(*crops, strict=True))
        spectrum, loudness = errors(network(inputs, parts), reference)
        optimiser.zero_grad()
        ((spectrum + 0.1).log() + 0.5 * (loudness + 0.01).log()).mean().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        if step % (steps // 5) == 0:
            print(f"After {step} steps, {gain_db(network, held_out):.2f} dB on held-out voices", flush=True)
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sounds", type=Path)
    parser.add_argument("--scenes", type=int, default=300)
    parser.add_argument("--steps", type=int, default=6000)
    args = parser.parse_args()
    sets: list[list[Example]] = [[], []]
    with tempfile.TemporaryDirectory() as scratch:
        for held_out, count in (False, args.scenes), (True, args.scenes // 20):
            sounds = Sounds.of(args.sounds, held_out=held_out, shortest_s=0)
            for seed in range(count):
                sets[held_out] += examples_of(
                    draw_scene(sounds, np.random.default_rng([held_out, seed]), Path(scratch))
                )
    torch.manual_seed(0)
    np.savez(refinement.WEIGHTS_FILE, **train(*sets, args.steps).tables())


if __name__ == "__main__":
    main()
