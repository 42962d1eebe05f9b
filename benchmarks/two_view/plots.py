"""The paper's synthetic experiments, and one on outliers, as plots with PoseLib beside ours."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import poselib
from matplotlib.figure import Figure

from benchmarks.two_view.estimators import Trial, run_ours, run_poselib
from benchmarks.two_view.scene import DIRECTIONS, PAIRINGS, RIG, make_trial
from mcs_relpose_ros.estimation import Correspondences
from mcs_relpose_ros.evaluation.pair_scores import FAILURE, paper_errors
from mcs_relpose_ros.geometry.poses import rotation_angle
from mcs_relpose_ros.solvers import NAMES, solve

MEASURES = ("rotation error, deg", "direction error, deg", "relative translation error", "time, ms")
COLOURS = {"2-AC": "#0072b2", "2-AC, known angle": "#009e73", "PoseLib": "#d55e00"}
STYLES = {"inter": "-", "intra": "-."}
CENTRES = np.array([camera.T_body_camera[:3, 3] for camera in RIG.cameras])

Results = dict[str, tuple[float, ...]]


def minimal_poses(name: str, trial: Trial, rng: np.random.Generator) -> list[tuple[np.ndarray, np.ndarray]]:
    """All solutions of one solver for a random sample from the trial."""
    matches = trial.matches
    if name == "PoseLib":
        rows = rng.permutation(len(matches.x1))[:6]
        found = Correspondences.from_pixels(RIG, *(field[rows] for field in matches))
        origins, rays = CENTRES[found.cameras], found.rays
        return [(p.R, p.t) for p in poselib.gen_relpose_6pt(origins[:, 0], rays[:, 0], origins[:, 1], rays[:, 1])]
    rows = np.array([rng.choice(np.flatnonzero(matches.camera1 == camera)) for camera in (0, 1)])
    focal, _, *centre = RIG.cameras[0].intrinsics
    x1, x2 = ((pixels[rows] - centre) / focal for pixels in (matches.x1, matches.x2))
    angle = rotation_angle(trial.truth[:3, :3]) if name.startswith("ka_") else None
    return list(zip(*solve(name, x1, x2, matches.A[rows], np.array([np.eye(3)] * 2), CENTRES, angle), strict=True))


def noise_free(trials: int) -> Figure:
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    axes, rng, edges = figure.subplots(1, 3, sharey=True), np.random.default_rng(0), np.arange(-17, 2.5, 0.5)
    problems = {
        pairs: [make_trial(seed, pairs, "random", 12, 0.0) for seed in range(10 * trials)] for pairs in PAIRINGS
    }
    for name in (*NAMES, "PoseLib"):
        # The six-point solver is made for generic rays, and mostly fails on three from each of two pairings.
        pairs = "both" if name == "PoseLib" else "intra" if "intra" in name else "inter"
        errors = [
            min((paper_errors(trial.truth, *pose) for pose in minimal_poses(name, trial, rng)), default=FAILURE)
            for trial in problems[pairs]
        ]
        look = {"label": "PoseLib 6 points", "color": "black"} if name == "PoseLib" else {"label": name}
        for axis, values, measure in zip(axes, np.transpose(errors), MEASURES, strict=False):
            density = np.histogram(np.log10(np.clip(values, 1e-17, 99)), edges, density=True)[0]
            axis.plot(edges[:-1] + 0.25, density, STYLES.get(pairs, "-"), **look)
            axis.set_xlabel(f"log10 of the {measure}")
    axes[0].set_ylabel("density")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right", frameon=False)
    return figure


def sweep(
    label: str, values: Sequence[float], motions: Sequence[str], run: Callable[..., Results], columns: int, trials: int
) -> Figure:
    """A row of plots for each motion: the median of `run(value, seed, pairs, motion)` against the value."""
    figure = Figure(figsize=(11, 0.8 + 2.3 * len(motions)), layout="constrained")
    grid = figure.subplots(len(motions), columns, sharex=True, sharey="col", squeeze=False)
    for axes, motion in zip(grid, motions, strict=True):
        for pairs, style in STYLES.items():
            results = [[run(value, seed, pairs, motion) for seed in range(trials)] for value in values]
            for name in results[0][0]:
                medians = np.median([[result[name] for result in row] for row in results], axis=1)
                for axis, curve in zip(axes, medians.T, strict=False):
                    axis.plot(values, curve, style, color=COLOURS[name], label=f"{name}, {pairs}")
        axes[0].set_ylabel(f"{motion} motion")
    for column, measure in zip(grid.T, MEASURES, strict=False):
        column[0].set_title(measure, fontsize="medium")
        column[-1].set_xlabel(label)
        column[0].set(**({"yscale": "log"} if measure == MEASURES[3] else {"ylim": (0, None)}))
    for axis in grid.flat:
        axis.grid(alpha=0.3)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False, fontsize=9
    )
    return figure


def compare(trial: Trial, angle_noise: float = 0.0) -> Results:
    return dict(zip(COLOURS, (run_ours(trial), run_ours(trial, angle_noise), run_poselib(trial)), strict=True))


def image_noise(pixels: float, seed: int, pairs: str, motion: str) -> Results:
    return compare(make_trial(seed, pairs, motion, 100, pixels))


def angle_noise(degrees: float, seed: int, pairs: str, motion: str) -> Results:
    return compare(make_trial(seed, pairs, motion, 100, 0.5), np.radians(degrees))


def outliers(percent: float, seed: int, pairs: str, motion: str) -> Results:
    trial = make_trial(seed, pairs, motion, 500, 1.0, percent / 100)
    return {"2-AC": run_ours(trial), "PoseLib": run_poselib(trial)}


PLOTS = {
    "noise_free": noise_free,
    "image_noise": partial(sweep, "image noise, px", np.linspace(0, 1, 6), list(DIRECTIONS), image_noise, 3),
    "angle_noise": partial(sweep, "angle noise, deg", (0, 0.1, 0.25, 0.5, 1), list(DIRECTIONS), angle_noise, 3),
    "outliers": partial(sweep, "outliers, %", (0, 20, 40, 60, 70, 80), ["random"], outliers, 4),
}


def save(only: Sequence[str], trials: int, out: Path) -> None:
    """The paper's synthetic experiments, and one on outliers."""
    out.mkdir(parents=True, exist_ok=True)
    for name in only:
        path = out / f"two_view_{name}.png"
        PLOTS[name](trials).savefig(path, dpi=80)
        print(path)
