"""The rigs that the odometry refuses, and why."""

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.frontend.checks import camera_name
from mcs_relpose_ros.frontend.tracker import partners
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.odometry.settings import Settings

MIN_SIDE = 64
MIN_BASELINE = 1e-3


def check_rig(rig: Rig, settings: Settings) -> None:
    if len(rig) < 2:
        raise InputError("metric odometry needs at least two cameras, and the calibration has one")
    if rig.baselines.max() < MIN_BASELINE:
        raise InputError("all cameras are at one point (zero baseline), so no motion can show its scale")
    if settings.pairs == "inter" and not any(partners(rig, index) for index in range(len(rig))):
        raise InputError("pairs is inter, but no two cameras of the rig overlap; use auto or intra")
    for index, camera in enumerate(rig.cameras):
        if min(camera.width, camera.height) < MIN_SIDE:
            size = f"{camera.width}x{camera.height}"
            raise InputError(f"{camera_name(rig, index)} is {size}, and tracking needs {MIN_SIDE} pixels a side")
