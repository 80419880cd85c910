"""`live --ros` beside a real rclpy peer. AUDIOLOC_TEST_ROS may name another venv that holds ROS's wheels."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scenes import ARRAY, refusal, room

import audioloc

PEER = Path(__file__).parents[1] / "helpers" / "ros_peer.py"
ONLY_LOOPBACK = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
TURN = [[0, 30], [1.6, 30], [2.2, 140]]


def variables_for(venv, scratch):
    """Return what a setup.bash would set. The venv's packages come last, so that ours keep their versions."""
    (packages,) = venv.glob("lib/python3*/site-packages")
    (scratch / "sitecustomize.py").write_text(f"import sys\nsys.path.append({str(packages)!r})\n")
    return {
        "PYTHONPATH": os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(scratch)])),
        "LD_LIBRARY_PATH": os.pathsep.join(map(str, [venv / "lib", *packages.glob("ros_*.libs")])),
        "AMENT_PREFIX_PATH": str(venv),
    }


def test_without_rclpy_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    case = audioloc.simulate(room(seconds=0.5)).save(tmp_path / "case")
    assert "source its setup.bash" in refusal("live", "--ros", "--replay", case / "mix.wav")


def test_a_peer_sends_odometry_and_gets_the_talkers_with_the_sounds_time(tmp_path):
    venv = os.environ.get("AUDIOLOC_TEST_ROS")
    if not (venv or find_spec("rclpy")):
        pytest.skip("needs rclpy")
    if sys.platform != "linux" or subprocess.run(["env", *ONLY_LOOPBACK, "true"], capture_output=True).returncode:
        pytest.skip("needs a network namespace, `unshare` and `ip`")
    talker = {"audio": "john", "azimuth": 70, "turns": [[0.5, 1.5], [2.3, 3.5]]}
    case = audioloc.simulate(room(seconds=3.5, snr_db=30, array=ARRAY | {"turn": TURN}, source=[talker]))
    folder = case.save(tmp_path / "case")
    command = [*ONLY_LOOPBACK, sys.executable, PEER, folder / "mix.wav", folder / "array.toml", json.dumps(TURN)]
    environment = os.environ | {"ROS_HOME": str(tmp_path)} | (variables_for(Path(venv), tmp_path) if venv else {})
    peer = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)
    assert peer.returncode == 0, peer.stderr

    received = json.loads(peer.stdout)
    assert received["status"] == 0 and received["labels"] == [[1, "talker 1"]]
    shown = {line["unix_s"]: [one["source"] for one in line["sources"]] for line in received["lines"]}
    assert all([point["source"] for point in cloud["points"]] == shown[cloud["unix_s"]] for cloud in received["clouds"])
    last = [cloud for cloud in received["clouds"] if cloud["points"]][-1]
    (point,) = last["points"]
    assert last["frame"] == "map" and last["unix_s"] > received["lines"][25]["unix_s"]
    assert point["azimuth_deg"] == pytest.approx(70, abs=4)
    assert np.degrees(np.arctan2(point["y"], point["x"] - 5)) == pytest.approx(point["azimuth_deg"], abs=0.01)
