"""Dead reckoning: frames in, the best pose that their steps give and the keyframes out. It knows of no map."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcs_relpose_ros.faults import Fault, Kind
from mcs_relpose_ros.frontend.asift import AsiftExtractor
from mcs_relpose_ros.frontend.tracker import Tracker
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import make_pose, renormalised
from mcs_relpose_ros.mapping.keyframe import Demand, Keyframe
from mcs_relpose_ros.odometry.handover import Handover
from mcs_relpose_ros.odometry.settings import Settings
from mcs_relpose_ros.odometry.tracking import Images, Tracking
from mcs_relpose_ros.reporting.chain import Chain
from mcs_relpose_ros.reporting.estimate import Estimate, Features
from mcs_relpose_ros.reporting.extrapolator import Extrapolator
from mcs_relpose_ros.reporting.planar import Planar
from mcs_relpose_ros.reporting.step import Step
from mcs_relpose_ros.reporting.watch import Watch
from mcs_relpose_ros.sensors.learnt import Learnt

PATCH_RADIUS = 8.0  # pixels, as drawn
LEVEL_PATIENCE = 1_000_000_000  # nanoseconds for which a frame that is to be level may not be, unsaid
CARRIED_OVER = 0.3  # seconds for which an image that could not be used may join the next frame


class Reckoned(NamedTuple):
    estimate: Estimate
    step: Step
    keyframe: Keyframe | None


class Reckoning:
    """Its input has been checked."""

    def __init__(self, rig: Rig, settings: Settings, masks: Images, earlier: "Reckoning | None" = None) -> None:
        """It goes on from the pose of an `earlier` one."""
        rig = replace(rig, camera_height=settings.camera_height) if settings.camera_height else rig
        across, tolerance = settings.pairs != "intra", 2 * settings.inlier_threshold
        tracker = Tracker(rig, masks, settings.features, across, tolerance, settings.threads)
        self._rig, self._settings, self.learnt = rig, settings, Learnt(rig, tracker, settings.calibrate)
        self._asift = AsiftExtractor(rig, settings.pairs, masks) if settings.extractor == "asift" else None
        self._watch, self.dropped = Watch(rig), set[Kind]()
        """What was wrong with the samples since the last frame."""
        self._unused: dict[int, tuple[int, float, np.ndarray]] = {}
        self._begin_world(None)
        self._chain: Chain = earlier._chain if earlier else Chain(settings.level, rig.baselines.max())
        self._planar: Planar | None = earlier._planar if earlier else Planar(rig) if settings.planar else None
        self.faults: list[Fault] = []
        self._stamps: tuple[int, int] | None = None  # of the first frame since a restart, and of the last

    def process(self, stamp: int, images: Images, delays: np.ndarray, wanted: Demand) -> Reckoned:
        first, previous = self._stamps or (stamp, stamp)
        step, chain = self._step(stamp, *self._with_unused(stamp, images, delays)), self._chain
        tracking, learnt = self.tracking, self.learnt
        if step.status == "initializing":
            chain.anchor(tracking.window.latest.pose, stamp, continues=self._stamps is not None)
        self._stamps, step.gyro = (first, stamp), step.gyro if self._settings.use_imu else "off"
        if self._settings.level:
            self._level(step, patient=stamp - first < LEVEL_PATIENCE)
        if step.unused:
            self._unused = {
                i: (stamp, delays[i], np.array(images[i]))
                for i, own in enumerate(step.unused)
                if own and images[i] is not None
            }
        self.faults = [*learnt.faults, *step.faults]
        faults = self.faults + [Fault(kind) for kind in Kind if kind in self.dropped] if self.dropped else self.faults
        self.dropped.clear()
        suspended = bool(learnt.pairs.excluded) or learnt.health.suspects_a_camera
        news = self._watch.update(step, stamp, [image is not None for image in images], faults, suspended)
        estimate = chain.add(step, stamp, previous)
        if news:
            estimate = replace(estimate, warnings=tuple(fault.sentence for fault in news))
        if self._planar:
            estimate = self._planar.add(estimate, step.inverse_range)
        pyramids = [view.pyramid if view else None for view in learnt.tracker.views]
        return Reckoned(estimate, step, self._handover.add(step, pyramids, chain.T_odom_world, chain.is_level, wanted))

    @property
    def floor_normal(self) -> np.ndarray | None:
        """In the body, with `planar`."""
        return self._planar.up if self._planar else None

    def restart(self, from_origin: bool) -> None:
        self._end_world()
        self.learnt.restart()
        self._stamps = None
        if from_origin or not self._chain.is_finite():
            self._chain = Chain(self._settings.level, self._rig.baselines.max())
            self._planar = Planar(self._rig) if self._planar else None

    def features(self) -> list[Features]:
        tracking = self.tracking
        seen = (tracking.frame or tracking.window.state.rows[0]).sightings
        rows = [tracking.found == index for index in range(len(self._rig))]
        shapes = PATCH_RADIUS * seen.table["warp"].reshape(-1, 2, 2, 2)
        return [Features(seen.table["pixel"][own], shapes[own], seen.cameras[own] >= 0) for own in rows]

    def landmarks(self) -> np.ndarray:
        """In the body frame of the latest located frame."""
        window = self.tracking.window
        if not window.keyframes:
            return np.empty((0, 3))
        pose = (self.tracking.frame or window.latest).pose
        return (window.landmarks.points(window.latest.sightings.sighted()) - pose[:3, 3]) @ pose[:3, :3]

    def extrapolator(self, estimate: Estimate) -> Extrapolator | None:
        frame, drift = self.tracking.frame, self.tracking.drift()
        if not (frame and drift):
            return None
        return Extrapolator(estimate, self.tracking.imu.model, frame.pose, frame.row.velocity, drift)

    def refined_rig(self) -> Rig:
        rig, instruments = self._rig, self.learnt.instruments
        if not self._settings.calibrate:
            return rig
        model, wheels = instruments.links.model, instruments.wheels
        rig = replace(rig, cameras=instruments.calibration.cameras(), imu_time_shift=model.shift)
        rig = replace(
            rig, wheel_scale=rig.wheel_scale * wheels.gain, wheel_time_shift=rig.wheel_time_shift + wheels.shift
        )
        rig = replace(rig, camera_height=self.learnt.heights.learnt or rig.camera_height)
        if self.learnt.gyro.knows_mount:
            rig = replace(rig, R_body_imu=renormalised(make_pose(model.R_body_imu, (0, 0, 0)))[:3, :3])
        return replace(rig, imu_position=model.position) if instruments.links.accelerometer else rig

    def _with_unused(self, stamp: int, images: Images, delays: np.ndarray) -> tuple[Images, np.ndarray]:
        """An image that had nothing to follow from stands in for its camera's missing one, as an early exposure."""
        unused, self._unused = self._unused, {}
        for index, (then, delay, image) in unused.items():
            if images[index] is None and (age := 1e-9 * (stamp - then)) < CARRIED_OVER:
                images, delays = [*images[:index], image, *images[index + 1 :]], delays.copy()
                delays[index] = delay - age
        return images, delays

    def _step(self, stamp: int, images: Sequence[np.ndarray | None], delays: np.ndarray) -> Step:
        values = self.tracking.window.state.values
        try:
            step = self.tracking.step(stamp, images, delays)
            if math.isfinite(values.sum()):
                self.learnt.note_sound()
                return step
        except (FloatingPointError, np.linalg.LinAlgError):
            pass
        except ValueError:
            if math.isfinite(values.sum()):
                raise
        # Nothing of this world can be trusted after a numerical failure. The pose stays, with more doubt.
        self.learnt.roll_back()
        self._begin_world(self.tracking)
        self._chain.doubt(2e-9 * (stamp - self._stamps[1]) if self._stamps else 0.0)
        return Step(status="lost", cameras=(False,) * len(self._rig), scale_source="unobserved")

    def _level(self, step: Step, patient: bool) -> None:
        window, imu, chain = self.tracking.window, self.tracking.imu, self._chain
        if step.status != "lost" and (gravity := imu.gravity()):
            start, first = window.keyframes[0].pose, step.status == "initializing"
            step.jumped |= chain.level(*gravity, start[:3, 3], start if first else None)
        elif imu.refutes_gravity:
            chain.unlevel()
        if not (chain.is_level or patient):
            step.faults.append(
                Fault(Kind.NOT_LEVEL, amount=imu.why_not_level() or "the accelerometer shows no gravity")
            )

    def _end_world(self) -> None:
        if math.isfinite(self.tracking.window.state.values.sum()):
            self.tracking.window.close()
        else:
            self.learnt.roll_back()
        self._begin_world(self.tracking)

    def _begin_world(self, earlier: Tracking | None) -> None:
        self.tracking: Tracking = Tracking(self.learnt, self._settings, self._asift, earlier)
        self._handover = Handover(self.tracking)
        self._unused = {}
