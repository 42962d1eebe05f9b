"""Writes recordings in nuScenes' schema."""

import json
import math
from collections import defaultdict

import cv2
import numpy as np

from mcs_relpose_ros.geometry.poses import rotation_to_quaternion

CHANNELS = ("CAM_FRONT", "CAM_FRONT_RIGHT", "CAM_BACK_RIGHT", "CAM_BACK", "CAM_BACK_LEFT", "CAM_FRONT_LEFT")


def placement(T):
    return {"translation": T[:3, 3].tolist(), "rotation": np.roll(rotation_to_quaternion(T[:3, :3]), 1).tolist()}


def dump(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(rows, indent=0))


def write_nuscenes(root, rig, scenes, pose_at, every=3, version="v1.0-mini"):
    """`scenes` has each name's frames, of which `every` so many is a keyframe. `pose_at` takes a stamp."""
    tables = defaultdict(list)
    channels = [*CHANNELS[: len(rig)], "LIDAR_TOP"]
    for channel in channels:
        modality = "camera" if channel in CHANNELS else "lidar"
        tables["sensor"].append({"token": channel.lower(), "channel": channel, "modality": modality})
    for name, frames in scenes.items():
        tables["scene"].append({"token": f"of {name}", "name": name, "description": "Rain, a bus {turning}, [night]"})
        for channel, camera in zip(channels, [*rig.cameras, None], strict=True):
            row = {"token": f"{name} {channel}", "sensor_token": channel.lower(), "camera_intrinsic": []}
            if camera:
                fx, fy, cx, cy = camera.intrinsics
                row["camera_intrinsic"] = [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]
            tables["calibrated_sensor"].append(row | placement(camera.T_body_camera if camera else np.eye(4)))
        for index, frame in enumerate(frames):
            # A sweep belongs to the keyframe that follows it.
            is_key, sample = index % every == 0, f"{name} {min(-(-index // every), (len(frames) - 1) // every)}"
            if is_key:
                tables["sample"].append(
                    {"token": sample, "scene_token": f"of {name}", "timestamp": frame.stamp // 1000}
                )
            stamps = [*(frame.stamps or [frame.stamp] * len(rig)), frame.stamp]
            for channel, stamp, image in zip(channels, stamps, [*frame.images, None], strict=True):
                token, (height, width) = f"{name} {channel} {index}", (0, 0) if image is None else image.shape
                file = f"{'samples' if is_key else 'sweeps'}/{channel}/{name}__{channel}__{stamp // 1000}.png"
                if image is not None:
                    (root / file).parent.mkdir(parents=True, exist_ok=True)
                    cv2.imwrite(str(root / file), image)
                row = {"token": token, "timestamp": stamp // 1000}
                tables["ego_pose"].append(row | placement(pose_at(stamp)))
                row |= {"sample_token": sample, "ego_pose_token": token, "calibrated_sensor_token": f"{name} {channel}"}
                row |= {"is_key_frame": is_key, "height": height, "width": width, "filename": file}
                tables["sample_data"].append(row)
    for name, rows in tables.items():
        dump(root / version / f"{name}.json", rows[::-1])


def write_can_bus(root, name, gyro, wheels):
    imu = [
        {"utime": s.stamp // 1000, "rotation_rate": s.rate.tolist(), "linear_accel": s.acceleration.tolist()}
        for s in gyro
    ]
    dump(root / "can_bus" / f"{name}_ms_imu.json", imu)
    rows = []
    for sample in wheels:
        rpm = sample.speed * 60 / (0.61 * math.pi)
        speeds = {"RL_wheel_speed": rpm - 1, "RR_wheel_speed": rpm + 1, "FL_wheel_speed": 0, "FR_wheel_speed": 0}
        rows.append({"utime": sample.stamp // 1000, **speeds})
    dump(root / "can_bus" / f"{name}_zoe_veh_info.json", rows)
