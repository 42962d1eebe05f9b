"""One world: a window, and the frames that lead through it. A restart replaces all of it, and none of `Learnt`."""

import math
from collections.abc import Sequence

import numpy as np

from mcs_relpose_ros.faults import Fault, Kind
from mcs_relpose_ros.frontend.asift import AsiftExtractor
from mcs_relpose_ros.frontend.checks import camera_name
from mcs_relpose_ros.geometry.poses import between, turned
from mcs_relpose_ros.inertial.drift import Drift
from mcs_relpose_ros.odometry import fitting, search
from mcs_relpose_ros.odometry.gaps import Gaps
from mcs_relpose_ros.odometry.hypothesis import MIN_INLIERS, Hypothesis
from mcs_relpose_ros.odometry.judge import Judge
from mcs_relpose_ros.odometry.keyframes import MIN_TRACKS, Keyframes
from mcs_relpose_ros.odometry.locating import Locator, Verdict
from mcs_relpose_ros.odometry.movers import Movers
from mcs_relpose_ros.odometry.prediction import MAX_PREDICTION, Prediction, Predictor, is_moving
from mcs_relpose_ros.odometry.refining import Refiner
from mcs_relpose_ros.odometry.settings import Settings
from mcs_relpose_ros.odometry.standstill import Standstill
from mcs_relpose_ros.odometry.two_view import TwoView
from mcs_relpose_ros.reporting.estimate import ScaleSource, Status
from mcs_relpose_ros.reporting.step import Step
from mcs_relpose_ros.sensors.ground import Ground
from mcs_relpose_ros.sensors.imu import Imu
from mcs_relpose_ros.sensors.learnt import Learnt
from mcs_relpose_ros.sensors.wheels import Wheels
from mcs_relpose_ros.window._tally import counts
from mcs_relpose_ros.window.scale import Scale
from mcs_relpose_ros.window.state import Frame
from mcs_relpose_ros.window.window import RAYLEIGH_MEDIAN, Window

MAX_COASTED = 2  # frames in a row that bring nothing new, before the rig is lost
UNDECIDED = 3  # frames in a row with a rival, before that is said

Images = Sequence[np.ndarray | None]


