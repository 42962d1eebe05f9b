"""A sliding window of keyframes and their landmarks, with the current frame last.

Errors are in the sightings' own standard deviations; `noise` is their measured size in those units.
"""

from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.estimation._window_bundle import Bundle
from mcs_relpose_ros.estimation._window_locate import locate
from mcs_relpose_ros.estimation.window_prior import Prior
from mcs_relpose_ros.geometry.poses import log_so3, renormalised

KEYFRAMES = 7
LOSS_WIDTH = 2.0  # of the Cauchy loss, in units of the noise
RANGE_SPREAD = 3.0  # standard deviation of an unknown inverse range, over the typical one
SCALE_FLOOR = 0.002  # no calibration knows its baselines better
STEP_MARGIN = 1.3  # neighbouring sightings share part of their errors
MAX_STEP = 0.01  # radians of rotation or of typical parallax, in one iteration
RAYLEIGH_MEDIAN = 1.177


class Angle(NamedTuple):
    """A measured angle of rotation to the current frame, from the last keyframe or a frame after it."""

    R_keyframe_start: np.ndarray
    radians: float
    sigma: float


class Window:
    def __init__(self, centres: np.ndarray, slots: int) -> None:
        """`centres` are the cameras' positions in the body, and `slots` is the room for landmarks."""
        self._centres = np.ascontiguousarray(centres)
        self._middle = centres.mean(axis=0)
        self._poses = np.tile(np.eye(4), (KEYFRAMES + 2, 1, 1))
        self._rows = np.arange(KEYFRAMES + 2)
        self._cameras = np.full((KEYFRAMES + 2, slots, 2), -1, np.int32)
        self._weights = np.zeros((KEYFRAMES + 2, slots, 2, 6))
        self._landmarks = np.zeros((slots, 8))  # _window.pxd describes the columns
        self._levers = np.zeros((slots, 3))  # from the middle of the rig to each anchor
        self._bundle = Bundle(self._poses, self._landmarks, self._centres, self._rows, self._cameras, self._weights)
        self._prior: Prior | None = None
        self._residuals = np.zeros((slots, 2, 2))
        self._information, self._scale_sigma = np.eye(6), 0.0
        self.keyframes = 0
        self.noise = 1.0
        # Rigs are built to suit their scenes: until a range is measured, guess fifteen times the rig's size.
        self.typical_inverse_range = 1 / max(2.0, 15 * float(np.linalg.norm(np.ptp(centres, axis=0))))

    @property
    def pose(self) -> np.ndarray:
        """T_world_body of the current frame."""
        return self._poses[self.keyframes]

    @property
    def keyframe_pose(self) -> np.ndarray:
        return self._poses[self.keyframes - 1]

    def clear(self) -> None:
        self._cameras.fill(-1)
        self._poses[:] = np.eye(4)
        self.keyframes, self._prior, self.noise = 0, None, 1.0

    def observe(self, cameras: np.ndarray, weights: np.ndarray) -> None:
        """Set the current frame's sightings."""
        self._bundle.observe(self.keyframes, cameras, weights)

    def locate(self, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fit the current frame's pose to the landmarks as they are. Returns it, and each sighting's error."""
        pose, row = renormalised(guess), self._rows[self.keyframes]
        travel = float(np.linalg.norm(self._middles(pose) - self._middles(self.keyframe_pose)))
        limits = LOSS_WIDTH * self.noise, 0.5 * travel + 0.2 * MAX_STEP / self.typical_inverse_range
        return pose, locate(pose, self._landmarks, self._centres, self._cameras[row], self._weights[row], *limits)

    def accept(self, pose: np.ndarray, errors: np.ndarray, inliers: np.ndarray) -> None:
        """Take a located pose, and keep only its inliers."""
        self._poses[self.keyframes] = pose
        self._cameras[self._rows[self.keyframes]][~inliers] = -1
        self.noise += 0.3 * (max(0.3, median(errors[inliers]) / RAYLEIGH_MEDIAN) - self.noise)

    def refine(self, whole: bool, hold_scale: bool, angle: Angle | None, iterations: int) -> None:
        """Adjust the landmarks with the current pose, or with the `whole` window but its first pose."""
        first = 1 if whole else self.keyframes
        slots = self._linking() if whole else self._sighted(self.keyframes)
        for _ in range(iterations):
            normal, gradient = self._system(slots, first, RANGE_SPREAD)
            if whole:
                # Without this a scale that nothing observes would wander.
                direction = self._scale_direction()
                normal += np.outer(direction, direction) * (self.noise / (0.01 if hold_scale else 0.3)) ** 2
            if angle:
                self._add_angle(normal, gradient, angle)
            step = np.linalg.solve(normal, -gradient)
            size = np.abs(step.reshape(-1, 2, 3) * [[self.typical_inverse_range], [1]]).max()
            self._bundle.update(slots, first, step * min(1.0, MAX_STEP / (size + 1e-30)))
        self._information = normal[-6:, -6:]
        if whole:
            self._scale_sigma = self.noise * float(np.sqrt(abs(direction @ np.linalg.solve(normal, direction))))

    def scale_evidence(self) -> tuple[float, float]:
        """The relative change of scale that the window asks for, to first order, and its standard deviation."""
        normal, gradient = self._system(self._linking(), 1, 30 * RANGE_SPREAD)
        direction = self._scale_direction()
        response = np.linalg.solve(normal, direction)
        return float(-response @ gradient), self.noise * float(np.sqrt(abs(response @ direction)))

    def leverage(self) -> float:
        """How differently the cameras have moved, over how far: an error in their axes over this is one of scale."""
        travel = self._camera_travel()
        return float(np.linalg.norm(travel - travel.mean(axis=2, keepdims=True)) / (np.linalg.norm(travel) + 1e-12))

    def rescale(self, factor: float, fixed: np.ndarray) -> None:
        """Scale the path of the rig's middle and the landmarks' ranges, about the pose `fixed`."""
        origin = self._middles(fixed)
        self._poses[:, :3, 3] += (factor - 1) * (self._middles(self._poses) - origin)
        self._landmarks[:, :3] += (factor - 1) * (self._landmarks[:, :3] - self._levers - origin)
        self._landmarks[:, 6:] /= factor, factor**2
        self.typical_inverse_range /= factor
        self._prior = None

    def forget_scale(self) -> None:
        self._prior = None

    def travel(self, T_old_new: np.ndarray) -> np.ndarray:
        """How a motion of the body moves the middle of the rig: the part of it that scales."""
        return self._middles(T_old_new) - self._middle

    def triangulated(self, slots: np.ndarray | None = None) -> int:
        """How many of these landmarks, or of those in sight, have a range that is known to a fifth."""
        return len(self._known_inverse_ranges(slots))

    def survey(self, inverse_ranges: np.ndarray) -> np.ndarray:
        """Write one over each current sighting's distance. Returns the changes of residuals since the last call."""
        return self._bundle.survey(self.keyframes, inverse_ranges, self._residuals)

    def step_covariance(self, changes: np.ndarray, travel: np.ndarray) -> np.ndarray:
        """Of the motion since the last frame, in the world's axes.

        An error that a sighting keeps from frame to frame cancels, so the noise is that of the residuals' changes.
        """
        covariance = np.linalg.inv(self._information) * (STEP_MARGIN * max(0.1, median(changes) / RAYLEIGH_MEDIAN)) ** 2
        covariance[:3, :3] += np.outer(travel, travel) * (self._scale_sigma**2 + SCALE_FLOOR**2)
        return covariance

    def free_slots(self, wanted: int) -> np.ndarray:
        """Slots for new landmarks. If too few are empty, those longest out of sight make room."""
        seen = either(self._cameras[self._rows[: self.keyframes + 1]] >= 0)
        last_seen = (seen * np.arange(1, self.keyframes + 2)[:, None]).max(axis=0)
        slots = np.argsort(last_seen, kind="stable")[:wanted]
        return slots[last_seen[slots] <= self.keyframes]

    def add_landmarks(self, slots: np.ndarray, rays: np.ndarray, inverse_ranges: np.ndarray) -> None:
        """Start landmarks from their first sightings in the current frame; a range counts only with a second."""
        self._cameras[self._rows[: self.keyframes, None], slots] = -1
        cameras = self._cameras[self._rows[self.keyframes], slots]
        R, centres = self.pose[:3, :3], self._centres[cameras[:, 0]]
        self._levers[slots] = (centres - self._middle) @ R.T
        self._landmarks[slots, :3] = centres @ R.T + self.pose[:3, 3]
        self._landmarks[slots, 3:6] = rays @ R.T
        self._landmarks[slots, 6] = np.where(cameras[:, 1] >= 0, inverse_ranges, self.typical_inverse_range)
        self._reduce(slots, 0, self.keyframes + 1, RANGE_SPREAD, self.keyframes + 1)
        self._bundle.update(slots, self.keyframes + 1, np.empty(0))
        known = self._known_inverse_ranges()
        if len(known) >= 20:
            self.typical_inverse_range = median(known)

    def shrink(self, remember: bool) -> None:
        """Drop the oldest keyframe if there is one too many, keeping its information if `remember` is set.

        This must follow each `keep`, but can wait for the next frame, which has less to do.
        """
        if self.keyframes > KEYFRAMES:
            self._prior = self._marginalise() if remember else None
            self._poses[:-1] = self._poses[1:]
            self._rows[:] = np.roll(self._rows, -1)
            self.keyframes -= 1

    def keep(self) -> None:
        """Make the current frame a keyframe."""
        self.keyframes += 1
        self._poses[self.keyframes] = self.keyframe_pose
        self._cameras[self._rows[self.keyframes]] = -1

    def _marginalise(self) -> Prior:
        # The landmarks stay, so the prior takes just what the oldest sightings add to the later ones.
        slots = np.intersect1d(self._sighted(0), self._sighted(1), assume_unique=True)
        normal, gradient = self._reduce(slots, 0, 0, 30 * RANGE_SPREAD, self.keyframes)
        kept_normal, kept_gradient = self._reduce(slots, 1, 0, 30 * RANGE_SPREAD, self.keyframes)
        normal -= kept_normal
        gradient -= kept_gradient
        if self._prior:
            self._prior.add_to(normal, gradient, self._poses, 0)
        return Prior.without_first(normal, gradient, self._poses[: self.keyframes])

    def _system(self, slots: np.ndarray, first: int, spread: float) -> tuple[np.ndarray, np.ndarray]:
        """The damped normal equations of the poses from `first` on."""
        normal, gradient = self._reduce(slots, 0, first, spread, self.keyframes + 1)
        if self._prior and first < self.keyframes:
            self._prior.add_to(normal, gradient, self._poses, first)
        return normal + np.diag(1e-10 * np.abs(normal.diagonal()) + 1e-3), gradient

    def _reduce(
        self, slots: np.ndarray, first_seen: int, first_free: int, spread: float, count: int
    ) -> tuple[np.ndarray, ...]:
        typical = self.typical_inverse_range
        floor = (self.noise / (spread * typical)) ** 2
        return self._bundle.reduce(slots, first_seen, first_free, count, LOSS_WIDTH * self.noise, typical, floor)

    def _add_angle(self, normal: np.ndarray, gradient: np.ndarray, measured: Angle) -> None:
        R_keyframe_start, angle, sigma = measured
        turn = log_so3(self.pose[:3, :3] @ (self.keyframe_pose[:3, :3] @ R_keyframe_start).T)
        size = float(np.linalg.norm(turn))
        if min(size, angle) > 3 * sigma:  # a smaller turn has no axis to speak of
            row = np.zeros(len(gradient) + 6)
            row[-3:], row[-9:-6] = turn / size, -turn / size
            weight = self.noise**2 / (sigma**2 + (size - angle) ** 2 / 9)
            normal += weight * np.outer(row[6:], row[6:])
            gradient += weight * (size - angle) * row[6:]

    def _scale_direction(self) -> np.ndarray:
        """The gradient, by the free poses, of the log of the size of the cameras' paths."""
        travel = self._camera_travel()
        direction = np.zeros((self.keyframes, 6))
        direction[:, :3] = travel.sum(axis=2) / (np.square(travel).sum() + 1e-12)
        return direction.ravel()

    def _camera_travel(self) -> np.ndarray:
        """By frame, axis and camera, since the first frame."""
        poses = self._poses[: self.keyframes + 1]
        centres = poses[:, :3, :3] @ self._centres.T + poses[:, :3, 3:]
        return centres[1:] - centres[0]

    def _middles(self, poses: np.ndarray) -> np.ndarray:
        return poses[..., :3, :3] @ self._middle + poses[..., :3, 3]

    def _sighted(self, frame: int) -> np.ndarray:
        return either(self._cameras[self._rows[frame]] >= 0).nonzero()[0]

    def _linking(self) -> np.ndarray:
        """The landmarks that more than one frame sights: only they say something about the poses."""
        return (either(self._cameras[self._rows[: self.keyframes + 1]] >= 0).sum(axis=0) > 1).nonzero()[0]

    def _known_inverse_ranges(self, slots: np.ndarray | None = None) -> np.ndarray:
        if slots is None:
            slots = self._sighted(self.keyframes)
        inverse_ranges, variances = self._landmarks[slots, 6:].T
        return inverse_ranges[inverse_ranges > 5 * self.noise * np.sqrt(variances)]


def either(sides: np.ndarray) -> np.ndarray:
    """`any` over the last axis of length two, where NumPy's reduction is slow."""
    return sides[..., 0] | sides[..., 1]


def median(values: np.ndarray) -> float:
    """Several times quicker than NumPy's on the few hundred values of a frame."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
