"""nuScenes' tables, written here from rendered images."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from nuscenes_tables import CHANNELS, dump, write_can_bus, write_nuscenes

from mcs_relpose_ros.cli import main
from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Rig
from mcs_relpose_ros.geometry.poses import inverse
from mcs_relpose_ros.io import Frame, Gyro, load_rig, open_dataset
from mcs_relpose_ros.io.calibration.save import save_rig
from mcs_relpose_ros.io.nuscenes import tables
from mcs_relpose_ros.simulation import RenderedSequence, drive, ring_rig
from mcs_relpose_ros.simulation.wheels import WheelModel

RIG = Rig([replace(camera, distortion=()) for camera in ring_rig(6, 1.0, 240, 150).cameras])
DELAYS = (0, 0.008, 0.016, 0.025, 0.035, -0.008)
FIRST = [index for index in range(20, 40) if index % 5 in (0, 2, 4)]
"""Of a lidar's 20 sweeps a second the cameras take 12, unevenly."""
SECOND = range(40, 44)


@pytest.fixture(scope="module")
def sequence():
    return RenderedSequence(RIG, drive(20), delays=DELAYS, wheels=WheelModel(drive="ackermann"))


@pytest.fixture(scope="module")
def frames(sequence):
    return {"scene-0001": [sequence.frame(i) for i in FIRST], "scene-0002": [sequence.frame(i) for i in SECOND]}


@pytest.fixture(scope="module")
def original(sequence, frames, tmp_path_factory):
    root, start = tmp_path_factory.mktemp("nuscenes"), sequence.truth().stamps[0]
    write_nuscenes(root, RIG, frames, lambda stamp: sequence.path.pose(1e-9 * (stamp - start)))
    write_can_bus(root, "scene-0001", sequence.gyro_samples(), sequence.wheel_samples())
    return root


@pytest.fixture
def root(original, tmp_path):
    return shutil.copytree(original, tmp_path / "nuscenes")


def frames_of(dataset):
    return [item for item in dataset if isinstance(item, Frame)]


def edit(path, change):
    dump(path, [row | change(row) for row in json.loads(path.read_text())])


def test_a_scene_has_its_rig_images_stamps_and_truth(original, sequence, frames):
    dataset = open_dataset(original / "scene-0001")
    for rig in dataset.rig, load_rig(original / "v1.0-mini" / "scene-0001"):
        assert tuple(camera.name for camera in rig.cameras) == CHANNELS
        for camera, true in zip(rig.cameras, RIG.cameras, strict=True):
            assert camera.intrinsics == true.intrinsics
            np.testing.assert_allclose(camera.T_body_camera, true.T_body_camera, atol=1e-12)
    for frame, true in zip(frames_of(dataset), frames["scene-0001"], strict=True):
        assert (frame.stamp, frame.stamps) == (true.stamp, true.stamps)
        np.testing.assert_array_equal(frame.images, true.images)
    stamps, truth = [frame.stamp for frame in frames["scene-0001"]], dataset.truth()
    assert dataset.keyframes == set(stamps[::3]) and dataset.frame_count == len(FIRST)
    np.testing.assert_allclose(truth.poses[np.isin(truth.stamps, stamps)], [*map(sequence.pose, FIRST)], atol=1e-9)


def test_the_can_bus_gives_wheels_and_an_imu_where_it_is_present(original, sequence):
    dataset = open_dataset(original / "scene-0001")
    gyro = [item for item in dataset if isinstance(item, Gyro)]
    wheels = [sample for frame in frames_of(dataset) for sample in frame.wheels]
    assert min(gyro[-1].stamp, wheels[-1].stamp) > frames_of(dataset)[-1].stamp
    for sample, true in zip(gyro, sequence.gyro_samples(), strict=False):
        assert (sample.stamp, *sample.rate, *sample.acceleration) == (true.stamp, *true.rate, *true.acceleration)
    for sample, true in zip(wheels, sequence.wheel_samples(), strict=False):
        assert (sample.stamp, sample.speed) == (true.stamp, pytest.approx(true.speed))
    np.testing.assert_array_equal(dataset.rig.T_body_wheels, np.eye(4))
    assert all(isinstance(item, Frame) for item in open_dataset(original / "scene-0001", imu_topic=""))
    without = open_dataset(original / "scene-0002")
    assert [frame.wheels for frame in without] == [()] * len(SECOND) and without.rig.T_body_wheels is None


def test_a_damaged_can_bus_file_costs_only_its_sensor(root, caplog):
    (root / "can_bus" / "scene-0001_ms_imu.json").write_text('[{"utime": 1')
    items = list(open_dataset(root / "scene-0001"))
    assert len(items) == len(FIRST) and items[0].wheels
    assert "the file is cut off; carrying on without the IMU" in caplog.text


