"""Writes small calibrations, folders and bags for the tests."""

from functools import partial

import cv2
import numpy as np
import yaml

from mcs_relpose_ros.geometry.poses import exp_so3, inverse, make_pose, rotation_to_quaternion
from mcs_relpose_ros.io import Frame, Gyro

WIDTH, HEIGHT = 96, 64
INTRINSICS = [80.5, 81.5, 47.25, 31.75]
RADTAN = [-0.2, 0.05, 1e-05, -0.0002]
T_IMU_CAMERAS = [
    make_pose(exp_so3([0.02, -0.01, 1.5]), [0.02, -0.06, 0.01]),
    make_pose(exp_so3([0.01, 0.03, 1.52]), [0.02, 0.05, 0.012]),
]
START, PERIOD = 1_403_636_584_763_555_584, 50_000_000
GRAVITY = np.array([0, 0, 9.8])
BAG_FORMATS = ("ros1", "sqlite3", "mcap")


def camchain():
    lens = {"camera_model": "pinhole", "distortion_model": "radtan", "resolution": [WIDTH, HEIGHT]}
    chain = {
        f"cam{index}": lens | {"intrinsics": INTRINSICS, "distortion_coeffs": RADTAN, "T_cam_imu": inverse(T).tolist()}
        for index, T in enumerate(T_IMU_CAMERAS)
    }
    chain["cam1"]["T_cn_cnm1"] = (inverse(T_IMU_CAMERAS[1]) @ T_IMU_CAMERAS[0]).tolist()
    return chain


def save(path, document):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump(document, default_flow_style=None))
    return path


def noise_image(seed):
    return np.random.default_rng(seed).integers(0, 256, (HEIGHT, WIDTH), dtype=np.uint8)


