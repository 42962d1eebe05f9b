"""A map at work beside the odometry."""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.frontend.grid import Grid
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import make_pose
from mcs_relpose_ros.mapping.atlas import Atlas
from mcs_relpose_ros.mapping.correction import Correction, Mark
from mcs_relpose_ros.mapping.graph import Kind
from mcs_relpose_ros.mapping.integrity import check_rig
from mcs_relpose_ros.mapping.journal import History, Journal
from mcs_relpose_ros.mapping.keyframe import Demand, Keyframe
from mcs_relpose_ros.mapping.mapper import Mapper, Options
from mcs_relpose_ros.mapping.outline import MapStatus, Outline, outline_of
from mcs_relpose_ros.mapping.sight import Optics
from mcs_relpose_ros.mapping.similarity import STILL, Similarity
from mcs_relpose_ros.mapping.storage import may_replace, naming, read_map, write_map
from mcs_relpose_ros.mapping.track import UNKNOWN
from mcs_relpose_ros.mapping.worker import Worker

BACKLOG = 4  # keyframes that may wait with their images


class Session:
    """`step`, `add`, `set_pose` and `corrected` belong to the odometry's thread, and never wait for the map's.

    Only the worker's jobs touch the mapper. They hand their results over by replacing immutable values.
    """

    def __init__(self, rig: Rig, grids: Sequence[Grid], options: Options, background: bool, history: bool) -> None:
        self._optics, self._options, self._keeps_history = Optics(rig, grids), options, history
        self._middle, self.worker = make_pose(np.eye(3), self._optics.middle), Worker(background)
        self._mark, self._jobs = Mark(np.eye(4), np.zeros((6, 6))), deque[Future[None]]()
        self._hint: Correction | None = None  # the user's latest, until the mapper has taken it in
        self._hint_sent, self._skipped, self._revision = False, 0, 0
        self._given: list[Path] = []
        self._begin(None)

    def step(self, stamp: int, T_previous_body: np.ndarray, covariance: np.ndarray, held: bool) -> None:
        """Each frame's motion, without jumps. `held`: nothing measured it, so the pose stayed."""
        self._mark = self._mark.after(T_previous_body, covariance)
        if self._journal:
            self._journal.add_frame(stamp, T_previous_body, covariance, held)

    def add(self, keyframe: Keyframe) -> None:
        """The latest frame is a keyframe."""
        while self._jobs and self._jobs[0].done():
            self._jobs.popleft().result()
        if self.worker.background:
            behind = len(self._jobs) >= BACKLOG
            pyramids = [[level.copy() for level in own] if own and not behind else None for own in keyframe.pyramids]
            keyframe, self._skipped = replace(keyframe, pyramids=pyramids), self._skipped + behind
        hint, self._hint_sent, self._eager = None if self._hint_sent else self._hint, True, False
        self._jobs.append(self.worker.submit(partial(self._take, keyframe, self._mark, hint)))

    def set_pose(self, T_map_body: np.ndarray, covariance: np.ndarray) -> None:
        """Of the latest frame."""
        size = self._result[0].at.size if self._result[0] else 0.0
        at = Similarity.of(T_map_body, covariance).then(STILL._replace(pose=self._middle))
        self._hint, self._hint_sent, self._eager = Correction(self._mark, at._replace(size=size)), False, True

    def corrected(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The latest frame's T_map_body and its covariance. None while the map has nothing to add."""
        correction, heard = self._result
        if heard is self._hint:
            self._hint = None
        correction = self._hint or correction
        return correction.apply(self._mark, self._middle) if correction else None

    @property
    def demand(self) -> Demand:
        if self._eager:
            return Demand.ANY_FRAME
        return Demand.NEW_VIEWS if self._calm and all(job.done() for job in self._jobs) else Demand.KEYFRAMES

    @property
    def thinned(self) -> bool:
        return self._mapper.keeper.thinned

    @property
    def level(self) -> bool:
        return self._mapper.atlas.graph.level

    def status(self) -> MapStatus:
        return replace(self._status, skipped=self._skipped)

    def load(self, path: Path) -> None:
        with self.worker.giving_way():
            atlas = read_map(path, self._options.memory, self._optics.rig)
        self._given.append(path.absolute())
        self.worker.submit(partial(self._begin, atlas)).result()

    @property
    def has_map(self) -> bool:
        """Whether it is more than a short memory."""
        return self._options.mapping or bool(self._given)

    def check(self, rig: Rig) -> None:
        """Refuse another rig that the map would not suit."""
        if self.has_map:
            with naming("the map"):
                check_rig(self._optics.rig, rig)

    def restart(self, rig: Rig, grids: Sequence[Grid]) -> None:
        """The next keyframe is tied to nothing, and may be of another rig. A short memory keeps only its pose."""
        if self.has_map:
            self._jobs.append(self.worker.submit(partial(self._optics.refit, rig, grids)))
            return
        corrected = self.corrected()
        self._optics = Optics(rig, grids)
        self._middle = make_pose(np.eye(3), self._optics.middle)
        self.worker.submit(partial(self._begin, None)).result()
        if corrected:
            self.set_pose(*corrected)

    def reset(self) -> None:
        """The rig is at the origin, and may be anywhere in the map so far. A short memory is forgotten."""
        self._mark, self._hint, self._eager = Mark(np.eye(4), self._mark.spread), None, True
        self.worker.submit(lambda: self._begin(self._mapper.sealed_map())).result()

    def save(self, path: Path) -> None:
        if not self._options.mapping:
            raise InputError("there is no map to save: the setting mapping is off")
        if not may_replace(path, self._given):
            raise InputError(
                f"{path}: is the map that was given, or is not a map, and stays as it is; name another file"
            )
        atlas = self._snapshot(settled=True)
        with self.worker.giving_way():
            write_map(atlas, path)

    def outline(self, max_points: int) -> Outline:
        atlas = self._snapshot(settled=False)
        with self.worker.giving_way():
            return outline_of(atlas, max_points)

    def history(self) -> History:
        if not self._journal:
            raise InputError("no history was kept: make the Odometry with history=True")
        atlas = self._snapshot(settled=True)
        return self._journal.history(atlas.graph, atlas.stored)

    def _snapshot(self, settled: bool) -> Atlas:
        def take() -> Atlas:
            if settled:
                self._mapper.finish()
                self._describe()
            return self._mapper.atlas.snapshot()

        return self.worker.submit(take).result()

    def _begin(self, stored: Atlas | None) -> None:
        self._journal = Journal(self._middle) if self._keeps_history else None
        self._mapper = Mapper(self._optics, self._options, stored, self._journal)
        anywhere = Correction(self._mark, Similarity.of(self._mark.pose @ self._middle, UNKNOWN)) if stored else None
        self._result: tuple[Correction | None, Correction | None] = anywhere, None
        self._eager, self._calm = True, False
        self._describe()

    def _take(self, keyframe: Keyframe, mark: Mark, hint: Correction | None) -> None:
        mapper = self._mapper
        if mapper.add(keyframe, hint.carried(mark, self._middle) if hint else None):
            self._describe()
        self._result = Correction(mark, mapper.track.at) if mapper.corrects else None, hint or self._result[1]
        self._calm = mapper.is_calm

    def _describe(self) -> None:
        mapper, atlas, self._revision = self._mapper, self._mapper.atlas, self._revision + 1
        loops = int(np.count_nonzero(atlas.graph.edges["kind"] == Kind.LOOP))
        figures = len(atlas.places), loops, atlas.size / 1e6, self._revision, 0
        if atlas.stored:
            self._status = MapStatus("localised" if mapper.localised else "searching", *figures)
        else:
            self._status = MapStatus("mapping" if self._options.mapping else "off", *figures)
