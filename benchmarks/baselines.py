"""Two stereo odometries made of stock parts, as yardsticks for accuracy and time.

Both go from frame to frame, on corners that OpenCV's Lucas-Kanade tracker finds again in both directions. One
triangulates them for OpenCV's PnP RANSAC. The other gives the four camera pairings to PoseLib's generalised relative
pose. They are meant for clean recordings with views under 180 degrees, and hold the pose where they find none.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from itertools import product

import cv2
import numpy as np

from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, make_pose
from mcs_relpose_ros.io import Frame, Trajectory

CORNERS, CORNER_QUALITY, CORNER_SPACING = 400, 0.005, 15
FLOW = {"winSize": (21, 21), "maxLevel": 4}
ROUND_TRIP, THRESHOLD = 0.5, 1.0  # pixels
MAX_DEPTH = 200.0  # metres
LEAST_POINTS = 6

Images = Sequence[np.ndarray]
Method = Callable[[Rig, Images, Images], np.ndarray | None]
"""Gives T_new_old of the body."""


def corners(image: np.ndarray, count: int) -> np.ndarray:
    found = cv2.goodFeaturesToTrack(image, count, CORNER_QUALITY, CORNER_SPACING)
    return np.empty((0, 2), np.float32) if found is None else found[:, 0]


def follow(pixels: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Where the pixels lie in the target; NaN for those from which the tracker does not lead back."""
    if not len(pixels):
        return pixels
    there, found, _ = cv2.calcOpticalFlowPyrLK(source, target, pixels, None, **FLOW)
    home = cv2.calcOpticalFlowPyrLK(target, source, there, None, **FLOW)[0]
    return np.where(found.astype(bool) & (np.hypot(*(home - pixels).T) < ROUND_TRIP)[:, None], there, np.nan)


def on_plane(cameras: Sequence[Camera], pixels: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Normalised image coordinates in each view, of the points that all the views have."""
    shared = np.isfinite(pixels).all(axis=(0, 2))
    rays = [camera.unproject(own[shared])[0] for camera, own in zip(cameras, pixels, strict=True)]
    return [own[:, :2] / own[:, 2:] for own in rays]


def opencv_pnp(rig: Rig, old: Images, new: Images) -> np.ndarray | None:
    (left, right), pixels = rig.cameras, corners(old[0], CORNERS)
    tracks = pixels, follow(pixels, old[0], old[1]), follow(pixels, old[0], new[0])
    first, second, later = on_plane((left, right, left), tracks)
    if len(first) < LEAST_POINTS:
        return None
    T_right_left = inverse(right.T_body_camera) @ left.T_body_camera
    homogeneous = cv2.triangulatePoints(np.eye(3, 4), T_right_left[:3], first.T, second.T).T
    points, focal = homogeneous[:, :3] / homogeneous[:, 3:], left.intrinsics[0]
    usable = (points[:, 2] > 0) & (points[:, 2] < MAX_DEPTH)
    if usable.sum() < LEAST_POINTS:
        return None
    K, options = np.diag([focal, focal, 1]), {"iterationsCount": 300, "reprojectionError": THRESHOLD}
    solved, turn, shift, _ = cv2.solvePnPRansac(points[usable], focal * later[usable], K, None, **options)
    if not solved:
        return None
    return left.T_body_camera @ make_pose(exp_so3(turn.ravel()), shift.ravel()) @ inverse(left.T_body_camera)


def poselib_generalised(rig: Rig, old: Images, new: Images) -> np.ndarray | None:
    import poselib

    focal, pixels, pairings = rig.cameras[0].intrinsics[0], [corners(image, CORNERS // 2) for image in old], []
    for i, j in product(range(2), repeat=2):
        pairings.append(pairing := poselib.PairwiseMatches())
        points = on_plane((rig.cameras[i], rig.cameras[j]), (pixels[i], follow(pixels[i], old[i], new[j])))
        pairing.cam_id1, pairing.cam_id2, pairing.x1, pairing.x2 = i, j, focal * points[0], focal * points[1]
    mounts = [poselib.CameraPose() for _ in rig.cameras]
    for mount, camera in zip(mounts, rig.cameras, strict=True):
        mount.Rt = inverse(camera.T_body_camera)[:3]
    lenses = [{"model": "SIMPLE_PINHOLE", "params": [focal, 0, 0], "width": 0, "height": 0} for _ in mounts]
    options = {"max_epipolar_error": THRESHOLD, "min_iterations": 50}
    pose, report = poselib.estimate_generalized_relative_pose(pairings, mounts, lenses, mounts, lenses, options)
    return make_pose(pose.R, pose.t) if report["num_inliers"] >= LEAST_POINTS else None


METHODS: dict[str, Method] = {"OpenCV PnP": opencv_pnp, "PoseLib": poselib_generalised}


def odometry(method: Method, rig: Rig, stream: Iterable[object]) -> tuple[Trajectory, float]:
    """The trajectory, and the mean milliseconds of processor time from a frame's decoded images to its pose."""
    stamps, poses, seconds, old = [], [np.eye(4)], [], None
    for frame in stream:
        if not isinstance(frame, Frame) or any(image is None for image in frame.images):
            continue
        if old:
            start = time.process_time()
            motion = method(rig, old.images, frame.images)
            seconds.append(time.process_time() - start)
            poses.append(poses[-1] if motion is None else poses[-1] @ inverse(motion))
        stamps.append(frame.stamp)
        old = frame
    return Trajectory(np.array(stamps), np.array(poses)), 1e3 * float(np.mean(seconds))