class Tracking:
    def __init__(
        self, learnt: Learnt, settings: Settings, asift: AsiftExtractor | None, earlier: "Tracking | None"
    ) -> None:
        self._learnt, self._tracker, rig, tracker = learnt, learnt.tracker, learnt.rig, learnt.tracker
        self.window = window = Window(learnt.instruments)
        self.scale: Scale = Scale(window, earlier.scale if earlier else None)
        self.imu = Imu(learnt, window, self.scale, settings.use_accelerometer)
        self._wheels = Wheels(learnt.wheels, learnt.instruments.wheels, window, self.scale)
        self._ground = Ground(learnt.heights, learnt.instruments.ground, tracker, window, self.scale)
        self._standstill, self.movers, self._gaps = Standstill(window.landmarks), Movers(rig), Gaps(window, self.imu)
        self._refiner = Refiner(window, self.scale, self.imu, self._wheels, self._ground, self.movers)
        self._keyframes, self._predictor = (
            Keyframes(learnt, window, self.movers),
            Predictor(window, self.imu, self._wheels),
        )
        self._solver = TwoView(rig, settings, fitting.MAX_SAMPLES, fitting.CONFIDENCE)
        searcher = search.Search(
            window, tracker, self.imu, TwoView(rig, settings, search.MAX_SAMPLES, pairs="auto"), asift
        )
        judge, fitter = (
            Judge(window.landmarks, self.movers, rig),
            fitting.Fitter(window, self.scale, self._solver),
        )
        self._locator = Locator(window, tracker, self._standstill, fitter, searcher, judge)
        self.frame: Frame | None = None
        """The last one, located or not."""
        self.found = np.full((tracker.slots, 2), -1, np.int32)
        """Its cameras, before any sighting was rejected."""
        self._status: Status = "initializing"
        self._coasted, self._undecided, self._bans = 0, 0, learnt.pairs.bans

    def step(self, stamp: int, images: Images, delays: np.ndarray) -> Step:
        window, gap = self.window, self._gaps.present
        window.shrink(not self.scale.held)
        self.frame = frame = window.open(stamp, delays)
        if not window.keyframes:
            return self._start(frame, images)
        if not gap and frame.seconds_since(window.latest) > MAX_PREDICTION:
            self._stock_up()
        crowded = gap.is_crowded(stamp) if gap else self.movers.is_crowded(stamp)
        ranged = self.scale.metric and (not gap or self.scale.is_carried())
        prediction = self._predictor.predict(frame, gap, ranged, crowded)
        if not self._track(frame, images, prediction.is_good):
            return self._coast(frame, prediction)
        verdict = self._locator.locate(
            frame, prediction, self.imu.angle(window.reference, frame), self._refiner.settling
        )
        self.found = verdict.found
        if verdict.winner is None:
            return self._lose(frame, prediction, verdict)
        self._predictor.learn(prediction, verdict.winner.pose)
        return self._advance(frame, verdict.winner, verdict)

    def drift(self) -> Drift | None:
        """If the IMU can carry on from the last frame's state."""
        gap = self._gaps.present
        if not (self.frame and self.window.keyframes):
            return None
        if gap and gap.drift:
            return gap.drift._replace(velocity=gap.drift.twist_covariance(gap.seconds(self.frame.stamp), 1.0)[0, 0])
        return None if gap or self._coasted else self.imu.drift()

    def _track(self, frame: Frame, images: Images, predicted: bool) -> bool:
        """Returns whether to locate the frame. One that only repeats, or has nothing to follow, may be passed over."""
        learnt, tracker = self._learnt, self._tracker
        tracker.track(learnt.health.screen(images, is_moving(self.window)), self.window, frame, predicted)
        learnt.pairs.advance(self.window)
        self.found = frame.sightings.cameras.copy()
        idle = not any(view and source for view, source in zip(tracker.views, tracker.sources, strict=True))
        idle = idle and not self._gaps.present and any(image is not None for image in images)
        self._coasted = self._coasted + 1 if idle else 0
        return not 0 < self._coasted <= MAX_COASTED

    def _start(self, frame: Frame, images: Images) -> Step:
        self._track(frame, images, False)
        self.imu.state, self._coasted = self.imu.reading(frame.stamp, frame.stamp).state, 0
        if not self._tracker.has_texture(2 * MIN_INLIERS):
            return self._step("lost", frame)
        self._begin(frame, linked=False)
        return self._step("initializing", frame, keyframe=True)

    def _coast(self, frame: Frame, prediction: Prediction) -> Step:
        moving = self._status != "still" and self.window.latest.twist is not None
        step = self._step("still" if self._status == "still" else "tracking", frame)
        step.pose, step.unused = frame.pose if moving else None, [view is not None for view in self._tracker.views]
        doubt = np.diag(np.repeat(prediction.sigmas(), 3) ** 2)
        step.adrift = doubt if step.adrift is None else step.adrift + doubt
        return step

    def _advance(self, frame: Frame, winner: Hypothesis, verdict: Verdict) -> Step:
        """The one place where a hypothesis becomes the state."""
        window, last, gap = self.window, self.window.latest, self._gaps.present
        reference = window.reference
        self._adopt(frame, winner)
        seconds = self._standstill.commit(frame, last, verdict.flow, winner.stands)
        is_keyframe = self._accept(frame, winner, verdict)
        covariance, is_keyframe = self._refiner.refine(last, frame, reference, winner, is_keyframe, self._keyframes)
        self._gaps.close(last, frame)
        motion = None if winner.stands else between(last.pose, frame.pose)
        if motion is not None:
            self.scale.note(math.hypot(*motion[:3, 3].tolist()) / seconds)
        if is_keyframe:
            self.imu.review()
            self._add_keyframe(frame)
        self._drop_bad_pair(frame)

        crept = self._status == "still"
        step = self._step("still" if winner.stands else "tracking", frame, is_keyframe)
        step.pose, step.jumped, step.crept = frame.pose, gap is not None, crept
        step.motion, step.seconds, step.covariance = motion, seconds, turned(last.pose.T, covariance)
        step.solver, step.matches, step.inliers = winner.solver, winner.matches or winner.inliers, winner.inliers
        if winner.relative and winner.solver:
            step.inliers = int(np.count_nonzero(winner.relative.inliers))
        step.inliers = min(step.inliers, step.matches)
        self._describe_doubts(step, winner, verdict)
        return step

    def _adopt(self, frame: Frame, winner: Hypothesis) -> None:
        window = self.window
        frame.row.motion[:], frame.sightings.cameras[:] = winner.motion, winner.cameras
        if winner.stands:
            frame.row.velocity[:] = 0
        elif self._solver.angle_rejected:
            self.imu.state = "contradicts"
        if found := winner.refound:
            window.keep()
            self._tracker.templates[found.slots] = found.templates
            for sightings, own in (window.latest.sightings, found.old), (frame.sightings, found.new):
                sightings.cameras.fill(-1)
                sightings.cameras[found.slots], sightings.table[found.slots] = own
            self._tracker.parked.cameras.fill(-1)
        if winner.knock:
            window.remount(winner.knock.camera, np.append(winner.knock.turn, 0), np.zeros((4, 4)), frame)
            self._refiner.unsettle()

    def _accept(self, frame: Frame, winner: Hypothesis, verdict: Verdict) -> bool:
        """Make a frame the latest, and judge its cameras and landmarks. Returns whether it is to be a keyframe."""
        window, last, seen, count = self.window, self.window.latest, frame.sightings, len(self._tracker.views)
        # What travels with the vehicle is no sign that anything moves about.
        free = np.where(verdict.flow.put & (seen.cameras < 0), -1, self.found) if verdict.flow.split else self.found
        kept, found, loose = seen.counts(count), counts(self.found, count), counts(free, count)
        if frame.seconds_since(last) < MAX_PREDICTION:
            unmoved = [everything - moving for everything, moving in zip(found, loose, strict=True)]
            self._learnt.health.judge(self._tracker.sought(window), found, kept, unmoved)
        self.movers.note(
            frame.stamp, free, seen, 1 - sum(kept) / max(sum(loose), 1), window.landmarks.typical_inverse_range
        )
        window.landmarks.judge(self.found, seen)
        # While something moves in view, the errors say more of it than of the images' noise.
        crowded = not winner.stands and self.movers.is_crowded(frame.stamp)
        window.accept(frame, RAYLEIGH_MEDIAN * max(window.noise, 1) if crowded else winner.error)
        self._tracker.accept(window, last)
        return self._keyframes.is_due(kept, found, not winner.stands)

    def _describe_doubts(self, step: Step, winner: Hypothesis, verdict: Verdict) -> None:
        rig, rival = self._learnt.rig, verdict.rival
        self._undecided = self._undecided + 1 if rival else 0
        if rival:
            step.rival = math.sqrt(verdict.odds), between(winner.pose, rival.pose)
        if rival and self._undecided >= UNDECIDED:
            ours, theirs = (counts(np.where(h.fits, verdict.found, -1), len(rig)) for h in (winner, rival))
            lead = np.subtract(ours, theirs)
            if lead.min() < 0 < lead.max():
                step.faults.append(
                    Fault(
                        Kind.UNDECIDED,
                        tuple(camera_name(rig, i) for i in sorted(map(int, (lead.argmin(), lead.argmax())))),
                    )
                )
        if winner.knock:
            step.events.append(Fault(Kind.KNOCKED, (camera_name(rig, winner.knock.camera),)))

    def _lose(self, frame: Frame, prediction: Prediction, verdict: Verdict) -> Step:
        """Start afresh from this frame, unless it is blank: then the next may still connect to the last good one."""
        window, refused = self.window, verdict.rival
        frame.row.motion[:] = prediction.motion
        if refused and prediction.crowded:
            frame.sightings.cameras[:] = np.where(refused.fits, -1, verdict.found)
            self.movers.note(frame.stamp, verdict.found, frame.sightings, 1.0, window.landmarks.typical_inverse_range)
        frame.sightings.cameras.fill(-1)
        self._drop_bad_pair(None)
        begins = self._tracker.has_texture(2 * MIN_INLIERS)
        if not (begins or self._gaps.present):
            self._stock_up()
        gap = self._gaps.widen(
            frame, prediction.crowded, prediction.by_imu, self._wheels.covariance() if prediction.by_wheels else None
        )
        twist = self._wheels.twist() if gap.rolled is not None else None
        if gap.drift:
            twist = self.imu.twist(frame), gap.drift.twist_covariance(gap.seconds(frame.stamp), 0.01)
        if begins:
            self._gaps.place(frame)
            self._begin(frame, linked=gap.drift is not None)
        step = self._step("lost", frame, begins)
        step.pose, step.jumped, step.twist = frame.pose if twist else None, True, twist
        step.unseen = gap.covariance(frame.stamp), not twist
        if begins:
            step.scale_source = "unobserved" if self.scale.speed is None else "speed"
        step.events.append(
            Fault(
                Kind.LOST, amount="is held" if not twist else "follows the IMU" if gap.drift else "follows the wheels"
            )
        )
        step.faults += [Fault(Kind.CARRIED)] * bool(refused and prediction.crowded)
        return step

    def _begin(self, frame: Frame, linked: bool) -> None:
        """Seed landmarks in a frame that has none. If the IMU links it to the window, that goes on."""
        window = self.window
        if linked:
            window.keep()
            window.accept(frame)
            self.imu.link(window.keyframes[-1], frame)
        else:
            window.begin(frame)
            self.scale.restart()
        self._tracker.accept(window, None)
        self._standstill.restart()
        self._refiner.unsettle()
        self._add_keyframe(frame)

    def _add_keyframe(self, frame: Frame) -> None:
        window, scale, had_frames = self.window, self.scale, self.window.keyframes[0] is not frame
        born, rough = self._keyframes.add(self._refiner.has_lengths)
        if rough and (self._refiner.settling or window.calibration.is_fresh):
            window.settle(hold_scale=scale.held, rough=True, review=True)
            if scale.held and had_frames:
                scale.review(window.recent[-2])
        if not scale.metric and scale.is_shown_at_once(born[frame.sightings.cameras[born, 1] >= 0]):
            if had_frames:
                return self._renew(frame)  # the older landmarks have a guessed scale, and would outvote the new ones
            scale.adopt_overlap()
        if not had_frames:
            self._bans = self._learnt.pairs.bans
        window.landmarks.measure_scene(frame.sightings.sighted())
        window.survey()
        self._ground.keep()
        self._standstill.forget(born)
        self.found[born] = -1
        return None

    def _stock_up(self) -> None:
        """Few landmarks survive a gap, so the last frame before it gets many."""
        with self._tracker.looking_back():
            self._standstill.forget(self._keyframes.add(self._refiner.has_lengths, dense=True)[0])
        self.window.survey()

    def _drop_bad_pair(self, latest: Frame | None) -> None:
        """Give up the scale and the mounts if they came from a pair of cameras that has turned out wrong."""
        if self._bans != self._learnt.pairs.bans:
            self._bans, self.window.adjustment.prior = self._learnt.pairs.bans, None
            self.scale.forget(speed_too=True)
            self.window.calibration.reset()
            if latest:
                self._renew(latest)

    def _renew(self, frame: Frame) -> None:
        """Restart the window from the latest frame, which keeps its pose and twist."""
        twist = frame.twist
        frame.sightings.cameras.fill(-1)
        self._begin(frame, linked=False)
        frame.twist = twist

    def _step(self, status: Status, frame: Frame, keyframe: bool = False) -> Step:
        scale, failing, self._status = self.scale, self._learnt.health.failing(), status
        shown = status == "still" or (status == "tracking" and (scale.observed or self._refiner.has_lengths))
        source: ScaleSource = "unobserved" if scale.speed is None else "speed"
        dispute = self.imu.dispute
        return Step(
            status=status,
            cameras=tuple(
                n >= MIN_TRACKS and i not in failing for i, n in enumerate(frame.sightings.counts(len(frame.delays)))
            ),
            scale_source=("observed" if shown else "landmarks") if scale.metric else source,
            keyframe=keyframe,
            adrift=self._gaps.covariance(frame.pose[:3, 3], frame.stamp),
            revision=scale.take_revision(),
            scale_sigma=max(scale.sigma, abs(float(dispute.amount) - 1) if dispute else 0),
            misfit=self.window.noise,
            inverse_range=self.window.landmarks.typical_inverse_range,
            gyro=self.imu.state,
            faults=[*self._wheels.faults, *([dispute] if dispute else [])],
        )
