"""A live run tells a quiet room from a muted array and from a stream that has stopped."""

import itertools
import queue
from types import SimpleNamespace

import numpy as np
import pytest
from rich.console import Console
from virtual_array import wait_until

from audioloc.geometry.array import Array
from audioloc.live.capture import Capture
from audioloc.live.dashboard import dashboard
from audioloc.live.status import Status, Watch
from audioloc.pipeline.stream import Bearing

RATE = 8000
ARRAY = Array([[0, 0], [0.1, 0]], channels=[1, 2])
QUIET_ROOM = np.random.default_rng(0).integers(-1, 2, (RATE // 2, 3)).astype(np.float32) / 32768  # the last bit of 16


@pytest.fixture
def capture():
    """It takes what is put in `capture.source.queue`."""
    blocks = queue.SimpleQueue()
    source = SimpleNamespace(sample_rate=RATE, channels=3, can_wait=False, queue=blocks)
    source.blocks = lambda: (blocks.get() for _ in itertools.count())
    with Capture(source, ARRAY) as capture:
        yield capture
        capture.stop()
        blocks.put(QUIET_ROOM)


def deliver(capture, block, *, process=True):
    capture.source.queue.put(block)
    wait_until(lambda: capture.behind_s > 0, "the block")
    if process:
        next(iter(capture))


def test_each_state_follows_from_the_sound(capture):
    watch = Watch(capture, [])
    deliver(capture, QUIET_ROOM)
    assert [watch.check(now_s).state for now_s in (0, 1, 2)] == ["listening", "listening", "stalled"]
    assert "No sound has come in for 9 s" in watch.check(9).text
    deliver(capture, np.tile(QUIET_ROOM, (4, 1)) * [1, 0, 0])  # only a channel without a microphone sounds
    assert watch.check(10).state == "muted"
    deliver(capture, np.tile(QUIET_ROOM, (6, 1)), process=False)
    assert watch.check(11).state == "behind"
    assert "Processing has been held up" in watch.check(20).text
    next(iter(capture))
    assert watch.check(21).state == "listening"


def test_a_stall_is_told_while_nothing_else_runs_and_a_failure_at_the_end(capture, monkeypatch):
    monkeypatch.setattr("audioloc.live.status.STALL_S", 0.0)
    told = []
    with Watch(capture, ["clipped"], told.append) as watch:
        wait_until(lambda: told, "the stall")
        capture.failure = "The device is gone."
    assert (told[0].state, watch.status) == ("stalled", Status("failed", "The device is gone.", ("clipped",)))


def test_the_terminal_shows_nobody_as_speaking_while_it_hears_nothing(capture):
    recent = {1: (0.0, Bearing(1, 40.0, 0.0, 1.0))}
    listener = SimpleNamespace(recent=recent, load=0.1, stream=SimpleNamespace(array=ARRAY))

    def screen(status):
        console = Console(width=100)
        with console.capture() as printed:
            console.print(dashboard(capture, listener, status))
        return printed.get()

    assert "now" in screen(Status("listening")).split()
    muted = screen(Status("muted", "Unmute the input.", ("[red] clipped",)))
    assert not {"now", "•"} & set(muted.split())
    assert [line.strip() for line in muted.splitlines()[-2:]] == ["MUTED  Unmute the input.", "warning: [red] clipped"]
