"""Image files and ROS image messages, decoded to 8-bit grey."""

import re
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.camera import MAX_SIDE
from mcs_relpose_ros.io.text import PathLike, as_paths, naming

_COLOUR = {
    "bgr": (3, cv2.COLOR_BGR2GRAY),
    "rgb": (3, cv2.COLOR_RGB2GRAY),
    "bgra": (4, cv2.COLOR_BGRA2GRAY),
    "rgba": (4, cv2.COLOR_RGBA2GRAY),
}
# ROS names a Bayer pattern by its first two rows, OpenCV by the middle of its second.
_BAYER = {
    "bayer_rggb": cv2.COLOR_BayerBG2GRAY,
    "bayer_bggr": cv2.COLOR_BayerRG2GRAY,
    "bayer_gbrg": cv2.COLOR_BayerGR2GRAY,
    "bayer_grbg": cv2.COLOR_BayerGB2GRAY,
}
_LUMA_BYTE = {"yuv422": 1, "uyvy": 1, "yuv422_yuy2": 0, "yuyv": 0}
_LUMA_PLANE = ("nv12", "nv21", "nv24")
_BY_CHANNELS = {1: "mono", 3: "bgr", 4: "bgra"}
_PNG, _JPEG = b"\x89PNG", b"\xff\xd8"


class ImageDecoder:
    """Decodes one camera's images.

    A 16-bit image does not say how many bits the sensor fills. The decoder keeps the most that it has seen,
    so that brightness does not flicker from frame to frame: use one decoder for each camera.
    """

    def __init__(self) -> None:
        self._bits = 8
        self._dim_frames = 0

    def decode(self, message: Any) -> np.ndarray:
        """A sensor_msgs Image or CompressedImage, of ROS 1 or 2."""
        if hasattr(message, "encoding"):
            return self.to_grey(_raw_pixels(message), message.encoding)
        # image_transport puts the camera's own encoding first: "bayer_rggb8; png compressed".
        encoding = message.format.partition(";")[0].lower()
        return self.to_grey(_decompress(_as_bytes(message.data)), encoding if "bayer" in encoding else "")

    def read(self, path: Path) -> np.ndarray:
        with naming(path):
            return self.to_grey(_decompress(np.fromfile(path, np.uint8)))

    def to_grey(self, pixels: np.ndarray, encoding: str = "") -> np.ndarray:
        """Pixels as a ROS `encoding` lays them out; without one, grey, BGR or BGRA."""
        if pixels.dtype.kind not in "ui" or pixels.itemsize > 2 or pixels.ndim not in (2, 3) or not pixels.size:
            raise InputError(f"an image of {pixels.dtype} and shape {pixels.shape} is not supported")
        encoding = encoding.strip().lower()
        channels = pixels.shape[2] if pixels.ndim == 3 else 1
        pixels = np.ascontiguousarray(pixels, np.uint8 if pixels.itemsize == 1 else np.uint16)
        layout = re.sub(r"(8|16)$", "", encoding)
        if channels == 1:
            pixels = pixels.reshape(pixels.shape[:2])
            grey = cv2.cvtColor(pixels, _BAYER[layout]) if layout in _BAYER and min(pixels.shape) > 2 else pixels
        elif channels == 2 and encoding in _LUMA_BYTE:
            grey = np.ascontiguousarray(pixels[:, :, _LUMA_BYTE[encoding]])
        elif channels in _BY_CHANNELS:
            grey = cv2.cvtColor(pixels, _COLOUR.get(layout, _COLOUR[_BY_CHANNELS[channels]])[1])
        else:
            raise InputError(f"an image of {channels} channels is not supported")
        return grey if grey.itemsize == 1 else self._to_8_bits(grey)

    def _to_8_bits(self, grey: np.ndarray) -> np.ndarray:
        needed = max(8, (int(grey.max()).bit_length() + 1) // 2 * 2)
        # One corrupt frame must not leave all later ones with 16 grey levels or fewer.
        self._dim_frames = self._dim_frames + 1 if needed <= self._bits - 4 else 0
        if needed > self._bits or self._dim_frames > 3:
            self._bits, self._dim_frames = needed, 0
        return (grey >> (self._bits - 8)).astype(np.uint8)


def _as_bytes(data: Any) -> np.ndarray:
    return np.array(data, np.uint8) if isinstance(data, list) else np.frombuffer(data, np.uint8)


def _pixel_layout(encoding: str) -> tuple[int, int]:
    """Channels, and bytes in each."""
    if encoding in _LUMA_BYTE or encoding in _LUMA_PLANE:
        return 2 if encoding in _LUMA_BYTE else 1, 1
    if match := re.fullmatch(r"(8|16)uc([134]?)", encoding):
        return int(match[2] or 1), int(match[1]) // 8
    match = re.fullmatch(r"(\D+)(8|16)", encoding)
    if match and match[1] in ("mono", *_COLOUR, *_BAYER):
        return _COLOUR[match[1]][0] if match[1] in _COLOUR else 1, int(match[2]) // 8
    raise InputError(f"the image encoding {encoding!r} is not supported; use mono, RGB, BGR, Bayer or YUV")


def _raw_pixels(message: Any) -> np.ndarray:
    width, height, encoding = message.width, message.height, message.encoding.strip().lower()
    _check_side_limit(width, height)
    channels, depth = _pixel_layout(encoding)
    data, row = _as_bytes(message.data), width * channels * depth
    step = message.step or row
    if encoding in _LUMA_PLANE and len(data) == step * height:
        step = width  # Some drivers count the chroma planes into the step.
    if step < row or len(data) < step * height:
        raise InputError(f"a {width}x{height} {encoding} image cannot have {len(data)} bytes in rows of {step}")
    rows = np.ascontiguousarray(data[: step * height].reshape(height, step)[:, :row])
    return rows.view(f"{'>' if message.is_bigendian else '<'}u{depth}").reshape(height, width, channels)


def _check_side_limit(width: int, height: int) -> None:
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE):
        raise InputError(f"an image of {width}x{height} is outside the limits of 1 to {MAX_SIDE} pixels a side")


