"""The files of a run with a map, written at its end."""

import logging
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from mcs_relpose_ros.cli.collector import collector_paused
from mcs_relpose_ros.cli.results import FINAL, LOOPS, MAP, MAP_PLOT, TRAJECTORY
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.evaluation.plot import save_map_plot
from mcs_relpose_ros.io import read_trajectory
from mcs_relpose_ros.io.table import format_seconds
from mcs_relpose_ros.io.text import write_whole
from mcs_relpose_ros.io.trajectory import tum_line
from mcs_relpose_ros.mapping.storage import may_replace
from mcs_relpose_ros.odometry import History, Odometry

logger = logging.getLogger(__name__)
_POINTS = 20_000


class MapResults:
    def __init__(self, folder: Path, given: Path | None, mapping: bool) -> None:
        """`given` is the map that the run starts with, which is never replaced."""
        self._folder, self._given = folder, given
        self._history: History | None = None
        names = (folder / MAP if n == 1 else (folder / MAP).with_stem(f"map_{n}") for n in count(1))
        self._path = next(name for name in names if may_replace(name, [given] if given else [])) if mapping else None

    def write(self, odometry: Odometry, given_stamps: Mapping[int, int]) -> dict[str, Any]:
        """Returns the summary's entry. `given_stamps` are the recording's own, where the odometry ran on others."""
        history, status = odometry.map_history(), odometry.map_status()
        stamps = (given_stamps.get(stamp, stamp) for stamp in history.stamps.tolist())
        rows = ["stamp,earlier_stamp,x,y,z,qx,qy,qz,qw\n"]
        for loop in history.loops:
            earlier = loop.earlier_stamp if loop.stored else given_stamps.get(loop.earlier_stamp, loop.earlier_stamp)
            stamp = format_seconds(given_stamps.get(loop.stamp, loop.stamp))
            rows.append(f"{stamp},{tum_line(earlier, loop.T_earlier_body).replace(' ', ',')}")
        if self._path:
            odometry.save_map(self._path)
        write_whole(self._folder / FINAL, "".join(map(tum_line, stamps, history.poses)))
        write_whole(self._folder / LOOPS, "".join(rows))
        self._history = history
        given, saved = (str(path) if path else None for path in (self._given, self._path))
        return {"given": given, "saved": saved, "state": status.state, "places": status.places, "loops": len(rows) - 1}

    def report(self, odometry: Odometry) -> None:
        """Say what became of the map, and draw it."""
        history, status = self._history, odometry.map_status()
        assert history
        if self._given and (found := [loop.stamp for loop in history.loops if loop.stored]):
            lost = ", and lost again before the end" if status.state == "searching" else ""
            print(f"The rig was found in {self._given} after {(found[0] - history.stamps[0]) / 1e9:.1f} s{lost}")
        elif self._given:
            logger.warning("the rig was never found in %s, so its poses are not in that map's frame", self._given)
        if self._path:
            size = self._path.stat().st_size / 1e6
            print(f"{status.places} places and {len(history.loops)} loops; the map is {self._path} ({size:.1f} MB)")
        try:
            before = read_trajectory(self._folder / TRAJECTORY).poses[:, :3, 3]
            with collector_paused():
                outline = odometry.map_outline(_POINTS)
                save_map_plot(self._folder / MAP_PLOT, outline.points, history.poses[:, :3, 3], _ends(history), before)
        except InputError as error:
            logger.warning("no plot of the map: %s", error)


def _ends(history: History) -> np.ndarray:
    poses = [(loop.T_map_earlier, loop.T_map_earlier @ loop.T_earlier_body) for loop in history.loops]
    return np.reshape(poses, (-1, 2, 4, 4))[..., :3, 3]
