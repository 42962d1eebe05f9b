"""Reads a rig from the files that calibration tools write. The format is told from the contents."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.io.bags import calibration as bag_calibration
from mcs_relpose_ros.io.bags.reader import Bag, is_bag
from mcs_relpose_ros.io.calibration import (
    basalt,
    depthai,
    euroc,
    kalibr,
    kitti,
    opencv,
    orbslam,
    ros,
    save,
    stella,
    vins,
    zed,
)
from mcs_relpose_ros.io.calibration.hints import Hints
from mcs_relpose_ros.io.calibration.syntax import read_calibration
from mcs_relpose_ros.io.camera_info import is_rectified
from mcs_relpose_ros.io.document import Section
from mcs_relpose_ros.io.fitting import fitted
from mcs_relpose_ros.io.images import Size
from mcs_relpose_ros.io.nuscenes import is_nuscenes, read_scene
from mcs_relpose_ros.io.placement import View, place
from mcs_relpose_ros.io.plausibility import checked_rig, warn_of_swapped_sides
from mcs_relpose_ros.io.text import PathLike, as_paths, naming

Documents = list[tuple[Path, Section]]

_WHOLE_RIGS = (save, kalibr, basalt, kitti, stella, orbslam, vins, zed, depthai, opencv)
"""Each has `is_rig(document)` and `read_rig(document, path, hints)`. The first that knows a file reads it."""
_KNOWN = (
    "the known formats are those of Kalibr, EuRoC, Basalt, KITTI, ROS (camera_info, ost.txt), OpenCV's stereo "
    "calibration, ORB-SLAM, stella_vslam, VINS-Fusion, ZED and DepthAI, and our calibration.yaml"
)


def load_rig(
    paths: PathLike | Iterable[PathLike],
    topics: Sequence[str] = (),
    *,
    rectified: str = "auto",
    unit: float | None = None,
    image_size: Size | None = None,
) -> Rig:
    """Read and check a calibration: one file for the rig, one for each camera, or a recording that has its own.

    An IMU's file may be among them. `topics` replace the image topics that the calibration names; a single one
    carries all cameras' images in one. `rectified` (auto, yes, no) chooses where a file describes both kinds of image.
    `unit`, in metres, and `image_size`, a width and a height, serve the formats that leave them open.
    """
    hints = Hints(topics=topics, rectified=rectified, unit=unit, image_size=lambda: image_size)
    rig = read_rig(as_paths(paths), hints)
    return fitted(rig, [None if camera.resizing == "scaled" else image_size for camera in rig.cameras])


def read_rig(given: list[Path], hints: Hints) -> Rig:
    if not given:
        raise InputError("no calibration file was given")
    if hints.unit is not None and not (hints.unit > 0 and math.isfinite(hints.unit)):
        raise InputError(f"the unit must be a length in metres, not {hints.unit:g}")
    is_rectified("", hints.rectified)
    source = ", ".join(map(str, given))
    with naming(given[0]):
        if len(given) == 1 and is_nuscenes(given[0]):
            return with_topics(read_scene(given[0]).rig, hints.topics)
        if len(given) == 1 and is_bag(given[0]) and not (given[0].is_dir() and euroc.sensor_files(given[0])):
            return bag_calibration.read_rig(Bag(given[0]), hints.topics, rectified=hints.rectified)
        found = kitti.sequences(given[0])
    if len(found) == 1:
        given, hints = [found[0], *given[1:]], replace(hints, sequence=hints.sequence or found[0])
    documents = [(path, _document(path)) for entry in given for path in _files(entry)]
    imus = [(path, document) for path, document in documents if euroc.is_imu(document) or kalibr.is_imu(document)]
    rig = _read_cameras([entry for entry in documents if entry not in imus], hints, source)
    for path, document in imus:
        with naming(path):
            rig = euroc.with_imu(rig, document) if euroc.is_imu(document) else kalibr.with_imu(rig, document)
            kalibr.warn_of_intrinsics(document, path)
    if hints.rectified == "yes" and any(any(camera.distortion) for camera in rig.cameras):
        raise InputError(f"{source}: describes no rectified cameras; use the raw images, or their driver's CameraInfo")
    with naming(source):
        rig = with_topics(rig, hints.topics)
    warn_of_swapped_sides(rig, source)
    return checked_rig(rig, source)


def with_topics(rig: Rig, topics: Sequence[str]) -> Rig:
    if not topics:
        return rig
    if len(topics) not in (1, len(rig)):
        raise InputError(f"{len(topics)} image topics were given for {len(rig)} cameras")
    return replace(rig, cameras=[replace(c, topic=topics[i % len(topics)]) for i, c in enumerate(rig.cameras)])


def _files(path: Path) -> list[Path]:
    with naming(path):
        files = (euroc.sensor_files(path) or kitti.calibration_files(path)) if path.is_dir() else [path]
        if not files:
            raise InputError("the folder has no cam0/sensor.yaml, calib.txt or calib_cam_to_cam.txt; name the files")
    return files


def _document(path: Path) -> Section:
    with naming(path):
        try:
            document = read_calibration(path)
        except InputError as error:
            raise InputError(f"{error} ({_KNOWN})") from None
        if not document:
            raise InputError("the file is empty")
    return document


def _read_cameras(documents: Documents, hints: Hints, source: str) -> Rig:
    # The readers of KITTI's raw calibration and of VINS's look for their other files by themselves.
    if any(vins.is_lens(document) for _, document in documents) and not any(vins.is_rig(d) for _, d in documents):
        raise InputError(f"{source}: a camodocal file has no pose; give VINS-Fusion's configuration, which names it")
    documents = [(path, d) for path, d in documents if not kitti.is_extrinsics(d) and not vins.is_lens(d)]
    if not documents:
        raise InputError(f"{source}: describes no camera")
    if len(documents) == 2 and all(opencv.is_rig(document) for _, document in documents):
        with naming(source):
            return opencv.read_rig(Section(documents[0][1] | documents[1][1]), documents[0][0], hints)
    posed, views = [], list[View]()
    for path, document in documents:
        with naming(path):
            if reader := next((reader for reader in _WHOLE_RIGS if reader.is_rig(document)), None):
                if len(documents) > 1:
                    raise InputError("describes a whole rig, and cannot be combined with other cameras' files")
                return reader.read_rig(document, path, hints)
            if euroc.is_camera(document):
                posed.append(euroc.read_camera(document, path))
            elif ros.has_cameras(document):
                views += [hints.view(info, i) for i, info in enumerate(ros.read_cameras(document, path), len(views))]
            else:
                raise InputError(f"an unknown format; {_KNOWN}")
    with naming(source):
        if posed and views:
            raise InputError("sensor.yaml and camera_info files have no frame in common; use one kind")
        return Rig(posed) if posed else place(views)
