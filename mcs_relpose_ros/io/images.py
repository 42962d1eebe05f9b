"""Image files and ROS image messages, decoded to 8-bit grey."""

import re
import struct
import zlib
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cv2
import numpy as np

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.geometry import Camera
from mcs_relpose_ros.geometry.camera import MAX_SIDE
from mcs_relpose_ros.io.text import naming
from mcs_relpose_ros.io.tone import ToneMap

Size = tuple[int, int]
"""Width and height."""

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
_ZSTD_HEADER = struct.Struct("<IIBII")
_CODECS = {"H.264": r"h\.?264|x264|avc", "H.265": r"h\.?265|x265|hevc", "AV1": "av1", "VP8 or VP9": "vp[89]"}
_VIDEO_UNIT = b"\0\0\0\1", b"\0\0\1"
VIDEO_REMEDY = (
    "set the driver to send raw, JPEG or PNG images, or decode the video first, "
    "as `ros2 run image_transport republish` does with the matching plugin"
)


class VideoError(InputError):
    """The topic carries a video, so no later message will do either."""


class ImageDecoder:
    """Decodes one camera's images. It remembers how it maps 16 bits to 8, so use one for each camera."""

    def __init__(self) -> None:
        self._tone = ToneMap()

    def decode(self, message: Any) -> np.ndarray:
        return self._tone(message_image(message))

    def to_grey(self, pixels: np.ndarray, encoding: str = "") -> np.ndarray:
        return self._tone(grey_of(pixels, encoding))


def read_image(path: Path) -> np.ndarray:
    """Grey, of 8 or 16 bits."""
    with naming(path):
        return grey_of(_decompress(np.frombuffer(path.read_bytes(), np.uint8)))


def message_image(message: Any) -> np.ndarray:
    """A sensor_msgs Image or CompressedImage, of ROS 1 or 2, as grey of 8 or 16 bits."""
    if not hasattr(message, "encoding") and message.format == "zstd":
        message = _inflated(_as_bytes(message.data).tobytes())
    if hasattr(message, "encoding"):
        return grey_of(_raw_pixels(message), message.encoding)
    data = _as_bytes(message.data)
    if not data[:4].tobytes().startswith((_PNG, _JPEG)):
        codecs = [name for name, pattern in _CODECS.items() if re.search(pattern, message.format.lower())]
        if codecs or data[:4].tobytes().startswith(_VIDEO_UNIT):
            raise VideoError(
                f"the images are {(*codecs, 'H.264 or H.265')[0]} video, which is not read; {VIDEO_REMEDY}"
            )
    # image_transport names the camera's encoding, and then what it converted that to: "bayer_rggb8; jpeg
    # compressed mono8" is no mosaic any more.
    encodings = re.findall(r"bayer_\w+|mono|bgr|rgb", message.format.lower())
    mosaic = encodings[-1] if encodings and encodings[-1].startswith("bayer") else ""
    return grey_of(_decompress(data), mosaic)


def grey_of(pixels: np.ndarray, encoding: str = "") -> np.ndarray:
    """Pixels as a ROS `encoding` lays them out; without one, grey, BGR or BGRA."""
    if pixels.dtype.kind not in "ui" or pixels.itemsize > 2 or pixels.ndim not in (2, 3) or not pixels.size:
        raise InputError(f"an image of {pixels.dtype} and shape {pixels.shape} is not supported")
    encoding = encoding.strip().lower()
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    pixels = np.ascontiguousarray(pixels, np.uint8 if pixels.itemsize == 1 else np.uint16)
    layout = re.sub(r"(8|16)$", "", encoding)
    if channels == 1:
        pixels = pixels.reshape(pixels.shape[:2])
        return cv2.cvtColor(pixels, _BAYER[layout]) if layout in _BAYER and min(pixels.shape) > 2 else pixels
    if channels == 2 and encoding in _LUMA_BYTE:
        return np.ascontiguousarray(pixels[:, :, _LUMA_BYTE[encoding]])
    if channels in _BY_CHANNELS:
        return cv2.cvtColor(pixels, _COLOUR.get(layout, _COLOUR[_BY_CHANNELS[channels]])[1])
    raise InputError(f"an image of {channels} channels is not supported")


def size_of(image: np.ndarray) -> Size:
    return image.shape[1], image.shape[0]


def contrast(size: Size, camera: Camera) -> str:
    expected = f"{camera.name or 'the camera'} is calibrated for {camera.width}x{camera.height}"
    return f"the image is {size[0]}x{size[1]}, but {expected}"


def check_size(image: np.ndarray, camera: Camera) -> None:
    if size_of(image) != (camera.width, camera.height):
        raise InputError(contrast(size_of(image), camera))


def _inflated(data: bytes) -> SimpleNamespace:
    """The Image in a message of the `zstd` transport, which in spite of its name deflates the pixels."""
    try:
        height, width, big_endian, step, length = _ZSTD_HEADER.unpack_from(data)
        _check_side_limit(width, height)
        start = _ZSTD_HEADER.size + length
        pixels = zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(data[start:], min(step, 8 * MAX_SIDE) * height + 1)
    except (struct.error, zlib.error):
        raise InputError("the zstd image cannot be read; record the raw or the compressed topic") from None
    encoding = data[_ZSTD_HEADER.size : start].decode(errors="replace")
    return SimpleNamespace(
        height=height, width=width, is_bigendian=big_endian, step=step, encoding=encoding, data=pixels
    )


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
