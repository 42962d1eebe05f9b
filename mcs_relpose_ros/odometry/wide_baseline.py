"""Motion between far-apart frames: ASIFT correspondences and 2-AC RANSAC, from each frame to the next."""

from collections.abc import Sequence

import numpy as np

from mcs_relpose_ros.estimation import Correspondences, Matches, RelativePose
from mcs_relpose_ros.frontend.asift import AsiftExtractor, View
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import inverse, make_pose, skew
from mcs_relpose_ros.odometry.chain import both
from mcs_relpose_ros.odometry.estimate import Features, Status
from mcs_relpose_ros.odometry.settings import Settings
from mcs_relpose_ros.odometry.step import MIN_INLIERS, PATCH_RADIUS, Hint, Step
from mcs_relpose_ros.odometry.two_view import TwoView

MAX_SAMPLES = 1000
STILL_FLOW = 0.2  # pixels


class WideBaselineMotion:
    """It keeps no landmarks, so a hidden scale comes from the previous speed."""

    def __init__(self, rig: Rig, settings: Settings, masks: Sequence[np.ndarray | None]) -> None:
        self._rig, self._solver = rig, TwoView(rig, settings, MAX_SAMPLES)
        self._extractor = AsiftExtractor(rig, settings.pairs, masks)
        self._middle = np.mean([camera.T_body_camera[:3, 3] for camera in rig.cameras], axis=0)
        self._matches, self._inliers = Matches.concatenate([]), np.zeros(0, bool)
        self._view: View | None = None
        self.last_stamp: int | None = None
        self.reference_stamp: int | None = None

    def restart(self) -> None:
        self._view = self.last_stamp = self.reference_stamp = None

    def close(self) -> None:
        """There are no threads to end."""

    def step(self, images: Sequence[np.ndarray | None], hint: Hint) -> Step:
        earlier, view = self._view, self._extractor.describe(images)
        cameras = tuple(part is not None for part in view)
        self._matches = matches = self._extractor.match(earlier, view) if earlier else Matches.concatenate([])
        count = len(matches.x1)
        self._inliers = np.zeros(count, bool)
        if not any(cameras):
            return Step(status="lost", cameras=cameras, scale_source=hint.fallback())
        self.last_stamp = hint.stamp
        flow = np.linalg.norm(matches.x2 - matches.x1, axis=1)[matches.camera1 == matches.camera2]
        if len(flow) >= MIN_INLIERS and np.quantile(flow, 0.7) < STILL_FLOW:
            # The reference stays, so that creeping adds up until it shows.
            self._inliers[:] = True
            source, covariance = hint.fallback(), 1e-8 * np.eye(6)
            return Step(
                status="still",
                cameras=cameras,
                covariance=covariance,
                scale_source=source,
                matches=count,
                inliers=count,
            )
        self._view, self.reference_stamp = view, hint.stamp
        relative = None
        if count >= MIN_INLIERS:
            relative = self._solver.estimate(Correspondences.from_pixels(self._rig, *matches), hint.angle, None)
        if relative is None or np.count_nonzero(relative.inliers) < MIN_INLIERS:
            status: Status = "lost" if earlier else "initializing"
            return Step(status=status, cameras=cameras, scale_source=hint.fallback(), matches=count)
        self._inliers = relative.inliers
        return self._moved(relative, hint, cameras)

    def features(self) -> list[Features]:
        matches = self._matches
        rows = [matches.camera2 == index for index in range(len(self._rig))]
        return [Features(matches.x2[own], PATCH_RADIUS * matches.A[own], self._inliers[own]) for own in rows]

    def _moved(self, relative: RelativePose, hint: Hint, cameras: tuple[bool, ...]) -> Step:
        T_last_body = inverse(make_pose(relative.R, relative.t))
        travel = T_last_body[:3, :3] @ self._middle + T_last_body[:3, 3] - self._middle
        length = float(np.linalg.norm(travel))
        if not relative.scale_observable and hint.travel is not None and length > 1e-9:
            T_last_body[:3, 3] += travel * (hint.travel / length - 1)
        # The derivative of the inverse pose, up to its sign.
        jacobian = both(relative.R.T)
        jacobian[:3, 3:] = relative.R.T @ skew(relative.t)
        return Step(
            status="tracking",
            cameras=cameras,
            T_last_body=T_last_body,
            covariance=jacobian @ relative.covariance @ jacobian.T,
            scale_source="observed" if relative.scale_observable else hint.fallback(),
            solver=relative.solver,
            matches=len(relative.inliers),
            inliers=int(np.count_nonzero(relative.inliers)),
            angle_rejected=self._solver.angle_rejected,
        )
