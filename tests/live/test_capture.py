"""The capture thread loses nothing, whatever its source and its reader do."""

import numpy as np
import soundfile as sf
from rich.console import Console
from virtual_array import wait_until

from audioloc.geometry.array import Array
from audioloc.live.capture import BACKLOG_S, Capture
from audioloc.live.dashboard import compass, dashboard
from audioloc.live.sources import DeviceLost, Gap
from audioloc.pipeline.stream import Bearing

RATE = 8000
ARRAY = Array([[0, 0], [0.1, 0]], channels=[1, 2])
SOUND = np.random.default_rng(0).uniform(-0.1, 0.1, (RATE, 3)).astype(np.float32)


class Script:
    """A source that delivers the given blocks at once."""

    name, sample_rate, channels, can_wait = "script", RATE, 3, False

    def __init__(self, *items):
        self._items = items

    def blocks(self):
        for item in self._items:
            if isinstance(item, Exception):
                raise item
            yield item


def captured(*items, **options):
    with Capture(Script(*items), ARRAY, **options) as capture:
        return capture, np.concatenate(list(capture))


def test_an_overflow_is_counted_and_later_sound_keeps_its_time(tmp_path):
    capture, heard = captured(SOUND, Gap(12000), SOUND, path=tmp_path / "a.wav")
    expected = np.vstack([SOUND, np.zeros((12000, 3)), SOUND])
    np.testing.assert_array_equal(heard, expected)
    np.testing.assert_array_equal(sf.read(tmp_path / "a.wav")[0], expected)
    assert "12000 samples (1.50 s) were lost" in capture.warnings()["lost"]


def test_seconds_are_met_to_the_sample_even_within_a_gap():
    assert len(captured(SOUND, SOUND, seconds=1.2345)[1]) == 9876
    capture, heard = captured(SOUND, Gap(10**9), SOUND, seconds=2)
    assert (len(heard), capture.lost) == (2 * RATE, RATE)


def test_a_reader_that_hangs_costs_no_sample_on_disk_and_no_more_memory(tmp_path):
    seconds = round(3 * BACKLOG_S)
    with Capture(Script(*[SOUND] * seconds), ARRAY, tmp_path / "a.wav") as capture:
        wait_until(lambda: capture.seconds == seconds, "the capture")
        heard = np.concatenate(list(capture))
    np.testing.assert_array_equal(sf.read(tmp_path / "a.wav")[0], np.tile(SOUND, (seconds, 1)))
    assert len(heard) == seconds * RATE
    assert capture.skipped >= (seconds - BACKLOG_S - 1) * RATE
    assert not heard[: capture.skipped].any()
    np.testing.assert_array_equal(heard[-RATE:], SOUND)
    assert "The recording is whole" in capture.warnings()["skipped"]


def test_what_came_before_a_failure_is_delivered():
    capture, heard = captured(SOUND, DeviceLost("gone"))
    assert (capture.failure, len(heard)) == ("gone", RATE)


def test_zeros_on_the_microphones_are_reported_even_if_another_channel_sounds():
    assert "Unmute" in captured(SOUND * [1, 0, 0])[0].warnings()["zeros"]
    assert captured(0 * SOUND, SOUND)[0].warnings() == {}


def test_the_compass_has_0_degrees_to_the_right_and_90_at_the_top():
    talkers = {4: (0.0, Bearing(4, 0.0, 0.0, 1.0)), 5: (3.0, Bearing(5, 90.0, 0.0, 1.0))}
    lines = compass(talkers).plain.splitlines()
    assert lines[len(lines) // 2].split()[-2:] == ["4", "0°"]
    assert (lines[0].strip(), lines[0].index("0"), lines[1].index("5")) == ("90°", 18, 18)


def test_the_dashboard_shows_levels_and_losses():
    console = Console(width=80)
    with console.capture() as screen:
        console.print(dashboard(captured(Gap(77), SOUND * [1, 10, 0])[0]))
    assert [line.split()[-2:][line.endswith("quiet")] for line in screen.get().splitlines()[:3]] == [
        "-20",
        "0",
        "quiet",
    ]
    assert "lost samples 77" in screen.get()
