"""The player and the node on a rendered scene in nuScenes' tables."""

from dataclasses import replace

from test_live_launch import ROOT, launch

from mcs_relpose_ros.evaluation import evaluate
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.io import read_trajectory
from mcs_relpose_ros.simulation import RenderedSequence, drive, ring_rig


def test_a_scene_is_played_with_its_own_rig(ros, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "test" / "io")
    from nuscenes_tables import write_nuscenes

    rig = Rig([replace(camera, distortion=()) for camera in ring_rig(6, 1.0, 240, 150).cameras])
    sequence = RenderedSequence(rig, drive(15), rate=12.5, delays=(0, 0.004, 0.008, 0.012, 0.016, -0.004))
    frames, start = [sequence.frame(index) for index in range(1, 21)], sequence.truth().stamps[0]
    scenes = {"scene-0001": frames, "scene-0002": frames[:2]}
    write_nuscenes(tmp_path / "nuscenes", rig, scenes, lambda stamp: sequence.path.pose(1e-9 * (stamp - start)))
    (tmp_path / "node.yaml").write_text(f"/**:\n  ros__parameters:\n    trajectory_file: {tmp_path / 'poses.tum'}\n")
    node, player = launch(tmp_path, bag=tmp_path / "nuscenes" / "scene-0001", params_file=tmp_path / "node.yaml")
    assert player.popen.returncode == 0, player.log
    errors = evaluate(sequence.truth(), read_trajectory(tmp_path / "poses.tum")).summary()
    assert errors["poses"] > len(frames) / 2 and errors["rotation_deg"] < 0.2, node.log