def test_a_bad_can_bus_record_costs_only_itself(root, sequence, caplog):
    first, second, *_ = (sample.stamp for sample in sequence.wheel_samples())
    file = root / "can_bus" / "scene-0001_zoe_veh_info.json"
    edit(file, lambda row: {"RL_wheel_speed": None} if row["utime"] == first // 1000 else {})
    assert frames_of(open_dataset(root / "scene-0001"))[0].wheels[0].stamp == second
    assert "left out record 1: RL_wheel_speed" in caplog.text


def test_run_follows_a_scene_and_eval_finds_its_truth(original, tmp_path, capsys):
    assert main(["run", str(original / "scene-0001"), "--out", str(tmp_path)]) == 0
    capsys.readouterr()
    assert main(["eval", str(original / "scene-0001"), str(tmp_path), "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["poses"] == len(FIRST) and figures["rotation_deg"] < 0.1 and figures["direction_deg"] < 2
    again = open_dataset(original / "scene-0001", tmp_path / "calibration.yaml")
    np.testing.assert_array_equal(again.truth().poses, open_dataset(original / "scene-0001").truth().poses)


def test_pairs_takes_the_keyframes_of_all_scenes_that_were_downloaded(root, capsys):
    def figures():
        assert main(["pairs", str(root), "--extractor", "tracker", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    whole = figures()
    assert whole["pairs"] == 3 + 1 and whole["rotation_deg"] < 0.1 and whole["direction_deg"] < 2
    for file in root.glob("s*/*/scene-0002*"):
        file.unlink()
    assert figures()["pairs"] == 3


def test_a_partial_download_gives_what_it_has(root, frames, caplog):
    shutil.rmtree(root / "sweeps")
    shutil.rmtree(root / "samples" / "CAM_BACK")
    min((root / "samples" / "CAM_FRONT").iterdir()).unlink()
    read, keyframes = frames_of(open_dataset(root / "scene-0001")), frames["scene-0001"][::3]
    expected = [(*frame.stamps[:3], *frame.stamps[4:]) for frame in keyframes]
    assert [frame.stamps for frame in read] == [(None, *expected[0][1:]), *expected[1:]]
    assert "has no image of CAM_BACK" in caplog.text and "1 of 4 frames lack" in caplog.text


def test_lyfts_dialect(root, frames):
    """One line, stamps with fractions, and folders with a prefix that the tables do not have."""
    for name in "samples", "sweeps":
        (root / name).rename(root / f"train_{name}")
    folder = (root / "v1.0-mini").rename(root / "train_data")
    rows = json.loads((folder / "sample_data.json").read_text())
    (folder / "sample_data.json").write_text(json.dumps([r | {"timestamp": r["timestamp"] + 0.25} for r in rows]))
    stamps = [frame.stamp for frame in open_dataset(root / "scene-0002")]
    assert stamps == [frame.stamp + 250 for frame in frames["scene-0002"]]


def test_a_calibration_of_some_cameras_in_another_frame_moves_the_truth_and_the_wheels(original, frames, tmp_path):
    own = open_dataset(original / "scene-0001")
    T_ego_back, cameras = own.rig.cameras[3].T_body_camera, own.rig.cameras[3::-3]
    rig = Rig([replace(c, T_body_camera=inverse(T_ego_back) @ c.T_body_camera) for c in cameras], "camera")
    save_rig(rig, tmp_path / "rig.yaml")
    dataset = open_dataset(original / "scene-0001", tmp_path / "rig.yaml")
    np.testing.assert_array_equal(frames_of(dataset)[0].images, frames["scene-0001"][0].images[3::-3])
    np.testing.assert_allclose(dataset.truth().poses, own.truth().poses @ T_ego_back, atol=1e-6)
    np.testing.assert_allclose(dataset.rig.T_body_wheels, inverse(T_ego_back), atol=1e-6)


def test_a_scene_must_be_named_and_there(root):
    with pytest.raises(InputError, match=r"holds 2 scenes; name one, such as .*nuscenes/scene-0001"):
        open_dataset(root)
    with pytest.raises(InputError, match="no such scene; did you mean scene-0002"):
        open_dataset(root / "scene_0002")
    shutil.copytree(root / "v1.0-mini", root / "v1.0-test")
    assert open_dataset(root / "scene-0002").frame_count == len(SECOND)
    with pytest.raises(InputError, match=r"holds the tables v1\.0-mini, v1\.0-test; name one"):
        open_dataset(root)
    for name in "samples", "sweeps":
        shutil.rmtree(root / name)
    with pytest.raises(InputError, match=r"none of its images is there, such as .*CAM_"):
        open_dataset(root / "scene-0002")


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("calibrated_sensor", {"rotation": [2, 0, 0, 0]}, "the quaternion has the length 2"),
        ("calibrated_sensor", {"camera_intrinsic": [1, 2]}, "camera_intrinsic must be 9 finite numbers"),
        ("calibrated_sensor", {"sensor_token": "other"}, "sensor.json has no token 'other'"),
        ("sample_data", {"calibrated_sensor_token": "other"}, "calibrated_sensor.json has no token 'other'"),
        ("sample_data", {"timestamp": 1.5e18}, "timestamp must be in microseconds"),
        ("sample_data", {"filename": None}, "filename must be a text"),
        ("ego_pose", {"translation": [0, None, 0]}, "translation must be 3 finite numbers"),
    ],
)
def test_a_bad_record_is_named(root, table, change, message):
    edit(root / "v1.0-mini" / f"{table}.json", lambda _: change)
    with pytest.raises(InputError, match=rf"{table}\.json: record \d+: {message}"):
        open_dataset(root / "scene-0002").truth()


@pytest.mark.parametrize("seed", range(5))
def test_records_are_the_same_wherever_the_chunks_end_and_a_cut_file_is_refused(tmp_path, monkeypatch, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "table.json"
    values = [["".join(rng.choice(list('ab"\\{}[],é '), 6)), rng.normal()] for _ in range(40)]
    text = json.dumps([{"v": value} for value in values], indent=[None, 0, 2][seed % 3], ensure_ascii=bool(seed % 2))
    monkeypatch.setattr(tables, "_CHUNK", int(rng.integers(100, 200)))
    path.write_text(text, ["utf-8", "utf-8-sig", "utf-16"][seed % 3])
    assert list(tables.read_rows(path, lambda row: row.get("v"))) == values
    for length in rng.integers(0, len(text), 20):
        path.write_text(text[:length], "utf-8")
        with pytest.raises(InputError, match=r"table\.json: "):
            list(tables.read_rows(path, lambda row: row.get("v")))
