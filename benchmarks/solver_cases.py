"""Noise-free minimal problems for the solvers, and what it means to solve one."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mcs_relpose_ros.geometry.poses import exp_so3, rotation_angle

Pairings = tuple[tuple[int, int], tuple[int, int]]
PAIRINGS: dict[str, Pairings] = {"intra": ((0, 0), (1, 1)), "inter": ((0, 1), (1, 0))}


@dataclass(frozen=True)
class Regime:
    baseline: float
    travel: float
    degrees: tuple[float, float]
    depths: tuple[float, float]
    forward: bool = False


REGIMES = {
    "paper": Regime(1.0, 3.0, (0.0, 17.0), (10.0, 20.0)),
    "drone": Regime(0.11, 0.04, (0.2, 3.0), (1.0, 8.0)),
    "car": Regime(0.54, 1.0, (0.1, 3.0), (5.0, 40.0), forward=True),
    "wide": Regime(0.5, 1.0, (20.0, 60.0), (4.0, 12.0)),
}


@dataclass(frozen=True)
class Case:
    """The arguments of `solve`, and the true pose."""

    x1: np.ndarray
    x2: np.ndarray
    A: np.ndarray
    Q: np.ndarray
    s: np.ndarray
    angle: float
    R: np.ndarray
    t: np.ndarray

    @property
    def arguments(self) -> tuple:
        return self.x1, self.x2, self.A, self.Q, self.s, self.angle

    def is_solved(self, R: np.ndarray, t: np.ndarray) -> bool:
        """Whether some pose is within 1e-6 rad of the true rotation and 1e-4 in relative translation."""
        rotation_error = np.linalg.norm(R - self.R, axis=(1, 2)) / np.sqrt(2)
        translation_error = (
            2 * np.linalg.norm(t - self.t, axis=1) / (np.linalg.norm(t, axis=1) + np.linalg.norm(self.t))
        )
        return bool(np.any((rotation_error < 1e-6) & (translation_error < 1e-4)))


def kind_of(solver: str) -> str:
    return "inter" if "inter" in solver else "intra"


def random_direction(rng: np.random.Generator) -> np.ndarray:
    vector = rng.normal(size=3)
    return vector / np.linalg.norm(vector)


def random_rig(rng: np.random.Generator, baseline: float) -> tuple[np.ndarray, np.ndarray]:
    """Q and s of a slightly askew stereo pair."""
    Q = np.array([exp_so3(0.03 * rng.normal(size=3)) for _ in range(2)])
    return Q, baseline * (np.array([[-0.5, 0, 0], [0.5, 0, 0]]) + 0.03 * rng.normal(size=(2, 3)))


def observe(
    rng: np.random.Generator,
    pairings: Pairings,
    Q: np.ndarray,
    s: np.ndarray,
    R: np.ndarray,
    t: np.ndarray,
    depths: tuple[float, float],
) -> Case:
    """For each pairing of cameras, an AC on a random plane whose front both see. Their views must overlap."""
    acs = []
    while len(acs) < 2:
        first, second = pairings[len(acs)]
        x1 = np.append(rng.uniform(-0.6, 0.6, 2), 1)
        normal = x1 / np.linalg.norm(x1) + 0.7 * random_direction(rng)
        normal /= normal @ x1 * rng.uniform(*depths)
        H = Q[second].T @ (R @ Q[first] + np.outer(R @ s[first] + t - s[second], normal))
        x2, depth_ratio = (H @ x1)[:2] / (H[2] @ x1), H[2] @ x1
        if depth_ratio > 0 and np.linalg.det(H) > 0:
            acs.append((x1[:2], x2, (H[:2, :2] - np.outer(x2, H[2, :2])) / depth_ratio))
    x1, x2, A = (np.array(field) for field in zip(*acs, strict=True))
    return Case(x1, x2, A, Q, s, rotation_angle(R), R, t)


def simulated_cases(regime: str, kind: str, count: int, seed: int = 0) -> list[Case]:
    rng, settings, cases = np.random.default_rng(seed), REGIMES[regime], []
    for _ in range(count):
        R = exp_so3(np.radians(rng.uniform(*settings.degrees)) * random_direction(rng))
        direction = (0, 0, -1) + 0.05 * rng.normal(size=3) if settings.forward else random_direction(rng)
        Q, s = random_rig(rng, settings.baseline)
        cases.append(observe(rng, PAIRINGS[kind], Q, s, R, settings.travel * direction, settings.depths))
    return cases


def stored_cases(file: Path, regime: str, kind: str) -> list[Case]:
    """From an archive with a stack of each field of `Case` under the key {regime}_{kind}_{field}."""
    with np.load(file) as archive:
        fields = [archive[f"{regime}_{kind}_{field}"] for field in Case.__dataclass_fields__]
    return [Case(*values) for values in zip(*fields, strict=True)]
