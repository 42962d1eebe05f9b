"""Pictures of an evaluation, with the two trajectories and the errors over time, and of a map."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.evaluation.metrics import Evaluation
from mcs_relpose_ros.io.text import PathLike, how_to_install, naming

_TRUTH, _ESTIMATE, _BEFORE, _LOOP = "0.25", "tab:blue", "tab:orange", "tab:green"


def save_plot(path: PathLike, evaluation: Evaluation) -> None:
    """Write the picture in the format that the suffix of `path` names."""
    figure = _figure(path, 12, 6.5)
    # Fixed margins and title heights, as fitting them draws the whole figure several times.
    grid = figure.add_gridspec(4, 2, left=0.07, right=0.985, bottom=0.08, top=0.945, wspace=0.26, hspace=0.14)
    _plot_paths(figure.add_subplot(grid[:, 0]), evaluation)
    seconds = (evaluation.stamps - evaluation.stamps[0]) / 1e9
    pairs, ends = evaluation.pair_errors, seconds[evaluation.stride :]
    curves = [
        ("position [m]", seconds, evaluation.position_errors),
        ("step [m]", ends, pairs.translation),
        ("rotation [deg]", ends, pairs.rotation),
        ("direction [deg]", ends, np.where(pairs.moved, pairs.direction, np.nan)),
    ]
    rows = [figure.add_subplot(grid[row, 1]) for row in range(len(curves))]
    for axes, (label, times, values) in zip(rows, curves, strict=True):
        axes.plot(times, values, color=_ESTIMATE, linewidth=1, marker="." if len(times) < 200 else None, markersize=3)
        axes.set(ylabel=label, xlim=(0, seconds[-1]), ylim=(0, None))
        axes.tick_params(labelbottom=axes is rows[-1])
        axes.yaxis.set_label_coords(-0.16, 0.5)
        axes.locator_params(axis="y", nbins=4)
        axes.grid(alpha=0.3)
    rows[0].set_title(f"Errors; the lower three at a stride of {evaluation.stride}", y=1)
    rows[-1].set_xlabel("time [s]")
    _save(path, figure)


def save_map_plot(
    path: PathLike, points: np.ndarray, after: np.ndarray, loops: np.ndarray, before: np.ndarray | None = None
) -> None:
    """A map's (k, 3) points with a path through it, its (m, 2, 3) loops, and that path as it was first published."""
    figure = _figure(path, 12 if len(loops) else 7, 6.5)
    grid = figure.add_gridspec(1, 1 + bool(len(loops)), left=0.08, right=0.985, bottom=0.08, top=0.945, wspace=0.18)
    spans = np.ptp(after, axis=0) if len(after) else np.zeros(3)
    plane = np.sort(np.argsort(spans + 0.01 * (np.std(points, axis=0) if len(points) else 0))[1:])
    size = max(spans.max(), 1.0)
    views = [
        (
            f"{len(loops)} loop{'s' * (len(loops) != 1)}",
            after.min(axis=0) + spans / 2 if len(after) else spans,
            0.7 * size,
        )
    ]
    if len(loops):
        # The largest correction is at the end of the stretch that drifted most.
        errors = np.zeros(len(after)) if before is None else np.linalg.norm(before - after, axis=1)
        mended = (errors[:-1] - errors[1:]) * (cKDTree(loops[:, 1]).query(after[1:])[0] < 0.01 * size)
        worst = int(mended.argmax()) if (mended > 0).any() else None
        middle, error = (loops[0, 1], 0.0) if worst is None else (after[worst], errors[worst])
        views.append(("Where a loop closes", middle, min(max(4 * error, 0.03 * size), 0.25 * size)))
    for cell, (title, middle, reach) in zip(grid, views, strict=True):
        axes = figure.add_subplot(cell)
        axes.plot(*points[:, plane].T, ".", color="0.65", markersize=1.2, rasterized=True)
        if before is not None:
            axes.plot(*before[:, plane].T, color=_BEFORE, linewidth=1.2, label="as published")
        axes.plot(*after[:, plane].T, color=_ESTIMATE, linewidth=1.6, label="keyframes" if before is None else "final")
        strokes = np.concatenate([loops, np.full((len(loops), 1, 3), np.nan)], axis=1).reshape(-1, 3)
        axes.plot(*strokes[:, plane].T, color=_LOOP, linewidth=1, marker="o", markersize=3.5, label="loops")
        (x, y), names = middle[plane], [f"{'xyz'[axis]} [m]" for axis in plane]
        axes.set(
            xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), xlabel=names[0], ylabel=names[1], aspect="equal"
        )
        axes.set_title(title, y=1)
        axes.ticklabel_format(useOffset=False)
    figure.axes[0].legend(loc="upper right")
    _save(path, figure)


def _figure(path: PathLike, width: float, height: float) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError(f"{path}: plotting needs Matplotlib: {how_to_install('matplotlib')}") from None
    return Figure(figsize=(width, height), dpi=100)


def _save(path: PathLike, figure: Any) -> None:
    formats = figure.canvas.get_supported_filetypes()
    if Path(path).suffix.lower()[1:] not in formats:
        raise InputError(f"{path}: a plot's name must end in .png, .pdf or .svg")
    with naming(path):
        figure.savefig(path)


def _plot_paths(axes: Any, evaluation: Evaluation) -> None:
    truth, estimate = evaluation.truth[:, :3, 3], evaluation.estimate[:, :3, 3]
    # Which axis points up differs between datasets, so look along the one with the least travel.
    plane = np.sort(np.argsort(np.ptp(truth, axis=0))[1:])
    axes.plot(*truth[:, plane].T, color=_TRUTH, linestyle="--", label="truth", zorder=3)
    axes.plot(*estimate[:, plane].T, color=_ESTIMATE, linewidth=2, label="estimate")
    axes.plot(*truth[0, plane], "o", color=_TRUTH, label="start")
    figures = evaluation.summary()
    axes.set_title(f"ATE {figures['ate_m']:.3g} m over {figures['path_length_m']:.3g} m", y=1)
    axes.set(xlabel=f"{'xyz'[plane[0]]} [m]", ylabel=f"{'xyz'[plane[1]]} [m]")
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.3)
    axes.legend()
