"""The node's delay from a frame's last image to its odometry at 20 Hz, beside the library's time on the same frames.

usage: python -m benchmarks.node_latency DATASET

The delay runs from just before the last image is published until the odometry is, by DDS's own stamp. It so includes
that image's serialization and transport, and bounds the time from its arrival from above.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from nav_msgs.msg import Odometry as OdometryMessage

from benchmarks.node_feed import PERIOD, Feed
from mcs_relpose_ros.io import open_dataset
from mcs_relpose_ros.io.dataset import Frame
from mcs_relpose_ros.io.messages import stamp_of
from mcs_relpose_ros.odometry import Odometry
from mcs_relpose_ros.ros.conversions import image_message
from mcs_relpose_ros.ros.harness import private_ros


def offline_ms(rig, frames):
    odometry, times = Odometry(rig), []
    for frame in frames:
        began = time.perf_counter()
        odometry.process(frame.stamp, frame.images)
        times.append(1e3 * (time.perf_counter() - began))
    return times


def node_ms(feed, frames):
    sent, published = {}, {}

    def on_odometry(message, info):
        published[stamp_of(message)] = info["source_timestamp"]

    feed.recorder.node.create_subscription(OdometryMessage, "/mcs_relpose/odometry", on_odometry, 100)
    feed.connect()
    start = time.monotonic()
    for index, frame in enumerate(frames):
        messages = [image_message(frame.stamp, "", image) for image in frame.images]
        time.sleep(max(start + index * PERIOD * 1e-9 - time.monotonic(), 0))
        for publisher, message in zip(feed.cameras, messages, strict=True):
            sent[frame.stamp] = time.time_ns()
            publisher.publish(message)
    feed.wait_until(lambda: frames[-1].stamp in published)
    return [1e-6 * (published[stamp] - sent[stamp]) for stamp in published]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("dataset", help="a EuRoC or KITTI folder")
    path = parser.parse_args().dataset
    dataset = open_dataset(path)
    frames = [item for item in dataset if isinstance(item, Frame)]
    with (
        tempfile.TemporaryDirectory() as folder,
        private_ros(Path(folder)),
        Feed(Path(folder), len(dataset.rig), record=["diagnostics"], calibration=path) as feed,
    ):
        node = node_ms(feed, frames)
    offline = offline_ms(dataset.rig, frames)
    print("| | frames | median ms | 99th percentile |\n|---|---|---|---|")
    for name, times in (("library", offline), ("node", node)):
        print(f"| {name} | {len(times)} | {np.median(times):.1f} | {np.percentile(times, 99):.1f} |")
    print(f"\nthe node adds {np.median(node) - np.median(offline):.1f} ms")


if __name__ == "__main__":
    main()
