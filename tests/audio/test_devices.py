"""Choosing an input, and telling a drop from a delay. tests/test_live.py has the parts that need PortAudio."""

import numpy as np
import pytest

from audioloc.audio.devices import Device, choose_channels, choose_device
from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.live.clock import DropDetector

RESPEAKER, CIRCLE = Array.load("respeaker-usb-4mic"), Array.load("circle:4:3cm")
NAME = "ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:2,0)"
LAPTOP = [("HDA Intel PCH: ALC257 Analog (hw:0,0)", 2), ("pulse", 32), ("default", 32), ("sysdefault", 128)]


def inputs(*extra):
    rows = [*LAPTOP, *extra]
    return [Device(k, name, channels, 48000, *(host or ["ALSA"])) for k, (name, channels, *host) in enumerate(rows)]


def test_a_preset_finds_its_device_and_all_its_channels():
    devices = inputs((NAME, 6))
    chosen = choose_device(devices, RESPEAKER, None)
    assert (chosen.index, chosen.presets) == (4, ["respeaker-usb-4mic"])
    assert choose_channels(devices, chosen, RESPEAKER) == 6


def test_one_device_under_several_sound_systems_is_no_ambiguity():
    devices = inputs((NAME, 2, "MME"), (NAME, 6, "DirectSound"), (NAME, 6, "WASAPI"))
    assert choose_device(devices, RESPEAKER, None).host == "DirectSound"
    assert choose_device(devices, RESPEAKER, "respeaker wasapi").index == 6


@pytest.mark.parametrize(("wanted", "index"), [("4", 4), ("respeaker usb", 4), ("default", 2), (None, 4)])
def test_a_device_is_named_by_number_or_words_or_by_being_the_only_one_that_fits(wanted, index):
    assert choose_device(inputs((NAME, 6)), CIRCLE, wanted).index == index


@pytest.mark.parametrize(
    ("extra", "array", "wanted", "words"),
    [
        ([], RESPEAKER, None, r"(?s)No input looks like.*--device.*another program.*ALC257"),
        ([], CIRCLE, None, r"(?s)4 channels.*pulse"),
        ([], CIRCLE, "17", "No input matches '17'"),
        ([(NAME, 6), (NAME.replace("hw:2", "hw:3"), 6)], RESPEAKER, None, r"(?s)Several.*hw:2.*hw:3"),
        ([(NAME, 1)], RESPEAKER, None, "1 channel, but the array needs 5.*6-channel firmware"),
        ([], CIRCLE, "intel", "2 channels, but the array needs 4"),
        ([(NAME, 6)], CIRCLE, None, r"channels = \[0, 1, 2, 3\]"),
    ],
)
def test_what_does_not_fit_is_refused_with_its_cure(extra, array, wanted, words):
    devices = inputs(*extra)
    with pytest.raises(InputError, match=words):
        choose_channels(devices, choose_device(devices, array, wanted), array)


def test_a_sound_server_is_asked_only_for_the_channels_that_the_array_has():
    devices, mapped = inputs(), Array(CIRCLE.positions, channels=[2, 1, 3, 4])
    assert [choose_channels(devices, devices[1], array) for array in (RESPEAKER, CIRCLE, mapped)] == [6, 4, 6]


def filled_s(arrivals, flagged=None):
    """Return the silence put in for blocks of 20 ms that arrive at these times, with 5 ms of jitter."""
    detector, arrivals = DropDetector(16000), arrivals + np.random.default_rng(0).uniform(0, 0.005, len(arrivals))
    return sum(detector.missing(320, arrival, k == flagged) for k, arrival in enumerate(arrivals)) / 16000


PACE = 0.02 * np.arange(1000)


def test_a_reported_overflow_is_measured():
    assert filled_s(PACE + 0.13 * (PACE >= 10), flagged=500) == pytest.approx(0.13, abs=0.005)


def test_an_unreported_drop_is_noticed():
    assert filled_s(PACE + 1.5 * (PACE >= 10)) == pytest.approx(1.5, abs=0.005)


@pytest.mark.parametrize("catch_up", [100, 1.5])
def test_a_delay_that_is_made_up_is_no_loss(catch_up):
    assert filled_s(np.where(PACE < 5, PACE, np.maximum(PACE, 8 + (PACE - 5) / catch_up))) == 0


def test_a_slow_crystal_is_no_loss_in_an_hour():
    assert filled_s(0.02 * np.arange(180_000) * (1 + 300e-6)) == 0
