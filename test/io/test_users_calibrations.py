"""Calibrations as users' own scripts write them, and as they misuse them."""

import json

import formats
import numpy as np
import pytest
import yaml
from formats import REFERENCE, write_yaml
from recordings import camchain, save
from test_other_tools_calibrations import PAIR, assert_same_pair, load

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io import load_rig
from mcs_relpose_ros.io.calibration.save import save_rig
from mcs_relpose_ros.io.fitting import fitted

VALUES = PAIR.K[0], PAIR.D[0], PAIR.K[1], PAIR.D[1], PAIR.T[:3, :3], PAIR.T[:3, 3:]
SPELLINGS = [
    "mtx_l dist_l mtx_r dist_r R T",
    "mtxL distL mtxR distR Rot Trans",
    "mtx1 dist1 mtx2 dist2 rotation translation",
    "K0 D0 K1 D1 R t",
    "K_left D_left K_right D_right R_stereo T_stereo",
    "left_camera_matrix left_distortion_coefficients right_camera_matrix right_distortion_coefficients "
    "rotation_matrix translation_vector",
    "leftCameraMatrix leftDistCoeffs rightCameraMatrix rightDistCoeffs rotationMatrix translationVector",
    "camera_matrix_1 dist_coeffs_1 camera_matrix_2 dist_coeffs_2 rmat tvec",
    "cam1_intrinsics cam1_distortion cam2_intrinsics cam2_distortion R T",
]


def named(spelling="M1 D1 M2 D2 R T", **more):
    return dict(zip(spelling.split(), VALUES, strict=True)) | more


def plain(entries):
    return {key: plain(v) if isinstance(v, dict) else np.asarray(v).tolist() for key, v in entries.items()}


def write(folder, suffix, entries):
    path = folder / f"stereo{suffix}"
    if suffix == ".npz":
        np.savez_compressed(path, **entries, map_x=np.zeros((720, 1280), np.float32))
    elif suffix in (".xml", ".yml"):
        formats._storage(path, entries)
    else:
        path.write_text((json.dumps if suffix == ".json" else yaml.safe_dump)(plain(entries)))
    return [path]


@pytest.mark.parametrize("suffix", [".xml", ".yml", ".yaml", ".json", ".npz"])
def test_opencvs_results_under_every_spelling(tmp_path, caplog, suffix):
    for spelling in SPELLINGS:
        assert_same_pair(load(write(tmp_path, suffix, named(spelling, rms=0.3, E=np.eye(3)))))
    assert not caplog.text


@pytest.mark.parametrize("size", [{"image_size": [1280, 720]}, {"img_shape": [720, 1280, 3]}, {"w": 1280, "h": 720}])
def test_nested_entries_with_their_size_and_unit(tmp_path, size):
    sides = {
        side: {"camera_matrix": K, "dist": D} for side, K, D in zip(("left", "right"), PAIR.K, PAIR.D, strict=True)
    }
    for stereo in {"T": 1000 * VALUES[5], "units": "millimetres"}, {"T_cm": 100 * VALUES[5]}:
        assert_same_pair(load_rig(write(tmp_path, ".json", sides | size | {"stereo": {"R": VALUES[4]} | stereo})))


def test_stereolabs_fisheye_keys(tmp_path):
    D = np.array([0.05, 0.01, -0.02, 0.004])
    entries = named("K_LEFT D_LEFT_FE K_RIGHT D_RIGHT_FE R T", D_LEFT_FE=D, D_RIGHT_FE=2 * D)
    right = load(write(tmp_path, ".yml", entries)).cameras[1]
    assert (right.model, right.distortion) == ("equidistant", tuple(2 * D))


@pytest.mark.parametrize(
    ("suffix", "entries", "cause"),
    [
        (".json", named(K1=PAIR.K[1], K2=PAIR.K[0]), "k1 could each be the camera matrix; keep only M1 and M2"),
        (".json", named("M1 lens1 M2 lens2 R T"), "each camera's distortion.*name it D1 and D2.*lens1"),
        (".json", named("M1 D1 M2 D2 R_right_left T"), "the rotation.*name it R"),
        (".npz", named(T=np.array([{}, 1, 2], object)), "t: .*pickled"),
        (".npz", named("arr_0 arr_1 arr_2 arr_3 arr_4 arr_5"), "no names"),
    ],
)
def test_what_is_ambiguous_says_which_key_is_wanted(tmp_path, suffix, entries, cause):
    with pytest.raises(InputError, match=cause):
        load(write(tmp_path, suffix, entries))


def test_a_damaged_npz_is_an_input_error(tmp_path):
    (path,), rng = write(tmp_path, ".npz", named()), np.random.default_rng(0)
    content = path.read_bytes()
    for place in rng.integers(4, len(content), 60).tolist():
        path.write_bytes(content[:place] + rng.bytes(4) + content[place + 4 :] * (place % 5 > 0))
        try:
            assert_same_pair(load([path]))
        except InputError as error:
            assert "stereo.npz" in str(error)


