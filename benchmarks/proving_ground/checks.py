"""What must hold in every situation. A check returns nothing, or the figure by which it fails."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np

from benchmarks.proving_ground.situations import MISHAPS, RATE, Situation
from mcs_relpose_ros.geometry.changes import changes
from mcs_relpose_ros.geometry.poses import between, log_se3, rotation_angle
from mcs_relpose_ros.io.feeding import feed
from mcs_relpose_ros.odometry import Odometry


class Outcome:
    def __init__(self, situation: Situation, **settings: bool) -> None:
        with closing(Odometry(situation.rig, replace(situation.settings, **settings))) as odometry:
            self.estimates = [estimate for item in situation.stream if (estimate := feed(odometry, item))]
            self.refined = odometry.refined_rig()
        self.situation, truth = situation, situation.truth
        apart = [between(true, e.T_map_body) for true, e in zip(truth, self.estimates, strict=True)]
        self.errors = np.array([(np.linalg.norm(T[:3, 3]), rotation_angle(T)) for T in apart])
        self.sigmas = np.array([_sigmas(estimate.map_covariance) for estimate in self.estimates])
        self.twists = np.array([log_se3(between(old, new), 1 / RATE) for old, new in pairwise(truth)])
        self.speeds = np.linalg.norm(np.vstack([self.twists[:1], self.twists])[:, :3], axis=1)
        self.ways = (np.cumsum(self.speeds) - self.speeds[0]) / RATE
        self.metric = np.array([estimate.scale_source in ("observed", "landmarks") for estimate in self.estimates])
        self.smooth = not situation.has(*MISHAPS, "slip")

    def frames(self, status: str) -> np.ndarray:
        return np.array([estimate.status == status for estimate in self.estimates])

    @property
    def tolerated(self) -> float:
        """Metres at the end."""
        return 0.01 + self.ways[-1] * (0.015 if self.smooth and self.situation.has("stereo") else 0.05)

    @property
    def is_moot(self) -> bool:
        """Of two cameras that share no view, one has stuck, and no other sensor says which."""
        situation = self.situation
        return situation.has("stuck") and situation.has("two-way") and not situation.has("imu", "wheels")


def _sigmas(covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(covariance.diagonal().reshape(2, 3).sum(axis=1))


def overconfident(run: Outcome) -> str:
    """Over 5 % of the poses are off by more than three sigmas, and the little that a calibration hides."""
    share, degrees = (0.01, 0.7) if run.situation.has("rough") else (0.002, 0.1)
    floors = np.column_stack([0.005 + share * run.ways, np.full(len(run.ways), math.radians(degrees))])
    excess = run.errors / (3 * run.sigmas + floors)
    worst = np.unravel_index(excess.argmax(), excess.shape)
    failed = (excess > 1).mean(axis=0).max() > 0.05
    return f"{run.errors[worst]:.3f} {('m', 'rad')[worst[1]]} at a sigma of {run.sigmas[worst]:.3f}" if failed else ""


def twist(run: Outcome) -> str:
    """A twist is off by more than ten sigmas, and a tenth of the speed."""
    errors = np.linalg.norm(([e.twist for e in run.estimates[1:]] - run.twists).reshape(-1, 2, 3), axis=2)
    floors = np.column_stack([0.08 + 0.1 * run.speeds[1:], np.full(len(errors), 0.05)])
    wrong = errors > 10 * np.array([_sigmas(e.twist_covariance) for e in run.estimates[1:]]) + floors
    return (
        f"frames {np.flatnonzero(wrong.any(axis=1))[:4] + 1}, by up to {(errors * wrong).max():.2f}"
        if wrong.any()
        else ""
    )


def status(run: Outcome) -> str:
    """More than two frames are `still` while the rig moves, or `lost` while there is light."""
    still = np.count_nonzero(run.frames("still") & (run.speeds > 0.1))
    lost = np.count_nonzero(run.frames("lost") & ~run.situation.dark) * (not run.is_moot)
    return f"{still} still, {lost} lost" if max(still, lost) > 2 else ""


def inaccurate(run: Outcome) -> str:
    """A metric run ends 5 % of its way off, or 1.5 % for a stereo pair to which nothing happens."""
    judged = run.metric[-1] and not (run.situation.has("darkness") or run.is_moot)
    return f"{run.errors[-1, 0] / run.ways[-1]:.1%} of the way" if judged and run.errors[-1, 0] > run.tolerated else ""


def timid(run: Outcome) -> str:
    """Nothing happens, yet sigma ends at five times that, or an overlap, wheels or the height give no scale."""
    failed = (
        run.sigmas[-1, 0] > 5 * run.tolerated if run.metric[-1] else run.situation.has("stereo", "wheels", "height")
    )
    return f"sigma {run.sigmas[-1, 0]:.2f} m, {run.estimates[-1].scale_source}" if run.smooth and failed else ""


def jump(run: Outcome) -> str:
    """A metric step of the continuous pose is 1.5 times as long as the rig's longest."""
    steps = np.linalg.norm(np.diff([e.T_odom_body[:3, 3] for e in run.estimates], axis=0), axis=1) * run.metric[1:]
    ratio = steps.max() * RATE / run.speeds.max()
    return f"{ratio:.1f} times, in frame {steps.argmax() + 1}" if ratio > 1.5 else ""


def harm(run: Outcome) -> str:
    """The wheels, or the refinement of a true calibration, make a metric run end half as far off again."""
    situation = run.situation
    switches = ["use_wheels"] * situation.has("wheels") + ["calibrate"] * (run.smooth and not situation.has("rough"))
    for switch in switches:
        other = Outcome(situation, **{switch: False})
        if other.metric[-1] and run.errors[-1, 0] > 1.5 * other.errors[-1, 0] + 0.005 * run.ways[-1] + 0.01:
            return f"{run.errors[-1, 0]:.2f} m, but {other.errors[-1, 0]:.2f} without {switch}"
    return ""


def alarm(run: Outcome) -> str:
    """A healthy run warns of anything but the scale, or reports a large change of a camera's calibration."""
    said = [text for estimate in run.estimates for text in estimate.warnings if "scale" not in text]
    said += [c.text for c in changes(run.situation.rig, run.refined) if c.large and c.sensor.startswith("cam")]
    return said[0][:80] if said and run.smooth and not run.situation.has("rough", "movers") else ""


CHECKS: list[Callable[[Outcome], str]] = [overconfident, twist, status, inaccurate, timid, jump, harm, alarm]


def failures(situation: Situation) -> dict[str, str]:
    run = Outcome(situation)
    return {check.__name__: figure for check in CHECKS if (figure := check(run))}
