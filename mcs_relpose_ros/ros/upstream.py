"""message_filters, cv_bridge and tf2_ros where ROS has them, and their stand-ins where it does not."""

from importlib import import_module
from typing import Any

import numpy as np
from sensor_msgs.msg import CompressedImage, Image

from mcs_relpose_ros.io.images import ImageDecoder
from mcs_relpose_ros.ros import stand_ins


def _find(name: str, needed: str) -> Any:
    """ROS 1 has packages of the same names, which fail to import here or lack what is needed."""
    try:
        import_module(needed)
        return import_module(name)
    except ImportError:
        return stand_ins


message_filters = _find("message_filters", "message_filters")
cv_bridge = _find("cv_bridge", "cv_bridge.boost.cv_bridge_boost")
tf2_ros = _find("tf2_ros", "tf2_py")


def describe() -> str:
    modules = {"message_filters": message_filters, "cv_bridge": cv_bridge, "tf2_ros": tf2_ros}
    return ", ".join(f"{name}: {'stand-in' if module is stand_ins else 'upstream'}" for name, module in modules.items())


class Decoder:
    """One camera's messages to grey images."""

    def __init__(self) -> None:
        self._own = ImageDecoder()
        self._bridge = None if cv_bridge is stand_ins else cv_bridge.CvBridge()

    def decode(self, message: Image | CompressedImage) -> np.ndarray:
        """InputError if the message is malformed."""
        pixels = self._bridged(message) if isinstance(message, Image) else None
        return self._own.decode(message) if pixels is None else self._own.to_grey(pixels, message.encoding)

    def _bridged(self, message: Image) -> np.ndarray | None:
        """None for what cv_bridge refuses or misreads. The library's decoder reads that, or says what is wrong."""
        if self._bridge is None or message.is_bigendian:  # Its byte swap fails on NumPy 2.
            return None
        try:
            pixels = self._bridge.imgmsg_to_cv2(message)
        except (TypeError, ValueError):
            return None
        # It shears rows that are padded by a fraction of a pixel, and takes planar YUV for packed.
        whole = pixels.size and message.step % pixels[0, :1].nbytes == 0 and pixels.shape[1] == message.width
        return pixels if whole and len(message.data) == message.step * message.height else None