def _jpeg_size(data: memoryview) -> tuple[int, int] | None:
    position = 2
    while position + 9 <= len(data) and data[position] == 0xFF:
        marker, length, _, height, width = struct.unpack_from(">BHBHH", data, position + 1)
        if 0xC0 <= marker <= 0xCF and marker not in (0xC4, 0xC8, 0xCC):
            return width, height
        position += 1 if marker == 0xFF else 2 + length
    return None


def _decompress(data: np.ndarray) -> np.ndarray:
    """Sizes are checked in the header, and ends before decoding: OpenCV fills a cut JPEG with grey."""
    head, flags = data[:24].tobytes(), cv2.IMREAD_UNCHANGED
    complete = len(head) == 24
    if complete and head.startswith(_PNG):
        _check_side_limit(*struct.unpack(">II", head[16:]))
        complete = b"IEND" in data.tobytes()
    elif complete and head.startswith(_JPEG):
        _check_side_limit(*(_jpeg_size(data.data) or (1, 1)))
        content = data.tobytes()
        complete = content.rfind(b"\xff\xd9") > content.rfind(b"\xff\xda")
        flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        pixels = cv2.imdecode(data, flags) if complete else None
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError("the image is cut short, corrupt or in an unknown format")
    return pixels


def check_size(image: np.ndarray, camera: Camera) -> None:
    height, width = image.shape
    if (width, height) != (camera.width, camera.height):
        expected = f"{camera.name or 'the camera'} is calibrated for {camera.width}x{camera.height}"
        raise InputError(f"the image is {width}x{height}, but {expected}")


def load_masks(paths: Iterable[PathLike], rig: Rig) -> list[np.ndarray | None]:
    """Read one mask for each camera, black where the odometry must not look. "" or "none" stands for no mask."""
    names = list(paths) or [""] * len(rig)
    if len(names) != len(rig):
        raise InputError(f"{len(names)} masks for {len(rig)} cameras; give one for each, or `none` in its place")
    return [
        None if str(name).strip().lower() in ("", "none") else _load_mask(as_paths(name)[0], camera)
        for name, camera in zip(names, rig.cameras, strict=True)
    ]


def _load_mask(path: Path, camera: Camera) -> np.ndarray:
    grey = ImageDecoder().read(path)
    with naming(path):
        check_size(grey, camera)
        if not grey.any():
            raise InputError("the mask is all black, which hides the whole image; paint what to use white")
    # Half the brightest value serves masks of 0 and 1 as well as those with JPEG's ringing.
    return np.where(grey > grey.max() // 2, 255, 0).astype(np.uint8)