def test_an_ost_file_with_plain_headings_is_not_opencvs(tmp_path):
    (path,) = formats.ost(tmp_path, PAIR)
    path.write_text(path.read_text().replace("narrow_stereo/", ""))
    assert_same_pair(load_rig(path))


@pytest.mark.parametrize("write", [formats.orbslam3, formats.vins])
def test_a_nominal_size_gives_way_to_the_images(tmp_path, caplog, write):
    rig = load_rig(write(tmp_path, PAIR))
    save_rig(rig, tmp_path / "saved.yaml")
    for given in rig, load_rig(tmp_path / "saved.yaml"):
        right = fitted(given, [(1265, 714)] * 2).cameras[1]
        assert (right.width, right.height, right.intrinsics) == (1265, 714, REFERENCE.cameras[1].intrinsics)
    assert "only nominal" in caplog.text
    for given, size in (rig, (1280, 800)), (REFERENCE, (1265, 714)):
        with pytest.raises(InputError, match="no even scaling"):
            fitted(given, [size] * 2)


@pytest.mark.parametrize(("size", "scale", "cut"), [((1280, 720), 1, 40), ((640, 400), 0.5, 0), ((640, 360), 0.5, 20)])
def test_an_oaks_modes_crop_its_sensor(tmp_path, size, scale, cut):
    (path,) = formats.depthai(tmp_path, PAIR)
    path.write_text(path.read_text().replace('"height": 720', '"height": 800'))
    fx, fy, cx, cy = REFERENCE.cameras[0].intrinsics
    expected = scale * fx, scale * fy, scale * (cx + 0.5) - 0.5, scale * (cy + 0.5) - 0.5 - cut
    for rig in fitted(load_rig(path), [size] * 2), fitted(load_rig(path), [(2 * size[0], size[1])]), load([path], size):
        assert rig.cameras[0].intrinsics == pytest.approx(expected) and rig.cameras[0].height == size[1]
    with pytest.raises(InputError, match="no even scaling"):
        fitted(load_rig(path), [(640, 480)] * 2)


@pytest.mark.parametrize("user", ["User calibration: {0}", "No user calibration: none was found"])
def test_the_output_of_luxonis_dump_script(tmp_path, user):
    (path,) = formats.depthai(tmp_path, PAIR)
    factory = "{1}" if "{0}" in user else "{0}"
    text = f"Is EEPROM available: True\n{user}\nFactory calibration: {factory}\nUser calibration raw: [7, 0, 170]\n"
    path.write_text(text.format(path.read_text(), path.read_text().replace("700.5", "650")))
    assert_same_pair(load_rig(path))


@pytest.mark.parametrize(
    ("write", "name", "right", "wrong"),
    [
        (formats.orbslam3, "orbslam3.yaml", "Camera2.k1", "Camera2.kl"),
        (formats.orbslam3, "orbslam3.yaml", "Camera1.k3", "Camera1.k_3"),
        (formats.orbslam3, "orbslam3.yaml", "Camera1.p2", "Camra1.p2"),
        (formats.vins, "lens0.yaml", "k1", "d1"),
        (formats.stella, "stella.yaml", "k2", "kk2"),
        (formats.zed, "SN1.conf", "k1", "k"),
    ],
)
def test_a_misspelt_coefficient_is_not_zero(tmp_path, write, name, right, wrong):
    files = write(tmp_path, PAIR)
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(right, wrong))
    with pytest.raises(InputError, match=f"{right} is missing"):
        load(files)


def test_a_right_camera_on_the_left(tmp_path, caplog):
    rectified = PAIR.rectified_lens("Camera.") | {"Camera.width": 1280, "Camera.height": 720, "Camera.bf": -80}
    topics = {"cam0": "/right/image", "cam1": "/left/image"}
    for files in (
        formats.orbslam3(tmp_path, PAIR, **{"Stereo.T_c1_c2": PAIR.T}),
        [write_yaml(tmp_path / "rectified.yaml", rectified)],
        write(tmp_path, ".json", named(SPELLINGS[0], T=-VALUES[5])),
        [save(tmp_path / "chain.yaml", {name: c | {"rostopic": topics[name]} for name, c in camchain().items()})],
    ):
        caplog.clear()
        load(files)
        assert "m to the left of the left one" in caplog.text


@pytest.mark.parametrize(
    ("entries", "told"),
    [
        ({"Tw": np.eye(3), "Ta": np.eye(3), "R_IMUtoGYRO": np.eye(3), "Tg": np.zeros((3, 3))}, None),
        (
            {"Tw": np.diag([1.02, 1, 1]), "Ta": np.eye(3), "Tg": np.full((3, 3), 0.001)},
            "(Tw, Tg) are not used, and are up to 2 %",
        ),
        ({"accelerometers": {"M": np.diag([1, 0.99, 1])}}, "(accelerometers.M) are not used"),
    ],
)
def test_an_imus_intrinsics_are_not_dropped_in_silence(tmp_path, caplog, entries, told):
    load_rig([save(tmp_path / "chain.yaml", camchain()), save(tmp_path / "imu.yaml", {"imu0": plain(entries)})])
    assert told in caplog.text if told else not caplog.text
