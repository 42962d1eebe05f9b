"""Plays a recording into the node over DDS, scores its odometry and draws its map. scripts/demo sets this up."""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from mcs_relpose_ros import cli, simulation
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io import open_dataset
from mcs_relpose_ros.io.trajectory import tum_line
from mcs_relpose_ros.simulation import RenderedSequence, stereo_rig, write_euroc


def render(folder: Path) -> Path:
    print("rendering a round flight of 14 s with a stereo camera and an IMU", flush=True)
    times = np.linspace(0, 14, 57)
    waves = [(np.cos(t * np.pi / 3), np.cos(t * np.pi / 2)) for t in times]
    twists = [(3.5, 0, 0.3 * quick, 0.15 * quick, 0, np.pi / 6 + 0.35 * slow) for slow, quick in waves]
    path = simulation.Path.from_twists(times, twists, 0.8)
    write_euroc(RenderedSequence(stereo_rig(), path, exposure_change=0.3), folder)
    return folder


def write_trajectory(path: Path, trajectory) -> str:
    path.write_text("".join(map(tum_line, trajectory.stamps.tolist(), trajectory.poses)))
    return str(path)


def run_live(recording: Path, calibration: list[str], out: Path) -> int:
    from mcs_relpose_ros.ros.harness import Process, Recorder, private_ros

    dataset = open_dataset(recording, calibration)
    out.mkdir(parents=True, exist_ok=True)
    rig = {"calibration": calibration or [str(recording)]}
    # The truth is of the calibration's body frame, whatever its axes.
    options = {"base_offset": [0.0] * 6, "use_sim_time": True, "queue_size": 40}
    options |= {"mapping": True, "save_map_to": str(out.absolute() / "map.mcs")}
    print("playing it over DDS into the node", flush=True)
    with (
        private_ros(out / "ros"),
        Recorder("odometry", "relative_pose", "diagnostics") as recorder,
        Process("odometry", out, **rig, **options) as node,
    ):
        node.wait_until(recorder.connected)
        with Process("player", out, **rig, bag=str(recording)) as player:
            node.wait_until(lambda: not player.running, timeout=float("inf"))
            player.wait_until(lambda: player.popen.returncode == 0)
        node.wait_until(lambda: recorder.messages["odometry"])
    print(node.log.splitlines()[0].partition("]: ")[2])
    statuses = Counter(message.status for message in recorder.messages["relative_pose"])
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    print(f"the node published {statuses.total()} poses: {counts}; its log is {out / 'odometry.log'}")
    if (out / "map.mcs").exists() and cli.main(["map", str(out), "--plot", str(out / "map.png")]) == 0:
        print(f"its map, with the loops that it closed, is drawn in {out / 'map.png'}")

    estimate = write_trajectory(out / "trajectory.tum", recorder.trajectory())
    if (truth := dataset.truth()) is None:
        print(f"the recording has no ground truth to score {estimate} against")
        return 0
    plot = out / "trajectory.png"
    status = cli.main(["eval", write_trajectory(out / "truth.tum", truth), estimate, "--plot", str(plot)])
    if status == 0:
        print(f"the plot is {plot}")
    return status


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument("dataset", nargs="?", type=Path, help="a bag or dataset folder (default: a rendered flight)")
    parser.add_argument("--calibration", nargs="+", default=[], metavar="FILE")
    parser.add_argument("--out", type=Path, default=Path("out/demo"), metavar="DIR")
    parser.add_argument("--offline", action="store_true", help="run the library without ROS")
    options = parser.parse_args()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            recording = options.dataset or render(Path(scratch, "flight"))
            if not options.offline:
                return run_live(recording, options.calibration, options.out)
            print("running offline, without ROS", flush=True)
            calibration = ["--calibration", *options.calibration] if options.calibration else []
            return cli.main(["run", str(recording), "--out", str(options.out), "--mapping", *calibration])
    except (InputError, RuntimeError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
