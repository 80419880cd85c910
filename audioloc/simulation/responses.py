"""Impulse responses from a talker to the microphones."""

from dataclasses import replace

import numpy as np

from audioloc.geometry.steering import SPEED_OF_SOUND
from audioloc.simulation.images import Images
from audioloc.simulation.motion import Route, way_gone
from audioloc.simulation.propagation import propagate
from audioloc.simulation.room import Emitter, Room
from audioloc.support.aliases import Floats

LEAD = 64  # samples before the sound leaves the mouth, since a band-limited pulse rings before its peak
RINGING_S = 0.05  # after the last image


def responses_of(talker: Emitter, room: Room, images: Images) -> list[Floats]:
    """Return (mics, taps): one if nothing moves, and else that of each whole second, from 0."""
    moves = np.ptp(way_gone(talker.route, talker.gaze, room.mount, np.array([0, room.seconds]))) > 0
    rate = room.table.sample_rate
    longest_s = room.walls.rt60.max() + np.linalg.norm(room.walls.size) / SPEED_OF_SOUND + RINGING_S
    impulse = np.zeros(2 * LEAD + int(longest_s * rate), np.float32)
    impulse[LEAD] = 1
    responses = []
    for second in range(int(room.seconds) + 1 if moves else 1):
        mount = replace(room.mount, route=_halted(room.mount.route, second), turn=_halted(room.mount.turn, second))
        gaze = talker.gaze and _halted(talker.gaze, second)
        responses.append(propagate(impulse, rate, _halted(talker.route, second), mount, images, gaze)[:-1])
    return responses


def _halted(route: Route, time_s: float) -> Route:
    return Route.fixed(route.at(time_s))
