"""Feeds a node in another process over DDS, as a rig's drivers would. For the node's benchmarks and tests."""

import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numpy as np
from sensor_msgs.msg import Image, Imu

from mcs_relpose_ros.geometry.poses import inverse, log_so3
from mcs_relpose_ros.io.dataset import Gyro
from mcs_relpose_ros.io.messages import stamp_of
from mcs_relpose_ros.ros.conversions import image_message, imu_message
from mcs_relpose_ros.ros.harness import Process, Recorder, pose_in
from mcs_relpose_ros.simulation import RenderedSequence, flight, write_euroc

PERIOD = 50_000_000


def replaced(pairs, cameras, change):
    """(camera, message) pairs, with `change` applied to the images of `cameras`."""

    def image(message):
        return change(np.frombuffer(message.data, np.uint8).reshape(message.height, message.width))

    return [(i, image_message(stamp_of(m), "", image(m)) if i in cameras else m) for i, m in pairs]


class Shuttle:
    """A rendered flight that slows, turns back and repeats for ever, so that few images need rendering."""

    STEPS = 60

    def __init__(self, rig):
        self.rig = rig
        sequence = RenderedSequence(rig, flight(1.5), rate=1000)
        phases = 2 * np.pi * np.arange(self.STEPS) / self.STEPS
        self._indices = np.round(749 * (1 - np.cos(phases))).astype(int).tolist()
        self._frame, self._pose = cache(sequence.frame), sequence.pose
        self._distances = sequence.distances

    def images(self, step):
        return self._frame(self._indices[step % self.STEPS]).images

    def pose(self, step):
        return self._pose(self._indices[step % self.STEPS])

    def distances(self, step):
        """Of the first camera's pixels."""
        return self._distances(self._indices[step % self.STEPS], 0)

    def motion(self, first, last):
        return inverse(self.pose(first)) @ self.pose(last)

    def sample(self, step, stamp, gain=1.0):
        """The mean rate since the step before."""
        return Gyro(stamp, gain * log_so3(self.motion(step - 1, step)[:3, :3]) * 1e9 / PERIOD)

    def write_calibration(self, folder):
        write_euroc(RenderedSequence(self.rig, flight(0.05), gyro=None), folder)
        return str(folder)


class Feed(ExitStack):
    """The node, publishers on its topics, and a recorder of its output."""

    def __init__(self, folder, cameras, /, *, kind=Image, qos=20, arguments=(), record=(), **parameters):
        super().__init__()
        self.recorder = self.enter_context(Recorder(*record))
        self.messages = self.recorder.messages
        self.topics = [f"/cam{i}/image_raw" for i in range(cameras)]
        self.cameras = [self.recorder.node.create_publisher(kind, topic, qos) for topic in self.topics]
        self.imu = self.recorder.node.create_publisher(Imu, "/imu0", 400)
        self.node = self.enter_context(Process("odometry", folder, *arguments, **parameters))
        self.wait_until = self.node.wait_until

    def connect(self):
        self.wait_until(lambda: self.recorder.connected() and all(c.get_subscription_count() for c in self.cameras))

    def wait_for_log(self, text):
        self.wait_until(lambda: text in self.node.log)

    def latest_stamp(self):
        outputs = self.messages["relative_pose"]
        return stamp_of(outputs[-1]) if outputs else None

    def diagnostics(self):
        """The latest report's message and values."""
        status = self.messages["diagnostics"][-1].status[0]
        return {"message": status.message} | {entry.key: entry.value for entry in status.values}

    def resident_megabytes(self):
        fields = dict(
            line.split(":", 1) for line in Path(f"/proc/{self.node.popen.pid}/status").read_text().splitlines()
        )
        return int(fields["VmRSS"].split()[0]) / 1024


class ShuttleFeed(Feed):
    """Sends a shuttle's frames. `step` and `stamp` are those of the latest."""

    def __init__(self, folder, shuttle, /, **options):
        if "calibration" not in options:
            options["calibration"] = shuttle.write_calibration(folder / "rig")
        super().__init__(folder, len(shuttle.rig), **options)
        self.shuttle, self.step, self.stamp = shuttle, 5, 1_700_000_000 * 10**9
        self.steps = {}
        """The step that was sent with each stamp."""

    def next_frame(self, period=PERIOD):
        """The next (camera, message) pairs, not yet sent."""
        self.step, self.stamp = self.step + 1, self.stamp + period
        self.steps[self.stamp] = self.step
        return [
            (i, image_message(self.stamp, f"cam{i}", image)) for i, image in enumerate(self.shuttle.images(self.step))
        ]

    def publish(self, pairs):
        for camera, message in pairs:
            self.cameras[camera].publish(message)

    def publish_gyro(self, gain=1.0):
        """Ten samples up to the latest frame."""
        for before in range(9, -1, -1):
            sample = self.shuttle.sample(self.step, self.stamp - before * PERIOD // 10, gain)
            self.imu.publish(imu_message(sample, "imu"))

    def send(self, count, edit=lambda pairs: pairs, patience=0.25):
        """Sends each frame when the one before is answered, or after `patience` seconds: no load then costs a frame."""
        for _ in range(count):
            self.publish(edit(self.next_frame()))
            deadline = time.monotonic() + patience
            self.wait_until(lambda: self.latest_stamp() == self.stamp or time.monotonic() > deadline)  # noqa: B023

    def send_until(self, condition, edit=lambda pairs: pairs):
        """Sends frames at up to 20 Hz."""

        def after_a_frame():
            self.send(1, edit, patience=0.05)
            time.sleep(0.04)
            return condition()

        self.wait_until(after_a_frame)

    def settle(self):
        """Waits for the answer to the latest frame on every recorded topic, and returns its relative pose."""

        def arrived(name):
            last = self.messages[name][-1:]
            return last and stamp_of(last[0].transforms[0] if name == "tf" else last[0]) == self.stamp

        self.wait_until(lambda: all(arrived(name) for name in self.recorder.topics if name != "diagnostics"))
        return self.messages["relative_pose"][-1]

    def motion_error(self, frames, T_base_body=None):
        """The error of the latest `frames` steps of the odometry, as a share of the distance flown in them."""
        first, last = self.messages["odometry"][-1 - frames], self.messages["odometry"][-1]
        begin, end = self.steps[stamp_of(first)], self.steps[stamp_of(last)]
        offset = np.eye(4) if T_base_body is None else T_base_body
        truth = offset @ self.shuttle.motion(begin, end) @ inverse(offset)
        found = inverse(pose_in(first)) @ pose_in(last)
        flown = sum(np.linalg.norm(self.shuttle.motion(step, step + 1)[:3, 3]) for step in range(begin, end))
        return np.linalg.norm(found[:3, 3] - truth[:3, 3]) / flown
