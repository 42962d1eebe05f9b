"""Absolute and relative errors, the three metrics of Guan and Zhao, and KITTI's drift."""

from dataclasses import dataclass

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.evaluation.association import associate
from mcs_relpose_ros.geometry.poses import make_pose, rotation_angle
from mcs_relpose_ros.io.trajectory import Trajectory

MIN_MOTION = 0.01
"""Metres. Over a shorter step the truth's own noise decides its direction."""
_DRIFT_LENGTHS = np.arange(100.0, 900.0, 100.0)
_DRIFT_EVERY = 10


@dataclass(frozen=True, eq=False)
class PairErrors:
    """Errors of the motions between pairs of poses, one entry for each pair."""

    rotation: np.ndarray
    """Degrees."""
    translation: np.ndarray
    """Metres."""
    direction: np.ndarray
    """Degrees between the true and the estimated translation."""
    true_length: np.ndarray
    length: np.ndarray

    @property
    def moved(self) -> np.ndarray:
        return self.true_length > MIN_MOTION


@dataclass(frozen=True, eq=False)
class Evaluation:
    """An estimate beside its truth, pose by pose."""

    stamps: np.ndarray
    truth: np.ndarray
    """(n, 4, 4)."""
    estimate: np.ndarray
    """(n, 4, 4), turned and shifted onto the truth, not scaled."""
    stride: int
    coverage: float
    """The share of the estimated poses that have a truth."""

    @property
    def position_errors(self) -> np.ndarray:
        return np.linalg.norm(self.truth[:, :3, 3] - self.estimate[:, :3, 3], axis=1)

    @property
    def pair_errors(self) -> PairErrors:
        """Of all pairs of poses that are `stride` apart."""
        first = np.arange(len(self.stamps) - self.stride)
        return self._errors_between(first, first + self.stride)

    def summary(self) -> dict[str, float]:
        """The figures by name. Those that the trajectory is too short or too still for are left out."""
        steps = np.linalg.norm(np.diff(self.truth[:, :3, 3], axis=0), axis=1)
        travelled = np.concatenate([[0], np.cumsum(steps)])
        pairs, whole = self.pair_errors, self._errors_between(np.array([0]), np.array([-1]))
        figures = {
            "coverage": self.coverage,
            "path_length_m": travelled[-1],
            "ate_m": _rms(self.position_errors),
            "end_error_m": whole.translation[0],
            "rpe_translation_m": _rms(pairs.translation),
            "rpe_rotation_deg": _rms(pairs.rotation),
        }
        if (moved := pairs.moved).any():
            lengths = (pairs.true_length + pairs.length)[moved]
            figures["rotation_deg"] = np.median(pairs.rotation[moved])
            figures["direction_deg"] = np.median(pairs.direction[moved])
            figures["translation_rel"] = np.median(2 * pairs.translation[moved] / lengths)
            figures["scale"] = pairs.length[moved].sum() / pairs.true_length[moved].sum()
        figures |= self._drift(travelled)
        return {"poses": len(self.stamps), "stride": self.stride} | {k: float(v) for k, v in figures.items()}

    def _drift(self, travelled: np.ndarray) -> dict[str, float]:
        """The KITTI benchmark's mean errors over stretches of 100 to 800 m, from every tenth pose."""
        first, length = (a.ravel() for a in np.meshgrid(np.arange(0, len(travelled), _DRIFT_EVERY), _DRIFT_LENGTHS))
        last = np.searchsorted(travelled, travelled[first] + length, side="right")
        fits = last < len(travelled)
        if not fits.any():
            return {}
        errors = self._errors_between(first[fits], last[fits])
        return {
            "drift_percent": 100 * np.mean(errors.translation / length[fits]),
            "drift_deg_per_m": np.mean(errors.rotation / length[fits]),
        }

    def _errors_between(self, first: np.ndarray, last: np.ndarray) -> PairErrors:
        true, estimated = (np.linalg.solve(poses[first], poses[last]) for poses in (self.truth, self.estimate))
        return motion_errors(true, estimated)


def motion_errors(true: np.ndarray, estimated: np.ndarray) -> PairErrors:
    """Between two stacks of (n, 4, 4) motions."""
    t_true, t = true[:, :3, 3], estimated[:, :3, 3]
    rotation = [rotation_angle(R) for R in true[:, :3, :3].transpose(0, 2, 1) @ estimated[:, :3, :3]]
    true_length, length, error = (np.linalg.norm(v, axis=1) for v in (t_true, t, t - t_true))
    angle = np.arctan2(np.linalg.norm(np.cross(t_true, t), axis=1), np.sum(t_true * t, axis=1))
    # A motion of no length has no direction, which is as good as a guess.
    direction = np.where(np.minimum(length, true_length) > 1e-12, np.degrees(angle), 90.0)
    return PairErrors(np.degrees(rotation), error, direction, true_length, length)


def evaluate(truth: Trajectory, estimate: Trajectory, stride: int = 1) -> Evaluation:
    """Compare two trajectories of the same body frame. Relative errors are over poses `stride` apart."""
    if not len(truth) or not len(estimate):
        raise InputError("a trajectory without poses cannot be evaluated")
    found, true_poses = associate(truth, estimate)
    if not 1 <= stride < len(found):
        raise InputError(f"the stride must be between 1 and {len(found) - 1} for {len(found)} poses, not {stride}")
    poses = estimate.poses[found]
    aligned = alignment(true_poses[:, :3, 3], poses[:, :3, 3]) @ poses
    return Evaluation(estimate.stamps[found], true_poses, aligned, stride, len(found) / len(estimate))


def alignment(target: np.ndarray, source: np.ndarray) -> np.ndarray:
    """The rigid motion that brings the points `source` nearest to `target`."""
    target_mean, source_mean = target.mean(axis=0), source.mean(axis=0)
    U, _, Vt = np.linalg.svd((target - target_mean).T @ (source - source_mean))
    R = U @ np.diag([1, 1, np.linalg.det(U @ Vt)]) @ Vt
    return make_pose(R, target_mean - R @ source_mean)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
