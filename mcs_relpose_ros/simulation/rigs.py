"""Ready rigs. The body's x axis points forward and its z axis up; the gyro's axes are not given away."""

import numpy as np

from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import exp_so3, make_pose

_R_BODY_FORWARD = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])


def stereo_rig(baseline: float = 0.2, width: int = 640, height: int = 400) -> Rig:
    """Two cameras side by side that look ahead."""
    sides = (baseline / 2, -baseline / 2)
    return Rig([_camera(index, (0, y, 0), 0, width, height) for index, y in enumerate(sides)])


def ring_rig(count: int, radius: float = 0.5, width: int = 640, height: int = 400) -> Rig:
    """Cameras that look outward from a circle, the first ahead. Up to four do not overlap."""
    headings = 2 * np.pi * np.arange(count) / count
    return Rig(
        [
            _camera(index, (radius * np.cos(heading), radius * np.sin(heading), 0), heading, width, height)
            for index, heading in enumerate(headings)
        ]
    )


def surround_rig(width: int = 640, height: int = 400) -> Rig:
    """Front, left, rear and right cameras of a car, with no overlap. The body frame is over the rear axle."""
    places = ((2.0, 0, 0), (1.0, 0.9, 0), (-0.8, 0, 0), (1.0, -0.9, 0))
    return Rig([_camera(index, place, index * np.pi / 2, width, height) for index, place in enumerate(places)])


def _camera(index: int, position: tuple[float, ...], heading: float, width: int, height: int) -> Camera:
    """About 80 degrees wide, with a mild barrel distortion."""
    intrinsics = (0.64 * width, 0.64 * width, (width - 1) / 2, (height - 1) / 2)
    T_body_camera = make_pose(exp_so3((0, 0, heading)) @ _R_BODY_FORWARD, position)
    return Camera("pinhole", width, height, intrinsics, (-0.12, 0.03, 0, 0), T_body_camera, name=f"cam{index}")
