"""A rendered flight that ends at rest. Its IMU is healthy, with a gyro bias, and begins a second before the images."""

import re
from dataclasses import dataclass, replace

import numpy as np

from mcs_relpose_ros import simulation
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, rotation_angle
from mcs_relpose_ros.io.messages import stamp_of
from mcs_relpose_ros.ros.harness import Process, Recorder, pose_in

RIG = replace(simulation.stereo_rig(width=400, height=250), R_body_imu=exp_so3([0.4, 1.1, -2.0]), imu_position=[0] * 3)
LEAD_FRAMES = 20
TWISTS = [
    [1.0, 0.0, 0.1, 0.0, 0.0, 0.2],
    [1.0, 0.3, 0.3, 0.15, 0.2, 0.4],
    [0.4, -0.4, -0.2, -0.3, 0.1, -0.3],
    [1.3, 0.3, 0.2, 0.2, -0.3, 0.3],
    [0.7, -0.2, -0.2, -0.1, 0.1, -0.4],
    [0.0] * 6,
    [0.0] * 6,
]


@dataclass
class Stream:
    """What one topic carried, and the true poses at its stamps."""

    stamps: np.ndarray
    poses: np.ndarray
    truth: np.ndarray

    @property
    def rate(self):
        return 1e9 * (len(self.stamps) - 1) / (self.stamps[-1] - self.stamps[0])

    def errors(self, T_odom_world, since):
        """The RMS of the position in metres, and of the rotation in degrees."""
        apart = [inverse(T_odom_world @ T) @ pose for T, pose in zip(self.truth, self.poses, strict=True)]
        errors = np.array([(np.linalg.norm(T[:3, 3]), np.degrees(rotation_angle(T[:3, :3]))) for T in apart])
        return np.sqrt(np.mean(errors[self.stamps >= since] ** 2, axis=0))


class Flight:
    """The recording, in `folder`."""

    def __init__(self, folder, rest):
        self.folder = folder
        self._path = simulation.Path.from_twists([0, 1, 2, 3, 4, 5, 5 + rest], TWISTS, scale=0.6)
        sequence = simulation.RenderedSequence(RIG, self._path)
        simulation.write_euroc(sequence, folder)
        for table in folder.glob("mav0/cam*/data.csv"):
            head, *rows = table.read_text().splitlines(keepends=True)
            table.write_text(head + "".join(rows[LEAD_FRAMES:]))
            for row in rows[:LEAD_FRAMES]:
                (table.parent / "data" / row.strip().split(",")[1]).unlink()
        self._start, self._last = sequence.truth().stamps[[0, -1]]

    def stream(self, messages):
        messages = list(messages)
        stamps = np.array([stamp_of(message) for message in messages])
        truth = [self._path.pose(1e-9 * (stamp - self._start)) for stamp in stamps]
        return Stream(stamps, np.array([pose_in(message) for message in messages]), np.array(truth))

    def play(self, folder):
        """At its own pace. Returns the recorded messages and the node's log."""
        with (
            Recorder("odometry", "diagnostics") as recorder,
            Process("odometry", folder, calibration=str(self.folder), queue_size=200) as node,
        ):
            node.wait_until(recorder.connected)
            with Process("player", folder, bag=str(self.folder)):
                patience = 120 + 1e-9 * (self._last - self._start)
                node.wait_until(lambda: self._last in map(stamp_of, recorder.messages["odometry"][-1:]), patience)
        return recorder.messages, node.log


def warnings_in(log):
    """The node's own, but for those about waiting for input."""
    return re.findall(r"^\[(?:WARN|ERROR)\].*?\[mcs_relpose\]: (?!waiting for)(.*)", log, re.M)
