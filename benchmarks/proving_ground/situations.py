"""A seed becomes a rig, a route, the other sensors, an error of the calibration and at most one mishap."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.mapping.revisits import aisle
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import exp_so3, inverse, make_pose
from mcs_relpose_ros.io import Frame
from mcs_relpose_ros.odometry import Settings
from mcs_relpose_ros.simulation import (
    Path,
    RenderedSequence,
    WheelModel,
    drive,
    flight,
    ring_rig,
    stereo_rig,
    surround_rig,
)
from mcs_relpose_ros.simulation.scene import HEIGHT_ABOVE_GROUND

WIDTH, HEIGHT, RATE, INDOORS = 384, 240, 10, 0.4
Images = list[list[np.ndarray | None]]
Random = np.random.Generator


@dataclass(frozen=True, eq=False)
class Situation:
    tags: tuple[str, ...]
    rig: Rig
    """As the user would give it."""
    settings: Settings
    stream: list
    truth: np.ndarray
    """Each frame's pose in the first."""
    dark: np.ndarray

    def has(self, *tags: str) -> bool:
        return any(tag in self.tags for tag in tags)


def fisheyes(rig: Rig) -> Rig:
    """With lenses of 170 degrees."""
    intrinsics = WIDTH / 2.97, WIDTH / 2.97, (WIDTH - 1) / 2, (HEIGHT - 1) / 2
    lens = {"model": "equidistant", "intrinsics": intrinsics, "distortion": (0.02, -0.004, 0, 0)}
    return Rig([replace(camera, **lens) for camera in rig.cameras])


RIGS = {
    "robot stereo": stereo_rig(0.15, WIDTH, HEIGHT),
    "robot stereo fisheye": fisheyes(stereo_rig(0.2, WIDTH, HEIGHT)),
    "robot two-way": ring_rig(2, 0.3, WIDTH, HEIGHT),
    "car stereo": stereo_rig(0.45, WIDTH, HEIGHT),
    "car surround": surround_rig(WIDTH, HEIGHT),
    "car surround fisheye": fisheyes(surround_rig(WIDTH, HEIGHT)),
}


def on_the_ground(scale: float, *knots: tuple[float, float, float]) -> Path:
    """Each knot is the seconds since the one before, a speed and a yaw rate."""
    seconds, speeds, rates = np.array(knots, float).T
    return Path.from_twists(np.cumsum(seconds), np.outer(speeds, np.eye(6)[0]) + np.outer(rates, np.eye(6)[5]), scale)


def car_routes(rng: Random) -> dict[str, Callable[[], Path]]:
    fast, turn = rng.uniform(4, 13), rng.uniform(0.05, 0.3) * rng.choice([-1, 1])
    return {
        "winding": lambda: drive(10 * fast, fast, int(rng.integers(10**6))),
        "cruising": lambda: on_the_ground(1, (0, fast, 0), (9, fast, 0)),
        "circling": lambda: on_the_ground(1, (0, fast, turn), (9, fast, turn)),
        "leaving": lambda: on_the_ground(1, (0, 0, 0), (1.5, 0, 0), (4, fast, 0), (2, fast, turn), (4, fast, turn)),
        "reversing": lambda: on_the_ground(1, (0, 3, 0), (3, 3, 0), (2, 0, 0), (1, 0, 0), (2, -2, turn), (3, -2, turn)),
    }


def robot_routes(rng: Random) -> dict[str, Callable[[], Path]]:
    pace, turn = rng.uniform(0.4, 1.3), rng.uniform(0.3, 0.9) * rng.choice([-1, 1])
    pivot = (
        (0, pace, 0),
        (3, pace, 0),
        (1.5, 0, 0),
        (1, 0, turn),
        (1.5, 0, turn),
        (1, 0, 0),
        (1.5, pace, 0),
        (2, pace, 0),
    )
    return {
        "flying": lambda: flight(10, int(rng.integers(10**6))),
        "pivoting": lambda: on_the_ground(INDOORS, *pivot),
        "waiting": lambda: on_the_ground(INDOORS, (0, 0, 0), (5, 0, 0), (2, pace, turn / 2), (5, pace, -turn / 2)),
        "bays": lambda: on_the_ground(1, (0, 0, 0), (10, 0, 0)),
    }


