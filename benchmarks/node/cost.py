"""The node's processor time and delay, in turns with the library on the same input at the same pace."""

import os
import time
from pathlib import Path

import numpy as np
from nav_msgs.msg import Odometry as OdometryMessage
from nav_msgs.msg import Path as PathMessage
from rosgraph_msgs.msg import Clock

from benchmarks.node.feed import Feed
from mcs_relpose_ros.io import open_dataset
from mcs_relpose_ros.io.dataset import Frame
from mcs_relpose_ros.io.feeding import feed
from mcs_relpose_ros.io.messages import stamp_of
from mcs_relpose_ros.odometry import Odometry
from mcs_relpose_ros.ros.conversions import image_message, imu_message, time_message
from mcs_relpose_ros.ros.schedule import Exposure, schedule
from mcs_relpose_ros.srv import MapFile

TARGET = 1.5
SET_UPS = {
    "node": {},
    "node, on /clock at the IMU's rate": {"use_sim_time": True},
    "node, drawing and saving a map each second": {"mapping": True},
}


def paced(events):
    start = time.monotonic()
    for event in events:
        time.sleep(max(start + 1e-9 * (event.time - events[0].time) - time.monotonic(), 0))
        yield event


def run_library(rig, events):
    """Processor seconds, and each frame's delay. It gets the samples with their frame, and so wakes once a frame."""
    odometry, seconds, delays, waiting, batches = Odometry(rig), 0.0, [], [], []
    for event in events:
        if not isinstance(event.item, Exposure):
            waiting.append(event.item)
        if isinstance(event.item, Frame):
            batches.append(event._replace(item=waiting))
            waiting = []
    for batch in paced(batches):
        began, arrived = time.process_time(), time.perf_counter()
        for item in batch.item:
            feed(odometry, item)
        seconds += time.process_time() - began
        delays.append(time.perf_counter() - arrived)
    return seconds, delays


def processor_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def run_node(folder, path, rig, events, options):
    """As `run_library`, for all threads. A delay runs from the sending of the last image to that of the odometry."""
    sent, published, frame = {}, {}, None

    def on_odometry(message, info):
        published[stamp_of(message)] = info["source_timestamp"]

    with Feed(folder, len(rig), record=["tf", "diagnostics"], calibration=path, queue_size=40, **options) as node:
        own = node.recorder.node
        own.create_subscription(OdometryMessage, "/mcs_relpose/odometry", on_odometry, 100)
        clock = own.create_publisher(Clock, "/clock", 1)
        node.connect()
        if options.get("mapping"):
            node.recorder.record("map", PathMessage, "/mcs_relpose/map_path")
            client = own.create_client(MapFile, "/mcs_relpose/save_map")
            own.create_timer(1.0, lambda: client.call_async(MapFile.Request(path=str(folder / "map.mcs"))))
        began = processor_seconds(node.node.popen)
        for stamp, item in paced(events):
            if isinstance(item, Exposure):
                message, sent[frame] = image_message(stamp, "", item.image), time.time_ns()
                node.cameras[item.camera].publish(message)
            elif isinstance(item, Frame):
                frame = item.stamp
            else:
                node.imu.publish(imu_message(item, "imu"))
            if options.get("use_sim_time") and not isinstance(item, Exposure):
                clock.publish(Clock(clock=time_message(stamp)))
        node.wait_until(lambda: len(published) == len(sent), timeout=10)
        return processor_seconds(node.node.popen) - began, [1e-9 * (published[at] - sent[at]) for at in sent]


def run(folder, path, rounds):
    """Whether the plain node meets its target."""
    dataset = open_dataset(path)
    events = list(schedule(dataset, dataset.rig.imu_time_shift))
    runs = {name: [] for name in ("library", *SET_UPS)}
    for _ in range(rounds):
        runs["library"].append(run_library(dataset.rig, events))
        for name, options in SET_UPS.items():
            runs[name].append(run_node(folder, path, dataset.rig, events, options))
    seconds = {name: np.array([own for own, _ in results]) for name, results in runs.items()}
    ratios = {name: own.sum() / seconds["library"].sum() for name, own in seconds.items()}
    print("| | processor ms a frame | over the library | each round | median delay ms | 99th percentile |")
    print("|---|---|---|---|---|---|")
    for name, results in runs.items():
        delays = 1e3 * np.concatenate([own for _, own in results])
        each = ", ".join(f"{ratio:.2f}" for ratio in seconds[name] / seconds["library"])
        cost = f"{1e3 * seconds[name].sum() / len(delays):.1f} | {ratios[name]:.2f} | {each}"
        print(f"| {name} | {cost} | {np.median(delays):.1f} | {np.percentile(delays, 99):.1f} |")
    return ratios["node"] <= TARGET
