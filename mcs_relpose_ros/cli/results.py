"""The files of a run, written as the poses come."""

import json
from array import array
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

import cv2
import numpy as np

from mcs_relpose_ros.io.calibration.save import unclaimed
from mcs_relpose_ros.io.settings_file import SUMMARY_VERSION
from mcs_relpose_ros.io.table import format_seconds
from mcs_relpose_ros.io.text import naming, write_whole
from mcs_relpose_ros.io.trajectory import tum_line
from mcs_relpose_ros.reporting.estimate import Estimate

TRAJECTORY, FRAMES, SUMMARY, PLOT, DRAWINGS = "trajectory.tum", "frames.csv", "summary.json", "errors.png", "features"
CALIBRATION = "calibration.yaml"
MAP, FINAL, LOOPS, MAP_PLOT = "map.mcs", "trajectory_final.tum", "loops.csv", "map.png"
_COLUMNS = ("status", "solver", "matches", "inliers", "scale_source", "gyro")
_COUNTED = ("status", "solver", "scale_source", "gyro")


class Results:
    """Touches nothing in its folder before the first pose, so a run that fails to start leaves earlier results."""

    def __init__(self, folder: Path, calibrations: Sequence[str] = ()) -> None:
        """`calibrations` are the files that the run was given, which are never replaced."""
        self.folder = folder
        with naming(folder):
            self.calibration = unclaimed(folder / CALIBRATION, calibrations)
        self.without_scale = 0
        """Frames that moved without a scale after there had been one."""
        self._had_scale = False
        self._files: list[TextIO] = []
        self._stack = ExitStack()
        self._milliseconds = array("d")
        self._counts: dict[str, Counter[str]] = {name: Counter() for name in _COUNTED}

    def __len__(self) -> int:
        return len(self._milliseconds)

    def add(self, estimate: Estimate, milliseconds: float) -> None:
        row = [format_seconds(estimate.stamp), *(str(getattr(estimate, name)) for name in _COLUMNS)]
        row += [
            str(sum(estimate.cameras)),
            f"{milliseconds:.3f}",
            f"{estimate.pose_covariance[:3, :3].trace() ** 0.5:.6g}",
        ]
        with naming(self.folder):
            trajectory, frames = self._files or self._start()
            trajectory.write(tum_line(estimate.stamp, estimate.T_odom_body))
            frames.write(",".join(row) + "\n")
        self._milliseconds.append(milliseconds)
        for name, counts in self._counts.items():
            counts[getattr(estimate, name)] += 1
        metric = estimate.scale_source != "unobserved"
        self.without_scale += self._had_scale and not metric and estimate.status == "tracking"
        self._had_scale |= metric

    def add_drawing(self, picture: np.ndarray) -> None:
        """For the frame that was added last."""
        path = self.folder / DRAWINGS / f"{len(self) - 1:06d}.jpg"
        with naming(path):
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 92])[1].tobytes())

    def statistics(self) -> dict[str, Any]:
        median, p99 = np.percentile(self._milliseconds, [50, 99]).round(3).tolist()
        counts = {name: {key: n for key, n in counts.most_common() if key} for name, counts in self._counts.items()}
        return {"frames": len(self), "counts": counts, "frame_ms": median, "frame_ms_p99": p99}

    def write_summary(self, entries: dict[str, Any]) -> None:
        summary = {"format_version": SUMMARY_VERSION, **self.statistics(), **entries}
        write_whole(self.folder / SUMMARY, json.dumps(summary, indent=2) + "\n")

    def close(self) -> None:
        with naming(self.folder):
            self._stack.close()

    def _start(self) -> list[TextIO]:
        if self.folder.is_file():
            raise NotADirectoryError("is a file, not a folder for the results")
        self.folder.mkdir(parents=True, exist_ok=True)
        # Both are open before either is emptied. Line buffering keeps every pose, however the run ends.
        files: list[TextIO] = [
            self._stack.enter_context((self.folder / name).open("a", buffering=1)) for name in (TRAJECTORY, FRAMES)
        ]
        drawings = (self.folder / DRAWINGS).glob("[0-9]" * 6 + ".jpg")
        # An earlier map stays until a new one is whole: it may be the work of hours.
        names = SUMMARY, PLOT, FINAL, LOOPS, MAP_PLOT
        for stale in (*(self.folder / name for name in names), self.calibration, *drawings):
            stale.unlink(missing_ok=True)
        for file in files:
            file.truncate(0)
        files[1].write(",".join(["stamp", *_COLUMNS, "cameras", "ms", "sigma_m"]) + "\n")
        self._files = files
        return files
