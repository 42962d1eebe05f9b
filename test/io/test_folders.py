import shutil

import cv2
import numpy as np
import pytest
from recordings import (
    PERIOD,
    START,
    T_IMU_CAMERAS,
    assert_gyro_comes_first,
    assert_same_frames,
    camchain,
    frames_of,
    noise_image,
    noise_stream,
    save,
    write_folder,
)

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry.poses import make_pose
from mcs_relpose_ros.io import Gyro, load_rig, open_dataset, read_trajectory
from mcs_relpose_ros.io.trajectory import tum_line


@pytest.fixture
def euroc(tmp_path):
    return write_folder(tmp_path / "euroc")


def image_path(folder, camera, frame):
    return folder / f"mav0/cam{camera}/data/{START + frame * PERIOD}.png"


def rates(dataset):
    return [(item.stamp, *item.rate) for item in dataset if isinstance(item, Gyro)]


def test_euroc_streams_frames_after_their_gyro(euroc):
    for path in (euroc, euroc / "mav0"):
        dataset = open_dataset(path)
        assert dataset.frame_count == 6 and dataset.truth() is None
        assert_same_frames(dataset, noise_stream(6))
        assert_gyro_comes_first(dataset)
    assert not rates(open_dataset(euroc, imu_topic=""))


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: text.replace(",", " , ").encode("utf-8-sig"),
        lambda text: text.replace(",", ";").replace(".0", ",0").replace(".5", ",5").encode(),
        lambda text: ("Flight 3\n" + text.replace(",", "\t").replace("#", "").upper()).encode(),
        lambda text: "\n".join(text.splitlines()[::-1]).encode(),
        lambda text: "\n".join(",".join(f'"{v}"' for v in row.split(",")[::-1]) for row in text.splitlines()).encode(),
    ],
    ids=["utf-16", "spaces", "semicolons", "title, tabs, capitals", "rows reversed", "columns reversed, quoted"],
)
def test_tables_as_people_save_them(euroc, rewrite):
    expected = rates(open_dataset(euroc))
    for path in euroc.glob("mav0/*/data.csv"):
        path.write_bytes(rewrite(path.read_text()))
    assert_same_frames(open_dataset(euroc), noise_stream(6))
    assert rates(open_dataset(euroc)) == expected


def test_stamps_that_a_spreadsheet_rounded_are_refused(euroc):
    (euroc / "mav0/cam0/data.csv").write_text("#timestamp,filename\n1.40364E+18,a.png\n1.40364E+18,b.png\n")
    with pytest.raises(InputError, match=r"data\.csv: line 2: .*lost its last digits"):
        open_dataset(euroc)


def test_a_bad_first_row_is_reported(euroc, caplog):
    path = euroc / "mav0/cam0/data.csv"
    path.write_text(path.read_text().replace(f"{START},", "n/a,"))
    assert frames_of(open_dataset(euroc))[0].images[0] is None
    assert "line 2: 'n/a' is not a number" in caplog.text


def test_bad_images_cost_only_themselves(euroc, caplog):
    image_path(euroc, 0, 0).unlink()
    image_path(euroc, 1, 2).write_bytes(image_path(euroc, 1, 2).read_bytes()[:500])
    cv2.imwrite(str(image_path(euroc, 1, 3)), noise_image(0)[:20])
    for camera in (0, 1):
        image_path(euroc, camera, 4).write_bytes(b"")
    present = [[image is not None for image in frame.images] for frame in frames_of(open_dataset(euroc))]
    assert present == [[False, True], [True, True], [True, False], [True, False], [True, True]]
    assert str(image_path(euroc, 1, 2)) in caplog.text and "5 images in all" in caplog.text


def test_images_of_another_size_name_both_sizes(euroc):
    for frame in range(6):
        cv2.imwrite(str(image_path(euroc, 1, frame)), noise_image(0)[:40, :48])
    with pytest.raises(InputError, match=r"48x40.*cam1.*96x64"):
        list(open_dataset(euroc))


def test_skewed_stamps(euroc):
    stamps = range(START, START + 6 * PERIOD, PERIOD)
    (euroc / "mav0/cam1/data.csv").write_text("".join(f"{stamp + 15_000_000},{stamp}.png\n" for stamp in stamps))
    with pytest.raises(InputError, match="15 ms apart"):
        open_dataset(euroc, tolerance=0.01)
    assert_same_frames(frames := frames_of(open_dataset(euroc)), noise_stream(6))
    assert [frame.stamps for frame in frames] == [(stamp, stamp + 15_000_000) for stamp in stamps]


@pytest.mark.parametrize("columns", ["", ",0,0,0"])
def test_an_imu_without_an_accelerometer(euroc, columns):
    (euroc / "mav0/imu0/data.csv").write_text(f"{START},1,2,3{columns}\n")
    (sample,) = (item for item in open_dataset(euroc) if isinstance(item, Gyro))
    assert sample.rate.tolist() == [1, 2, 3] and sample.acceleration is None


def test_a_calibration_without_an_imu_moves_the_truth_to_its_first_camera(euroc, tmp_path):
    (euroc / "groundtruth.tum").write_text(tum_line(START, np.eye(4)))
    chain = camchain()
    for camera in chain.values():
        del camera["T_cam_imu"]
    truth = open_dataset(euroc, save(tmp_path / "chain.yaml", chain)).truth()
    assert np.allclose(truth.poses[0], T_IMU_CAMERAS[0])


def test_what_is_no_recording(tmp_path):
    for path, cause in ((tmp_path, "not a recording"), (tmp_path / "absent", "No such file")):
        with pytest.raises(InputError, match=cause):
            open_dataset(path)


