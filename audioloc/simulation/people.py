"""What real talkers do: they sway, rock and turn their heads, radiate from a mouth, and take turns."""

import numpy as np

from audioloc.geometry.directions import normalise, unit_vectors
from audioloc.simulation.motion import Mount, Route, turned
from audioloc.simulation.schema import ConversationTable, SourceTable
from audioloc.support.aliases import Floats

# How much quieter a talker is from behind than from the front, in each of OCTAVES_HZ. Between the two, the level falls
# with the cosine of the angle. A round model of a head's shadow, not a measurement.
BEHIND_DB = np.array([1.0, 3.0, 5.0, 7.0, 12.0, 17.0, 22.0])
STEP_S = 0.1  # between waypoints of a restless route
WANDER_HZ = 0.1, 0.5  # the pace of swaying and of turning the head
ROCK_HZ = 0.3, 0.45
SHORTEST_TURN_S = 1.0
GAP_S, GAP_SPREAD_S = 0.2, 0.4  # between turns; a negative gap is an overlap
INTERJECTION_S = 0.5, 1.0


def restless(route: Route, table: SourceTable, mount: Mount, seconds: float, rng: np.random.Generator) -> Route:
    """Return the route with swaying in the plane of the floor, and rocking across the line to the array."""
    if not table.sway and not table.rock:
        return route
    times = np.union1d(np.arange(0, seconds + STEP_S, STEP_S), route.times)
    places = route.at(times)
    across = normalise(turned((mount.route.at(times) - places) * [1, 1, 0], np.array(90.0)))
    places[:, :2] += table.sway * np.column_stack([_wander(times, rng), _wander(times, rng)])
    places += table.rock * np.sin(2 * np.pi * (rng.uniform(*ROCK_HZ) * times + rng.random()))[:, None] * across
    return Route(np.column_stack([times, places]))


def gaze(
    aim: Route | None, table: SourceTable, route: Route, mount: Mount, seconds: float, rng: np.random.Generator
) -> Route:
    """Return the azimuth that the mouth faces, in degrees. aim: that before any turning; None is towards the array."""
    times = np.arange(0, seconds + STEP_S, STEP_S)
    x, y, _ = (mount.route.at(times) - route.at(times)).T
    azimuth = aim.at(times)[:, 0] if aim else np.degrees(np.unwrap(np.arctan2(y, x)))
    return Route(np.column_stack([times, azimuth + table.head_turn * _wander(times, rng)]))


def mouth_gains(facing_deg: Floats, rays: Floats) -> Floats:
    """Return the pressure, (..., octaves), along rays (..., 3) from a mouth, as a share of that straight ahead."""
    cosine = np.vecdot(unit_vectors(facing_deg), normalise(rays))
    return np.exp(np.multiply.outer(cosine - 1, BEHIND_DB * np.log(10) / 40, dtype=np.float32))


def draw_turns(
    table: ConversationTable, talkers: int, seconds: float, rng: np.random.Generator
) -> list[list[list[float]]]:
    """Return each talker's rows of start and stop. Everyone has one turn before anyone has a second."""
    turns: list[list[list[float]]] = [[] for _ in range(talkers)]

    def say(talker: int, start: float, length: float) -> None:
        start = max(start, turns[talker][-1][1] if turns[talker] else 0)
        if start < seconds:
            turns[talker].append([start, start + length])

    waiting, now, talker = rng.permutation(talkers).tolist(), GAP_S, 0
    while now < seconds:
        others = [other for other in range(talkers) if other != talker] or [talker]
        talker = waiting.pop() if waiting else int(rng.choice(others))
        length = max(table.turn_s * rng.lognormal(0, 0.4), SHORTEST_TURN_S)
        say(talker, now, length)
        count = rng.poisson(table.interjections * length / 60) * (talkers > 1)
        for start in np.sort(rng.uniform(now, now + length, count)):
            say(int(talker + rng.integers(1, talkers)) % talkers, start, rng.uniform(*INTERJECTION_S))
        now += length + max(rng.normal(GAP_S, GAP_SPREAD_S), -length / 2)
    return turns


def _wander(times: Floats, rng: np.random.Generator) -> Floats:
    """Return a smooth random signal of unit power: a sum of eight slow sines."""
    return np.sin(2 * np.pi * (np.outer(times, rng.uniform(*WANDER_HZ, 8)) + rng.random(8))).sum(axis=1) / 2
