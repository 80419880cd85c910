"""Which side of a flat array the talkers are on, by other tools' files; and how systems name the presets' devices."""

import numpy as np
import pytest
from scenes import in_process

from audioloc import Array
from audioloc.audio.devices import Device, choose_device
from audioloc.geometry.presets import PRESETS

FLAT = [(0.03, 0, 0), (0, 0.03, 0), (-0.03, 0, 0)]
LINE = [(0, -0.03, 0), (0, 0, 0), (0, 0.03, 0)]


@pytest.mark.parametrize(
    ("positions", "direction", "angle", "filtered", "front"),
    [
        (FLAT, (0, 0, -1), 80, (0, 0, 1), (0, 0, -1)),
        (FLAT, (0, 0, 1), 180, (0, 0, -1), (0, 0, -1)),  # microphones that hear all round say nothing
        (FLAT, (1, 0, 0), 80, (1, 0, 0), (0, 0, 1)),
        (LINE, (-1, 0, 0), 80, (0, 0, 1), (-1, 0, 0)),
        (LINE, (0, 0, 1), 80, (0, 0, 1), (1, 0, 0)),
    ],
)
def test_odas_says_which_way_the_array_faces(tmp_path, positions, direction, angle, filtered, front):
    mics = ", ".join(f"{{ mu = {mu}; direction = {direction}; angle = ({angle}, 180); }}" for mu in positions)
    filters = f"{{ direction = {filtered}; angle = (80, 90); }}"
    (path := tmp_path / "a.cfg").write_text(f"general: {{ mics = ({mics}); spatialfilters = ({filters}); }}")
    np.testing.assert_allclose(Array.load(path).front, front, atol=1e-9)


def test_the_uma_16_is_acoulars_turned_over(tmp_path):
    preset = Array.load("minidsp-uma-16")
    turned = preset.positions * [-1, 1, -1]
    np.testing.assert_allclose(turned[[0, 8]], [[0.021, -0.063, 0], [-0.063, 0.063, 0]])  # Acoular's points 1 and 9
    rows = "".join(f'<pos x="{x}" y="{y}" z="{z}"/>' for x, y, z in turned)
    (path := tmp_path / "a.xml").write_text(f"<MicArray>{rows}</MicArray>")
    np.testing.assert_allclose(Array.load(path).front, preset.front * [-1, 1, -1], atol=1e-9)


def test_a_presets_drawing_says_which_face_is_up(capsys):
    assert in_process("arrays", "minidsp-uma-16")[0] == 0
    assert "Up, towards you: the face that you turn to the talkers" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("preset", "name"),
    [
        ("minidsp-uma-16", "nanoSHARC micArray16 UAC2.0"),
        ("minidsp-uma-16", "UMA16v2"),
        ("minidsp-uma-8", "micArray RAW SPK: USB Audio (hw:2,0)"),
        ("respeaker-usb-4mic", "ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:1,0)"),
        ("respeaker-xvf3800", "reSpeaker XVF3800 4-Mic Array: USB Audio (hw:2,0)"),
        ("respeaker-2mic-hat", "seeed-2mic-voicecard: - (hw:1,0)"),
        ("respeaker-4mic-hat", "seeed-4mic-voicecard: - (hw:1,0)"),
        ("respeaker-6mic", "seeed-8mic-voicecard: - (hw:1,0)"),
        ("matrix-voice", "MATRIXIO-SOUND: - (hw:2,0)"),
        ("playstation-eye", "USB Camera-B4.09.24.1: Audio (hw:1,0)"),
        ("kinect-v1", "Microphone Array (Kinect USB Audio)"),
        ("azure-kinect", "Microphone Array (Azure Kinect Microphone Array)"),
    ],
)
def test_devices_are_found_by_the_names_in_public_logs(preset, name):
    devices = [
        Device(n, text, PRESETS[preset].device_channels, 48000, "ALSA") for n, text in enumerate(["other", name])
    ]
    assert choose_device(devices, Array.load(preset), None).name == name