@pytest.mark.parametrize(("cameras", "centres"), [((0, 1), [0, 0.5]), ((2, 3), [-0.05, 0.45])])
def test_kitti_odometry(tmp_path, cameras, centres):
    folder = tmp_path / "sequences" / "04"
    frames = frames_of(noise_stream(3, start=0))
    for index, camera in enumerate(cameras):
        (folder / f"image_{camera}").mkdir(parents=True)
        for number, frame in enumerate(frames):
            cv2.imwrite(str(folder / f"image_{camera}/{number:06d}.png"), frame.images[index])
    rows = [f"P{i}: 80 0 48 {-80 * x:e} 0 80 32 0 0 0 1 0\n" for i, x in enumerate([0, 0.5, -0.05, 0.45])]
    (folder / "calib.txt").write_text("".join(rows))
    (folder / "times.txt").write_text("".join(f"{frame.stamp / 1e9:e}\n" for frame in frames))
    (tmp_path / "poses").mkdir()
    np.savetxt(tmp_path / "poses/04.txt", [make_pose(np.eye(3), [0, 0, z])[:3].ravel() for z in range(3)])
    dataset = open_dataset(folder)
    assert_same_frames(dataset, frames)
    for rig in (dataset.rig, load_rig(folder), load_rig(tmp_path)):
        assert [camera.T_body_camera[0, 3] for camera in rig.cameras] == pytest.approx(centres)
    assert (dataset.truth().stamps[2], dataset.truth().poses[2, 2, 3]) == (2 * PERIOD, 2)


def test_kittis_layout_has_the_same_clock(tmp_path, caplog):
    frames = frames_of(noise_stream(12, start=10**12))
    for camera in 0, 1:
        (tmp_path / f"image_{camera}").mkdir()
        for number, frame in enumerate(frames):
            cv2.imwrite(str(tmp_path / f"image_{camera}/{number:06d}.png"), frame.images[camera])
    (tmp_path / "calib.txt").write_text("P0: 80 0 48 0 0 80 32 0 0 0 1 0\nP1: 80 0 48 -40 0 80 32 0 0 0 1 0\n")
    (tmp_path / "times.txt").write_text("".join(f"{f.stamp / 1e9 - 7 * (i > 7):.3f}\n" for i, f in enumerate(frames)))
    assert_same_frames(open_dataset(tmp_path), frames)
    assert "stepped by -7.000 s" in caplog.text


def test_kitti_raw_gyro_and_truth(data, tmp_path):
    day = shutil.copytree(
        data / "kitti_raw/2011_09_26", tmp_path / "day", ignore=shutil.ignore_patterns("*.tum", "*[1-9].png")
    )
    dataset, expected = open_dataset(day), read_trajectory(next(data.glob("kitti_raw/*/*/groundtruth.tum")))
    assert frames_of(dataset)[0].stamp == expected.stamps[0] == 1317042272_351950336
    assert np.allclose(dataset.truth().poses, expected.poses, atol=1e-5)
    # The gyro, turned into the camera's axes, adds up to the true turn about the vertical.
    samples = np.array(rates(dataset))[:30]
    turn = dataset.rig.R_body_imu @ (np.diff(samples[:, 0]) / 1e9 @ samples[1:, 1:])
    force = np.mean([item.acceleration for item in dataset if isinstance(item, Gyro)], axis=0)
    assert (dataset.rig.R_body_imu @ force)[1] == pytest.approx(-9.8, abs=0.2)
    assert dataset.rig.imu_position == pytest.approx([-0.31, 0.72, -1.09], abs=0.02)
    assert turn[1] == pytest.approx(cv2.Rodrigues(expected.poses[29, :3, :3])[0][1, 0], abs=0.02)


def test_kitti_raw_with_unrectified_images(data, tmp_path):
    shutil.copy(data / "kitti_raw/2011_09_26/calib_cam_to_cam.txt", tmp_path)
    for camera in (tmp_path / "image_00", tmp_path / "image_01"):
        (camera / "data").mkdir(parents=True)
        (camera / "timestamps.txt").write_text("2011-09-26 13:04:32.35\n")
        cv2.imwrite(str(camera / "data/0000000000.png"), np.zeros((512, 1392), np.uint8))
    right = open_dataset(tmp_path).rig.cameras[1]
    assert (right.width, len(right.distortion)) == (1392, 5)
    assert load_rig(tmp_path).cameras[1].distortion == right.distortion
    # Rectification turns a camera about its centre, which stays on the x axis.
    assert right.T_body_camera[:3, 3] == pytest.approx([0.5372, 0, 0], abs=1e-3)


def test_an_imus_sensor_file_is_known_without_its_type(euroc):
    mount = "T_BS: {data: [0, -1, 0, 0.1, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]}\n"
    (euroc / "mav0/imu0/sensor.yaml").write_text(mount + "gyroscope_noise_density: 1e-4\n")
    rig = open_dataset(euroc).rig
    assert (rig.R_body_imu[1, 0], rig.imu_position[0], rig.imu_noise.gyroscope_noise_density) == (1, 0.1, 1e-4)


def test_a_lost_column_or_a_spreadsheet_s_error_in_the_imu_s_table_is_named(euroc, caplog):
    (euroc / "mav0/imu0/data.csv").write_text(f"{START},1,2,3,4,5\n#REF!,1,2,3,4,5\n{START + PERIOD},1,2,3,4,5\n")
    assert rates(open_dataset(euroc)) == [(START, 1, 2, 3), (START + PERIOD, 1, 2, 3)]
    assert "accelerations need 7" in caplog.text and "line 2: '#REF!' is not a number" in caplog.text
