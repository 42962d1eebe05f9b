"""The window's problems: which blocks are free and which factors count in each, and the prior that they leave."""

from collections.abc import Iterable

import numpy as np

from mcs_relpose_ros.window._bundle import Bundle
from mcs_relpose_ros.window._factor import Factor, Quadratic
from mcs_relpose_ros.window._solver import Problem
from mcs_relpose_ros.window.evidence import Evidence
from mcs_relpose_ros.window.instruments import Instruments
from mcs_relpose_ros.window.landmarks import Landmarks
from mcs_relpose_ros.window.prior import Prior
from mcs_relpose_ros.window.sensor import Sensor
from mcs_relpose_ros.window.state import Block, Frame, columns
from mcs_relpose_ros.window.sweeps import Sweeps

LOSS_WIDTH = 2.0  # of the Cauchy loss, in units of the noise
RANGE_SPREAD = 3.0  # standard deviation of an unknown inverse range, over the typical one
NO_SPREAD = 30 * RANGE_SPREAD  # where that guess must not pass for evidence
HELD_SCALE, FREE_SCALE = 2e-4, 0.3  # relative steps; without the second, a scale that nothing shows would wander
ANY_SCALE = 10.0


class Adjustment:
    def __init__(self, instruments: Instruments, landmarks: Landmarks, sweeps: Sweeps) -> None:
        self._state = state = instruments.state
        self._calibration, self._links = instruments.calibration, instruments.links
        self._landmarks, self._sweeps, self._sensors = landmarks, sweeps, [sweeps, *instruments.sensors]
        self.bundle = Bundle(state)
        self.prior, self.noise = instruments.prior, 1.0
        self._frame_blocks = {block for row in state.rows for block in row.blocks}
        self._posterior: tuple[list[Block], np.ndarray, np.ndarray] | None = None
        self._summary: tuple[Frame, Quadratic] | None = None
        self._walked: int | None = None

    def triangulate(self, frame: Frame, slots: np.ndarray) -> None:
        """Refine new landmarks alone."""
        self._select([frame], slots=slots)
        Problem(self._state.values, (), [self.bundle]).minimise(1)

    def single(self, keyframes: list[Frame], frame: Frame, is_keyframe: bool = False) -> np.ndarray | None:
        """Refine one frame with its landmarks. Returns the covariance of its pose and, if it has one, its velocity."""
        self._select([*keyframes, frame], focus=frame)
        free = [frame.row.pose_block, *self._sweeps.blocks([frame])]
        factors = [self.bundle, *self._sweeps.factors([frame])]
        wanted = list(range(6))
        if frame.link and (summary := self._summarise(frame.link)) and (links := self._links.factors([frame])):
            if self._links.accelerometer:
                wanted += range(6 * len(free), 6 * len(free) + 3)
                free.append(frame.row.velocity_block)
            free += summary.blocks
            factors += [summary, *links]
        problem = Problem(self._state.values, free, factors)
        problem.minimise(1)
        covariance = problem.covariance()
        if covariance is None or len(covariance) == 6:
            return covariance
        if is_keyframe and frame.link:  # the next link starts from here, perhaps before the next whole adjustment
            self._posterior, self._summary = (free, covariance, self._state.values.copy()), None
        return covariance.take(wanted, 0).take(wanted, 1)

    def whole(self, frames: list[Frame], hold_scale: bool, iterations: int, loss: float) -> None:
        """Refine all frames, and take the calibration to its goal if it has one."""
        goal = self._calibration.goal
        self._select(frames, loss=loss)
        free = self._blocks(frames, frames[1:], goal is not None)
        factors = self._factors(frames, self.prior, self._sensors)
        factors += self._gauge(frames, HELD_SCALE if hold_scale else FREE_SCALE)
        problem = Problem(self._state.values, free, [*factors, goal] if goal else factors)
        problem.minimise(iterations)
        self._summary = None
        if goal:
            self._calibration.arrive()
        if self._links.active and (covariance := problem.covariance()) is not None:
            self._posterior = free, covariance, self._state.values.copy()

    def evidence(self, frames: list[Frame], loss: float) -> Evidence:
        """What these frames alone say of the calibration and the scale. Changes nothing.

        The prior on them is left out: its parts were linearised at different values, and so seem to show what no
        motion does.
        """
        self._select(frames, spread=NO_SPREAD, loss=loss)
        blocks, own = self._blocks(frames, frames[1:], True), self._calibration.own
        prior, growth = self.prior and self.prior.without(self._frame_blocks), self._scale_direction(frames)
        factors = [*self._factors(frames, prior, self._sensors[1:]), *self._sweeps.scaling(frames, growth)]
        problem = Problem(self._state.values, blocks, [*factors, *self._gauge(frames, ANY_SCALE)])
        problem.linearise()
        order = columns(blocks, [block for block in blocks if block not in own] + own)
        normal, gradient = problem.normal.take(order, 0).take(order, 1), problem.gradient[order]
        size = len(order) - sum(block.size for block in own)
        rest, direction = normal[:size, :size], np.zeros(size)
        direction[: len(growth)] = growth
        rest += np.diag(1e-12 * np.abs(rest.diagonal()) + 1e-3 * self._landmarks.typical_inverse_range**2)
        responses = np.linalg.solve(rest, np.column_stack([normal[:size, size:], gradient[:size], direction]))
        taken, on_scale = normal[size:, :size] @ responses, direction @ responses
        marginal = normal[size:, size:] - taken[:, :-2], gradient[size:] - taken[:, -2]
        return Evidence(
            *marginal, -on_scale[-2], -on_scale[:-2], abs(on_scale[-1]) if direction.any() else ANY_SCALE**2
        )

    def marginal(self, blocks: list[Block]) -> np.ndarray | None:
        """The covariance of these blocks, if the last keyframe's adjustment had them and the IMU."""
        if not (self._posterior and set(blocks) <= set(self._posterior[0])):
            return None
        at = columns(self._posterior[0], blocks)
        return self._posterior[1].take(at, 0).take(at, 1)

    def know_scale(self, frames: list[Frame], sigma: float) -> None:
        """Take the frames' present scale as a measurement."""
        if len(frames) < 2:
            return
        direction = self._scale_direction(frames).reshape(-1, 6)
        direction = np.concatenate([-direction.sum(axis=0), direction.ravel()]) / sigma
        blocks = [frame.row.pose_block for frame in frames]
        known = Quadratic(blocks, self._state.values, np.outer(direction, direction))
        self.prior = self._linearised(blocks, [known])

    def marginalise(self, frames: list[Frame], leaving: Frame, keep: bool) -> None:
        """The landmarks stay, so the prior takes just what the leaving frame's sightings add to the others'.

        Unless that is to `keep`, it is dropped.
        """
        factors = [factor for sensor in self._sensors for factor in sensor.release(frames, leaving)]
        if not keep:
            return self.forget(self._frame_blocks)
        self._select(frames, focus=leaving, leaving=True, spread=NO_SPREAD)
        self.prior = self._linearised(self._blocks(frames, frames, False), [self.bundle, *factors]).without(
            leaving.row.blocks
        )
        now = frames[-1].stamp
        if self._walked is None or not 0 <= now - self._walked < 5 * 10**8:
            seconds = 0 if self._walked is None else max(1e-9 * (now - self._walked), 0)
            self.loosen({block: walk for sensor in self._sensors for block, walk in sensor.walks(seconds).items()})
            self._walked = now
        return None

    def leave_all(self) -> None:
        """Keep only what the prior says of the sensors, and nothing of the world."""
        self.forget([*self._frame_blocks, *(block for sensor in self._sensors for block in sensor.leave_world())])

    def forget_frames(self) -> None:
        """Drop what the prior says of the frames, unless the accelerometer's states hang on that."""
        if not self._links.accelerometer:
            self.forget(self._frame_blocks)

    def forget(self, blocks: Iterable[Block]) -> None:
        self.prior = self.prior and self.prior.without(set(blocks))
        self._posterior = self._summary = None

    def loosen(self, variances: dict[Block, float]) -> None:
        self.prior = self.prior and self.prior.loosened(variances)

    def _select(
        self,
        frames: list[Frame],
        *,
        focus: Frame | None = None,
        leaving: bool = False,
        slots: np.ndarray | None = None,
        spread: float = RANGE_SPREAD,
        loss: float = LOSS_WIDTH,
    ) -> None:
        bundle = self.bundle
        bundle.noise, bundle.loss, bundle.spread = self.noise, loss, spread
        bundle.typical = self._landmarks.typical_inverse_range
        bundle.beyond = bundle.typical if loss > LOSS_WIDTH else 0.0
        bundle.select([frame.row.number for frame in frames], focus.row.number if focus else -1, leaving, slots)

    def _blocks(self, frames: list[Frame], moving: list[Frame], calibrate: bool) -> list[Block]:
        """Those that the sightings depend on come first, which is quickest."""
        blocks = [frame.row.pose_block for frame in moving] + self._sweeps.blocks(frames)
        blocks += self._calibration.own if calibrate else []
        return blocks + [block for sensor in self._sensors[1:] for block in sensor.blocks(frames)]

    def _factors(self, frames: list[Frame], prior: Prior | None, sensors: list[Sensor]) -> list[Factor]:
        factors = [factor for sensor in sensors for factor in (*sensor.factors(frames), *sensor.priors())]
        return [self.bundle, *factors, *([prior.factor()] if prior else [])]

    def _gauge(self, frames: list[Frame], sigma: float) -> list[Factor]:
        """A cost on a relative change of scale."""
        if len(frames) < 2:
            return []
        direction, blocks = self._scale_direction(frames) / sigma, [frame.row.pose_block for frame in frames[1:]]
        return [Quadratic(blocks, self._state.values, np.outer(direction, direction))]

    def _linearised(self, blocks: list[Block], factors: list[Factor]) -> Prior:
        """These factors and the prior, as a prior at the present values."""
        if self.prior:
            blocks, factors = list(dict.fromkeys(blocks + self.prior.blocks)), [*factors, self.prior.factor()]
        problem = Problem(self._state.values, blocks, factors)
        problem.linearise()
        return Prior(blocks, self._state.values.copy(), problem.normal, problem.gradient)

    def _summarise(self, keyframe: Frame) -> Quadratic | None:
        """What the last keyframe's adjustment knew of the IMU and of a keyframe's velocity, given that one's pose."""
        if self._summary and self._summary[0] is keyframe:
            return self._summary[1]
        blocks = self._links.blocks([keyframe])
        if not (self._posterior and blocks):
            return None
        free, _, values = self._posterior
        covariance = self.marginal(blocks + [block for block in free if block == keyframe.row.pose_block])
        if covariance is None:
            return None
        size = sum(block.size for block in blocks)
        self._summary = keyframe, Quadratic(blocks, values, np.linalg.inv(covariance)[:size, :size].copy())
        return self._summary[1]

    def _scale_direction(self, frames: list[Frame]) -> np.ndarray:
        """The gradient, by the poses after the first, of the log of the size of the cameras' paths."""
        poses = np.array([frame.pose for frame in frames])
        centres = poses[:, :3, :3] @ self._state.mounts["centre"].T + poses[:, :3, 3:]
        travel = centres[1:] - centres[0]
        direction = np.zeros((len(travel), 6))
        # At rest there is no scale to speak of.
        floor = travel.size * (1e-3 / self._landmarks.typical_inverse_range) ** 2
        direction[:, :3] = travel.sum(axis=2) / (np.square(travel).sum() + floor)
        return direction.ravel()
