"""Opens a recording, whatever its format."""

from collections.abc import Iterable, Sequence

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.bags.reader import is_bag
from mcs_relpose_ros.io.calibration.hints import Hints
from mcs_relpose_ros.io.dataset import Dataset
from mcs_relpose_ros.io.datasets import bag, euroc, kitti, plain
from mcs_relpose_ros.io.datasets.nuscenes import NuScenesDataset
from mcs_relpose_ros.io.datasets.options import Options
from mcs_relpose_ros.io.datasets.video import MAX_RATE
from mcs_relpose_ros.io.nuscenes import is_nuscenes, read_scene
from mcs_relpose_ros.io.pairing import DEFAULT_TOLERANCE
from mcs_relpose_ros.io.text import PathLike, as_paths, naming


def open_dataset(
    path: PathLike,
    calibration: PathLike | Iterable[PathLike] | None = (),
    *,
    topics: Sequence[str] = (),
    imu_topic: str | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    rate: float | None = None,
    rectified: str = "auto",
    unit: float | None = None,
    threads: int = 1,
    wheel_topic: str | None = None,
    oxts_speed: bool = False,
) -> Dataset:
    """Open a EuRoC or KITTI folder, a nuScenes scene, a ROS 1 or ROS 2 bag, a video, or a folder of images or videos.

    `calibration` replaces the recording's own; `rectified` and `unit` are as for `load_rig`. `topics` and `imu_topic`
    choose among a bag's; an empty `imu_topic` leaves out the IMU of any recording. The images of a frame are at most
    about half a period apart, and never more than `tolerance` seconds. `rate`, in Hz, times images that have no stamps.
    More than one of `threads` decode images ahead. `wheel_topic` is to the wheels what `imu_topic` is to the IMU, and
    `oxts_speed` takes a KITTI drive's OXTS speed for its wheels'.
    """
    if rate is not None and not 0.001 <= rate <= MAX_RATE:
        raise InputError(f"the rate must be between 0.001 and {MAX_RATE:g} Hz, not {rate:g}")
    if threads < 1:
        raise InputError(f"there must be at least one thread, not {threads}")
    (path,), files, hints = (
        as_paths(path),
        as_paths(calibration or ()),
        Hints(topics=topics, rectified=rectified, unit=unit),
    )
    options = Options(
        calibration=files,
        hints=hints,
        imu_topic=imu_topic,
        tolerance=tolerance,
        rate=rate,
        threads=threads,
        wheel_topic=wheel_topic,
        oxts_speed=oxts_speed,
    )
    if is_nuscenes(path):
        return NuScenesDataset(read_scene(path), options)
    with naming(path):
        path.stat()
        is_euroc, kitti_folder, has_bag = euroc.is_euroc(path), kitti.find_sequence(path), is_bag(path)
        sources = {} if is_euroc or kitti_folder or has_bag else plain.sources(path)
    if oxts_speed and not kitti_folder:
        raise InputError(f"{path}: only a KITTI raw drive has an OXTS speed")
    if is_euroc:
        return euroc.EurocDataset(path, options)
    if kitti_folder:
        return kitti.KittiDataset(kitti_folder, options)
    if has_bag:
        return bag.BagDataset(path, options)
    if sources:
        return plain.PlainDataset(path, sources, options)
    raise InputError(
        f"{path}: not a recording; expected a EuRoC folder (with mav0 or cam0), a KITTI folder (with image_00 or "
        "image_0), nuScenes' folder (with v1.0-mini or the like), a ROS 1 .bag, a ROS 2 bag (its folder, .db3 or "
        ".mcap), a video, or a folder of videos or of numbered images"
    )
