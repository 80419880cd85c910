"""`live --ros`: a ROS 2 node on the user's own rclpy, with standard messages only."""

import math
import struct
from typing import Any

import numpy as np

from audioloc.errors import InputError
from audioloc.frontend.pose import TUM_HEADER, Pose, PoseRow, pose_rows
from audioloc.geometry.directions import unit_vectors
from audioloc.live.poses import SoundClock
from audioloc.output.palette import colour
from audioloc.output.talkers import source_name
from audioloc.pipeline.updates import Bearing, Update
from audioloc.support.text import brief, printable

NODE = "audioloc"
POINT_FIELDS = "x", "y", "z", "azimuth_deg", "elevation_deg", "confidence", "source"
_POINT = struct.Struct("<6fI")
QUEUE = 200  # messages of odometry that may wait between two blocks of sound
MARKER_NS = 400_000_000  # a marker's life, which bridges the gaps between words
NO_RCLPY = (
    "--ros needs ROS 2's rclpy and its standard messages ({error}). Install ROS 2, source its setup.bash, and run "
    "audioloc with that ROS's Python: for example from a venv made by `python3 -m venv --system-site-packages`."
)


class RosNode:
    """Publishes the talkers, and is a PoseSource. It has no thread, and never waits.

    frame: the array's, for as long as no pose is known. odometry: the topic to take the pose from, if any.
    """

    def __init__(self, frame: str, odometry: str | None) -> None:
        try:
            import rclpy
            from nav_msgs.msg import Odometry
            from rclpy.executors import SingleThreadedExecutor
            from rclpy.qos import QoSProfile, ReliabilityPolicy
            from rclpy.signals import SignalHandlerOptions
            from sensor_msgs.msg import PointCloud2
            from visualization_msgs.msg import MarkerArray
        except ImportError as error:
            raise InputError(NO_RCLPY.format(error=printable(error)[:120])) from None
        self._own_frame, self._world_frame, self._clock = frame, "odom", SoundClock("The odometry")
        self._arrivals: list[Any] = []
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self._node = rclpy.create_node(NODE, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)
        self._talkers = self._node.create_publisher(PointCloud2, "~/talkers", 50)
        self._markers = self._node.create_publisher(MarkerArray, "~/markers", 50)
        if odometry is not None:
            any_publisher = QoSProfile(depth=QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT)
            try:
                self._node.create_subscription(Odometry, odometry, self._take, any_publisher)
            except (rclpy.exceptions.NameValidationException, ValueError):
                self.close()
                raise InputError(f"--ros-odom {brief(odometry)} is no topic. Give a name such as /odom.") from None

    @property
    def warnings(self) -> list[str]:
        return self._clock.warnings

    def rows(self, now_s: float, started_unix_s: float) -> list[PoseRow]:
        for taken in range(QUEUE):
            self._executor.spin_once(timeout_sec=0)
            if len(self._arrivals) <= taken:
                break
        messages, self._arrivals = self._arrivals, []
        if not messages:
            return []
        self._world_frame = messages[-1].header.frame_id or self._world_frame
        table = pose_rows(dict(zip(TUM_HEADER, np.transpose([*map(_tum_row, messages)]), strict=True)))
        return [PoseRow(self._clock.time_s(time_s, started_unix_s), *rest) for time_s, *rest in table.tolist()]

    def publish(self, update: Update, started_unix_s: float, pose: Pose | None) -> None:
        """Send an update's talkers. Each is the point 1 m from the array in their direction."""
        from builtin_interfaces.msg import Time
        from std_msgs.msg import Header
        from visualization_msgs.msg import MarkerArray

        seconds, milliseconds = divmod(round(1000 * (round(started_unix_s, 3) + update.time_s)), 1000)
        stamp = Time(sec=seconds, nanosec=milliseconds * 1_000_000)
        header = Header(stamp=stamp, frame_id=self._world_frame if pose else self._own_frame)
        origin = pose.position_at(np.array([update.time_s]))[0] if pose else np.zeros(3)
        talkers = [one for one in update.sources if one.kind == "speech"]
        points = [(origin + _direction(one)).tolist() for one in talkers]
        self._talkers.publish(_cloud(header, talkers, points))
        pairs = zip(talkers, points, strict=True)
        if markers := [marker for one, point in pairs for marker in _markers(header, one, origin.tolist(), point)]:
            self._markers.publish(MarkerArray(markers=markers))

    def close(self) -> None:
        self._executor.shutdown(timeout_sec=0)
        self._node.destroy_node()
        self._context.try_shutdown()

    def _take(self, message: Any) -> None:
        self._arrivals.append(message)


def _direction(talker: Bearing) -> np.ndarray:
    return np.zeros(3) if math.isnan(talker.azimuth_deg) else unit_vectors(talker.azimuth_deg, talker.elevation_deg)


def _tum_row(odometry: Any) -> list[float]:
    stamp, at, turn = odometry.header.stamp, odometry.pose.pose.position, odometry.pose.pose.orientation
    return [stamp.sec + 1e-9 * stamp.nanosec, at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w]


def _cloud(header: Any, talkers: list[Bearing], points: list[list[float]]) -> Any:
    from sensor_msgs.msg import PointCloud2, PointField

    kinds = [PointField.FLOAT32] * 6 + [PointField.UINT32]
    fields = [PointField(name=name, offset=4 * n, datatype=kinds[n], count=1) for n, name in enumerate(POINT_FIELDS)]
    data = b"".join(
        _POINT.pack(*point, one.azimuth_deg, one.elevation_deg, one.confidence, one.source)
        for one, point in zip(talkers, points, strict=True)
    )
    return PointCloud2(
        header=header,
        height=1,
        width=len(talkers),
        fields=fields,
        point_step=_POINT.size,
        row_step=len(data),
        data=data,
    )


def _markers(header: Any, talker: Bearing, origin: list[float], point: list[float]) -> list[Any]:
    """Return an arrow from the array to the point, and a label above that, both with the talker's number as id."""
    from builtin_interfaces.msg import Duration
    from geometry_msgs.msg import Point, Vector3
    from std_msgs.msg import ColorRGBA
    from visualization_msgs.msg import Marker

    red, green, blue = (level / 255 for level in bytes.fromhex(colour(talker.source).lstrip("#")))
    tint, life = ColorRGBA(r=red, g=green, b=blue, a=1.0), Duration(nanosec=MARKER_NS)
    shared = {"header": header, "id": talker.source, "color": tint, "lifetime": life}
    arrow = Marker(ns="arrows", type=Marker.ARROW, scale=Vector3(x=0.03, y=0.08, z=0.12), **shared)
    arrow.points = [Point(x=x, y=y, z=z) for x, y, z in (origin, point)]
    label = Marker(ns="labels", type=Marker.TEXT_VIEW_FACING, scale=Vector3(z=0.15), **shared)
    label.text = printable(talker.name or source_name(talker.source, talker.kind))
    label.pose.position = Point(x=point[0], y=point[1], z=point[2] + 0.15)
    return [arrow, label]
