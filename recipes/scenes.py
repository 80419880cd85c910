"""Scenes with known truth, for fitting identity: conversations, and short mixtures in which all sound at once."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import ndimage

from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_points, normalise, to_front, to_slowness
from audioloc.simulation.motion import Route
from audioloc.simulation.people import draw_turns
from audioloc.simulation.schema import ConversationTable
from audioloc.support.aliases import Bools, Floats
from recipes.augmentation import as_a_turn, as_another_speaker, coloured, excerpt
from recipes.corpus import RATE, Corpus, read
from recipes.rooms import Stage, draw_stage
from recipes.sounds import other_sound

STEP = RATE // 10  # samples between the points of a route, and of the truth
QUIET_DB = 28.0  # this far below a source's loud frames is a pause
APART_DEG = 22.0
# What makes a conversation hard, and in what share of them.
TROUBLES = {
    "none": 0.33,
    "brief": 0.11,
    "behind": 0.12,
    "reseat": 0.14,
    "turned": 0.06,
    "mingle": 0.09,
    "walker": 0.08,
    "lean": 0.07,
}


@dataclass(frozen=True)
class Scene:
    mix: Floats
    """(samples, mics)."""
    array: Array
    slowness: Floats
    """(sources, points, 3), every 0.1 s from 0 on."""
    active: Bools
    """(sources, points)."""
    is_speech: Bools
    """(sources,)."""


@dataclass(frozen=True)
class _Speaker:
    path: Path
    octaves: float
    channel_seed: int
    half: int | None = None
    """The half of the recording that is drawn on, if not all of it."""

    def say(self, seconds: float, varies: bool, rng: np.random.Generator) -> Floats:
        words = read(self.path) if self.half is None else np.array_split(read(self.path), 2)[self.half]
        sound = as_another_speaker(excerpt(words, seconds + 0.5, rng), self.octaves)
        sound = as_a_turn(sound, seconds, rng) if varies else np.resize(sound, round(seconds * RATE))
        channel = np.random.default_rng(self.channel_seed)
        return coloured(sound, channel.choice([1.0, 1.0, 4.0]), channel)


@dataclass
class _Source:
    places: Floats
    """(points, 3), in the room."""
    turns: list[list[float]]
    voice: _Speaker | None = None
    """None for another sound."""
    level_db: float = 0.0
    dry: Floats = field(init=False)


class _Draw:
    """One stage, and the means to fill it."""

    def __init__(self, corpus: Corpus, seconds: float, rng: np.random.Generator, *, hard: bool = False) -> None:
        self.corpus, self.rng, self.seconds = corpus, rng, round(seconds)
        self.stage: Stage = draw_stage(rng, brief=seconds < 13, hard=hard)
        self.time_s = np.arange(10 * self.seconds + 1) / 10
        self.sources: list[_Source] = []
        self._azimuths: list[float] = []
        self._span = (20, 160) if self.stage.array.rank == 1 or self.stage.centre[1] < 1 else (0, 360)
        # Most meetings of a scene are of like voices, which is the hard case. A name's first letter tells the group.
        like = corpus.voices[rng.integers(len(corpus.voices))].name[0]
        unlike = [(path.name[0] != like) * rng.choice([0, 0.7, 1]) + rng.random() for path in corpus.voices]
        self._voices = [corpus.voices[n] for n in np.argsort(unlike)]

    def azimuth(self) -> float:
        """Return one that is free, if there is any."""
        for azimuth in self.rng.uniform(*self._span, 100):
            if all(abs((azimuth - other + 180) % 360 - 180) > APART_DEG for other in self._azimuths):
                break
        self._azimuths.append(azimuth)
        return azimuth

    def wander(self, spread: float, seconds: float) -> Floats:
        """Return smooth noise, (points,), with that standard deviation and about that time constant."""
        noise = ndimage.gaussian_filter1d(self.rng.standard_normal(len(self.time_s)), 10 * seconds, mode="wrap")
        return spread * noise * np.sqrt(2 * np.sqrt(np.pi) * 10 * seconds)

    def seat(self, azimuth: float | None = None, distance: float | None = None) -> Floats:
        azimuth, distance = azimuth or self.azimuth(), distance or self.rng.uniform(0.8, 2.1)
        return np.tile(self.stage.place(azimuth, distance, self.rng.uniform(1.05, 1.5)), (len(self.time_s), 1))

    def postures(self, spread: float) -> Floats:
        """Return offsets (points, 3): people sway, and they lean and stay so for a while."""
        changes = np.cumsum(self.rng.uniform(3, 20, self.seconds))
        leans = self.rng.normal(0, spread, (len(changes) + 1, 3)).clip(-2 * spread, 2 * spread) * [1, 1, 0.2]
        sway = np.column_stack([self.wander(part, 1.5) for part in (0.03, 0.03, 0.012)]) * self.rng.uniform(0, 1.2)
        return ndimage.uniform_filter1d(leans[changes.searchsorted(self.time_s)], 8, axis=0) + sway

    def walk(self, azimuth: float | None = None) -> Floats:
        """Return the places of one who drifts about, paces, or rocks from foot to foot."""
        rng, azimuth = self.rng, azimuth or self.azimuth()
        distance = rng.uniform(1.1, 2) + self.wander(0.2, 4).clip(-0.3, 0.4)
        swing = np.sin(2 * np.pi * (self.time_s / rng.choice([rng.uniform(2, 4), rng.uniform(7, 25)]) + rng.random()))
        turn = self.wander(rng.uniform(15, 40), rng.uniform(2, 6)) if rng.random() < 0.7 else rng.uniform(8, 30) * swing
        return self.stage.place(azimuth + turn, distance, rng.uniform(1.45, 1.75))

    def talker(self, places: Floats, turns: list[list[float]], level_db: float = 0.0) -> None:
        speaker = _Speaker(self._voices.pop(0), self.rng.uniform(-0.2, 0.06), int(self.rng.integers(2**32)))
        self.sources.append(_Source(places, turns, speaker, level_db + self.rng.uniform(-4, 3)))

    def other(self, level_db: float) -> None:
        distance = self.rng.choice([0.25, self.rng.uniform(0.6, 2.8)], p=[0.1, 0.9])
        at = self.stage.place(self.azimuth(), distance, self.stage.centre[2] + distance * self.rng.uniform(-0.1, 0.4))
        start = max(self.rng.uniform(-1, 0.5), 0) * self.seconds
        turns = [[start, min(start + self.rng.uniform(0.3, 2) * self.seconds, self.seconds)]]
        level_db += 20 * np.log10(min(distance, 1))
        self.sources.append(_Source(np.tile(at, (len(self.time_s), 1)), turns, None, level_db))

    def render(self, snr_db: float) -> Scene:
        stage, length = self.stage, self.seconds * RATE
        mix = np.zeros((len(stage.array), length + 2 * RATE), np.float32)
        varies = self.rng.random() < 0.85
        for source in self.sources:
            source.dry = np.zeros(length, np.float32)
            for start, stop in source.turns:
                first, last = round(10 * start), min(round(10 * stop), 10 * self.seconds)
                if last - first > 2:
                    sound = self._sound(source, (last - first) / 10, varies)
                    source.dry[first * STEP : last * STEP] = sound
                    route = Route(np.column_stack([self.time_s[: last - first + 1], source.places[first : last + 1]]))
                    heard = stage.hear(sound, route, self.rng)
                    mix[:, first * STEP :][:, : heard.shape[1]] += heard
        sources, array = [source for source in self.sources if source.dry.any()], stage.array
        offsets = np.array([source.places for source in sources]) - stage.centre
        directions = from_points(array, offsets + array.centre) if array.focus_m else normalise(offsets)
        return Scene(
            stage.recorded(mix[:, :length], snr_db, self.rng),
            array,
            to_slowness(array, to_front(array, directions)),
            np.array([_sounds(source.dry) for source in sources]),
            np.array([source.voice is not None for source in sources]),
        )

    def _sound(self, source: _Source, seconds: float, varies: bool) -> Floats:
        if source.voice is None:
            sound = other_sound(self.corpus, seconds, self.rng)
        elif varies and self.rng.random() < 0.04 and seconds < 3:  # no speech, as a laugh or a cough is none
            sound = other_sound(self.corpus, seconds, self.rng) / 2
        else:
            sound = source.voice.say(seconds, varies, self.rng)
        from_edge = np.minimum(np.arange(len(sound)), np.arange(len(sound))[::-1])
        return (sound * np.minimum(from_edge / 320, 1) * 10 ** (source.level_db / 20)).astype(np.float32)


def _sounds(dry: Floats) -> Bools:
    """Return whether it sounds at each multiple of 0.1 s. Pauses of under 0.3 s are part of speech."""
    power = np.square(dry).reshape(-1, STEP // 10).mean(axis=1)
    loud = np.pad(power > np.percentile(power[power > 0], 95) * 10 ** (-QUIET_DB / 10), 40)
    sounds = ndimage.binary_opening(ndimage.binary_closing(loud, np.ones(30)), np.ones(3))
    return ndimage.maximum_filter1d(sounds, 9)[40:-39:10]


def draw_mixture(corpus: Corpus, seconds: float, rng: np.random.Generator, *, hard: bool = False) -> Scene:
    """Return one to four sources at once, in rooms up to the noisiest and the most echoing in which any is found.

    hard: two talkers are often close together, and walls, wide arrays and dry rooms are less rare.
    """
    draw = _Draw(corpus, seconds, rng, hard=hard)
    if hard and rng.random() < 0.3:
        first = draw.azimuth()
        for own in first, first + rng.uniform(10, 25):
            draw.talker(draw.seat(own), [[0, draw.seconds]])
        return draw.render(rng.uniform(8, 35))
    crossing, speech_share = rng.random() < 0.15, rng.choice([0.4, 0.8, 1.0])
    middle = draw.azimuth() if crossing else 0.0
    for n in range(2 if crossing else rng.choice([1, 1, 2, 2, 2, 3, 3, 4, 4])):
        turns = [[max(rng.uniform(-0.7, 0.4), 0) * draw.seconds, draw.seconds]]
        if crossing:
            sweep = (-1) ** n * rng.uniform(2, 6) * draw.seconds * (n == 0 or rng.random() < 0.7)
            azimuth = middle + np.linspace(-sweep, sweep, len(draw.time_s))
            draw.talker(draw.stage.place(azimuth, rng.uniform(1.1, 2), rng.uniform(1.4, 1.75)), [[0, draw.seconds]])
        elif rng.random() < speech_share:
            draw.talker(draw.walk() if rng.random() < 0.1 else draw.seat(distance=rng.uniform(0.5, 3)), turns)
        else:
            draw.other(rng.uniform(-12, 3))
    return draw.render(rng.uniform(-3, 35))


def draw_conversation(corpus: Corpus, rng: np.random.Generator) -> Scene:
    """Return people who take turns. Each of several things that make that hard happens in some scenes."""
    count = rng.choice([1, 2, 2, 2, 3, 3, 3, 3, 4, 4, 5, 6, 8])
    draw = _Draw(corpus, rng.uniform(14, 32) + count * rng.uniform(2, 8) + 60 * (rng.random() < 0.04), rng)
    table = ConversationTable(turn_s=rng.uniform(1.5, 5), interjections=rng.uniform(0, 10))
    turns = draw_turns(table, count, draw.seconds, rng)
    trouble = rng.choice(list(TROUBLES), p=list(TROUBLES.values()))
    seats = [draw.seat() for _ in range(count + 1)]
    if trouble == "brief":  # the last one only puts in a few words
        turns = draw_turns(table, max(count - 1, 1), draw.seconds, rng)
        starts = np.sort(rng.choice(np.arange(2, draw.seconds - 2, 2), rng.integers(1, 4), replace=False))
        turns.append([[start, start + rng.uniform(0.7, 1.7)] for start in starts])
    elif trouble == "behind":
        seats[:2] = draw.seat(azimuth := draw.azimuth(), 1.0), draw.seat(azimuth + rng.uniform(2, 12), 2.2)
    elif trouble == "mingle":
        seats = [draw.walk() for _ in seats]
    elif trouble == "walker":
        seats[0] = draw.walk()
    elif trouble == "lean":
        _lean(seats[0], turns[0], rng.uniform(0.15, 0.4) * normalise(rng.normal(size=3) * [1, 1, 0]))
    elif trouble in ("reseat", "turned"):
        for moment in np.sort(rng.uniform(0.25, 0.75, 1 + (trouble == "reseat" and rng.random() < 0.6))):
            _move(draw, seats, turns, moment * draw.seconds, whole_array=trouble == "turned")
    spread = rng.uniform(0, 0.13)
    for own, places in zip(turns, seats, strict=False):
        draw.talker(places + draw.postures(spread), own, -8 * (rng.random() < 0.06))
    for _ in range(rng.choice(3, p=[0.75, 0.18, 0.07])):
        draw.other(rng.uniform(-20, -2))
    return draw.render(rng.uniform(0, 10) if rng.random() < 0.15 else rng.uniform(12, 35))


def draw_sitters(corpus: Corpus, count: int, seconds: float, lean_m: float, rng: np.random.Generator) -> Scene:
    """Return people who keep their seats. The first leans that far aside for every second turn."""
    draw = _Draw(corpus, seconds, rng)
    turns, seats = (
        draw_turns(ConversationTable(turn_s=3, interjections=4), count, seconds, rng),
        [draw.seat() for _ in range(count)],
    )
    _lean(seats[0], turns[0], lean_m * normalise(np.cross(seats[0][0] - draw.stage.centre, [0, 0, 1])))
    for own, places in zip(turns, seats, strict=True):
        draw.talker(places + draw.postures(0.08 * (not lean_m)), own)
    return draw.render(rng.uniform(15, 30))


def draw_introductions(corpus: Corpus, voices: list[Path], half: int, rng: np.random.Generator) -> Scene:
    """Return sitters with these voices, as they are, who each speak twice for 2 to 6 s."""
    borders = np.r_[0, np.cumsum(rng.uniform(2, 6, 2 * len(voices)) + 0.3)]
    draw = _Draw(corpus, borders[-1], rng)
    for n, voice in enumerate(voices):
        turns = [[borders[turn] + 0.3, borders[turn + 1]] for turn in (n, n + len(voices))]
        speaker = _Speaker(voice, 0.0, int(rng.integers(2**32)), half)
        draw.sources.append(_Source(draw.seat() + draw.postures(0.05), turns, speaker, rng.uniform(-4, 3)))
    return draw.render(rng.uniform(15, 35))


def _lean(places: Floats, turns: list[list[float]], offset: Floats) -> None:
    """Shift someone for every second turn."""
    for start, stop in turns[1::2]:
        places[max(round(10 * start) - 2, 0) : round(10 * stop) + 2] += offset


def _move(draw: _Draw, seats: list[Floats], turns: list[list[list[float]]], at_s: float, *, whole_array: bool) -> None:
    """Turn the array; or in a pause, let two exchange their seats, of which one may be the free one."""
    later = draw.time_s > at_s
    if whole_array:
        turn = np.radians(draw.rng.uniform(30, 150) * draw.rng.choice([-1, 1])) * (draw.time_s - at_s).clip(0, 1)
        for places in seats:
            plan = ((places - draw.stage.centre)[:, :2] @ [1, 1j]) * np.exp(1j * turn)
            places[:] = draw.stage.place(np.degrees(np.angle(plan)), abs(plan), places[0, 2])
        return
    first, second = draw.rng.choice(len(seats), 2, replace=False)
    seats[first][later], seats[second][later] = seats[second][later].copy(), seats[first][later].copy()
    pause = draw.rng.uniform(1, 2)
    for own in turns:
        own[:] = [[a, min(b, at_s - pause)] if a < at_s else [max(a, at_s + pause), b] for a, b in own]
