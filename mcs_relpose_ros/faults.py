"""What can be wrong. A fault is a kind, its sensors and an amount; one table makes a sentence of it."""

from enum import Enum
from typing import NamedTuple

_UNUSED = "no scale is taken from this pair"
_PAIR = "the images of {0} and {1} contradict the calibration"
_ALONE, _LEFT_OUT = "the cameras work alone", "it is left out"
_UNTIL = f"{_ALONE} until it agrees."
_WHEELS_OUT = "they are left out until they agree"


class Kind(Enum):
    """{0} and {1} are the sensors."""

    LOST = "tracking is lost (darkness, blur, a covered view or too fast a motion); the pose {amount}"
    CARRIED = "something that moves fills the view, and nothing that stands is left to go by"
    UNDECIDED = "{0} and {1} show different motions, and nothing says which is the rig's; the covariance covers both"
    NO_SCALE = "no metric scale has been seen yet, so translations have an arbitrary size until {amount}"
    HIDDEN_SCALE = "the motion hides the scale, which is taken from the previous speed until {amount}"
    NOT_LEVEL = "level is set, but the odom frame is not level: {amount}"

    IDLE = "{0} gives no features (dead, covered or dark); using the others"
    FROZEN = "{0} is frozen: its driver repeats one image with fresh stamps; restart it"
    DUPLICATE = "{0} shows the same image as {1}: give each camera its own topic or folder"
    NOISE = "{0} sends noise: none of its features can be found again; using the others"
    DISSENT = "{0} contradicts the motion that {1} shows: one is covered, turned, mirrored or wrongly calibrated"
    KNOCKED = "{0} was knocked: it has turned on its mount, which is being learnt again"
    DOTS = "dots travel with the rig, as a projector's do; they are filtered out, but it is better to switch it off"

    SWAPPED = (
        "{0} and {1} are swapped, or their baseline has the wrong sign: "
        f"exchange their topics, or mend the sign in the calibration; {_UNUSED}"
    )
    FLIPPED = "{0} is {amount} against {1} and the calibration: undo that in the driver; " + _UNUSED
    LAGGING = "{0} lags {1} by {amount}: mend its driver's stamps or its buffering; " + _UNUSED
    OTHER_SIZE = (
        "the intrinsics of {0} seem to be for another image size, {amount}: give the size that was calibrated; "
        + _UNUSED
    )
    RECTIFIED = (
        f"{_PAIR}: they are rectified, but it is for raw images. "
        f"Use the raw images, or the rectified calibration; {_UNUSED}"
    )
    RAW = (
        f"{_PAIR}: they are raw, but it is for rectified images. "
        f"Use the rectified images, or the raw calibration; {_UNUSED}"
    )
    EPIPOLAR = (
        f"{_PAIR}: their matches lie {{amount:.1f}} pixels from the epipolar curves. "
        f"Check the file, or calibrate again; {_UNUSED}"
    )

    BAD_RATES = "Dropping gyro samples whose rate is NaN, infinite or absurd."
    BAD_ORIENTATIONS = "Dropping IMU orientations that are not unit quaternions."
    IMU_SILENT = (
        "The nearest gyro sample is {amount:.1f} s from the images: the IMU stopped or has another clock; "
        + f"{_ALONE}."
    )
    IMU_LATE = (
        "The gyro is late: its newest sample is {amount:.0f} ms older than the images; " + f"{_ALONE} on such frames."
    )
    IMU_GAPS = "The gyro has gaps ({amount:.0f} ms); " + f"{_ALONE} across them."
    IMU_COARSE = "The IMU is coarse ({amount:.0f} Hz), so its accelerometer is left out."
    IMU_INVERTED = (
        "The calibration has the inverse of the transform between the cameras and the IMU (T_cam_imu for T_imu_cam): "
        "invert it; using the axes learnt from the images."
    )
    GYRO_AXES = (
        "The gyro's axes are about {amount:.0f} degrees from those in the calibration; "
        "using the axes learnt from the images."
    )
    GYRO_DEGREES = f"The gyro seems to report deg/s instead of rad/s; {_UNTIL}"
    GYRO_SATURATED = f"The gyro is saturated: raise its range; {_UNTIL}"
    GYRO_MIRRORED = f"The gyro has a flipped axis: its axes are left-handed; {_UNTIL}"
    GYRO_SHAKEN = f"The gyro is noisy, as from vibration; {_UNTIL}"
    GYRO_NOISY = "The gyro is noisy, as from vibration, and is given little weight."
    GYRO_DISAGREES = (
        f"The gyro contradicts the images (check its range, axes and mounting, and the cameras' calibration); {_UNTIL}"
    )
    ACCELEROMETER_UNIT = f"The accelerometer seems to report g instead of m/s^2; {_LEFT_OUT}."
    ACCELEROMETER_WEIGHTLESS = f"The accelerometer's readings are without gravity (use the raw ones); {_LEFT_OUT}."
    ACCELEROMETER_SATURATED = f"The accelerometer is saturated: raise its range; {_LEFT_OUT}."
    ACCELEROMETER_NOISY = "The accelerometer is noisy, as from vibration, and is given little weight."
    ACCELEROMETER_DISAGREES = (
        "The accelerometer contradicts the images (check for a flipped axis or a loose mount, "
        f"and the cameras' baseline); {_LEFT_OUT}."
    )
    SCALES_DISAGREE = (
        "the cameras' path is {amount:.2f} times as long as {0} says: check the baseline in the calibration, and {0}; "
        "the covariance covers both"
    )

    BAD_WHEELS = "Dropping wheel samples that are NaN, infinite or absurd."
    WHEELS_SILENT = "the wheels have stopped sending, or have another clock; the cameras work alone"
    WHEELS_SLIP = (
        f"the wheels and the cameras disagree: the wheels slip or spin, or the vehicle is carried; {_WHEELS_OUT}"
    )
    WHEELS_SIGN = f"the wheels' speed has the wrong sign, or their frame points backward; {_WHEELS_OUT}"
    WHEELS_UNIT = (
        "the wheels report {amount:.2f} times the speed that the cameras see: "
        "check their unit and radius, and the calibration"
    )
    HEIGHT = (
        "the ground is {amount:.2f} m below {0}, not what camera_height says: "
        "measure it again, and check the calibration"
    )


class Fault(NamedTuple):
    kind: Kind
    sensors: tuple[str, ...] = ()
    amount: float | str = 0.0

    @property
    def sentence(self) -> str:
        return self.kind.value.format(*self.sensors, amount=self.amount)
