"""The runs, each of which takes a seed and gives figures."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.mapping.revisits import aisle, darkened, distance, laps, out_and_back, pose_at, run, run_in_turns
from benchmarks.replay import Figure
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import between
from mcs_relpose_ros.io import Frame, Trajectory, open_dataset, read_trajectory
from mcs_relpose_ros.odometry import Odometry, Settings
from mcs_relpose_ros.simulation import RenderedSequence, drive, flight, ring_rig, stereo_rig, surround_rig

SIZE = 400, 250
SHARED_VIEW = 1.5, np.radians(35)  # metres between two frames, and between their first cameras' axes


@contextmanager
def scratch_map() -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        yield Path(folder, "map.mcs")


def with_imu(rig: Rig) -> Rig:
    return replace(rig, R_body_imu=np.eye(3), imu_position=np.zeros(3))


def closing_figures(sequence, truth: Trajectory, seed: int, ate: float, loop: float) -> list[Figure]:
    variants = [Settings(mapping=on, continuous=True, seed=seed) for on in (True, False)]
    mapped, plain = run_in_turns(sequence.rig, sequence, variants)
    errors, pairs = mapped.loop_errors(truth), zip(mapped.estimates, plain.estimates, strict=True)
    return [
        Figure("ATE of the final trajectory, m", mapped.final_error(truth), at_most=ate),
        Figure("the same without mapping, m", plain.final_error(truth)),
        Figure("loops", len(errors), at_least=1),
        Figure("largest error of a loop, m", max(errors, default=0), at_most=loop),
        Figure(
            "change of the continuous pose, m", max(distance(a.T_odom_body, b.T_odom_body) for a, b in pairs), at_most=0
        ),
        Figure("processor time over that without mapping", mapped.seconds.sum() / plain.seconds.sum(), at_most=1.3),
    ]


def there_and_back(seed: int) -> list[Figure]:
    """A front and a rear camera: on the way back, each sees what the other saw."""
    rig = with_imu(ring_rig(2, 0.35, *SIZE))
    sequence = RenderedSequence(rig, out_and_back(12), rate=10, noise=2, exposure_change=0.5, seed=seed)
    return closing_figures(sequence, sequence.truth(), seed, 0.05, 0.15)


def block(seed: int) -> list[Figure]:
    """Four cameras without overlap or an IMU, among moving vans. The lap begins before the scale is known."""
    options = {"rate": 10, "noise": 3, "exposure_change": 0.5, "moving_objects": True, "gyro": None, "seed": seed}
    sequence = RenderedSequence(surround_rig(*SIZE), laps(1.1), **options)
    return closing_figures(sequence, sequence.truth(), seed, 1.0, 0.5)


def identical_bays(seed: int) -> list[Figure]:
    """Two seconds of darkness in an aisle. Without the IMU nothing but the floor tells the bays apart."""
    sequence = aisle(with_imu(stereo_rig(0.12, *SIZE)), 12, seed)
    variants = [Settings(mapping=on, use_imu=imu, seed=seed) for imu in (True, False) for on in (True, False)]
    runs, truth = run_in_turns(sequence.rig, darkened(sequence, range(60, 80)), variants), sequence.truth()
    end = between(truth.poses[0], truth.poses[-1])
    return [
        Figure(
            "error at the end with the IMU, m",
            max(distance(r.estimates[-1].T_map_body, end) for r in runs[:2]),
            at_most=0.3,
        ),
        Figure(
            "false loops, with and without it",
            sum(error > 0.3 for r in runs for error in r.loop_errors(truth)),
            at_most=0,
        ),
    ]


def carried(seed: int) -> list[Figure]:
    """Without `mapping`. The rig flies for 6 s, is covered for one, and is uncovered where it was 5 s earlier."""
    sequence = RenderedSequence(stereo_rig(), flight(6, seed), noise=2, gyro=None, seed=seed)
    shown = [*range(120), *[None] * 20, *range(21, 45)]
    images = ((None, None) if index is None else sequence.frame(index).images for index in shown)
    result = run(sequence.rig, (Frame(k * 50_000_000, pair) for k, pair in enumerate(images)), Settings(seed=seed))
    error = distance(result.estimates[-1].T_odom_body, between(sequence.pose(0), sequence.pose(shown[-1])))
    return [
        Figure("error at the end, m", error, at_most=0.05),
        Figure("slowest frame, in ordinary frames", result.seconds[140:150].max() / np.median(result.seconds[:120])),
    ]


def look_alike_streets(attempts: int, seed: int) -> list[Figure]:
    """Cold starts of two frames, against a kilometre of other streets that are painted with the same texture."""
    rig, accepted, options = stereo_rig(0.3, *SIZE), 0, {"rate": 10, "noise": 2, "gyro": None}
    with scratch_map() as path:
        run(rig, RenderedSequence(rig, drive(1000, 12, seed), seed=seed, **options), Settings(mapping=True), save=path)
        with closing(Odometry(rig, Settings(seed=seed), map=path)) as odometry:
            for attempt in range(attempts):
                if attempt % 200 == 0:
                    other = 1000 * (seed + 1) + attempt
                    street = RenderedSequence(rig, drive(500, 12, other), seed=other, **options)
                odometry.reset()
                for frame in map(street.frame, (2 * (attempt % 200), 2 * (attempt % 200) + 1)):
                    odometry.process(frame.stamp, frame.images)
                accepted += odometry.map_status().loops > 0
    return [Figure(f"false loops in {attempts} attempts", accepted, at_most=0)]


def ten_kilometres(seed: int) -> list[Figure]:
    """A second odometry without a map runs alongside, to take the scenery and the machine's load out of the ratio."""
    rig = stereo_rig(0.3, *SIZE)
    sequence, seconds = RenderedSequence(rig, drive(10_000, 14, seed), rate=10, noise=2, gyro=None, seed=seed), []
    with (
        scratch_map() as path,
        closing(Odometry(rig, Settings(mapping=True))) as mapping,
        closing(Odometry(rig)) as plain,
    ):
        for frame in sequence:
            seconds.append([_timed(partial(each.process, frame.stamp, frame.images)) for each in (mapping, plain)])
        mapping.save_map(path)
        parts = [part.sum(axis=0) for part in np.array_split(np.array(seconds), 10)]
        frame = sequence.frame(sequence.frame_count // 2)
        loading = _timed(partial(plain.load_map, path))
        plain.reset()
        finding = _timed(partial(plain.process, frame.stamp, frame.images))
        return [
            Figure(
                "a frame in the last km over one in the first",
                np.divide(*parts[-1]) / np.divide(*parts[0]),
                at_most=1.3,
            ),
            Figure("the map, MB", path.stat().st_size / 1e6),
            Figure("loading it, s", loading, at_most=2),
            Figure("a cold first frame in it, s", finding),
            Figure("that frame is placed", plain.map_status().state == "localised", at_least=1),
            Figure("loops, of which there are no true ones", mapping.map_status().loops, at_most=0),
        ]


def ten_laps(seed: int) -> list[Figure]:
    rig, sizes = stereo_rig(0.3, *SIZE), []
    sequence = RenderedSequence(
        rig, laps(10), rate=10, noise=2, exposure_change=0.5, moving_objects=True, gyro=None, seed=seed
    )
    for frames in sequence.frame_count // 10, sequence.frame_count:
        with scratch_map() as path:
            mapped = run(rig, islice(sequence, frames), Settings(mapping=True, seed=seed), save=path)
            sizes.append(path.stat().st_size)
    first, *_, last = np.array_split(mapped.seconds, 10)
    return [
        Figure("the map over that of one lap", sizes[1] / sizes[0], at_most=1.5),
        Figure("ATE of the final trajectory, m", mapped.final_error(sequence.truth())),
        Figure("largest error of a loop, m", max(mapped.loop_errors(sequence.truth())), at_most=0.5),
        Figure("processor time of the last lap over the first", last.sum() / first.sum()),
    ]


def _timed(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _recording(folder: Path) -> tuple[Rig, list[Frame], Trajectory]:
    dataset = open_dataset(folder)
    return (
        dataset.rig,
        [item for item in dataset if isinstance(item, Frame)],
        read_trajectory(folder / "groundtruth.tum"),
    )


def sparse_flight(data: Path, seed: int) -> list[Figure]:
    folder = data / "euroc_v101_sparse"
    return closing_figures(open_dataset(folder), read_trajectory(folder / "groundtruth.tum"), seed, 0.06, 0.15)


def cold_errors(rig: Rig, known: Sequence[Frame], others: Sequence[Frame], truth: Trajectory, seed: int) -> np.ndarray:
    """Of each of the other frames alone, in a map of the known ones. NaN where it is not placed."""
    errors = []
    with scratch_map() as path:
        T_truth_map = run(rig, known, Settings(mapping=True, seed=seed), save=path).alignment(truth)
        with closing(Odometry(rig, Settings(seed=seed), map=path)) as odometry:
            for frame in others:
                odometry.reset()
                error = distance(
                    T_truth_map @ odometry.process(frame.stamp, frame.images).T_map_body, pose_at(truth, frame.stamp)
                )
                errors.append(error if odometry.map_status().state == "localised" else np.nan)
    return np.array(errors)


def sparse_halves(data: Path, seed: int) -> list[Figure]:
    rig, frames, truth = _recording(data / "euroc_v101_sparse")
    errors = cold_errors(rig, frames[:50], frames[50:], truth, seed)
    cameras = np.array([pose_at(truth, frame.stamp) for frame in frames]) @ rig.cameras[0].T_body_camera
    near = np.linalg.norm(cameras[50:, None, :3, 3] - cameras[:50, :3, 3], axis=2) < SHARED_VIEW[0]
    shared = (near & (cameras[50:, :3, 2] @ cameras[:50, :3, 2].T > np.cos(SHARED_VIEW[1]))).any(axis=1)
    return [
        Figure("frames that share a view", shared.sum()),
        Figure("of those placed, %", 100 * np.isfinite(errors[shared]).mean(), at_least=80),
        Figure("others placed", np.isfinite(errors[~shared]).sum()),
        Figure("largest error, m", np.nanmax(errors), at_most=0.15),
    ]


def hall_halves(data: Path, seed: int) -> list[Figure]:
    rig, frames, truth = _recording(data / "euroc_mh01")
    errors = cold_errors(rig, frames[:70], frames[70:], truth, seed)
    return [
        Figure("frames placed, of 70", np.isfinite(errors).sum(), at_least=70),
        Figure("largest error, m", np.nanmax(errors), at_most=0.02),
    ]


def real_drive(name: str, data: Path, seed: int) -> list[Figure]:
    """None of these comes back to a place."""
    if not (data / name).is_dir():
        return []
    dataset, variants = open_dataset(data / name), [Settings(mapping=on, seed=seed) for on in (True, False)]
    length = np.linalg.norm(np.diff(dataset.truth().poses[:, :3, 3], axis=0), axis=1).sum()
    with scratch_map() as path:
        mapped, plain = run_in_turns(dataset.rig, dataset, variants, save=path)
        size = path.stat().st_size
    return [
        Figure("loops", len(mapped.history.loops), at_most=0),
        Figure("the map, MB a km", size / length / 1e3, at_most=30 if name == "karlsruhe" else np.inf),
        Figure("processor time over that without mapping", mapped.seconds.sum() / plain.seconds.sum(), at_most=1.3),
    ]


RENDERED: dict[str, Callable[[int], list[Figure]]] = {
    "there-and-back": there_and_back,
    "block": block,
    "aisle": identical_bays,
    "carried": carried,
    "look-alike": partial(look_alike_streets, 2000),
    "ten-km": ten_kilometres,
    "ten-laps": ten_laps,
}
WITH_DATA: dict[str, Callable[[Path, int], list[Figure]]] = {
    "v101-whole": sparse_flight,
    "v101-halves": sparse_halves,
    "mh01-halves": hall_halves,
    **{
        f"drive-{name}": partial(real_drive, name)
        for name in ("karlsruhe", "kitti_03", "kitti_raw", "lyft_front_back", "lyft_ring")
    },
}