def noise_stream(count, start=START):
    """Frames, each with five gyro samples after it."""
    for index in range(count):
        stamp = start + index * PERIOD
        yield Frame(stamp, (noise_image(2 * index), noise_image(2 * index + 1)))
        yield from (Gyro(stamp + step * PERIOD // 5 + 1000, np.array([index, step, 0.5]), GRAVITY) for step in range(5))


def write_folder(folder, count=6):
    items = list(noise_stream(count))
    frames = [item for item in items if isinstance(item, Frame)]
    for index, T in enumerate(T_IMU_CAMERAS):
        camera = folder / "mav0" / f"cam{index}"
        sensor = {"sensor_type": "camera", "T_BS": {"rows": 4, "cols": 4, "data": T.ravel().tolist()}}
        sensor |= {"camera_model": "pinhole", "intrinsics": INTRINSICS, "resolution": [WIDTH, HEIGHT]}
        sensor |= {"distortion_model": "radial-tangential", "distortion_coefficients": RADTAN}
        save(camera / "sensor.yaml", sensor)
        (camera / "data").mkdir()
        (camera / "data.csv").write_text(
            "#timestamp [ns],filename\n" + "".join(f"{f.stamp},{f.stamp}.png\n" for f in frames)
        )
        for frame in frames:
            cv2.imwrite(str(camera / "data" / f"{frame.stamp}.png"), frame.images[index])
    save(folder / "mav0/imu0/sensor.yaml", {"sensor_type": "imu", "T_BS": np.eye(4).tolist()})
    rows = [f"{g.stamp},{','.join(map(str, g.rate))},0,0,9.8\n" for g in items if isinstance(g, Gyro)]
    (folder / "mav0/imu0/data.csv").write_text("#timestamp [ns],w_RS_S_x,w_RS_S_y,w_RS_S_z,ax,ay,az\n" + "".join(rows))
    return folder


class BagWriter:
    """Messages are recorded in the order in which they are given."""

    def __init__(self, folder, kind, compress=False):
        from rosbags import rosbag1, rosbag2
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore

        self.ros1, self.time, self.connections = kind == "ros1", START, {}
        self.store = get_typestore(Stores.ROS1_NOETIC if self.ros1 else Stores.ROS2_HUMBLE)
        if "tf2_msgs/msg/TFMessage" not in self.store.types:
            definition = "geometry_msgs/TransformStamped[] transforms"
            self.store.register(get_types_from_msg(definition, "tf2_msgs/msg/TFMessage"))
        self.path = folder / ("recording.bag" if self.ros1 else kind)
        if self.ros1:
            self.writer = rosbag1.Writer(self.path)
            self.writer.chunk_threshold = 30_000
            if compress:
                self.writer.set_compression(rosbag1.Writer.CompressionFormat.LZ4)
        else:
            self.writer = rosbag2.Writer(self.path, version=8, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
            if compress:
                mode = rosbag2.CompressionMode["STORAGE" if kind == "mcap" else "MESSAGE"]
                self.writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)

    def __enter__(self):
        self.writer.open()
        return self

    def __exit__(self, *_):
        self.writer.close()

    def make(self, kind, *values):
        return self.store.types[kind.replace("/", "/msg/")](*values)

    def header(self, stamp, frame=""):
        time = self.make("builtin_interfaces/Time", *divmod(stamp, 10**9))
        return self.make("std_msgs/Header", *([0] if self.ros1 else []), time, frame)

    def write(self, topic, kind, *values):
        message, self.time = self.make(kind, *values), self.time + 1000
        if topic not in self.connections:
            self.connections[topic] = self.writer.add_connection(topic, message.__msgtype__, typestore=self.store)
        serialize = self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr
        self.writer.write(self.connections[topic], self.time, serialize(message, message.__msgtype__))

    def image(self, topic, stamp, image, frame=""):
        if topic.endswith("/compressed"):
            data = cv2.imencode(".png", image)[1].ravel()
            self.write(topic, "sensor_msgs/CompressedImage", self.header(stamp), "png", data)
        else:
            height, width = image.shape
            self.write(
                topic, "sensor_msgs/Image", self.header(stamp, frame), height, width, "mono8", 0, width, image.ravel()
            )

    def gyro(self, topic, sample):
        none, rate = np.zeros(9), self.make("geometry_msgs/Vector3", *sample.rate)
        level = self.make("geometry_msgs/Quaternion", 0, 0, 0, 1)
        force = self.make(
            "geometry_msgs/Vector3", *(np.zeros(3) if sample.acceleration is None else sample.acceleration)
        )
        self.write(topic, "sensor_msgs/Imu", self.header(sample.stamp, "imu"), level, none, rate, none, force, none)

    def twist(self, topic, kind, stamp, frame, linear, angular, variances=(0,) * 6):
        """An Odometry's pose is far from what its twist adds up to."""
        vector, covariance = partial(self.make, "geometry_msgs/Vector3"), np.diag(variances).astype(float).ravel()
        twist = self.make("geometry_msgs/Twist", vector(*linear), vector(*angular))
        if kind != "geometry_msgs/TwistStamped":
            twist = self.make("geometry_msgs/TwistWithCovariance", twist, covariance)
        if kind != "nav_msgs/Odometry":
            return self.write(topic, kind, self.header(stamp, frame), twist)
        place = self.make("geometry_msgs/Point", 7, 8, 9), self.make("geometry_msgs/Quaternion", 0, 0, 1, 0)
        pose = self.make("geometry_msgs/PoseWithCovariance", self.make("geometry_msgs/Pose", *place), covariance)
        return self.write(topic, kind, self.header(stamp, "odom"), frame, pose, twist)

    def camera_info(self, topic, frame, baseline=0.0):
        fx, fy, cx, cy = INTRINSICS
        K = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
        P = np.array([70, 0, 48, -70 * baseline, 0, 70, 32, 0, 0, 0, 1, 0])
        roi = self.make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        lens = "plumb_bob", np.array(RADTAN), K.ravel(), np.eye(3).ravel(), P
        self.write(topic, "sensor_msgs/CameraInfo", self.header(START, frame), HEIGHT, WIDTH, *lens, 0, 0, roi)

    def static_transform(self, parent, child, T):
        translation = self.make("geometry_msgs/Vector3", *T[:3, 3])
        rotation = self.make("geometry_msgs/Quaternion", *rotation_to_quaternion(T[:3, :3]))
        transform = self.make("geometry_msgs/Transform", translation, rotation)
        edge = self.make("geometry_msgs/TransformStamped", self.header(START, parent), child, transform)
        self.write("/tf_static", "tf2_msgs/TFMessage", [edge])

    def stream(self, items, topics=("/cam0/image_raw", "/cam1/image_raw")):
        for item in items:
            if isinstance(item, Gyro):
                self.gyro("/imu0", item)
            else:
                for topic, image in zip(topics, item.images, strict=True):
                    self.image(topic, item.stamp, image)


def frames_of(items):
    return [item for item in items if isinstance(item, Frame)]


def assert_same_frames(items, expected):
    found, expected = frames_of(items), frames_of(expected)
    assert [frame.stamp for frame in found] == [frame.stamp for frame in expected]
    assert np.array_equal([frame.images for frame in found], [frame.images for frame in expected])


def assert_gyro_comes_first(items):
    """By 0.12 s, as far as there are samples on the frame's clock, and with their accelerations."""
    items, latest = list(items), 0
    for index, item in enumerate(items):
        if isinstance(item, Gyro):
            assert np.array_equal(item.acceleration, GRAVITY)
            latest = item.stamp
        else:
            more = next((later.stamp for later in items[index:] if isinstance(later, Gyro)), 0) > latest
            lead = 120_000_000 if more and not item.clock_jumped else 0
            assert item.stamp + lead <= latest < item.stamp + 120_000_000 + PERIOD
