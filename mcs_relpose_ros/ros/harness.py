"""Runs the node and the player in processes of their own and records them, for the demo, tests and benchmarks."""

import os
import signal
import socket
import subprocess
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
import yaml
from ament_index_python.packages import get_package_prefix
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from tf2_msgs.msg import TFMessage

from mcs_relpose_ros.io.messages import stamp_of
from mcs_relpose_ros.io.trajectory import Trajectory
from mcs_relpose_ros.msg import RelativePose
from mcs_relpose_ros.ros import conversions
from mcs_relpose_ros.ros.process import use_dds_profile

_DOMAINS = range(20, 100)
_TOPICS = {
    "odometry": (Odometry, "/mcs_relpose/odometry"),
    "relative_pose": (RelativePose, "/mcs_relpose/relative_pose"),
    "tf": (TFMessage, "/tf"),
    "diagnostics": (DiagnosticArray, "/diagnostics"),
}


def pose_in(message: Odometry | RelativePose) -> np.ndarray:
    return conversions.pose_in(message.pose.pose)


@contextmanager
def private_ros(log_folder: Path) -> Iterator[None]:
    """Start ROS for this process and its children, on this machine only and in a domain of their own."""
    with socket.socket(socket.AF_UNIX) as claim:
        for offset in range(len(_DOMAINS)):
            domain = _DOMAINS[(os.getpid() + offset) % len(_DOMAINS)]
            try:
                claim.bind(f"\0mcs_relpose_domain_{domain}")  # Held until this process ends, however it ends.
                break
            except OSError:
                continue
        for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
            os.environ.pop(name, None)
        os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(domain))
        os.environ.update(ROS_LOG_DIR=str(log_folder), ROS_HOME=str(log_folder))
        use_dds_profile()
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        try:
            yield
        finally:
            rclpy.try_shutdown()


class Process:
    """An installed executable of this package. Its parameter file and its log are in `folder`."""

    def __init__(self, executable: str, folder: Path, *arguments: str, **parameters: Any) -> None:
        command = [str(Path(get_package_prefix("mcs_relpose_ros"), "lib", "mcs_relpose_ros", executable)), "--ros-args"]
        command += arguments
        if parameters:
            file = folder / f"{executable}.yaml"
            file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
            command += ["--params-file", str(file)]
        self._log = folder / f"{executable}.log"
        with self._log.open("w") as stream:
            self.popen = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=stream, stderr=subprocess.STDOUT)

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    @property
    def running(self) -> bool:
        return self.popen.poll() is None

    def wait_until(self, condition: Callable[[], object], timeout: float = 60.0) -> None:
        """RuntimeError, with the end of the log, if the process ends or the time runs out first."""
        deadline = time.monotonic() + timeout
        while True:
            running = self.running
            if condition():
                return
            if not running or time.monotonic() > deadline:
                why = f"waited for {timeout:g} s" if running else f"ended with status {self.popen.returncode}"
                raise RuntimeError(f"{self._log.stem} {why}:\n{self.log[-3000:]}")
            time.sleep(0.005)

    def stop(self) -> int:
        """As Ctrl-C does. Returns the exit status."""
        self.popen.send_signal(signal.SIGINT)
        try:
            return self.popen.wait(10)
        except subprocess.TimeoutExpired:
            self.popen.kill()
            return self.popen.wait()


class Recorder(ExitStack):
    """A node that spins in a thread, and keeps what the odometry node publishes in `messages`."""

    def __init__(self, *names: str) -> None:
        """Records the named topics of `_TOPICS`, or all of them."""
        super().__init__()
        self.node = rclpy.create_node("mcs_relpose_recorder", start_parameter_services=False)
        self.messages: defaultdict[str, list] = defaultdict(list)
        self.topics = {name: _TOPICS[name][1] for name in names or _TOPICS}
        for name in self.topics:
            self.record(name, *_TOPICS[name])
        self._done = False
        thread = threading.Thread(target=self._spin, daemon=True)
        thread.start()
        self.callback(self.node.destroy_node)
        self.callback(thread.join)
        self.callback(setattr, self, "_done", True)

    def record(self, name: str, kind: type, topic: str) -> None:
        self.node.create_subscription(kind, topic, self.messages[name].append, 1000)

    def connected(self) -> bool:
        """True once diagnostics arrive, which shows that the node has discovered this one too."""
        return bool(self.messages["diagnostics"])

    def trajectory(self) -> Trajectory:
        messages = list(self.messages["odometry"])
        stamps = np.array([stamp_of(message) for message in messages], dtype=np.int64)
        return Trajectory(stamps, np.array([pose_in(message) for message in messages]).reshape(-1, 4, 4))

    def _spin(self) -> None:
        executor = SingleThreadedExecutor()
        executor.add_node(self.node)
        while not self._done:
            executor.spin_once(0.05)
        executor.shutdown()
