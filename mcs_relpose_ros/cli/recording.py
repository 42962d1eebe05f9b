"""The options that say which recording to read, and how."""

import argparse
from pathlib import Path
from typing import Any

from mcs_relpose_ros.cli.options import add_calibration_hints
from mcs_relpose_ros.io import Dataset, open_dataset
from mcs_relpose_ros.io.pairing import DEFAULT_TOLERANCE
from mcs_relpose_ros.odometry import Settings


def add_recording(parser: argparse.ArgumentParser) -> None:
    text = "A EuRoC or KITTI folder, a nuScenes scene (nuscenes/scene-0061), a bag, a video, or a folder of images."
    parser.add_argument("input", metavar="INPUT", type=Path, help=text)
    add_recording_options(parser)


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    add("--calibration", metavar="FILE", **several, help="Replaces the recording's own calibration.")
    add("--masks", metavar="FILE", **several, help="An image for each camera, black where to ignore it, or `none`.")
    add("--topics", metavar="TOPIC", **several, help="A bag's image topics, in the cameras' order, or one for all.")
    add("--imu-topic", metavar="TOPIC", help="A bag's IMU topic, or its gyro's if the accelerometer has its own.")
    add("--wheel-topic", metavar="TOPIC", help="A bag's wheel odometry: an Odometry, or a stamped twist.")
    add("--oxts-speed", action="store_true", help="Take a KITTI raw drive's OXTS speed as wheel odometry.")
    text = "Largest difference between the stamps of one frame. By default only the frame period limits it."
    add("--tolerance", metavar="SECONDS", type=float, default=DEFAULT_TOLERANCE, help=text)
    add("--rate", metavar="HZ", type=float, help="The frame rate of images that have no stamps, or of a video.")
    add_calibration_hints(parser)


def open_recording(options: argparse.Namespace, settings: Settings) -> Dataset:
    return open_dataset(
        options.input,
        options.calibration,
        topics=options.topics,
        imu_topic=options.imu_topic if settings.use_imu else "",
        tolerance=options.tolerance,
        rate=options.rate,
        rectified=options.rectified,
        unit=options.unit,
        threads=settings.threads,
        wheel_topic=options.wheel_topic if settings.use_wheels else "",
        oxts_speed=options.oxts_speed,
    )


def provenance(options: argparse.Namespace, dataset: Dataset) -> dict[str, Any]:
    """What a summary says of the input."""
    return {
        "path": str(options.input),
        "calibration": options.calibration,
        "masks": options.masks,
        "topics": [camera.topic for camera in dataset.rig.cameras if camera.topic],
        "imu_topic": dataset.rig.imu_topic,
        "wheel_topic": dataset.wheel_topic,
        "oxts_speed": options.oxts_speed,
        "tolerance": options.tolerance,
        "rate": options.rate,
        "rectified": options.rectified,
        "unit": options.unit,
        "body": dataset.rig.body,
    }