def draw(seed: int) -> Situation:
    rng = np.random.default_rng([seed, 11])
    name = str(rng.choice(list(RIGS)))
    routes = (car_routes if "car" in name else robot_routes)(rng)
    route = str(rng.choice(list(routes)))
    rolls = route != "flying"
    odds = {
        "imu": 0.5,
        "wheels": 0.35 * rolls,
        "height": 0.2 * rolls,
        "free-running": 0.2,
        "movers": 0.25,
        "rough": 0.3,
    }
    extras = [extra for extra, odd in odds.items() if rng.uniform() < odd]
    mishap = str(rng.choice(list(MISHAPS))) if rng.uniform() < 0.5 else ""
    slips = "wheels" in extras and not mishap and rng.uniform() < 0.5

    rig, path = replace(RIGS[name], R_body_imu=np.eye(3), imu_position=np.zeros(3)), routes[route]()
    options = {"noise": rng.uniform(1, 3), "exposure_change": rng.uniform(0, 0.5)}
    options |= {} if "imu" in extras else {"gyro": None}
    options |= {"wheels": _wheels(rng, slips)} if "wheels" in extras else {}
    if "free-running" in extras:
        options["delays"] = [0, *rng.uniform(-0.5, 0.5, len(rig) - 1) / RATE]
    if route == "bays":
        sequence = aisle(rig, path.duration, seed, **options)
    else:
        sequence = RenderedSequence(rig, path, rate=RATE, moving_objects="movers" in extras, seed=seed, **options)

    stream = list(sequence)
    images = [list(item.images) for item in stream if isinstance(item, Frame)]
    dark = np.zeros(len(images), bool)
    if mishap:
        MISHAPS[mishap](images, dark, round(len(images) * rng.uniform(0.3, 0.65)), rng)
    spoilt = map(tuple, images)
    stream = [replace(item, images=next(spoilt)) if isinstance(item, Frame) else item for item in stream]
    height = HEIGHT_ABOVE_GROUND * sequence.path.scale * rng.uniform(0.99, 1.01) if "height" in extras else 0.0
    return Situation(
        (*name.split(), route, *extras, *[mishap] * bool(mishap), *["slip"] * slips),
        _roughened(sequence.rig, rng) if "rough" in extras else sequence.rig,
        Settings(continuous=True, camera_height=height, seed=seed),
        stream,
        inverse(sequence.pose(0)) @ sequence.truth().poses,
        dark,
    )


def _wheels(rng: Random, slips: bool) -> WheelModel:
    start = rng.uniform(5, 7)
    return WheelModel(
        drive=str(rng.choice(["differential", "ackermann", "holonomic"])),
        scale_error=rng.uniform(-0.03, 0.03),
        time_offset=rng.uniform(-0.02, 0.02),
        slips=[(start, start + rng.uniform(0.5, 1.5), rng.uniform(0.5, 3))] * slips,
    )


def _roughened(rig: Rig, rng: Random) -> Rig:
    """One camera but the first is turned by up to 0.6 degrees, and has a focal length that is up to 1 % off."""
    cameras, index, axis = list(rig.cameras), rng.integers(1, len(rig)), rng.normal(size=3)
    turn = make_pose(exp_so3(math.radians(rng.uniform(0.1, 0.6)) * axis / np.linalg.norm(axis)), 0)
    camera, zoom = cameras[index], rng.uniform(0.99, 1.01)
    intrinsics = np.multiply(camera.intrinsics, (zoom, zoom, 1, 1))
    cameras[index] = replace(camera, T_body_camera=camera.T_body_camera @ turn, intrinsics=intrinsics)
    return replace(rig, cameras=cameras)


def _with_noise(image: np.ndarray, rng: Random) -> np.ndarray:
    return np.rint(rng.normal(image, 1.5)).clip(0, 255).astype(np.uint8)


def _darkness(images: Images, dark: np.ndarray, onset: int, rng: Random) -> None:
    dark[onset : onset + round(RATE * rng.uniform(0.5, 2))] = True
    for index in np.flatnonzero(dark):
        images[index] = [_with_noise(np.full((HEIGHT, WIDTH), 5), rng) for _ in images[index]]


def _stuck(images: Images, _: np.ndarray, onset: int, rng: Random) -> None:
    camera = rng.integers(len(images[0]))
    for frame in images[onset + 1 :]:
        frame[camera] = _with_noise(images[onset][camera], rng)


def _bodywork(images: Images, _: np.ndarray, onset: int, rng: Random) -> None:
    rows = round(HEIGHT * rng.uniform(0.25, 0.45))
    panels = [np.roll(images[onset][0], 70 * camera, axis=1)[:rows][::-1] for camera in range(len(images[0]))]
    for frame in images:
        frame[:] = [np.vstack([own[:-rows], _with_noise(panel, rng)]) for own, panel in zip(frame, panels, strict=True)]


def _drops(images: Images, _: np.ndarray, __: int, rng: Random) -> None:
    for frame in images[1:]:
        safe = rng.integers(len(frame))
        frame[:] = [None if camera != safe and rng.uniform() < 0.3 else own for camera, own in enumerate(frame)]


def _repeats(images: Images, _: np.ndarray, onset: int, rng: Random) -> None:
    for index in range(onset // 2, len(images), rng.integers(12, 30)):
        images[index] = images[index - 1]


MISHAPS = {"darkness": _darkness, "stuck": _stuck, "bodywork": _bodywork, "drops": _drops, "repeats": _repeats}
"""Each edits the images in place, from about a frame on, and marks those that show nothing."""
