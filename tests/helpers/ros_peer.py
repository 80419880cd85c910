"""A robot's own node beside `audioloc live --ros`. It sends odometry, and prints what it received as JSON.

Run it in a network namespace that has only loopback: DDS seeks its peers on every interface.
Arguments: the recording, which it pipes in, its array, and the rows of time and yaw as JSON.
"""

import json
import socket
import subprocess
import sys
import time

import numpy as np
import rclpy
import soundfile as sf
from nav_msgs.msg import Odometry
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

PATIENCE_S = 600  # a first run compiles
assert [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en", "wl"))] == []
recording, array, turn = sys.argv[1], sys.argv[2], np.array(json.loads(sys.argv[3]))
sound, rate = sf.read(recording, dtype="float32")
clouds, markers = [], []

rclpy.init()
node = rclpy.create_node("robot")
odometry = node.create_publisher(Odometry, "/odom", 200)
node.create_subscription(PointCloud2, "/audioloc/talkers", clouds.append, 200)
node.create_subscription(MarkerArray, "/audioloc/markers", lambda message: markers.extend(message.markers), 200)
words = ["live", "--ros", "--json", "--stdin", "--array", array, "--raw", f"f32le:{rate}:{sound.shape[1]}"]
live = subprocess.Popen([sys.executable, "-m", "audioloc", *words], stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def spin_until(is_done):
    deadline = time.monotonic() + PATIENCE_S
    while not is_done():
        assert time.monotonic() < deadline and live.poll() is None
        rclpy.spin_once(node, timeout_sec=0.01)


def send_sound(block):
    """Send 0.1 s, and return the line that it brings."""
    live.stdin.write(block.tobytes())
    live.stdin.flush()
    return json.loads(live.stdout.readline())


# The first 0.1 s tell the time of the first sample. From then on each pose goes just ahead of its sound.
blocks = np.split(sound, len(sound) * 10 // rate)
lines = [send_sound(blocks[0])]
spin_until(lambda: odometry.get_subscription_count() and node.count_publishers("/audioloc/markers"))
for n, block in enumerate(blocks[1:], 2):
    message, half = Odometry(), np.radians(np.interp(n / 10, *turn.T)) / 2
    message.header.stamp = Time(nanoseconds=round((lines[0]["unix_s"] + (n - 1) / 10) * 1e9)).to_msg()
    message.header.frame_id, message.pose.pose.position.x = "map", 5.0
    message.pose.pose.orientation.z, message.pose.pose.orientation.w = float(np.sin(half)), float(np.cos(half))
    odometry.publish(message)
    for _ in range(4):
        rclpy.spin_once(node, timeout_sec=0.01)
    lines.append(send_sound(block))


def seconds(header):
    return round(header.stamp.sec + 1e-9 * header.stamp.nanosec, 3)


def points(cloud):
    layout = np.dtype(
        [(field.name, {field.FLOAT32: "<f4", field.UINT32: "<u4"}[field.datatype]) for field in cloud.fields]
    )
    return [dict(zip(layout.names, row, strict=True)) for row in np.frombuffer(cloud.data, layout).tolist()]


spin_until(lambda: clouds and seconds(clouds[-1].header) == lines[-1]["unix_s"])
live.stdin.close()
received = {
    "status": live.wait(),
    "lines": lines,
    "clouds": [{"unix_s": seconds(c.header), "frame": c.header.frame_id, "points": points(c)} for c in clouds],
    "labels": sorted({(marker.id, marker.text) for marker in markers if marker.type == marker.TEXT_VIEW_FACING}),
}
print(json.dumps(received))
