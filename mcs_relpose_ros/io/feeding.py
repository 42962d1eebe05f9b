"""The one way from a recording's or a topic's items into the odometry."""

from mcs_relpose_ros.io.dataset import Frame, Gyro, Orientation
from mcs_relpose_ros.odometry import Estimate, Odometry


def feed(odometry: Odometry, item: Frame | Gyro | Orientation) -> Estimate | None:
    """Give the odometry one item. A frame returns its estimate."""
    if isinstance(item, Frame):
        if item.clock_jumped:
            odometry.restart()
        for sample in item.wheels:
            odometry.add_wheels(sample.stamp, sample.speed, sample.yaw_rate, sample.lateral)
        return odometry.process(item.stamp, item.images, item.stamps)
    if isinstance(item, Gyro):
        odometry.add_gyro(item.stamp, item.rate, item.acceleration)
    else:
        odometry.add_orientation(item.stamp, item.quaternion)
    return None
