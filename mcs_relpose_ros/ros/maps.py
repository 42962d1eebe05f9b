"""The map's services and topics."""

import logging
import threading
from collections.abc import Callable
from pathlib import Path

import numpy as np
from nav_msgs.msg import Path as PathMessage
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.mapping.storage import may_replace
from mcs_relpose_ros.odometry import Odometry
from mcs_relpose_ros.ros import conversions
from mcs_relpose_ros.ros.files import check_writable, new_file, resolve_path
from mcs_relpose_ros.ros.settings import AllSettings
from mcs_relpose_ros.ros.worker import Worker
from mcs_relpose_ros.srv import MapFile

_log = logging.getLogger(__name__)
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_DRAW_EVERY = 1.0


class Maps(threading.Thread):
    """Saving or drawing a large map takes seconds, for which no frame must wait.

    So this is a thread with a hidden node of its own: rclpy gives all callbacks of one node to one executor.
    """

    def __init__(self, node: Node, settings: AllSettings) -> None:
        super().__init__(name="map services", daemon=True)
        self.worker: Worker | None = None
        """Set once the rig is known."""
        _, self._options, odometry = settings
        self._has_map = odometry.mapping or bool(self._options.map)
        self._check_files(odometry.mapping)
        self._node = Node(
            f"_{node.get_name()}_map",
            namespace=node.get_namespace(),
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._serve(node.resolve_service_name("~/save_map"), self._save, "save")
        self._serve(node.resolve_service_name("~/load_map"), self._load, "load")
        if self._has_map:
            self._path = node.create_publisher(PathMessage, "~/map_path", _LATCHED)
            self._loops = node.create_publisher(PointCloud2, "~/map_loops", _LATCHED)
            self._points = node.create_publisher(PointCloud2, "~/map_points", _LATCHED)
            self._node.create_timer(_DRAW_EVERY, self._draw)
        self._drawn, self._stopping = -1, False
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)

    def run(self) -> None:
        while not self._stopping:
            self._executor.spin_once()

    def stop(self) -> None:
        """Call it after the worker has stopped. InputError if the map is to be saved and nothing takes it."""
        self._stopping = True
        self._executor.create_task(lambda: None)  # Only work ends its wait.
        self.join()
        if self.worker and self._options.save_map_to and self.worker.odometry.map_status().places:
            try:
                self._save("")
            except InputError as error:  # There will be no second chance.
                _log.error(f"cannot save the map: {error}")
                self._save(str(new_file("map", ".mcs")))

    def _check_files(self, mapping: bool) -> None:
        """At the start, since the rig may be long in coming, and the end of a run is too late."""
        given, wanted = self._options.map, self._options.save_map_to
        if given and not resolve_path(given).exists():
            raise InputError(f"map {given} does not exist")
        if wanted:
            if not mapping:
                raise InputError("save_map_to needs mapping: true")
            check_writable(resolve_path(wanted), "save_map_to")
            if not may_replace(resolve_path(wanted), [resolve_path(given)] if given else []):
                raise InputError(f"save_map_to {wanted} is the map that was given, or is not a map; name another file")

    def _serve(self, name: str, action: Callable[[str], Path], verb: str) -> None:
        def answer(request: MapFile.Request, response: MapFile.Response) -> MapFile.Response:
            try:
                response.success, response.message = True, str(action(request.path.strip()))
            except InputError as error:
                response.success, response.message = False, str(error)
                _log.error(f"cannot {verb} the map: {error}")
            return response

        self._node.create_service(MapFile, name, answer)

    def _odometry(self) -> Odometry:
        if not self._has_map:
            raise InputError("the node was started without mapping or map")
        if not self.worker:
            raise InputError("the node is still waiting for its rig")
        return self.worker.odometry

    def _save(self, name: str) -> Path:
        odometry, name = self._odometry(), name or self._options.save_map_to
        path = resolve_path(name) if name else new_file("map", ".mcs")
        odometry.save_map(path)
        _log.info(f"saved the map as {path}")
        return path

    def _load(self, name: str) -> Path:
        odometry, name = self._odometry(), name or self._options.map
        if not name:
            raise InputError("give the path of a map")
        odometry.load_map(path := resolve_path(name))
        _log.info(f"loaded the map {path}")
        return path

    def _draw(self) -> None:
        heard = any(publisher.get_subscription_count() for publisher in (self._path, self._loops, self._points))
        if not (self.worker and heard) or (revision := self.worker.odometry.map_status().revision) == self._drawn:
            return
        outline, frame, self._drawn = self.worker.odometry.map_outline(), self._options.map_frame or "map", revision
        stamp = self.worker.latest.stamp if self.worker.latest else 0
        count = len(outline.poses)
        path = PathMessage(header=conversions.header(stamp, frame))
        for index in np.linspace(0, count - 1, min(count, self._options.path_length), dtype=int):
            self.worker.give_way()
            path.poses.append(conversions.pose_message(outline.stamps[index], frame, outline.poses[index]))
        self._path.publish(path)
        self._loops.publish(conversions.cloud_message(stamp, frame, outline.loops.reshape(-1, 3)))
        self._points.publish(conversions.cloud_message(stamp, frame, outline.points))
